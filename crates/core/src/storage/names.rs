//! What the disks of Windows and macOS make of a file's name. These rules give the same answers on every system.

use unicode_normalization::UnicodeNormalization;

/// After a name, each of these stands for the file or the folder itself on Windows.
const MAIN_STREAMS: [&str; 3] = ["::$data", "::$index_allocation", ":$i30:$index_allocation"];
const DEVICES: [&str; 6] = ["con", "prn", "aux", "nul", "conin$", "conout$"];
const NUMBERED_DEVICES: [&str; 2] = ["com", "lpt"];

/// One spelling for all the paths that Windows or macOS may take for the same file. `/` separates their parts.
///
/// Each disk has its own table of letters, so this errs towards calling two paths the same.
pub fn fold(path: &str) -> String {
    let folded = fold_letters(path);
    let parts: Vec<&str> = folded.split('/').map(without_ignored_end).collect();
    parts.join("/")
}

/// The part of [`fold`] that gives a text one case and one Unicode form.
pub fn fold_letters(text: &str) -> String {
    if text.is_ascii() {
        return text.to_ascii_lowercase();
    }
    let kept = text.nfd().filter(|&c| !is_ignored_by_hfs(c));
    let lower = kept.flat_map(char::to_lowercase);
    // `ß` and `ς` meet `ss` and `σ` only by way of upper case.
    let upper = lower.flat_map(char::to_uppercase);
    upper.flat_map(char::to_lowercase).nfd().collect()
}

/// Joiners, direction marks and the byte-order mark, which the older disks of macOS leave out when they compare names.
fn is_ignored_by_hfs(c: char) -> bool {
    matches!(c, '\u{200c}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{206a}'..='\u{206f}' | '\u{feff}')
}

fn without_ignored_end(name: &str) -> &str {
    let mut stems = MAIN_STREAMS
        .iter()
        .filter_map(|stream| name.strip_suffix(stream));
    let name = stems.next().unwrap_or(name);
    name.trim_end_matches(['.', ' '])
}

/// The pairs of files that cannot both be kept on Windows or macOS: those with one name, and a file with a folder's.
pub fn clashes<'a>(paths: impl IntoIterator<Item = &'a str>) -> Vec<(&'a str, &'a str)> {
    // With this for a separator, a folder's contents are sorted straight after its name.
    let keyed = |path| (fold(path).replace('/', "\0"), path);
    let mut sorted: Vec<(String, &str)> = paths.into_iter().map(keyed).collect();
    sorted.sort_unstable();
    sorted.dedup();
    let mut found = Vec::new();
    let mut rest = sorted.iter().peekable();
    while let Some((file_key, file)) = rest.next() {
        let needs_its_name = |(key, _): &&(String, &str)| {
            let after = key.strip_prefix(file_key.as_str());
            after.is_some_and(|after| after.is_empty() || after.starts_with('\0'))
        };
        while let Some((_, other)) = rest.next_if(needs_its_name) {
            found.push((*file, *other));
        }
    }
    found
}

/// Why programs on Windows cannot make a file with this path, as the rest of a sentence that starts with the path.
pub fn fault_on_windows(path: &str) -> Option<&'static str> {
    path.split('/').find_map(|name| {
        if name.contains(is_forbidden_on_windows) {
            Some("has one of the characters < > : \" \\ | ? * or a control character")
        } else if name.ends_with(['.', ' ']) {
            Some("has a name that ends in a dot or a space")
        } else if is_device(name) {
            Some("has the name of a device")
        } else {
            None
        }
    })
}

pub(super) fn is_forbidden_on_windows(c: char) -> bool {
    c < ' ' || "<>:\"\\|?*".contains(c)
}

/// Before Windows 11, `nul.txt` is a device too.
pub(super) fn is_device(name: &str) -> bool {
    let stem = name.split('.').next().unwrap_or_default();
    let stem = stem.trim_end_matches(' ');
    let is_among = |devices: &[&str], stem: &str| {
        devices
            .iter()
            .any(|device| stem.eq_ignore_ascii_case(device))
    };
    let unnumbered = stem.strip_suffix(|c| matches!(c, '1'..='9' | '¹' | '²' | '³'));
    is_among(&DEVICES, stem) || unnumbered.is_some_and(|stem| is_among(&NUMBERED_DEVICES, stem))
}

/// A path that was typed on this system, with the separator that every system reads.
pub fn with_slashes(path: &str) -> String {
    // After this prefix, Windows takes `/` for part of a name.
    let is_verbatim = path.starts_with(r"\\?\");
    if cfg!(windows) && !is_verbatim {
        path.replace('\\', "/")
    } else {
        path.to_owned()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_spellings_of_one_file_fold_alike() {
        for (one, other) in [
            ("Docs/App.EXE", "docs/app.exe"),
            ("caf\u{e9}", "CAFE\u{301}"),
            ("\u{d55c}", "\u{1112}\u{1161}\u{11ab}"),
            ("ΟΔΟΣ", "οδος"),
            ("STRA\u{1e9e}E", "strasse"),
            ("docs./app.exe. .", "docs/app.exe"),
            ("app.exe::$DATA", "app.exe"),
            ("docs::$INDEX_ALLOCATION/a", "docs/a"),
            ("a\u{200c}pp", "app"),
        ] {
            assert_eq!(fold(one), fold(other));
        }
        for (one, other) in [("café", "cafe"), (".app", "app"), ("a/b", "a.b")] {
            assert_ne!(fold(one), fold(other));
        }
    }

    #[test]
    fn files_clash_with_files_and_folders_but_folders_merge() {
        assert_eq!(
            clashes(["App", "Lib", "app", "lib/a", "lib-2"]),
            [("App", "app"), ("Lib", "lib/a")]
        );
        assert_eq!(clashes(["Docs/a", "docs/b", "docs/b"]), []);
    }

    #[test]
    fn each_name_that_windows_cannot_hold_has_its_reason() {
        for (path, reason) in [
            ("a/12:30.log", "characters"),
            ("a\\b", "characters"),
            ("why?", "characters"),
            ("docs./a", "ends in a dot"),
            ("a ", "ends in a dot"),
            ("NUL", "device"),
            ("src/aux.tar.gz", "device"),
            ("con .txt", "device"),
            ("Com1/a", "device"),
            ("lpt²", "device"),
        ] {
            assert!(fault_on_windows(path).unwrap().contains(reason), "{path}");
        }
        for path in ["console", "com", "com10", "a.nul", ".hidden", "my app/é"] {
            assert_eq!(fault_on_windows(path), None, "{path}");
        }
    }
}
