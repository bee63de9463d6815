//! Text that people typed, and foreign text on its way to a terminal.

use std::borrow::Cow;
use std::fmt::{self, Display, Write};

pub use super::shell::{has_windows_shell, shell_path, shell_word};
use crate::{Error, Result, limits, refuse};

/// Decodes a typed file: UTF-8 or UTF-16, with or without a byte-order mark. CRLF becomes a line feed.
///
/// Never use this on signed bytes.
pub fn decode(bytes: &[u8]) -> Result<String> {
    let text = String::from_utf8(to_utf8(bytes)?.into_owned()).map_err(|cause| {
        let (line, _) = position(cause.as_bytes(), cause.utf8_error().valid_up_to());
        Error::refused(format_args!("line {line}: not UTF-8 text"))
            .with_hint("save the file as UTF-8")
    })?;
    Ok(match (text.contains('\r'), text.contains('\n')) {
        (true, true) => text.replace("\r\n", "\n"),
        (true, false) => text.replace('\r', "\n"),
        (false, _) => text,
    })
}

/// Drops a byte-order mark and turns UTF-16 into UTF-8. Other bytes pass as they are, valid UTF-8 or not.
pub fn to_utf8(bytes: &[u8]) -> Result<Cow<'_, [u8]>> {
    match bytes {
        [0xef, 0xbb, 0xbf, rest @ ..] => Ok(Cow::Borrowed(rest)),
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            Err(Error::refused("the file is UTF-32").with_hint("save the file as UTF-8"))
        }
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [1..=0x7f, 0, 1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0, 1..=0x7f, 0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes),
        _ => Ok(Cow::Borrowed(bytes)),
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<Cow<'static, [u8]>> {
    let (pairs, rest) = bytes.as_chunks();
    match char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<String, _>>() {
        Ok(text) if rest.is_empty() => Ok(Cow::Owned(text.into_bytes())),
        _ => refuse!("the file starts as UTF-16 but is not valid UTF-16"),
    }
}

/// The line and the column, both from 1, of the byte at `offset`.
pub fn position(text: &[u8], offset: usize) -> (usize, usize) {
    let before = text.get(..offset).unwrap_or(text);
    let line = before
        .rsplit(|&byte| byte == b'\n')
        .next()
        .unwrap_or_default();
    (
        before.iter().filter(|&&byte| byte == b'\n').count() + 1,
        String::from_utf8_lossy(line).chars().count() + 1,
    )
}

/// Escapes control, direction and invisible characters, so that foreign text cannot forge or hide output.
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.chars().any(is_unsafe) {
        return Cow::Borrowed(text);
    }
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        if is_unsafe(c) {
            safe.extend(c.escape_default())
        } else {
            safe.push(c)
        }
    }
    Cow::Owned(safe)
}

/// The text, with its middle cut out if it is longer than [`limits::MESSAGE`]. The whole is never held in memory.
pub fn capped(text: impl Display) -> String {
    let mut ends = Ends::default();
    // Only a `Display` that fails of itself can fail here, and then what it wrote is all there is.
    let _ = write!(ends, "{text}");
    ends.join()
}

/// The start and the end of a text. A message often ends in its cause.
#[derive(Default)]
struct Ends {
    start: String,
    /// The last of what did not fit into `start`.
    end: String,
}

impl Ends {
    const CUT: &str = " [...] ";
    const LONGEST_END: usize = 160;

    fn last_part(text: &str) -> &str {
        let from = text.ceil_char_boundary(text.len().saturating_sub(Self::LONGEST_END));
        text.get(from..).unwrap_or_default()
    }

    fn join(mut self) -> String {
        if self.end.is_empty() {
            return self.start;
        }
        let end = format!("{}{}", Self::last_part(&self.start), self.end);
        // Half a word could be the end of a token, which could then not be recognised and hidden.
        let (_, words) = Self::last_part(&end).split_once(' ').unwrap_or_default();
        let room = limits::MESSAGE.max - Self::CUT.len() - Self::LONGEST_END;
        self.start.truncate(self.start.floor_char_boundary(room));
        self.start + Self::CUT + words
    }
}

impl Write for Ends {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let room = match self.end.is_empty() {
            true => limits::MESSAGE.max.saturating_sub(self.start.len()),
            false => 0,
        };
        let (fitting, rest) = text.split_at(text.floor_char_boundary(room));
        self.start.push_str(fitting);
        self.end.push_str(Self::last_part(rest));
        if self.end.len() > 4 * Self::LONGEST_END {
            self.end = Self::last_part(&self.end).to_owned();
        }
        Ok(())
    }
}

