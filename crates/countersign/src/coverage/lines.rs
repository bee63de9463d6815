//! What a checksum list says of a file.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::OnceLock;

use countersign_core::content::{Content, Needs};
use countersign_core::digest::{Digest, HashAlgorithm};
use countersign_core::{Error, line_ends, names, text};

use super::checksums::{Checksums, base_name, stem_of};
use super::list_file::loosely_decoded;

/// A word takes some twenty times its length in memory.
const MOST_WORDS: usize = 500_000;

/// The content of a file that is meant as a checksum list.
pub(crate) struct Lines {
    /// Of a damaged list, the lines that could be made out. Those can refuse a file, and cover none.
    entries: Checksums,
    algorithms: BTreeSet<HashAlgorithm>,
    damage: Option<Damage>,
    /// Only a file that is not listed under its own path needs this.
    index: OnceLock<Index>,
    /// The places of the lines by the last part of their path, [folded](names::fold). This too is made when needed.
    by_spelling: OnceLock<HashMap<String, Vec<usize>>>,
}

struct Damage {
    error: Error,
    /// The list's names and digests, [folded](names::fold_letters). If they are too many to keep, it is taken to have every name.
    words: Option<HashSet<String>>,
}

/// The places of the lines, in two more orders.
struct Index {
    by_digest: Vec<usize>,
    /// Only the lines with a folder in their path.
    by_base_name: Vec<usize>,
}

/// What a list says of one file.
pub(crate) enum Listing {
    /// It has the file's digest, under this name.
    Same(String),
    /// It has the file's path, with another digest.
    Changed(Error),
    /// It has the file's name only in some folder, under this path and with another digest.
    Namesake(String, Error),
    /// It is damaged, and has the file's digest somewhere.
    DamagedWithDigest(Error),
    /// It is damaged, and has the file's name but nowhere its digest.
    DamagedWithName(Error),
    Absent,
}

impl Lines {
    /// `shown` is what a report calls the list, and `own_name` is the name of its file.
    pub(crate) fn parse(shown: &str, own_name: &str, bytes: &[u8]) -> Self {
        let (entries, damage) = match Checksums::parse(own_name, bytes) {
            Ok(entries) => (entries, None),
            Err(error) => {
                let text = loosely_decoded(bytes);
                // `app.md5` may hold a digest alone, and name its file by its own name.
                let all = words_of(&text).chain(stem_of(own_name).map(name_key));
                let has_room = raw_words_of(&text).nth(MOST_WORDS).is_none();
                let words = has_room.then(|| all.collect());
                let error = text::blame_fence(error, text.as_bytes()).within(shown);
                let damage = Damage { error, words };
                (Checksums::salvage(own_name, &text), Some(damage))
            }
        };
        let digests = entries.digests().iter();
        Self {
            algorithms: digests.map(Digest::algorithm).collect(),
            entries,
            damage,
            index: OnceLock::new(),
            by_spelling: OnceLock::new(),
        }
    }

    /// What it covers, unless it is damaged.
    pub(crate) fn checksums(&self) -> Option<&Checksums> {
        self.damage.is_none().then_some(&self.entries)
    }

    /// The paths that it has a strong digest for, even if it is damaged.
    pub(crate) fn paths(&self) -> impl Iterator<Item = &str> {
        self.entries.paths()
    }

    /// Roughly, and as [`limits::CLAIMS`](countersign_core::limits::CLAIMS) counts.
    pub(crate) fn size_in_memory(&self) -> usize {
        let words = self
            .damage
            .iter()
            .flat_map(|damage| &damage.words)
            .flatten();
        let texts = self.paths().chain(words.map(String::as_str));
        texts.map(|text| text.len() + 100).sum()
    }

    /// Why it cannot be read.
    pub(crate) fn damage(&self) -> Option<&Error> {
        self.damage.as_ref().map(|damage| &damage.error)
    }

    /// Whether it is damaged, and yet has whole lines: it is then plainly meant to cover files.
    pub(crate) fn is_broken_list(&self, own_name: &str) -> bool {
        self.damage.is_some() && self.entries.paths().next().is_some() && !self.is_sidecar(own_name)
    }

