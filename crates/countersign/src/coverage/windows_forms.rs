//! Checksum lists as tools on Windows write them: with `\` between folders, or as the output of `certutil -hashfile`.

use std::borrow::Cow;

const CERTUTIL_HEADINGS: [&str; 3] = ["SHA256 hash of ", "SHA384 hash of ", "SHA512 hash of "];
const CERTUTIL_END: &str = "CertUtil: -hashfile command completed successfully.";

/// The same list in the usual forms, line for line. Gives `None` if it is in those already.
pub(super) fn rewritten(text: &str) -> Option<String> {
    if !text.contains('\\') && !text.contains(CERTUTIL_END) {
        return None;
    }
    // In a list that has `/` between folders, a backslash is part of a name, as in systemd's `dev\x2dsda.mount`.
    let mut entries = text
        .lines()
        .filter(|line| !line.trim_start().starts_with('#'));
    let has_slashes = entries.any(|line| line.contains('/'));
    let mut usual = String::with_capacity(text.len());
    let mut is_changed = false;
    let mut lines = text.lines();
    while let Some(line) = lines.next() {
        let new = match certutil_entry(line, &mut lines) {
            Some(entry) => Cow::Owned(entry),
            None if has_slashes => Cow::Borrowed(line),
            None => with_slashes(line),
        };
        is_changed |= new != line;
        usual.push_str(&new);
        usual.push('\n');
    }
    is_changed.then_some(usual)
}

/// coreutils starts a line with a backslash if the one in its name is no separator.
fn with_slashes(line: &str) -> Cow<'_, str> {
    if line.trim_start().starts_with(['\\', '#']) {
        return Cow::Borrowed(line);
    }
    Cow::Owned(line.replace('\\', "/"))
}

/// Takes the two lines after a `heading`, if the three are what certutil prints for one file.
fn certutil_entry(heading: &str, lines: &mut std::str::Lines<'_>) -> Option<String> {
    let mut starts = CERTUTIL_HEADINGS.iter();
    let path = starts.find_map(|start| heading.strip_prefix(start))?;
    let path = path.strip_suffix(':')?.replace('\\', "/");
    let (algorithm, _) = heading.split_once(' ')?;
    let mut ahead = lines.clone();
    let hex = ahead.next()?;
    if !hex.bytes().all(|byte| byte.is_ascii_hexdigit()) || ahead.next()? != CERTUTIL_END {
        return None;
    }
    *lines = ahead;
    Some(format!("{algorithm} ({path}) = {hex}\n\n"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_forms_of_windows_are_rewritten() {
        assert_eq!(rewritten("00 *.\\a\\b\n").unwrap(), "00 *./a/b\n");
        assert_eq!(
            rewritten(&format!("SHA256 hash of a\\b:\n00\n{CERTUTIL_END}\nx\n")).unwrap(),
            "SHA256 (a/b) = 00\n\n\nx\n"
        );
        for text in [
            "00  a/b\n".to_owned(),
            "00  units/dev\\x2dsda.mount\n".to_owned(),
            "00  a/b\n00  c\\d\n".to_owned(),
            "# C:\\build\n\\00  a\\\\b\n".to_owned(),
            format!("SHA256 hash of a:\nb) = 00\n{CERTUTIL_END}\n"),
            format!("MD5 hash of a:\n00\n{CERTUTIL_END}\n"),
        ] {
            assert_eq!(rewritten(&text), None, "{text}");
        }
    }
}
