//! Signing through ssh-agent (draft-ietf-sshm-ssh-agent): the two requests that list keys and sign.

pub(crate) mod reply;

use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::time::Duration;
use std::{env, thread};

use countersign_core::digest::HashAlgorithm;
use countersign_core::key::{PublicKey, Scheme};
use countersign_core::{Error, Result};
use ssh_key::encoding::Encode;

use crate::private_key::failed;
use crate::{KeyOptions, ecdsa, limits};

const REQUEST_IDENTITIES: u8 = 11;
const SIGN_REQUEST: u8 = 13;
const RSA_SHA2_256: u32 = 2;
const RSA_SHA2_512: u32 = 4;

/// Where the agent that comes with Windows listens.
const OPENSSH_PIPE: &str = r"\\.\pipe\openssh-ssh-agent";

/// One key in an agent. Each request has its own connection, so a time-out never leaves a late reply in the way.
pub(crate) struct Agent {
    socket: PathBuf,
    timeout: Duration,
    key: Vec<u8>,
}

impl Agent {
    /// Finds the agent and makes sure that it has `key`, so that a long job fails at its start.
    pub(crate) fn holding(key: &PublicKey, options: &KeyOptions) -> Result<Self> {
        let from_environment = || {
            env::var_os("SSH_AUTH_SOCK")
                .filter(|path| !path.is_empty())
                .map(PathBuf::from)
        };
        let socket = options
            .agent_socket
            .clone()
            .or_else(from_environment)
            .or_else(|| cfg!(windows).then(|| OPENSSH_PIPE.into()))
            .ok_or_else(|| {
                Error::unreachable("SSH_AUTH_SOCK is not set").with_hint(
                    "give the private key file, or start ssh-agent and add the key with ssh-add",
                )
            })?;
        let mut blob = Vec::new();
        key.to_ssh()?.encode(&mut blob).map_err(failed)?;
        let agent = Self {
            socket,
            timeout: options.agent_timeout,
            key: blob,
        };

        if reply::lists(&agent.ask(vec![REQUEST_IDENTITIES])?, &agent.key)? {
            return Ok(agent);
        }
        Err(Error::refused(format_args!(
            "the agent does not hold this {} key",
            key.kind()
        ))
        .with_hint("add it with ssh-add, unlock the agent, or give the private key file"))
    }

    pub(crate) fn sign(&self, key: &PublicKey, scheme: Scheme, message: &[u8]) -> Result<Vec<u8>> {
        let flags = match scheme {
            Scheme::RsaPkcs1(HashAlgorithm::Sha256) => RSA_SHA2_256,
            Scheme::RsaPkcs1(HashAlgorithm::Sha512) => RSA_SHA2_512,
            // SSH fixes the hash for each curve (RFC 5656, section 6.2.1).
            _ if scheme == key.usual_scheme() => 0,
            _ => {
                return Err(Error::refused(format_args!(
                    "an agent cannot sign {} with {}",
                    name(scheme),
                    key.kind()
                ))
                .with_hint("give the private key file"));
            }
        };
        limits::AGENT_MESSAGE.check(message.len())?;
        let mut request = vec![SIGN_REQUEST];
        for field in [self.key.as_slice(), message] {
            field.encode(&mut request).map_err(failed)?;
        }
        request.extend(flags.to_be_bytes());

        let reply = self.ask(request)?;
        let signature = reply::signature(&reply)?;
        if let Scheme::Ecdsa(_) = scheme {
            let (r, s) = reply::ecdsa_numbers(signature)?;
            return ecdsa::signature_to_der(r, s);
        }
        Ok(signature.to_vec())
    }

    fn ask(&self, request: Vec<u8>) -> Result<Vec<u8>> {
        limits::AGENT_MESSAGE.check(request.len())?;
        self.exchange_in_time(request)
            .map_err(|cause| self.unreachable(&cause))?
    }

