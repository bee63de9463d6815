//! The syntax of checksum lists, such as `SHA256SUMS`, in the GNU and the BSD form.

use std::collections::HashSet;

use countersign_core::digest::{Digest, HashAlgorithm, Hasher};
use countersign_core::{Context, Error, Result, archive, limits, refuse, text};

use super::{is_usual_list_name, windows_forms};

const ALGORITHMS: [HashAlgorithm; 3] = [
    HashAlgorithm::Sha256,
    HashAlgorithm::Sha384,
    HashAlgorithm::Sha512,
];

/// Each listed path, with every digest that is given for it.
///
/// A line has the same place in both lists, which are in the byte order of the paths.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Checksums {
    paths: Vec<String>,
    digests: Vec<Digest>,
}

type Line = (String, Digest);

impl Checksums {
    /// Reads the list whose own file is called `own_name`, and leaves out its line on itself.
    pub(crate) fn parse(own_name: &str, bytes: &[u8]) -> Result<Self> {
        let text = text::decode(bytes)?;
        let from_windows = windows_forms::rewritten(&text);
        let mut lines = parse_lines(from_windows.as_ref().unwrap_or(&text))?;
        // `sha256sum < app > app.sha256` gives no name but that of the list.
        if let Some(stem) = stem_of(own_name) {
            for (path, _) in lines.iter_mut().filter(|(path, _)| path == "-") {
                stem.clone_into(path);
            }
            // `certutil -hashfile out\app > out\app.sha256` gives the path from where it ran.
            if from_windows.is_some()
                && let [(path, _)] = lines.as_mut_slice()
                && base_name(path) == stem
            {
                stem.clone_into(path);
            }
        }
        let own = lines.extract_if(.., |(path, _)| path == own_name);
        let own_digests: Vec<Digest> = own.map(|(_, digest)| digest).collect();
        check_own_digests(&own_digests, bytes)?;
        check_replaces_no_empty_file(own_name, &own_digests)?;
        Ok(Self::of(lines))
    }

    /// The strong digests that can be made out in a damaged list. A path that leads out of the folder is taken for its
    /// last part, and a digest with no name for that of the file which the list is named for.
    pub(super) fn salvage(own_name: &str, text: &str) -> Self {
        let mut lines = Vec::new();
        // No shorter line has room for a strong digest.
        for line in text.lines().map(str::trim).filter(|line| line.len() >= 64) {
            let (hex, rest) = line.split_once([' ', '\t']).unwrap_or((line, ""));
            let bare = || {
                let digest = Digest::from_hex(by_length(hex).ok()?, hex).ok()?;
                let name = Some(base_name(rest.trim_start_matches([' ', '*'])))
                    .filter(|name| !name.is_empty());
                Some((name.or(stem_of(own_name))?.to_owned(), Some(digest)))
            };
            if let Some((path, Some(digest))) = entry(line).ok().flatten().or_else(bare)
                && path != own_name
            {
                lines.push((path, digest));
            }
        }
        Self::of(lines)
    }

    fn of(mut lines: Vec<Line>) -> Self {
        lines.sort_unstable();
        let (paths, digests) = lines.into_iter().unzip();
        Self { paths, digests }
    }

    pub(crate) fn has(&self, path: &str) -> bool {
        self.digests_of(path).is_some()
    }

    pub(crate) fn digests_of(&self, path: &str) -> Option<&[Digest]> {
        let start = self.paths.partition_point(|other| other.as_str() < path);
        let end = self.paths.partition_point(|other| other.as_str() <= path);
        self.digests.get(start..end).filter(|all| !all.is_empty())
    }

    /// In byte order.
    pub(crate) fn paths(&self) -> impl Iterator<Item = &str> {
        let runs = self.paths.chunk_by(|a, b| a == b);
        runs.filter_map(|run| run.first().map(String::as_str))
    }

    /// The digest of each line.
    pub(super) fn digests(&self) -> &[Digest] {
        &self.digests
    }

    /// The path of the line whose digest has this place.
    pub(super) fn path_at(&self, place: usize) -> &str {
        self.paths.get(place).map_or("", String::as_str)
    }
}

fn parse_lines(text: &str) -> Result<Vec<Line>> {
    let mut strong = Vec::new();
    let mut weak = Vec::new();
    for (line, number) in text.lines().zip(1..) {
        match entry(line.trim_start()).within(format_args!("line {number}"))? {
            Some((path, Some(digest))) => strong.push((path, digest)),
            Some((path, None)) => weak.push((path, number)),
            None => {}
        }
        limits::LIST_LINES.check(strong.len() + weak.len())?;
    }
    if strong.is_empty() {
        refuse!("it lists no file with a SHA-256, SHA-384 or SHA-512 digest");
    }
    strong.sort_unstable();
    let is_listed = |path| {
        strong
            .binary_search_by(|(other, _)| other.cmp(path))
            .is_ok()
    };
    if let Some((path, number)) = weak.iter().find(|(path, _)| !is_listed(path)) {
        refuse!("line {number}: {path} has no SHA-256, SHA-384 or SHA-512 digest");
    }
    Ok(strong)
}

