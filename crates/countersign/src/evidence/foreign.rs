//! Other tools' signatures, by their outer shape alone.
//!
//! They are told from other files so that a folder is not refused for holding one that does not count, and so that
//! signing never voids one. That holds too for the kinds that this build or this policy does not verify.

use countersign_core::{Error, encoding, limits, text};
use countersign_sigstore::bundle::bare;

use super::EvidenceName;
use super::armour::{self, Piece};
use super::bare::{CERTIFICATE, fulcio_certificate};

/// What follows `FILE.` or `FILE.NAME.` in their names.
const ENDINGS: &[&str] = &[
    "asc",
    "bundle",
    "cert",
    "crt",
    "gpg",
    "intoto.jsonl",
    "minisig",
    "ots",
    "p7s",
    "pem",
    "sig",
    "sign",
    "signature",
];

/// These say that a file is a signature, and not of which kind.
const GENERAL_ENDINGS: [&str; 3] = ["sig", "sign", "signature"];

/// Enough to tell a kind of file by its start.
pub(super) const START: usize = 512;
/// The labels of armoured signatures: OpenPGP's, OpenSSH's, and the two of CMS.
const ARMOUR_LABELS: [&str; 4] = ["PGP SIGNATURE", "SSH SIGNATURE", "PKCS7", "CMS"];
/// The first line of an OpenPGP message that holds both a text and its signature.
pub(crate) const CLEARSIGNED: &str = "-----BEGIN PGP SIGNED MESSAGE-----";
/// The content type `signedData` of RFC 5652, as DER.
const CMS_SIGNED_DATA: &[u8] = b"\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x07\x02";
const OPEN_TIMESTAMPS: &[u8] = b"\0OpenTimestamps\0\0Proof\0";
/// Ed25519, and RSA of 2,048 to 8,192 bits.
const RAW_SIZES: [usize; 6] = [64, 256, 384, 512, 768, 1024];
/// ECDSA on P-256 to P-521, as DER.
const ECDSA_SIZES: std::ops::RangeInclusive<usize> = 64..=139;

pub(crate) fn parse_name(name: &[u8]) -> Option<EvidenceName<'_>> {
    EvidenceName::with_ending(name, ENDINGS, true)
}

/// A name that ends as any tool's signatures do, ours too.
pub(crate) fn parse_any_name(name: &[u8]) -> Option<EvidenceName<'_>> {
    EvidenceName::parse_any(name).or_else(|| parse_name(name))
}

/// Says what a file is, if it is of a kind that is often taken for evidence.
pub(crate) fn explain(bytes: &[u8]) -> Option<Error> {
    let head = bytes.get(..START).unwrap_or(bytes);
    let text = text::decode(head).unwrap_or_else(|_| String::from_utf8_lossy(head).into_owned());
    let starts = |start: &str| text.trim_start().starts_with(start);
    let first_line = text.trim_start().lines().next().unwrap_or_default();
    let unverified = |kind| format!("it is {kind}, which countersign does not verify");
    let is_openpgp = starts("-----BEGIN PGP SIGN") || (!bytes.is_empty() && is_openpgp(bytes));
    // What `gpg --sign` writes starts with a compressed packet, or else with a one-pass signature.
    let is_message = matches!(bytes, [0xa3, 1..=3, ..] | [0x90, 13, 3, ..]);
    Some(Error::refused(
        if is_openpgp && cfg!(not(feature = "openpgp")) {
            "it is an OpenPGP signature, and this build lacks the openpgp feature".to_owned()
        } else if starts("-----BEGIN PGP MESSAGE") || (is_message && !is_bare_signature(bytes)) {
            "it is an OpenPGP message, which is not unpacked; \
             ask for a signature by gpg --detach-sign or gpg --clearsign"
                .to_owned()
        } else if starts("-----BEGIN PKCS7") || starts("-----BEGIN CMS") || is_cms(bytes) {
            unverified("a CMS signature")
        } else if bytes.starts_with(OPEN_TIMESTAMPS) {
            unverified("an OpenTimestamps proof")
        } else if starts("# v2 git bundle") || starts("# v3 git bundle") {
            "it is a git bundle, and no signature".to_owned()
        } else if starts("-----BEGIN ") && first_line.contains(" KEY") {
            "it is a key, and keys count only if the policy names them".to_owned()
        } else {
            return None;
        },
    ))
}

/// Whether the bytes are a signature with no framing, and not another tool's that has the same size.
pub(super) fn is_raw_signature(bytes: &[u8]) -> bool {
    is_bare_signature(bytes) && !is_openpgp(bytes) && explain(bytes).is_none()
}

