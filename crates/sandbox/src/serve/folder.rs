//! The folder through which other programs find a running sandbox.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::Path;

use countersign_core::files::{self, WriteMode, unwritable};
use countersign_core::{Error, Result};
use serde_json::Value;

use super::{Sandbox, Service, cannot_start};

const READY: &str = "ready";
const ISSUER: &str = "issuer";
const SIGSUM_POLICY: &str = "sigsum.policy";
/// Locked while [`serve`] runs.
const LOCK: &str = "sandbox.lock";

type Contents = fn(&Sandbox) -> String;

/// In the order of writing.
const FILES: [(&str, Contents); 8] = [
    (SIGSUM_POLICY, Sandbox::sigsum_policy),
    ("rekor.policy", |it| {
        it.instance().rekor_v2.witness_policy(2)
    }),
    ("trust-config.json", |it| pretty(&it.trust_config())),
    ("trusted-root.json", |it| pretty(&it.trusted_root())),
    ("signing-config.json", |it| {
        pretty(&it.signing_config(&[Service::RekorV2, Service::RekorV1]))
    }),
    ("signing-config-rekor-v1.json", |it| {
        pretty(&it.signing_config(&[Service::RekorV1]))
    }),
    (ISSUER, |it| format!("{}\n", it.url(Service::Oidc))),
    (READY, |_| String::new()),
];

/// Runs a sandbox for `folder` until the process is asked to stop, and calls `started` once it is ready.
pub fn serve(folder: &Path, started: impl FnOnce(&Sandbox)) -> Result<()> {
    let _lock = claim(folder)?;
    remove_ready(folder)?;
    let sandbox = Sandbox::start()?;
    // Listening starts before `ready` appears, so that no request to stop can leave that file behind.
    let stopped = sandbox
        .runtime
        .block_on(async { stop_request() })
        .map_err(cannot_start)?;
    sandbox.write_files(folder)?;
    started(&sandbox);
    sandbox.runtime.block_on(stopped);
    remove_ready(folder)
}

/// The URL of the provider of the sandbox whose files are in `folder`.
pub fn issuer_in(folder: &Path) -> Result<String> {
    let (path, hint) = (
        folder.join(ISSUER),
        format!(
            "start one with: countersign sandbox serve {}",
            folder.display()
        ),
    );
    let abandoned = File::open(folder.join(LOCK)).is_ok_and(|lock| lock.try_lock_shared().is_ok());
    if abandoned || !folder.join(READY).exists() {
        return Err(Error::unreachable(format_args!(
            "no sandbox is running in {}",
            folder.display()
        ))
        .with_hint(hint));
    }
    let text = files::read_text(&path)?;
    loopback_url(&text).ok_or_else(|| {
        Error::mismatch(path.display(), "http://127.0.0.1:PORT", text.trim()).with_hint(hint)
    })
}

fn loopback_url(text: &str) -> Option<String> {
    let port: u16 = text
        .trim()
        .strip_prefix("http://127.0.0.1:")?
        .parse()
        .ok()?;
    Some(format!("http://127.0.0.1:{port}"))
}

impl Sandbox {
    /// Writes the trust files and `issuer` into `folder`, replacing any of the same names, and then `ready`.
    pub fn write_files(&self, folder: &Path) -> Result<()> {
        fs::create_dir_all(folder).map_err(|cause| unwritable(folder, &cause))?;
        remove_ready(folder)?;
        let write = |(name, text): &(&str, Contents)| {
            files::write(
                &folder.join(name),
                text(self).as_bytes(),
                WriteMode::Replace,
            )
        };
        FILES.iter().try_for_each(write)
    }
}

fn pretty(value: &Value) -> String {
    format!("{value:#}\n")
}

/// Takes the folder, unless another sandbox has it or somebody's own trust files are in it.
fn claim(folder: &Path) -> Result<File> {
    let path = folder.join(LOCK);
    let taken = FILES
        .iter()
        .map(|(name, _)| folder.join(name))
        .find(|file| file.exists());
    if let Some(file) = taken.filter(|_| !was_written_by_a_sandbox(folder)) {
        let message = format_args!("{} already exists, and no sandbox wrote it", file.display());
        return Err(Error::refused(message).with_hint("give the sandbox a folder of its own"));
    }
    fs::create_dir_all(folder).map_err(|cause| unwritable(folder, &cause))?;
    let lock = File::options()
        .create(true)
        .append(true)
        .read(true)
        .open(&path)
        .map_err(|cause| unwritable(&path, &cause))?;
    match lock.try_lock() {
        Ok(()) => Ok(lock),
        Err(TryLockError::WouldBlock) => {
            let message = format_args!("a sandbox is running in {} already", folder.display());
            Err(Error::refused(message).with_hint("stop it, or use another folder"))
        }
        Err(TryLockError::Error(cause)) => Err(unwritable(&path, &cause)),
    }
}

/// The first file that a sandbox writes says where it comes from.
fn was_written_by_a_sandbox(folder: &Path) -> bool {
    files::read_text(&folder.join(SIGSUM_POLICY))
        .is_ok_and(|text| text.starts_with(crate::witness::POLICY_HEADING))
}

fn remove_ready(folder: &Path) -> Result<()> {
    let path = folder.join(READY);
    match fs::remove_file(&path) {
        Err(cause) if cause.kind() != io::ErrorKind::NotFound => Err(unwritable(&path, &cause)),
        _ => Ok(()),
    }
}

#[cfg(unix)]
fn stop_request() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let mut signals = [
        signal(SignalKind::interrupt())?,
        signal(SignalKind::terminate())?,
    ];
    Ok(std::future::poll_fn(move |context| {
        let asked = signals
            .iter_mut()
            .any(|signal| signal.poll_recv(context).is_ready());
        if asked {
            std::task::Poll::Ready(())
        } else {
            std::task::Poll::Pending
        }
    }))
}

#[cfg(windows)]
fn stop_request() -> io::Result<impl Future<Output = ()>> {
    let mut requests = tokio::signal::windows::ctrl_c()?;
    Ok(async move { _ = requests.recv().await })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_issuer_is_on_this_machine() {
        assert_eq!(
            loopback_url("http://127.0.0.1:8000\r\n").unwrap(),
            "http://127.0.0.1:8000"
        );
        for text in [
            "",
            "http://example.org:8000",
            "http://127.0.0.1:80@example.org",
            "http://127.0.0.1:80/path",
        ] {
            assert_eq!(loopback_url(text), None, "{text}");
        }
    }
}
