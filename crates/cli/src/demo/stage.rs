//! The demo's folder, in which it shows each command and then runs it.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use countersign_core::text::{has_windows_shell, shell_word};
use countersign_core::{Error, Result, files};
use countersign_sandbox::Sandbox;

use crate::reporting::Exit;
use crate::terminal::{self, FAINT, STRONG};

const FOLDER: &str = "countersign-demo";

pub(super) struct Stage {
    pub(super) folder: PathBuf,
    pub(super) sandbox: Sandbox,
    /// Every heading and command so far, as a shell would take them.
    script: String,
}

impl Stage {
    /// An earlier demo's folder may hold the user's own trials, so it is left alone.
    pub(super) fn new() -> Result<Self> {
        let mut folder = PathBuf::from(FOLDER);
        for number in 2u32.. {
            match fs::create_dir(&folder) {
                Ok(()) => break,
                Err(cause) if cause.kind() == std::io::ErrorKind::AlreadyExists => {
                    folder = format!("{FOLDER}-{number}").into()
                }
                Err(cause) => return Err(files::unwritable(&folder, &cause)),
            }
        }
        let sandbox = Sandbox::start()?;
        sandbox.write_files(&folder.join("sandbox"))?;
        Ok(Self {
            folder,
            sandbox,
            script: String::new(),
        })
    }

    pub(super) fn write(&self, name: &str, bytes: impl AsRef<[u8]>) -> Result<()> {
        let path = self.folder.join(name);
        let written =
            fs::create_dir_all(files::folder_of(&path)).and_then(|()| fs::write(&path, bytes));
        written.map_err(|cause| files::unwritable(&path, &cause))
    }

    pub(super) fn say(&mut self, heading: &str) -> Result<()> {
        self.script += &format!("\n# {heading}\n");
        terminal::styled(&format!("\n{STRONG}# {heading}{STRONG:#}\n"))
    }

    /// Runs `countersign` with these words, which must succeed.
    pub(super) fn run(&mut self, words: &str) -> Result<()> {
        self.execute(words, None, Exit::Done)
    }

    /// As [`Stage::run`], logged in to the sandbox as `email`.
    pub(super) fn run_as(&mut self, email: &str, words: &str) -> Result<()> {
        self.execute(words, Some(email), Exit::Done)
    }

    /// As [`Stage::run`], for a command that must refuse.
    pub(super) fn run_refused(&mut self, words: &str) -> Result<()> {
        self.execute(words, None, Exit::Refused)
    }

    fn execute(&mut self, words: &str, email: Option<&str>, wanted: Exit) -> Result<()> {
        let program = std::env::current_exe()
            .map_err(|cause| files::unreadable(Path::new("this program"), &cause))?;
        let mut command = Command::new(&program);
        command
            .args(words.split(' '))
            .current_dir(&self.folder)
            .stdin(Stdio::null());
        // Nothing in the user's settings may lead a demo to a public service.
        for (name, _) in std::env::vars_os()
            .filter(|(name, _)| name.as_encoded_bytes().starts_with(b"SIGSTORE_"))
        {
            command.env_remove(name);
        }
        let mut shown = format!(
            "countersign {}",
            words
                .split(' ')
                .map(shell_word)
                .collect::<Vec<_>>()
                .join(" ")
        );
        if let Some(email) = email {
            command.args([
                "--trust-config",
                "sandbox/trust-config.json",
                "--identity-token",
                &self.sandbox.token(email)?,
            ]);
            let continued = if has_windows_shell() { '`' } else { '\\' };
            shown += &format!(" --trust-config sandbox/trust-config.json {continued}\n");
            shown +=
                &format!("    --identity-token \"$(countersign sandbox token sandbox {email})\"");
        }
        self.script += &format!("{shown}\n");
        terminal::styled(&format!("{FAINT}${FAINT:#} {shown}\n"))?;
        let status = command
            .status()
            .map_err(|cause| files::unreadable(&program, &cause))?;
        if status.code() != Some(wanted as i32) {
            return Err(Error::mismatch(
                "the last command of the demo",
                format_args!("exit status: {}", wanted as i32),
                status,
            ));
        }
        Ok(())
    }

    /// Leaves the commands in the folder.
    pub(super) fn finish(self, preface: &str) -> Result<()> {
        self.write("commands.txt", format!("{preface}{}", self.script))
    }
}

impl Drop for Stage {
    fn drop(&mut self) {
        // The services end with this process. If the file stays, the next `sandbox serve` removes it.
        let _ = fs::remove_file(self.folder.join("sandbox").join("ready"));
    }
}
