//! Clear-signed files (RFC 9580, section 7).
//!
//! Other programs read such a file as plain text, so nothing may be in it but the signed text and its frame.
//! This needs no OpenPGP library, so every build can tell a clear-signed copy from other files.

use countersign_core::budget::{self, Work};
use countersign_core::{Error, Result, refuse, text};

use super::foreign::CLEARSIGNED;
use super::{armour, unlogged};

/// The label of an armoured OpenPGP signature.
pub(super) const LABEL: &str = "PGP SIGNATURE";
const SIGNATURE: &str = "-----BEGIN PGP SIGNATURE-----";
const HASH_NAMES: [&str; 9] = [
    "MD5",
    "SHA1",
    "RIPEMD160",
    "SHA224",
    "SHA256",
    "SHA384",
    "SHA512",
    "SHA3-256",
    "SHA3-512",
];

pub(super) fn is_meant(bytes: &[u8]) -> bool {
    armour::has_block(bytes, "PGP SIGNED MESSAGE")
}

/// Whether the bytes are what `gpg --clearsign` makes of `original`, and so hold no text of their own.
pub(crate) fn is_copy(bytes: &[u8], mut original: &[u8]) -> bool {
    if !is_meant(bytes) {
        return false;
    }
    let Ok((text, _)) = split(bytes) else {
        return false;
    };
    let signed_lines = text.split(|&byte| byte == b'\n');
    let signed_lines = signed_lines.map(|line| line.strip_suffix(b"\r").unwrap_or(line));
    signed_lines.eq(std::iter::from_fn(|| take_line(&mut original)))
}

/// The text in the form in which it is signed, and the content of each block of signatures.
pub(super) fn split(bytes: &[u8]) -> Result<(Vec<u8>, Vec<Vec<u8>>)> {
    budget::afford(Work::each(bytes.len(), 10))?;
    if text::to_utf8(bytes).is_ok_and(|text| text.len() != bytes.len()) {
        let error = Error::refused(
            "it is clear-signed, and was saved again with a byte-order mark or as UTF-16",
        );
        return Err(error.with_hint("download it again as the plain file that was published"));
    }
    let mut rest = bytes.trim_ascii_start();
    if take_line(&mut rest) != Some(CLEARSIGNED.as_bytes()) {
        return Err(outside_frame("above it"));
    }
    take_headers(&mut rest)?;
    let text = take_text(&mut rest)?;
    budget::afford(Work::each(rest.len(), 20))?;
    let blocks = unlogged::blocks(rest, LABEL).collect::<Result<_>>();
    let blocks = blocks.map_err(|cause| {
        outside_frame(format_args!("among its signatures or below them ({cause})"))
    })?;
    Ok((text, blocks))
}

/// The next line, without the blanks at its end, which are not signed.
fn take_line<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let mut line = rest.split_inclusive(|&byte| byte == b'\n').next()?;
    rest.split_off(..line.len())?;
    while let [start @ .., b' ' | b'\t' | b'\r' | b'\n'] = line {
        line = start;
    }
    Some(line)
}

fn take_headers(rest: &mut &[u8]) -> Result<()> {
    while let Some(line) = take_line(rest).filter(|line| !line.is_empty()) {
        let line = String::from_utf8_lossy(line);
        let is_hash = |name: &str| HASH_NAMES.contains(&name.trim_matches(' '));
        let names = line.strip_prefix("Hash: ");
        if !names.is_some_and(|names| names.split(',').all(is_hash)) {
            return Err(outside_frame(format_args!("in a header ({line})")));
        }
    }
    Ok(())
}

/// Leaves `rest` at the first signature.
fn take_text(rest: &mut &[u8]) -> Result<Vec<u8>> {
    let mut text = Vec::with_capacity(rest.len());
    let mut line_end: &[u8] = b"";
    loop {
        let before = *rest;
        let line = match take_line(rest) {
            None => refuse!("it is clear-signed, but ends before its signature"),
            Some(line) if line == SIGNATURE.as_bytes() => {
                *rest = before;
                return Ok(text);
            }
            // The blank after the dash of an escaped empty line has been trimmed.
            Some(b"-") if before.starts_with(b"- ") => b"",
            Some([b'-', b' ', escaped @ ..]) => escaped,
            Some([b'-', ..]) => {
                refuse!("a line of its text starts with a dash that is not escaped")
            }
            Some(line) => line,
        };
        text.extend(line_end);
        text.extend(line);
        line_end = b"\r\n";
    }
}

fn outside_frame(place: impl std::fmt::Display) -> Error {
    let error = Error::refused(format_args!(
        "it has text outside the signed frame, {place}"
    ));
    error.with_hint(
        "trust nothing in it, and download it again as the plain file that was published",
    )
}
