//! Whether a layer is JSON, and nothing that a tool could unpack.

use std::io::{self, BufReader, Read};
use std::ops::Range;

use countersign_core::archive;
use countersign_core::digest::{Digest, HashAlgorithm, Hasher};
use countersign_core::limits::oci as limits;
use serde::de::IgnoredAny;

const TAR_HEADER: usize = 512;
/// Where a tar header has its checksum.
const CHECKSUM: Range<usize> = 148..156;

/// Gives the digest of a layer that is a JSON object, or JSON Lines that start with one. Gives `None` for any other.
///
/// Every form of signature is such an object, and no compressed file starts as one does.
pub(super) fn digest_if_json(
    mut layer: impl Read,
    algorithm: HashAlgorithm,
) -> io::Result<Option<Digest>> {
    let mut start = Vec::new();
    let mut header = layer.by_ref().take(TAR_HEADER as u64);
    header.read_to_end(&mut start)?;
    let is_archive = archive::Form::of_bytes(&start).is_some() || has_tar_checksum(&start);
    if is_archive || !start.trim_ascii_start().starts_with(b"{") {
        return Ok(None);
    }

    // An attestation can be too large to hold in memory.
    let mut source = Source {
        bytes: start.as_slice().chain(layer),
        hasher: Hasher::new(algorithm),
        brackets: 0,
    };
    let parser = serde_json::Deserializer::from_reader(BufReader::new(&mut source));
    for value in parser.into_iter::<IgnoredAny>() {
        match value {
            Ok(_) => {}
            Err(cause) if cause.is_io() => return Err(cause.into()),
            Err(_) => return Ok(None),
        }
    }
    Ok(Some(source.hasher.finish()))
}

/// A tar header needs no NUL, so it fits in a JSON string, and a sparse entry supplies the NULs of a program.
///
/// Go's reader gives up unless the first header has its checksum, over unsigned or signed bytes. Readers differ in what
/// they allow around the digits, so anything is allowed here.
fn has_tar_checksum(start: &[u8]) -> bool {
    let (Some(header), Some(field)) = (start.get(..TAR_HEADER), start.get(CHECKSUM)) else {
        return false;
    };
    let mut unsigned = 0;
    let mut signed = 0;
    for (place, &byte) in header.iter().enumerate() {
        let byte = match CHECKSUM.contains(&place) {
            true => b' ',
            false => byte,
        };
        unsigned += i32::from(byte);
        signed += i32::from(byte.cast_signed());
    }
    let stated = first_octal_number(field);
    stated == unsigned || stated == signed
}

/// A field without digits is zero, as a blank one is to Go. Eight octal digits cannot overflow.
fn first_octal_number(field: &[u8]) -> i32 {
    let is_digit = |byte: &&u8| matches!(byte, b'0'..=b'7');
    let rest = field.iter().skip_while(|byte| !is_digit(byte));
    let digits = rest.take_while(is_digit);
    digits.fold(0, |number, digit| number * 8 + i32::from(digit - b'0'))
}

/// Hashes the very bytes that the parser reads.
struct Source<R> {
    bytes: R,
    hasher: Hasher,
    /// The parser keeps a byte for each bracket that is open, so their number bounds its memory.
    brackets: usize,
}

impl<R: Read> Read for Source<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.bytes.read(buffer)?;
        let chunk = buffer.get(..length).unwrap_or_default();
        let brackets = chunk.iter().filter(|byte| matches!(byte, b'[' | b'{'));
        self.brackets = self.brackets.saturating_add(brackets.count());
        if let Err(error) = limits::ATTACHED.check(self.brackets) {
            return Err(io::Error::other(error.to_string()));
        }
        self.hasher.update(chunk);
        Ok(length)
    }
}