/// Whether `c` can move the cursor, reorder a line or stand unseen in one.
pub fn is_unsafe(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{ad}' | '\u{61c}' | '\u{180e}' | '\u{200b}'..='\u{200f}' | '\u{2028}'..='\u{202e}'
            | '\u{2060}'..='\u{206f}' | '\u{feff}' | '\u{fff9}'..='\u{fffb}' | '\u{e0000}'..='\u{e007f}')
}

/// Gives the cause of a file's `error` instead, if the file was pasted with the fence of a Markdown code block.
pub fn blame_fence(error: Error, bytes: &[u8]) -> Error {
    let is_fence = |line: &[u8]| line.starts_with(b"```") || line.starts_with(b"~~~");
    let text = to_utf8(bytes).unwrap_or_default();
    let mut lines = text
        .split(|&byte| byte == b'\n')
        .map(<[u8]>::trim_ascii)
        .filter(|line| !line.is_empty());
    if !lines.next().is_some_and(is_fence) && !lines.next_back().is_some_and(is_fence) {
        return error;
    }
    Error::refused("it was pasted with the fence of a Markdown code block")
        .with_hint("remove the lines that start with ``` or ~~~")
}

/// `a`, `a or b`, `a, b or c`: the items joined by commas and `word`.
pub fn list<T: AsRef<str>>(items: impl IntoIterator<Item = T>, word: &str) -> String {
    let mut items: Vec<String> = items
        .into_iter()
        .map(|item| item.as_ref().to_owned())
        .collect();
    match items.pop() {
        Some(last) if !items.is_empty() => format!("{} {word} {last}", items.join(", ")),
        last => last.unwrap_or_default(),
    }
}

/// As [`list`] with "and", but a long list ends in "and 12 more".
pub fn some_of<T: AsRef<str>>(items: impl IntoIterator<Item = T>) -> String {
    const SHOWN: usize = 5;
    let mut items: Vec<String> = items
        .into_iter()
        .map(|item| item.as_ref().to_owned())
        .collect();
    if items.len() > SHOWN + 1 {
        let rest = items.split_off(SHOWN).len();
        items.push(format!("{rest} more"));
    }
    list(items, "and")
}

/// `1 file`, `2 files`.
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// `stem`, `stem-2`, `stem-3` and so on, for finding a name that is free.
pub fn numbered(stem: &str) -> impl Iterator<Item = String> {
    let later = (2..=u32::MAX).map(move |number| format!("{stem}-{number}"));
    std::iter::once(stem.to_owned()).chain(later)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_editor_gives_the_same_text() {
        let wide = |text: &str, unit: fn(u16) -> [u8; 2]| {
            text.encode_utf16().flat_map(unit).collect::<Vec<u8>>()
        };
        for bytes in [
            "ab é\nc".into(),
            "\u{feff}ab é\r\nc".into(),
            "ab é\rc".into(),
            wide("\u{feff}ab é\r\nc", u16::to_le_bytes),
            wide("\u{feff}ab é\nc", u16::to_be_bytes),
            wide("ab é\nc", u16::to_le_bytes),
        ] {
            assert_eq!(decode(&bytes).unwrap(), "ab é\nc");
        }
    }

    #[test]
    fn a_code_page_is_refused_with_its_line() {
        assert_eq!(
            decode(b"a\nb\xe9\n").unwrap_err().to_string(),
            "line 2: not UTF-8 text"
        );
    }

    #[test]
    fn a_long_text_keeps_its_start_and_its_last_words() {
        let most = limits::MESSAGE.max;
        assert_eq!(capped("a".repeat(most)), "a".repeat(most));
        for length in [most / 2, most, 100 * most] {
            let key = "é".repeat(length);
            let short = capped(format_args!("the key {key} is given twice"));
            assert!(short.len() <= most && short.starts_with("the key éé"));
            assert!(short.ends_with("é [...] is given twice"), "{short}");
            assert_eq!(capped(&short), short);
        }
    }

    #[test]
    fn foreign_text_cannot_steer_a_terminal() {
        assert_eq!(
            printable("é\u{1b}[2J\n\u{202e}\u{9b}"),
            r"é\u{1b}[2J\n\u{202e}\u{9b}"
        );
    }
}