fn is_cms(bytes: &[u8]) -> bool {
    der_content(bytes).is_some_and(|content| content.starts_with(CMS_SIGNED_DATA))
}

/// Whether a file has the shape of a detached signature, with nothing before or after it.
///
/// Each shape is taken only under its own endings. Some shapes say so little that a file of another kind, which a
/// program would act on under its own ending, could be given one.
pub(crate) fn is_signature(name: &str, bytes: &[u8]) -> bool {
    if hides_armour(bytes) {
        return false;
    }
    let is_framed = || match str::from_utf8(bytes) {
        Ok(text) => (is_armoured(text) && armours_signatures(bytes)) || is_minisign(text),
        Err(_) => is_openpgp(bytes) || is_cms(bytes),
    };
    let is_bare = || match str::from_utf8(bytes) {
        Ok(text) => encoding::from_any_base64(text.trim()).is_ok_and(|raw| is_bare_signature(&raw)),
        Err(_) => is_bare_signature(bytes),
    };
    match name.rsplit('.').next().unwrap_or_default() {
        _ if has_general_ending(name) => is_framed() || is_bare(),
        "asc" | "gpg" | "minisig" | "p7s" => is_framed(),
        "ots" => bytes.starts_with(OPEN_TIMESTAMPS) && bytes.len() <= limits::DER.max,
        _ => false,
    }
}

pub(super) fn has_general_ending(name: &str) -> bool {
    let parts = name.rsplit_once('.');
    parts.is_some_and(|(_, ending)| GENERAL_ENDINGS.contains(&ending))
}

/// Whether a file that is not armoured has a line that begins a block. Readers of keys and certificates skip to that.
pub(super) fn hides_armour(bytes: &[u8]) -> bool {
    const BEGIN: &[u8] = b"-----BEGIN ";
    let text = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    let mut lines = text.split(|&byte| byte == b'\n');
    !text.trim_ascii_start().starts_with(BEGIN) && lines.any(|line| line.starts_with(BEGIN))
}

/// Whether a file is the one Fulcio certificate that goes with a bare signature, and is named as a certificate.
/// cosign 2 wraps it in base64.
pub(crate) fn is_signing_certificate(name: &str, bytes: &[u8]) -> bool {
    if !CERTIFICATE.has_ending_of(name) {
        return false;
    }
    let Some(leaf) = fulcio_certificate(bytes) else {
        return false;
    };
    let unwrapped = bare::unwrapped(bytes);
    let pem = text::decode(&unwrapped).unwrap_or_default();
    let is_one_block = pem.trim_start().starts_with("-----BEGIN CERTIFICATE-----")
        && pem.matches("-----BEGIN ").count() == 1;
    is_one_block || unwrapped == leaf.der()
}

fn is_armoured(text: &str) -> bool {
    let mut lines = text.lines().map(str::trim).filter(|line| !line.is_empty());
    let mut blocks = 0;
    while let Some(line) = lines.next() {
        let Some(label) = ARMOUR_LABELS
            .iter()
            .find(|label| line == format!("-----BEGIN {label}-----"))
        else {
            return false;
        };
        let is_header = |line: &str| {
            ["Version: ", "Comment: "]
                .iter()
                .any(|key| line.starts_with(key))
        };
        let after_body = lines.find(|line| !is_header(line) && !is_base64(line));
        if after_body != Some(&format!("-----END {label}-----")) {
            return false;
        }
        blocks += 1;
    }
    blocks > 0
}

/// gpg and apt take the keys out of a block whatever its label says.
fn armours_signatures(bytes: &[u8]) -> bool {
    armour::pieces(bytes).all(|piece| match piece {
        Piece::Block {
            label,
            bytes: Ok(body),
        } => match label.as_str() {
            "PGP SIGNATURE" => !body.is_empty() && is_openpgp(&body),
            "SSH SIGNATURE" => body.starts_with(b"SSHSIG"),
            // CMS may be BER, with a sequence of no stated length.
            _ => is_cms(&body) || body.starts_with(b"\x30\x80"),
        },
        _ => false,
    })
}

/// signify writes the first two of minisign's four lines.
fn is_minisign(text: &str) -> bool {
    let lines: Vec<&str> = text.lines().collect();
    match lines.as_slice() {
        [comment, signature, rest @ ..]
            if comment.starts_with("untrusted comment: ") && is_base64(signature) =>
        {
            match rest {
                [] => true,
                [comment, signature] => {
                    comment.starts_with("trusted comment: ") && is_base64(signature)
                }
                _ => false,
            }
        }
        _ => false,
    }
}