/// The last part of a listed path.
pub(crate) fn base_name(path: &str) -> &str {
    path.rsplit(['/', '\\']).next().unwrap_or(path)
}

/// `app` for `app.sha256`.
pub(super) fn stem_of(name: &str) -> Option<&str> {
    name.rsplit_once('.').map(|(stem, _)| stem)
}

/// Whether a line is meant as a checksum, even one that is too weak or names no file.
pub(super) fn is_checksum_line(line: &str) -> bool {
    /// From MD5 to SHA-512.
    const HEX_LENGTHS: [usize; 6] = [32, 40, 56, 64, 96, 128];
    let is_digest = |hex: &str| {
        HEX_LENGTHS.contains(&hex.len()) && hex.bytes().all(|byte| byte.is_ascii_hexdigit())
    };
    let line = line.trim_start().trim_start_matches('\\');
    line.split_whitespace().next().is_some_and(is_digest)
        || tagged(line).is_some_and(|(_, _, hex)| is_digest(hex))
}

pub(super) fn is_blank_or_comment(line: &str) -> bool {
    let line = line.trim_start();
    line.is_empty() || line.starts_with('#')
}

/// `sha256sum * > SHA256SUMS` lists the list too, as far as it was written by then. Any other digest under its name is
/// that of a file which the list may have been moved over.
fn check_own_digests(listed: &[Digest], text: &[u8]) -> Result<()> {
    let mut unexplained: HashSet<&Digest> = listed.iter().collect();
    for algorithm in ALGORITHMS {
        if listed.iter().any(|digest| digest.algorithm() == algorithm) {
            for start in digests_of_starts(algorithm, text) {
                unexplained.remove(&start);
            }
        }
    }
    if !unexplained.is_empty() {
        let error = Error::refused("it names itself, with the digest of another file");
        return Err(error.with_hint(
            "it was moved over that file; have its publisher leave the list out of itself",
        ));
    }
    Ok(())
}

/// Every list starts empty, so only its name tells its own line from that of an empty file in the release.
fn check_replaces_no_empty_file(own_name: &str, listed: &[Digest]) -> Result<()> {
    let is_empty = |digest: &Digest| *digest == digest.algorithm().hash(b"");
    if listed.iter().any(is_empty) && !is_usual_list_name(own_name) {
        let error = Error::refused("it names itself, with the digest of an empty file");
        return Err(error.with_hint(
            "it may have been moved over that file; have its publisher leave the list out of itself, or call it SHA256SUMS",
        ));
    }
    Ok(())
}

/// The digests that a file had while `text` was being written to it, by lines or by pages.
fn digests_of_starts(algorithm: HashAlgorithm, text: &[u8]) -> impl Iterator<Item = Digest> {
    let mut hasher = Hasher::new(algorithm);
    let pieces = text
        .chunks(4096)
        .flat_map(|page| page.split_inclusive(|&byte| byte == b'\n'));
    // A digest for each of countless empty lines would take minutes.
    let pieces = pieces.take(2 * limits::LIST_LINES.max);
    let before = move |piece| {
        let so_far = hasher.clone().finish();
        hasher.update(piece);
        so_far
    };
    pieces.map(before)
}

/// Gives `None` for an empty line or a comment, and no digest for a BSD line of another algorithm, which often stands
/// beside a good one.
fn entry(line: &str) -> Result<Option<(String, Option<Digest>)>> {
    if is_blank_or_comment(line) {
        return Ok(None);
    }
    let (escaped, line) = line
        .strip_prefix('\\')
        .map_or((false, line), |rest| (true, rest));
    let (first, rest) = line.split_at(line.bytes().take_while(u8::is_ascii_hexdigit).count());
    let (algorithm, hex, path) = if let Some(rest) = rest
        .strip_prefix([' ', '\t'])
        .filter(|rest| !rest.is_empty())
    {
        (
            Some(by_length(first)?),
            first,
            rest.strip_prefix([' ', '*']).unwrap_or(rest),
        )
    } else if let Some((name, path, hex)) = tagged(line) {
        (
            HashAlgorithm::from_name(&name.replace("SHA2-", "SHA")).ok(),
            hex,
            path,
        )
    } else {
        refuse!("expected `DIGEST  FILE` or `SHA256 (FILE) = DIGEST`");
    };
    let path = if escaped {
        archive::normalise(&unescape(path)?)?
    } else {
        archive::normalise(path)?
    };
    if path.is_empty() {
        refuse!("no file is named");
    }
    Ok(Some((
        path,
        algorithm
            .map(|algorithm| Digest::from_hex(algorithm, hex))
            .transpose()?,
    )))
}

