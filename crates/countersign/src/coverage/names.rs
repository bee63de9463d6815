//! The names that checksum lists usually have.
//!
//! Its content makes a file a list. But where a list is let off some check of its own bytes, it must not be able to
//! stand in for a program, an archive or a file of settings. So it then needs one of these names.

/// What lists are called, in lower case.
const WORDS: &[&str] = &[
    "checksum",
    "checksums",
    "digests",
    "hashes",
    "sha256",
    "sha256sum",
    "sha256sums",
    "sha384",
    "sha384sum",
    "sha384sums",
    "sha512",
    "sha512sum",
    "sha512sums",
    "shasum",
    "shasums",
    "shasums256",
    "shasums512",
    "sums",
];
const SEPARATORS: [char; 3] = ['.', '-', '_'];
/// No program has these. Under one, a list's word may be anywhere in the name.
const TEXT_ENDINGS: [&str; 3] = ["md", "sum", "txt"];

/// As `SHA256SUMS`, `app-1.2-CHECKSUM`, `checksums-1.2.txt` and `app.sha256` are, and `checksums.sh` is not.
pub(crate) fn is_usual_list_name(name: &str) -> bool {
    let name = without_numbers(name);
    if let Some((stem, ending)) = name.rsplit_once('.') {
        if TEXT_ENDINGS.contains(&ending.to_ascii_lowercase().as_str()) {
            return without_numbers(stem).split(SEPARATORS).any(is_list_word);
        }
        if is_list_word(ending) {
            return true;
        }
    }
    // `sha256sum`, `checksum` and `update-checksums` are programs too.
    let last = name.rsplit(SEPARATORS).next().unwrap_or_default();
    let is_in_capitals = last == last.to_ascii_uppercase();
    is_list_word(last) && (is_in_capitals || (last == name && name.ends_with("sums")))
}

/// Takes a version off the end, and the `.1` or ` (1)` of a second download.
fn without_numbers(mut name: &str) -> &str {
    let copy = name
        .strip_suffix(')')
        .and_then(|rest| rest.rsplit_once('('));
    if let Some((original, _)) = copy.filter(|(_, number)| is_number(number)) {
        name = original.trim_end();
    }
    while let Some((rest, _)) = name
        .rsplit_once(SEPARATORS)
        .filter(|(_, last)| is_number(last))
    {
        name = rest;
    }
    name
}

fn is_list_word(word: &str) -> bool {
    WORDS.iter().any(|known| known.eq_ignore_ascii_case(word))
}

/// A part of a version, such as `v1` or `2`.
fn is_number(word: &str) -> bool {
    let digits = word.strip_prefix('v').unwrap_or(word);
    !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_program_or_archive_has_the_name_of_a_list() {
        for name in [
            "SHA256SUMS",
            "SHA256",
            "checksums-1.2",
            "checksums (2).txt",
            "app.checksums",
            "sha256sums",
            "SHASUMS256.txt",
            "sha256sum.txt",
            "app_1.2_checksums.txt",
            "checksums-1.2.txt",
            "SHA256SUMS-v1.2.3",
            "Fedora-Server-40-1.14-x86_64-CHECKSUM",
            "app.tar.gz.sha256",
            "stage3.tar.xz.DIGESTS",
        ] {
            assert!(is_usual_list_name(name), "{name}");
        }
        for name in [
            "",
            "sha256sum",
            "app-checksum",
            "update-checksums",
            "update_sums-1.2",
            "sha256sum.1",
            "go.sum",
            "SHA256SUMS.sh",
            "CHECKSUM.7z",
            "checksums.tar.gz",
            "consumers.txt",
            "requirements.txt",
            "site.conf",
        ] {
            assert!(!is_usual_list_name(name), "{name}");
        }
    }
}
