//! Quoting the words of a command that the user may paste into a shell. They may be foreign text.

use std::borrow::Cow;
use std::env;
use std::path::Path;

/// Whether the user's shell is PowerShell or cmd.exe. Git Bash and MSYS2 set this variable.
pub fn has_windows_shell() -> bool {
    cfg!(windows) && env::var_os("MSYSTEM").is_none()
}

/// `word`, quoted if the user's shell would otherwise read it as anything else.
pub fn shell_word(word: &str) -> Cow<'_, str> {
    if has_windows_shell() {
        for_windows(word)
    } else {
        for_posix(word)
    }
}

/// As [`shell_word`], and never taken for a flag.
pub fn shell_path(path: &Path) -> String {
    let path = path.display().to_string();
    let path = if path.starts_with('-') {
        format!("./{path}")
    } else {
        path
    };
    shell_word(&path).into_owned()
}

fn is_plain(word: &str, marks: &str) -> bool {
    let is_harmless = |c: char| c.is_alphanumeric() || marks.contains(c);
    !word.is_empty() && word.chars().all(is_harmless)
}

fn for_posix(word: &str) -> Cow<'_, str> {
    if is_plain(word, "_-./:@+=,") {
        return Cow::Borrowed(word);
    }
    Cow::Owned(format!("'{}'", word.replace('\'', "'\\''")))
}

/// The word is exact in PowerShell. cmd.exe reads the same double quotes, and keeps a backtick as harmless text.
fn for_windows(word: &str) -> Cow<'_, str> {
    if is_plain(word, "_-./:@+=\\") && !word.starts_with('@') {
        return Cow::Borrowed(word);
    }
    let mut quoted = String::from('"');
    for c in word.chars() {
        match c {
            // With a backtick before it, it would end the quoting in cmd.exe.
            '"' => quoted.push('"'),
            '$' | '`' | '\u{201c}'..='\u{201e}' => quoted.push('`'),
            _ => {}
        }
        quoted.push(c);
    }
    // A program takes `\"` for a quote that is part of the word.
    let last_backslashes = word.chars().rev().take_while(|&c| c == '\\');
    quoted.extend(last_backslashes);
    quoted.push('"');
    Cow::Owned(quoted)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_of_shell_gets_its_own_quotes() {
        for (word, posix, windows) in [
            ("dist/app-1.2", "dist/app-1.2", "dist/app-1.2"),
            (r"C:\dist", r"'C:\dist'", r"C:\dist"),
            ("", "''", r#""""#),
            ("it's a&b", r"'it'\''s a&b'", r#""it's a&b""#),
            (r"my dist\", r"'my dist\'", r#""my dist\\""#),
            ("@a,b", "@a,b", r#""@a,b""#),
            ("$(a)`", "'$(a)`'", r#""`$(a)``""#),
            ("a\"&b\u{201d}", "'a\"&b\u{201d}'", "\"a\"\"&b`\u{201d}\""),
        ] {
            assert_eq!(for_posix(word), posix);
            assert_eq!(for_windows(word), windows);
        }
    }
}