/// `SHA256 (FILE) = HEX`, or OpenSSL's `SHA2-256(FILE)= HEX`.
fn tagged(line: &str) -> Option<(&str, &str, &str)> {
    let (name, rest) = line.split_once('(')?;
    let (path, hex) = rest.rsplit_once(')')?;
    Some((
        name.trim_end(),
        path,
        hex.trim_start().strip_prefix('=')?.trim(),
    ))
}

fn by_length(hex: &str) -> Result<HashAlgorithm> {
    match hex.len() {
        64 => Ok(HashAlgorithm::Sha256),
        96 => Ok(HashAlgorithm::Sha384),
        128 => Ok(HashAlgorithm::Sha512),
        32 | 40 => refuse!("MD5 and SHA-1 are too weak to vouch for a file"),
        other => Err(Error::mismatch(
            "hex digits in a digest",
            "64, 96 or 128",
            other,
        )),
    }
}

/// coreutils starts a line with a backslash when the name has a backslash or a line end in it.
fn unescape(path: &str) -> Result<String> {
    let (mut plain, mut chars) = (String::new(), path.chars());
    while let Some(c) = chars.next() {
        plain.push(match (c == '\\').then(|| chars.next()) {
            None => c,
            Some(Some('\\')) => '\\',
            Some(Some('n')) => '\n',
            Some(Some('r')) => '\r',
            Some(_) => refuse!("the file name has an unknown escape"),
        });
    }
    Ok(plain)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<Vec<(String, Vec<Digest>)>> {
        let list = Checksums::parse("SHA256SUMS", text.as_bytes())?;
        let entry = |path: &str| (path.to_owned(), list.digests_of(path).unwrap().to_vec());
        Ok(list.paths().map(entry).collect())
    }

    #[test]
    fn every_published_form_gives_the_same_entry() {
        for digest in [
            HashAlgorithm::Sha256.hash(b"x"),
            HashAlgorithm::Sha512.hash(b"x"),
        ] {
            let (hex, bits, name) = (
                digest.to_hex(),
                digest.as_bytes().len() * 8,
                "dist/my (1) = é.zip",
            );
            for text in [
                format!("{hex}  {name}\n"),
                format!("\u{feff}# list\r\n\r\n{} *./{name}\r\n", hex.to_uppercase()),
                format!("{hex} {name}"),
                format!("{hex}\t{name}"),
                format!("MD5 ({name}) = 00\nSHA{bits} ({name}) = {hex}\n"),
                format!("SHA2-{bits}({name})= {hex}\n"),
                format!("{hex}  .\\{}\r\n", name.replace('/', "\\")),
                format!(
                    "SHA{bits} hash of {name}:\r\n{hex}\r\nCertUtil: -hashfile command completed successfully.\r\n"
                ),
            ] {
                assert!(
                    text.trim_start_matches('\u{feff}')
                        .lines()
                        .any(is_checksum_line),
                    "{text}"
                );
                assert_eq!(
                    read(&text).unwrap(),
                    [(name.to_owned(), vec![digest])],
                    "{text}"
                );
            }
        }
        assert_eq!(
            read(&format!("\\{}  a\\nb\n", "0".repeat(64))).unwrap()[0].0,
            "a\nb"
        );
    }

    #[test]
    fn a_bad_line_is_refused_with_its_number() {
        let hex = "0".repeat(64);
        for (line, cause) in [
            (format!("{hex}  ../x"), "`..`"),
            (format!("{hex}  /x"), "absolute"),
            (format!("{hex}  a\\..\\..\\x"), "`..`"),
            (format!("{hex}  \\\\server\\x"), "absolute"),
            (format!("{hex}  C:\\x"), "drive letter"),
            (format!("\\{hex}  a\\\\x"), "backslash"),
            (format!("{hex}  ."), "no file"),
            (hex.clone(), "expected `DIGEST"),
            (format!("{hex:.40}  x"), "too weak"),
            (format!("SHA512 (x) = {hex}"), "expected 128"),
            (format!("SHA3-256 (x) = {hex}"), "x has no SHA-256"),
        ] {
            let error = read(&format!("{hex}  a\n{line}\n"))
                .unwrap_err()
                .to_string();
            assert!(
                error.starts_with("line 2: ") && error.contains(cause),
                "{error}"
            );
        }
        assert!(
            read("# nothing\nMD5 (x) = 00\n")
                .unwrap_err()
                .to_string()
                .contains("lists no file")
        );
    }
}
