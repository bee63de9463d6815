//! The files that a signer leaves out of a folder.

use std::sync::atomic::{AtomicBool, Ordering};

use countersign_core::{Error, Result, names};
use globset::{GlobBuilder, GlobMatcher};

/// Patterns as in `.gitignore`: one with no slash matches a name at any depth, and any other a path from the top.
#[derive(Default)]
pub(crate) struct Exclusions(Vec<Exclusion>);

struct Exclusion {
    pattern: String,
    matcher: GlobMatcher,
    has_matched: AtomicBool,
}

/// Leaves nothing out.
pub(crate) static NO_EXCLUSIONS: Exclusions = Exclusions(Vec::new());

impl Exclusions {
    pub(crate) fn parse(patterns: &[String]) -> Result<Self> {
        let exclusions = patterns.iter().map(|pattern| Exclusion::parse(pattern));
        exclusions.collect::<Result<_>>().map(Self)
    }

    pub(crate) fn patterns(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|exclusion| exclusion.pattern.as_str())
    }

    /// Whether the file or folder with this path is left out.
    pub(crate) fn matches(&self, path: &str) -> bool {
        let mut is_excluded = false;
        for exclusion in self
            .0
            .iter()
            .filter(|exclusion| exclusion.matcher.is_match(path))
        {
            exclusion.has_matched.store(true, Ordering::Relaxed);
            is_excluded = true;
        }
        is_excluded
    }

    /// The patterns that have matched nothing so far.
    pub(crate) fn unused(&self) -> impl Iterator<Item = &str> {
        let unused = self
            .0
            .iter()
            .filter(|exclusion| !exclusion.has_matched.load(Ordering::Relaxed));
        unused.map(|exclusion| exclusion.pattern.as_str())
    }
}

impl Exclusion {
    fn parse(pattern: &str) -> Result<Self> {
        let with_slashes = names::with_slashes(pattern);
        let path = with_slashes.trim_end_matches('/');
        let glob = match path.contains('/') {
            true => path
                .trim_start_matches("./")
                .trim_start_matches('/')
                .to_owned(),
            false => format!("**/{path}"),
        };
        let glob = GlobBuilder::new(&glob).literal_separator(true).build();
        let glob = glob.map_err(|cause| {
            Error::usage(format_args!("the pattern {pattern}: {}", cause.kind()))
        })?;
        Ok(Self {
            pattern: pattern.to_owned(),
            matcher: glob.compile_matcher(),
            has_matched: AtomicBool::new(false),
        })
    }
}