    /// Whether it is like `app.sha256`, which gives the digest of the one file that it is named for.
    pub(crate) fn is_sidecar(&self, own_name: &str) -> bool {
        let stem = stem_of(base_name(own_name));
        self.entries
            .paths()
            .all(|path| Some(base_name(path)) == stem)
    }

    /// Whether it has a strong digest for exactly this path, even if it is damaged.
    pub(crate) fn has(&self, path: &str) -> bool {
        self.entries.has(path)
    }

    /// Whether it speaks of a file with this path.
    pub(crate) fn names(&self, path: &str) -> bool {
        let is_mentioned = |damage: &Damage| {
            let words = damage.words.as_ref();
            words.is_none_or(|words| words.contains(&name_key(path)))
        };
        self.entries.has(path) || self.damage.as_ref().is_some_and(is_mentioned)
    }

    /// The names in it, without their folders, that some disk takes for this one.
    pub(crate) fn spellings_of(&self, name: &str) -> impl Iterator<Item = &str> {
        let name_at = |place| base_name(self.entries.path_at(place));
        let by_spelling = self.by_spelling.get_or_init(|| {
            let mut places: HashMap<_, Vec<usize>> = HashMap::new();
            for place in 0..self.entries.digests().len() {
                let spelling = names::fold(name_at(place));
                places.entry(spelling).or_default().push(place);
            }
            places
        });
        let places = by_spelling.get(&names::fold(name)).into_iter().flatten();
        places.map(move |&place| name_at(place))
    }

    /// The [`name_key`] of each file that it may speak of, and the hex of each digest in it.
    ///
    /// Gives `None` if they are more than `most`.
    pub(super) fn keys(&self, most: usize) -> Option<Vec<String>> {
        let words = match &self.damage {
            Some(damage) => Some(damage.words.as_ref()?),
            None => None,
        };
        let names = self.entries.paths().map(name_key);
        let digests = self.entries.digests().iter().map(Digest::to_hex);
        let all = names
            .chain(digests)
            .chain(words.into_iter().flatten().cloned());
        let keys: Vec<String> = all.take(most + 1).collect();
        (keys.len() <= most).then_some(keys)
    }

    pub(super) fn algorithms(&self) -> impl Iterator<Item = HashAlgorithm> {
        self.algorithms.iter().copied()
    }

    /// Notes what looking a file up will need to know of it. A list rarely has more than one algorithm.
    pub(crate) fn add_required_digests(&self, needs: &mut Needs) {
        for algorithm in self.algorithms() {
            needs.digest(algorithm);
        }
    }

    /// Compares a file with the line that has its path.
    pub(crate) fn look_up_path(&self, path: &str, content: &Content) -> Listing {
        match (&self.damage, self.entries.digests_of(path)) {
            (Some(damage), _) if damage.has_digest_of(content) => {
                Listing::DamagedWithDigest(damage.error.clone())
            }
            (_, Some(listed)) => match compare(path, listed, content) {
                Ok(()) => self.damage().map_or_else(
                    || Listing::Same(path.to_owned()),
                    |damage| Listing::DamagedWithDigest(damage.clone()),
                ),
                Err(error) => Listing::Changed(error),
            },
            (Some(damage), None) if self.names(path) => {
                Listing::DamagedWithName(damage.error.clone())
            }
            (_, None) => Listing::Absent,
        }
    }

    /// Looks up a file that may have been taken out of its folder, or renamed. `name` is all that is known of its path.
    ///
    /// If any lines have its name, they decide. Otherwise any line with its digest will do.
    pub(crate) fn look_up_download(&self, name: Option<&str>, content: &Content) -> Listing {
        if let Some(name) = name.filter(|name| self.names(name)) {
            return self.look_up_path(name, content);
        }
        if let Some(damage) = &self.damage {
            return match damage.has_digest_of(content) {
                true => Listing::DamagedWithDigest(damage.error.clone()),
                false => Listing::Absent,
            };
        }
        let index = self.index.get_or_init(|| Index::of(&self.entries));
        let namesakes = name.map(|name| index.namesakes(&self.entries, name));
        match namesakes.filter(|paths| !paths.is_empty()) {
            Some(namesakes) => self.look_up_among(&namesakes, content),
            None => self.look_up_digest(index, content),
        }
    }

