//! The loopback address to which the provider sends the browser back (RFC 8252, section 7.3).

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use countersign_core::{Error, Result, refuse};
use url::form_urlencoded;

const PATH: &str = "/auth/callback";
/// Browsers send every cookie of `localhost`, whichever program set it.
const REQUEST_BYTES: u64 = 256 * 1024;
const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);
const POLL: Duration = Duration::from_millis(20);

pub(super) struct Listener {
    socket: TcpListener,
    uri: String,
}

impl Listener {
    /// Gives `None` where nothing may listen.
    pub(super) fn open() -> Option<Self> {
        let socket = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).ok()?;
        socket.set_nonblocking(true).ok()?;
        // Dex, which Sigstore runs, has always allowed any port of `localhost`, but only lately of 127.0.0.1.
        let uri = format!(
            "http://localhost:{}{PATH}",
            socket.local_addr().ok()?.port()
        );
        Some(Self { socket, uri })
    }

    pub(super) fn uri(&self) -> &str {
        &self.uri
    }

    pub(super) fn wait_for_code(&self, state: &str, patience: Duration) -> Result<String> {
        let (start, (sender, receiver)) = (Instant::now(), mpsc::channel());
        while start.elapsed() < patience {
            // Browsers open spare connections and leave them silent, so each has a thread.
            if let Ok((stream, _)) = self.socket.accept() {
                let (sender, state) = (sender.clone(), state.to_owned());
                thread::spawn(move || sender.send(answer(&stream, &state)?).ok());
            }
            if let Ok(outcome) = receiver.recv_timeout(POLL) {
                return outcome;
            }
        }
        Err(Error::unreachable(format_args!(
            "nobody logged in within {} seconds",
            patience.as_secs()
        ))
        .with_hint("if the browser is on another machine, use --oauth-force-oob"))
    }
}

/// Answers one request, and gives the login's outcome if the request was the redirect.
fn answer(mut stream: &TcpStream, state: &str) -> Option<Result<String>> {
    let target = read_target(stream).ok()?;
    let outcome = target
        .strip_prefix(PATH)
        .and_then(|rest| rest.strip_prefix('?'))
        .map(|query| code_in(query, state));
    let (status, page) = match &outcome {
        Some(Ok(_)) => (
            "200 OK",
            "You are logged in. Close this page and go back to countersign.\n",
        ),
        Some(Err(_)) => (
            "400 Bad Request",
            "The login failed. countersign says why in the terminal.\n",
        ),
        None => ("404 Not Found", "Not found.\n"),
    };
    let headers =
        "Content-Type: text/plain; charset=utf-8\r\nCache-Control: no-store\r\nConnection: close";
    let reply = format!(
        "HTTP/1.1 {status}\r\n{headers}\r\nContent-Length: {}\r\n\r\n{page}",
        page.len()
    );
    // The code is good even if the page was closed early.
    let _ = stream.write_all(reply.as_bytes());
    outcome
}

/// Reads the whole head of a request, since closing with bytes unread would reset the connection.
fn read_target(stream: &TcpStream) -> io::Result<String> {
    stream.set_nonblocking(false)?;
    stream.set_read_timeout(Some(REQUEST_TIMEOUT))?;
    let mut lines = BufReader::new(stream.take(REQUEST_BYTES)).split(b'\n');
    let first = lines.next().transpose()?.unwrap_or_default();
    lines
        .map_while(io::Result::ok)
        .take_while(|line| !line.trim_ascii().is_empty())
        .for_each(drop);
    let first = String::from_utf8_lossy(&first);
    Ok(first
        .strip_prefix("GET ")
        .and_then(|rest| rest.split(' ').next())
        .unwrap_or_default()
        .to_owned())
}

pub(crate) fn code_in(query: &str, state: &str) -> Result<String> {
    let fields: BTreeMap<_, _> = form_urlencoded::parse(query.as_bytes()).collect();
    let field = |name: &str| fields.get(name).map(AsRef::as_ref);
    match (field("state") == Some(state), field("error"), field("code")) {
        (false, ..) => refuse!("the browser came back from another login: its state differs"),
        (true, Some(error), _) => {
            let detail = field("error_description")
                .map(|text| format!(" ({text:.300})"))
                .unwrap_or_default();
            refuse!("it refused the login: {error:.100}{detail}")
        }
        (true, None, Some(code)) => Ok(code.to_owned()),
        (true, None, None) => refuse!("the browser came back without a code"),
    }
}
