//! Expanding `*` and `?` on Windows, where the shells leave that to each program. No name there has either.
//!
//! Only operands are expanded. The `wild` crate would also expand the value of a flag such as `--exclude`, since
//! PowerShell drops the quotes around it.

use std::ffi::{OsStr, OsString};
use std::fs;
use std::path::{Component, Path, PathBuf};

use clap::Command;
use countersign_core::files;
use globset::{GlobBuilder, GlobMatcher};

/// Whether this word is one for [`expand`] on this system.
pub(crate) fn may_expand(word: &OsStr) -> bool {
    cfg!(windows) && has_wildcard(word)
}

/// The command line, with each operand that matches files replaced by those. Any other word stays as it is.
pub(crate) fn expand(words: Vec<OsString>, command: Command) -> Vec<OsString> {
    let mut operands = operands_of(&words, command);
    let mut expanded = Vec::new();
    for word in words.into_iter().rev() {
        let is_operand = operands.pop_if(|operand| *operand == word).is_some();
        let found = match is_operand && has_wildcard(&word) {
            true => matches_of(Path::new(&word)).unwrap_or_default(),
            false => Vec::new(),
        };
        if found.is_empty() {
            expanded.push(word);
        }
        expanded.extend(found.into_iter().rev().map(as_operand));
    }
    expanded.reverse();
    expanded
}

fn has_wildcard(word: &OsStr) -> bool {
    word.to_string_lossy().contains(['*', '?'])
}

/// The words that are no command, flag or flag's value, in their order.
fn operands_of(words: &[OsString], mut command: Command) -> Vec<OsString> {
    let Ok(all) = command.try_get_matches_from_mut(words) else {
        return Vec::new();
    };
    let mut command = &command;
    let mut matches = &all;
    while let Some((name, inner_matches)) = matches.subcommand()
        && let Some(inner) = command.find_subcommand(name)
    {
        command = inner;
        matches = inner_matches;
    }
    let ids = command.get_positionals().map(|operand| operand.get_id());
    let values = ids.filter_map(|id| matches.get_raw(id.as_str())).flatten();
    let given = values.filter(|value| words.iter().any(|word| word == value));
    given.map(OsStr::to_owned).collect()
}

/// Gives `None` if a folder cannot be read, since some of the files would then be passed over in silence.
fn matches_of(pattern: &Path) -> Option<Vec<PathBuf>> {
    let mut found = vec![PathBuf::new()];
    for part in pattern.components() {
        match part {
            Component::Normal(name) if has_wildcard(name) => {
                found = entries_like(&matcher_for(name)?, &found)?;
            }
            _ => {
                for path in &mut found {
                    path.push(part);
                }
            }
        }
    }
    found.retain(|path| !matches!(path.try_exists(), Ok(false)) || path.is_symlink());
    found.sort();
    Some(found)
}

/// Brackets and braces are ordinary characters in a name on Windows.
fn matcher_for(name: &OsStr) -> Option<GlobMatcher> {
    let mut pattern = String::new();
    for c in name.to_str()?.chars() {
        match c {
            '*' | '?' => pattern.push(c),
            _ => pattern.push_str(&globset::escape(c.encode_utf8(&mut [0; 4]))),
        }
    }
    let glob = GlobBuilder::new(&pattern).case_insensitive(true).build();
    Some(glob.ok()?.compile_matcher())
}

fn entries_like(matcher: &GlobMatcher, folders: &[PathBuf]) -> Option<Vec<PathBuf>> {
    let mut found = Vec::new();
    for folder in folders {
        let any_entry = folder.join("entry");
        let listed = files::folder_of(&any_entry);
        if !listed.is_dir() {
            continue;
        }
        for entry in fs::read_dir(listed).ok()? {
            let name = entry.ok()?.file_name();
            if matcher.is_match(&name) {
                found.push(folder.join(name));
            }
        }
    }
    Some(found)
}

/// Whoever named the file must not be able to give a flag.
fn as_operand(path: PathBuf) -> OsString {
    if path.as_os_str().as_encoded_bytes().starts_with(b"-") {
        return Path::new(".").join(path).into();
    }
    path.into()
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;

    #[test]
    fn only_operands_that_match_are_expanded() {
        let folder = tempfile::tempdir().unwrap();
        let path = |name: &str| OsString::from(folder.path().join(name));
        for name in ["b.ZIP", "a.zip", "[a].txt", "a.txt"] {
            fs::write(path(name), "").unwrap();
        }
        let line = |operands: &[&str]| {
            let start = ["countersign", "sign", "--exclude"].map(OsString::from);
            let rest = ["*.zip"].iter().chain(operands).map(|name| path(name));
            start.into_iter().chain(rest).collect::<Vec<_>>()
        };
        assert_eq!(
            expand(line(&["*.zip", "[?].txt", "*.exe"]), crate::Cli::command()),
            line(&["a.zip", "b.ZIP", "[a].txt", "*.exe"])
        );
    }

    #[test]
    fn a_file_is_never_taken_for_a_flag() {
        let operand = as_operand("--allow-uncovered".into());
        assert_eq!(Path::new(&operand), Path::new("./--allow-uncovered"));
    }
}