    /// A socket's own time-outs cover neither connecting nor a reply that trickles in, so a thread does the waiting.
    fn exchange_in_time(&self, request: Vec<u8>) -> io::Result<Result<Vec<u8>>> {
        let (socket, timeout) = (self.socket.clone(), self.timeout);
        let (sender, receiver) = mpsc::channel();
        thread::Builder::new().spawn(move || {
            sender.send(connect(&socket, timeout).and_then(|stream| exchange(stream, &request)))
        })?;
        receiver
            .recv_timeout(timeout)
            .map_err(|_| ErrorKind::TimedOut)?
    }

    fn unreachable(&self, cause: &io::Error) -> Error {
        let agent = format_args!("the agent at {}", self.socket.display());
        match cause.kind() {
            ErrorKind::TimedOut | ErrorKind::WouldBlock => Error::unreachable(format_args!(
                "{agent} did not answer within {:?}",
                self.timeout
            ))
            .with_hint("it may be waiting for a confirmation or a touch"),
            ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset | ErrorKind::BrokenPipe => {
                Error::unreachable(format_args!("{agent} hung up"))
            }
            ErrorKind::Unsupported if cfg!(windows) => {
                Error::unreachable(format_args!("{agent} is not a named pipe")).with_hint(
                    "unset SSH_AUTH_SOCK to use the agent of Windows, or give the private key file",
                )
            }
            kind => Error::unreachable(format_args!("cannot reach {agent}: {kind}")).with_hint(
                if cfg!(windows) && self.socket == Path::new(OPENSSH_PIPE) {
                    "start the ssh-agent service and add the key with ssh-add, or give the private key file"
                } else {
                    "check SSH_AUTH_SOCK with `ssh-add -l`, or give the private key file"
                },
            ),
        }
    }
}

#[cfg(unix)]
fn connect(socket: &Path, timeout: Duration) -> io::Result<impl Read + Write> {
    let stream = std::os::unix::net::UnixStream::connect(socket)?;
    stream.set_read_timeout(Some(timeout))?;
    stream.set_write_timeout(Some(timeout))?;
    Ok(stream)
}

/// On Windows an agent listens on a named pipe, which opens as a file does. A real file must not be written to.
#[cfg(not(unix))]
fn connect(pipe: &Path, timeout: Duration) -> io::Result<impl Read + Write> {
    /// The agent has not yet opened its pipe for the next client.
    const ERROR_PIPE_BUSY: i32 = 231;

    let pipe = std::path::absolute(pipe)?;
    let name = pipe.to_string_lossy().to_ascii_lowercase();
    if !name.starts_with(r"\\.\pipe\") {
        return Err(ErrorKind::Unsupported.into());
    }
    let start = std::time::Instant::now();
    loop {
        match std::fs::File::options().read(true).write(true).open(&pipe) {
            Err(cause) if cause.raw_os_error() == Some(ERROR_PIPE_BUSY) => {}
            outcome => return outcome,
        }
        if start.elapsed() > timeout {
            return Err(ErrorKind::TimedOut.into());
        }
        thread::sleep(Duration::from_millis(10));
    }
}

/// The outer error is the connection's, and the inner one the reply's.
fn exchange(mut stream: impl Read + Write, request: &[u8]) -> io::Result<Result<Vec<u8>>> {
    let length = u32::try_from(request.len()).map_err(io::Error::other)?;
    stream.write_all(&[&length.to_be_bytes(), request].concat())?;
    let mut length = [0; 4];
    stream.read_exact(&mut length)?;
    let length = u32::from_be_bytes(length) as usize;
    if let Err(too_long) = limits::AGENT_MESSAGE.check(length) {
        return Ok(Err(too_long));
    }
    let mut reply = vec![0; length];
    stream.read_exact(&mut reply)?;
    Ok(Ok(reply))
}

fn name(scheme: Scheme) -> String {
    match scheme {
        Scheme::Ecdsa(hash) => format!("ECDSA over {hash}"),
        Scheme::RsaPkcs1(hash) => format!("PKCS#1 v1.5 over {hash}"),
        Scheme::RsaPss(hash) => format!("PSS over {hash}"),
        Scheme::Ed25519 | Scheme::Ed25519ph => format!("{scheme:?}"),
    }
}
