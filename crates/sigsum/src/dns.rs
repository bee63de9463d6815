//! Looking up the rate-limit keys that a domain publishes.

pub(crate) mod answer;

use std::io::{self, Read, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream, UdpSocket};
use std::str::FromStr;
use std::time::Duration;

use countersign_core::encoding::from_hex_array;
use countersign_core::{Error, Result, refuse};
use countersign_tlog::vkey::RawKey;
use simple_dns::{CLASS, Name, Packet, PacketFlag, Question, TYPE};

use crate::token::LABEL;
use crate::{Domain, Token, limits};

const PORT: u16 = 53;
const TIMEOUT: Duration = Duration::from_secs(3);
const ROUNDS: usize = 2;
/// Logs still fall back to the label of the protocol's first version.
const OLD_LABEL: &str = "_sigsum_v0";

/// Recursive DNS servers, tried in order. One is written `ADDRESS` or `ADDRESS:PORT`.
#[derive(Clone, Debug)]
pub struct Resolver(Vec<SocketAddr>);

impl FromStr for Resolver {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let address = text
            .parse()
            .or_else(|_| text.parse().map(|ip: IpAddr| SocketAddr::new(ip, PORT)));
        address
            .map(|address| Self(vec![address]))
            .map_err(|_| Error::usage("expected an IP address, or ADDRESS:PORT"))
    }
}

impl Resolver {
    /// The servers in `/etc/resolv.conf`.
    pub fn system() -> Result<Self> {
        let servers = system_servers();
        if servers.is_empty() {
            return Err(Error::unreachable("the system names no DNS server")
                .with_hint("give one with --resolver"));
        }
        Ok(Self(servers))
    }

    /// Gives the key of `domain` that made `token` for `log`.
    pub fn verify(&self, token: &Token, domain: &Domain, log: RawKey) -> Result<RawKey> {
        let name = format!("{LABEL}.{domain}");
        let mut records = self.txt(&name)?;
        if records.is_empty() {
            records = self
                .txt(&format!("{OLD_LABEL}.{domain}"))
                .unwrap_or_default();
        }
        let tried = records.iter().take(limits::TOKEN_KEYS.max);
        let keys: Vec<RawKey> = tried
            .filter_map(|record| from_hex_array(record).ok().map(RawKey))
            .collect();
        keys.iter().copied().find(|&key| token.is_by(key, log)).ok_or_else(|| {
            let (records, keys) = (records.len(), keys.len());
            Error::refused(format_args!(
                "no key at {name} made this token for this log (TXT records: {records}; keys tried: {keys})"
            ))
            .with_hint("publish the record that `countersign sigsum token record` prints, and check the log's key")
        })
    }

    fn txt(&self, name: &str) -> Result<Vec<String>> {
        let Ok(parsed) = Name::new(name) else {
            refuse!("{name} is not a DNS name")
        };
        let mut query = Packet::new_query(u16::from_be_bytes(countersign_keys::random()?));
        query.set_flags(PacketFlag::RECURSION_DESIRED);
        query.questions.push(Question::new(
            parsed,
            TYPE::TXT.into(),
            CLASS::IN.into(),
            false,
        ));
        let mut failure = String::new();
        for &server in self.0.iter().cycle().take(ROUNDS * self.0.len()) {
            match ask(server, &query) {
                Ok(records) => return Ok(records),
                Err(cause)
                    if matches!(
                        cause.kind(),
                        io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut
                    ) =>
                {
                    failure = format!("{server} did not answer");
                }
                Err(cause) => failure = format!("{server}: {cause}"),
            }
        }
        Err(Error::unreachable(format_args!(
            "cannot look up {name}: {failure}"
        )))
    }
}

#[cfg(unix)]
fn system_servers() -> Vec<SocketAddr> {
    let (config, _) = resolv_conf::Config::parse_with_errors(
        &std::fs::read("/etc/resolv.conf").unwrap_or_default(),
    );
    config
        .nameservers
        .iter()
        .map(|ip| SocketAddr::new(ip.into(), PORT))
        .collect()
}

#[cfg(not(unix))]
fn system_servers() -> Vec<SocketAddr> {
    Vec::new()
}

fn ask(server: SocketAddr, query: &Packet<'_>) -> io::Result<Vec<String>> {
    let question = query.build_bytes_vec().map_err(io::Error::other)?;
    let mut bytes = over_udp(server, &question)?;
    if answer::is_truncated(&bytes)? {
        bytes = over_tcp(server, &question)?;
    }
    answer::records(&bytes, query.id())
}

fn over_udp(server: SocketAddr, question: &[u8]) -> io::Result<Vec<u8>> {
    let any: IpAddr = if server.is_ipv4() {
        Ipv4Addr::UNSPECIFIED.into()
    } else {
        Ipv6Addr::UNSPECIFIED.into()
    };
    let socket = UdpSocket::bind((any, 0))?;
    socket.connect(server)?;
    socket.set_read_timeout(Some(TIMEOUT))?;
    socket.send(question)?;
    let mut reply = vec![0; usize::from(u16::MAX)];
    let length = socket.recv(&mut reply)?;
    reply.truncate(length);
    Ok(reply)
}

/// RFC 1035, section 4.2.2.
fn over_tcp(server: SocketAddr, question: &[u8]) -> io::Result<Vec<u8>> {
    let mut stream = TcpStream::connect_timeout(&server, TIMEOUT)?;
    stream.set_read_timeout(Some(TIMEOUT))?;
    let mut length = u16::try_from(question.len())
        .map_err(io::Error::other)?
        .to_be_bytes();
    stream.write_all(&[&length, question].concat())?;
    stream.read_exact(&mut length)?;
    let mut reply = vec![0; usize::from(u16::from_be_bytes(length))];
    stream.read_exact(&mut reply)?;
    Ok(reply)
}
