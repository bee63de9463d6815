//! Files that end up in a release by accident, and names that some of its users cannot keep.

use countersign_core::content::Content;
use countersign_core::{names, text};

/// What private keys have in their first line: PEM, OpenSSH and OpenPGP; `openssl ecparam`; `openssl pkcs12`; PuTTY;
/// age; minisign and signify.
const KEY_MARKS: [&str; 7] = [
    "PRIVATE KEY",
    "BEGIN EC PARAMETERS",
    "Bag Attributes",
    "PuTTY-User-Key-File",
    "AGE-SECRET-KEY",
    "minisign encrypted secret key",
    "signify secret key",
];

const NOT_MEANT: [&str; 4] = [".git", ".DS_Store", "Thumbs.db", "desktop.ini"];

pub(crate) fn is_private_key(name: &str, content: &Content) -> bool {
    let start = String::from_utf8_lossy(content.start());
    KEY_MARKS.iter().any(|mark| start.contains(mark))
        || name.ends_with(".p12")
        || name.ends_with(".pfx")
}

/// `keys` are those of `names` that [`is_private_key`] holds for.
pub(super) fn warnings(names: &[&str], keys: &[&str]) -> Vec<String> {
    const ADVICE: &str = "move it away, or leave it out with --exclude";
    let mut warnings = Vec::new();
    for key in keys {
        warnings.push(format!(
            "{key} looks like a private key, which must not be published; {ADVICE} {}",
            text::shell_word(key)
        ));
    }
    for unmeant in NOT_MEANT {
        if names
            .iter()
            .any(|name| name.split('/').any(|part| part == unmeant))
        {
            warnings.push(format!(
                "the list has {unmeant}, which is rarely part of a release; {ADVICE} {unmeant}"
            ));
        }
    }
    warnings
}

/// Warnings for the files of a release that cannot all be kept on Windows or macOS.
pub(super) fn unportable<'a>(paths: impl Iterator<Item = &'a str> + Clone) -> Vec<String> {
    let mut warnings = Vec::new();
    let clashes = names::clashes(paths.clone());
    if !clashes.is_empty() {
        let pairs = clashes
            .iter()
            .map(|(one, other)| format!("{one} from {other}"));
        warnings.push(format!(
            "Windows or macOS cannot tell {}, so the folder may not verify there; rename one of each pair",
            text::some_of(pairs)
        ));
    }
    let fault_of = |path| Some(format!("{path} {}", names::fault_on_windows(path)?));
    let faults = text::some_of(paths.filter_map(fault_of));
    if !faults.is_empty() {
        warnings.push(format!(
            "Windows cannot hold every file, so the whole folder may not verify there: {faults}"
        ));
    }
    warnings
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_names_that_some_system_cannot_keep_are_warned_of() {
        let warnings = unportable(["App", "app", "aux.c", "fine"].into_iter());
        assert_eq!(warnings.len(), 2);
        assert!(warnings[0].contains("cannot tell App from app,"));
        assert!(warnings[1].ends_with(": aux.c has the name of a device"));
        assert!(unportable(["Docs/a", "docs/b"].into_iter()).is_empty());
    }
}