fn is_base64(line: &str) -> bool {
    line.bytes()
        .all(|byte| byte.is_ascii_alphanumeric() || b"+/=".contains(&byte))
}

/// What `openssl dgst -sign` and cosign write.
fn is_bare_signature(bytes: &[u8]) -> bool {
    let is_ecdsa = ECDSA_SIZES.contains(&bytes.len()) && der_content(bytes).is_some();
    str::from_utf8(bytes).is_err() && (is_ecdsa || RAW_SIZES.contains(&bytes.len()))
}

/// The content of the DER sequence that is all of `bytes`.
fn der_content(bytes: &[u8]) -> Option<&[u8]> {
    let (length, content) = match bytes {
        [0x30, length @ 0..=0x7f, content @ ..] | [0x30, 0x81, length, content @ ..] => {
            (u16::from(*length), content)
        }
        [0x30, 0x82, high, low, content @ ..] => (u16::from_be_bytes([*high, *low]), content),
        _ => return None,
    };
    (content.len() == usize::from(length)).then_some(content)
}

/// Whether the bytes are signature packets and no others, by the packet headers of RFC 9580, section 4.2.
fn is_openpgp(mut bytes: &[u8]) -> bool {
    while !bytes.is_empty() {
        let (length, rest) = match bytes {
            [0x88, length, rest @ ..] | [0xc2, length @ 0..192, rest @ ..] => {
                (usize::from(*length), rest)
            }
            [0x89, high, low, rest @ ..] => (usize::from(u16::from_be_bytes([*high, *low])), rest),
            [0xc2, high @ 192..224, low, rest @ ..] => (
                usize::from(u16::from_be_bytes([high - 192, *low])) + 192,
                rest,
            ),
            [0x8a, a, b, c, d, rest @ ..] | [0xc2, 0xff, a, b, c, d, rest @ ..] => {
                (u32::from_be_bytes([*a, *b, *c, *d]) as usize, rest)
            }
            _ => return false,
        };
        let Some(after) = rest.get(length..) else {
            return false;
        };
        bytes = after;
    }
    true
}

#[cfg(test)]
mod tests {
    use super::*;

    const ARMOURED: &str = "-----BEGIN PGP SIGNATURE-----\r\nComment: a\r\n\r\niAMEAP8=\r\n=AbCd\r\n-----END PGP SIGNATURE-----\r\n";
    const MINISIGN: &str = "untrusted comment: a\nRUQA\ntrusted comment: b\nRUQA\n";
    const PACKET: &[u8] = b"\x88\x03\x04\x00\xff";

    #[test]
    fn a_signature_is_told_by_its_whole_shape() {
        let ecdsa = [&[0x30, 68][..], &[0xff; 68]].concat();
        for signature in [
            ARMOURED.repeat(2).into_bytes(),
            MINISIGN.into(),
            PACKET.repeat(2),
            (encoding::base64(&ecdsa) + "\n").into_bytes(),
            ecdsa,
        ] {
            assert!(is_signature("a.sig", &signature), "{signature:?}");
            assert!(
                !is_signature("a.sig", &[&signature[..], b"rm -r ~\n"].concat()),
                "{signature:?}"
            );
            assert!(
                !is_signature("a.sig", &[b"rm -r ~\n", &signature[..]].concat()),
                "{signature:?}"
            );
        }
    }

    #[test]
    fn a_shape_counts_only_under_its_own_endings() {
        let raw = [0xff; 256];
        let stamp = [OPEN_TIMESTAMPS, b"anything"].concat();
        assert!(is_signature("a.sig", &raw) && is_signature("a.ots", &stamp));
        for name in ["a.pem", "a.crt", "a.bundle", "a.gpg"] {
            assert!(!is_signature(name, &raw), "{name}");
            assert!(!is_signature(name, &stamp), "{name}");
        }
    }

    #[test]
    fn a_key_or_a_script_is_no_signature() {
        let key = ARMOURED.replace("SIGNATURE", "PUBLIC KEY BLOCK");
        let keyring = [PACKET, b"\x98\x01\x04"].concat();
        for other in [
            key.as_bytes(),
            &keyring,
            b"",
            &[b'a'; 64],
            &b"ls\n#".repeat(64),
        ] {
            assert!(!is_signature("a.sig", other), "{other:?}");
        }
    }
}
