//! A DNS server's answer to a question for TXT records.

use std::io;

use simple_dns::rdata::RData;
use simple_dns::{Packet, PacketFlag, RCODE};

pub(crate) fn is_truncated(bytes: &[u8]) -> io::Result<bool> {
    simple_dns::header_buffer::has_flags(bytes, PacketFlag::TRUNCATION).map_err(io::Error::other)
}

/// The text of each record, if this answers the question numbered `id`.
pub(crate) fn records(bytes: &[u8], id: u16) -> io::Result<Vec<String>> {
    let reply = Packet::parse(bytes).map_err(io::Error::other)?;
    if reply.id() != id || !reply.has_flags(PacketFlag::RESPONSE) {
        return Err(io::Error::other("it answered another question"));
    }
    if !matches!(reply.rcode(), RCODE::NoError | RCODE::NameError) {
        return Err(io::Error::other(format!("it answered {:?}", reply.rcode())));
    }
    // The server has followed any aliases, so the records may stand under another name.
    let text = |record: simple_dns::ResourceRecord<'_>| match record.rdata {
        RData::TXT(strings) => Some(String::try_from(strings).unwrap_or_default()),
        _ => None,
    };
    Ok(reply.answers.into_iter().filter_map(text).collect())
}
