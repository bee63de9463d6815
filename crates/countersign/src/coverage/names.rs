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
    "shasums",
    "shasums256",
    "shasums512",
    "sums",
];
const SEPARATORS: [char; 3] = ['.', '-', '_'];

/// As `SHA256SUMS`, `app-1.2-CHECKSUM`, `checksums-1.2.txt` and `app.sha256` are, and `checksums.sh` is not.
pub(crate) fn is_usual_list_name(name: &str) -> bool {
    if let Some(stem) = name.strip_suffix(".txt") {
        return stem.split(SEPARATORS).any(is_list_word);
    }
    let Some(last) = name.rsplit(SEPARATORS).find(|word| !is_number(word)) else {
        return false;
    };
    // `sha256sum` and `checksum` are programs too.
    let is_in_capitals = last == last.to_ascii_uppercase();
    is_list_word(last) && (is_in_capitals || last.ends_with("sums") || has_list_ending(name))
}

/// As `app.sha256` has. A folder may hold such a list for each of its files.
pub(crate) fn has_list_ending(name: &str) -> bool {
    let parts = name.rsplit_once('.');
    parts.is_some_and(|(_, ending)| is_list_word(ending))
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
