//! Running another program for a short answer.

use std::env;
use std::io::{self, Read, Write};
use std::path::PathBuf;
use std::process::{Command, ExitStatus, Stdio};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use crate::{Error, Result};

/// Long enough for a person to unlock a keychain, and for Buildkite's agent to finish its own retries.
const TIMEOUT: Duration = Duration::from_mins(2);
/// A token, a login or a signature is a few kilobytes.
const MOST_OUTPUT: u64 = 64 * 1024;

/// How a program ended. It has no `Debug`, since the output may be a secret.
pub struct Finished {
    name: String,
    /// Its exit status.
    pub status: ExitStatus,
    /// The start of its standard output.
    pub output: Vec<u8>,
    /// The start of its standard error.
    pub errors: Vec<u8>,
}

impl Finished {
    /// The standard output of a program that succeeded, or else a refusal that quotes its standard error.
    pub fn success(self) -> Result<Vec<u8>> {
        if self.status.success() {
            return Ok(self.output);
        }
        let said = String::from_utf8_lossy(&self.errors);
        let said = said.split_whitespace().collect::<Vec<_>>().join(" ");
        Err(Error::refused(format_args!(
            "{} failed ({}): {said:.300}",
            self.name, self.status
        )))
    }
}

/// The program called `name`. On Windows that may be a script, which [`Command`] alone does not look for.
pub fn command(name: &str) -> Command {
    let folders = env::var_os("PATH").filter(|_| cfg!(windows));
    let found = folders.and_then(|folders| find_as_windows(name, env::split_paths(&folders)));
    Command::new(found.unwrap_or_else(|| name.into()))
}

/// A relative folder is passed over, since the current one may hold a download.
fn find_as_windows(name: &str, folders: impl Iterator<Item = PathBuf>) -> Option<PathBuf> {
    let in_folder = |folder: PathBuf| {
        ["exe", "bat", "cmd"].map(|ending| folder.join(format!("{name}.{ending}")))
    };
    let folders = folders.filter(|folder| folder.is_absolute());
    folders.flat_map(in_folder).find(|path| path.is_file())
}

/// Runs `command` with `input` as its standard input, and ends it after two minutes.
pub fn run(command: &mut Command, input: &[u8]) -> Result<Finished> {
    let name = command.get_program().to_string_lossy().into_owned();
    let failed = |cause: io::Error| Error::unreachable(format_args!("cannot run {name}: {cause}"));
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .map_err(failed)?;
    if let Some(mut pipe) = child.stdin.take() {
        let input = input.to_vec();
        // A program may end without reading its input.
        thread::spawn(move || pipe.write_all(&input));
    }
    let output = drain(child.stdout.take());
    let errors = drain(child.stderr.take());
    let start = Instant::now();
    let status = loop {
        match child.try_wait().map_err(failed)? {
            Some(status) => break status,
            None if start.elapsed() < TIMEOUT => thread::sleep(Duration::from_millis(5)),
            None => {
                child.kill().and_then(|()| child.wait()).map_err(failed)?;
                return Err(Error::unreachable(format_args!("{name} timed out")));
            }
        }
    };
    // A child of the program may still hold the pipes open.
    let collect = |pipe: mpsc::Receiver<Vec<u8>>| {
        pipe.recv_timeout(TIMEOUT.saturating_sub(start.elapsed()))
            .unwrap_or_default()
    };
    Ok(Finished {
        name,
        status,
        output: collect(output),
        errors: collect(errors),
    })
}

fn drain(pipe: Option<impl Read + Send + 'static>) -> mpsc::Receiver<Vec<u8>> {
    let (sender, receiver) = mpsc::channel();
    thread::spawn(move || {
        let mut bytes = Vec::new();
        pipe?.take(MOST_OUTPUT).read_to_end(&mut bytes).ok()?;
        sender.send(bytes).ok()
    });
    receiver
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_script_is_found_in_the_first_folder_that_has_the_program() {
        let folders = [(); 2].map(|()| tempfile::tempdir().unwrap());
        let paths = folders.each_ref().map(|folder| folder.path().to_owned());
        let script = paths[0].join("helper.cmd");
        std::fs::write(&script, "").unwrap();
        std::fs::write(paths[1].join("helper.exe"), "").unwrap();
        let find = |name| find_as_windows(name, paths.iter().cloned());
        assert_eq!(find("helper"), Some(script));
        assert_eq!(find("other"), None);
    }
}