    fn look_up_among(&self, paths: &[&str], content: &Content) -> Listing {
        let mut first = Listing::Absent;
        for &path in paths {
            match (self.look_up_path(path, content), &first) {
                (same @ Listing::Same(_), _) => return same,
                (Listing::Changed(error), Listing::Absent) => {
                    first = Listing::Namesake(path.to_owned(), error)
                }
                _ => {}
            }
        }
        first
    }

    fn look_up_digest(&self, index: &Index, content: &Content) -> Listing {
        // A download that failed is empty, and many lists have some empty file.
        let is_empty = |digest: &Digest| *digest == digest.algorithm().hash(b"");
        let agrees = |listed: &Digest| {
            content
                .digest(listed.algorithm())
                .ok()
                .is_none_or(|actual| actual == listed)
        };
        let holds = |path: &&str| {
            self.entries
                .digests_of(path)
                .unwrap_or_default()
                .iter()
                .all(agrees)
        };
        let digests = content.digests().filter(|digest| !is_empty(digest));
        match digests
            .filter_map(|digest| index.path_of(&self.entries, digest))
            .find(holds)
        {
            Some(path) => Listing::Same(path.to_owned()),
            None => Listing::Absent,
        }
    }
}

impl Index {
    fn of(checksums: &Checksums) -> Self {
        let digests = checksums.digests();
        let mut by_digest: Vec<usize> = (0..digests.len()).collect();
        let mut by_base_name = by_digest.clone();
        by_digest.sort_by_key(|&place| digests.get(place));
        by_base_name.retain(|&place| checksums.path_at(place).contains('/'));
        by_base_name.sort_by_cached_key(|&place| base_name(checksums.path_at(place)));
        Self {
            by_digest,
            by_base_name,
        }
    }

    /// The first path that has this digest.
    fn path_of<'c>(&self, checksums: &'c Checksums, digest: &Digest) -> Option<&'c str> {
        let digest_at = |place: usize| checksums.digests().get(place);
        let first = self
            .by_digest
            .partition_point(|&place| digest_at(place) < Some(digest));
        let place = *self.by_digest.get(first)?;
        (digest_at(place) == Some(digest)).then(|| checksums.path_at(place))
    }

    /// The paths that have this name in some folder.
    fn namesakes<'c>(&self, checksums: &'c Checksums, name: &str) -> Vec<&'c str> {
        let is_before = |&place: &usize| base_name(checksums.path_at(place)) < name;
        let places = self
            .by_base_name
            .iter()
            .skip(self.by_base_name.partition_point(is_before));
        let paths = places.map(|&place| checksums.path_at(place));
        let mut paths: Vec<&str> = paths.take_while(|path| base_name(path) == name).collect();
        paths.dedup();
        paths
    }
}

impl Damage {
    fn has_digest_of(&self, content: &Content) -> bool {
        let has = |words: &HashSet<String>| {
            content
                .digests()
                .any(|digest| words.contains(&digest.to_hex()))
        };
        self.words.as_ref().is_some_and(has)
    }
}

/// The last word of a path, which is all that a damaged list can be searched for.
pub(super) fn name_key(path: &str) -> String {
    words_of(path).last().unwrap_or_default()
}

fn words_of(text: &str) -> impl Iterator<Item = String> {
    raw_words_of(text).map(names::fold_letters)
}

fn raw_words_of(text: &str) -> impl Iterator<Item = &str> {
    let words = text.split(|c: char| c.is_whitespace() || "/\\*()=:\"'`|,".contains(c));
    words.filter(|word| !word.is_empty())
}

/// Every digest that is given for the path must hold.
fn compare(path: &str, listed: &[Digest], content: &Content) -> Result<(), Error> {
    for expected in listed {
        let actual = content.digest(expected.algorithm())?;
        if actual != expected {
            let differs_in_line_ends = content
                .with_other_line_ends(expected.algorithm())
                .contains(expected);
            let hint = if differs_in_line_ends {
                line_ends::HINT
            } else {
                "get the changed files again"
            };
            let error = Error::mismatch(format_args!("{path} has changed"), expected, actual);
            return Err(error.with_hint(hint).about_other_content());
        }
    }
    Ok(())
}
