//! The things that are verified, signed and inspected, and the one place that tells them apart.
//!
//! A new kind is one module that implements [`Kind`], and one arm of [`classify`].

mod approval;
#[cfg(feature = "case")]
mod case;
mod file;
mod folder;
pub(crate) mod image;
#[cfg(feature = "ocm")]
mod ocm;
mod remedy;
mod set_aside;
mod signature_file;
#[cfg(feature = "webcat")]
pub(crate) mod webcat;

use std::path::{Path, PathBuf};

use countersign_core::artifact::Artifact;
use countersign_core::budget::{self, Work};
use countersign_core::report::{Check, Verdict};
use countersign_core::{Result, archive, files};

pub(crate) use approval::Approval;
pub(crate) use folder::{Exclusions, NO_EXCLUSIONS};
pub(crate) use set_aside::SetAside;
pub(crate) use signature_file::signatures_among;

use crate::evidence::{Finder, InMemory};
use crate::inspect::Item;
#[cfg(feature = "net")]
use crate::policy::Policy;
use crate::run::Run;
#[cfg(feature = "net")]
use crate::sign::{Job, Planner, Signer, SigningMethod};

/// The names under which an archive may be taken for a package. See [`archive::is_disguised`].
pub(crate) const PACKAGE_NAMES: &str = ".tgz, .tar.gz, .tar or .ctf";

/// What to verify or inspect.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Subject {
    pub(crate) artifact: Artifact,
    is_plain_file: bool,
    pub(crate) evidence: Vec<InMemory>,
    /// See [`Subject::without_signatures`].
    set_aside: Vec<Self>,
}

impl Subject {
    /// A file, a folder, a CASE, an OCM target, an `https://` site, or an image as `docker://NAME` or `oci:FOLDER`.
    pub fn path(path: impl Into<PathBuf>) -> Self {
        Artifact::File(path.into()).into()
    }

    /// A plain file, whatever its name and its content. A pass then vouches for every byte of it.
    ///
    /// Use this for a download. Under [`Subject::path`], whoever made the file could have it taken for a package,
    /// or for a clear-signed text, whose signatures leave some of its bytes out.
    pub fn file(path: impl Into<PathBuf>) -> Self {
        Self {
            is_plain_file: true,
            ..Self::path(path)
        }
    }

    /// Reads a command-line argument: a path, `-`, or a digest such as `sha256:HEX`.
    pub fn from_argument(argument: impl AsRef<Path>) -> Result<Self> {
        Artifact::from_argument(argument).map(Self::from)
    }

    /// Adds a bundle, a proof or a checksum list from memory, for this subject alone. `name` is what a report calls it.
    ///
    /// Like [`Options::evidence`](crate::Options::evidence), it takes the place of what lies beside a file.
    #[must_use]
    pub fn with_evidence(mut self, name: impl Into<String>, bytes: impl AsRef<[u8]>) -> Self {
        self.evidence.push(InMemory {
            name: name.into(),
            bytes: bytes.as_ref().into(),
        });
        self
    }

    /// The argument, if it may be anything other than a plain file.
    pub(crate) fn argument(&self) -> Option<&Path> {
        match &self.artifact {
            Artifact::File(path) if !self.is_plain_file => Some(path),
            _ => None,
        }
    }
}

impl From<Artifact> for Subject {
    fn from(artifact: Artifact) -> Self {
        Self {
            artifact,
            is_plain_file: false,
            evidence: Vec::new(),
            set_aside: Vec::new(),
        }
    }
}

/// One subject, taken as one kind of thing.
pub(crate) trait Kind: Send + Sync {
    /// An error means that the subject could not be read as this kind.
    fn verify(&self, run: &Run<'_>) -> Result<Verdict>;

    /// What it claims. Nothing is verified.
    fn inspect(&self, finder: &Finder) -> Result<Vec<Item>>;

    /// Whether it is a package that somebody claims to have signed.
    #[cfg(feature = "net")]
    fn has_signatures_inside(&self) -> bool {
        false
    }

    /// How `signer` would sign it. This is asked before any long work.
    #[cfg(feature = "net")]
    fn signing_method(&self, signer: &Signer, policy: Option<&Policy>) -> Result<SigningMethod>;

    /// Does all that signing needs, short of logging in, logging and writing.
    #[cfg(feature = "net")]
    fn plan(&self, planner: &Planner<'_>) -> Result<Job>;

    /// Who has signed it, if verifying its path would not tell.
    #[cfg(feature = "net")]
    fn standing(&self, _run: &Run<'_>) -> Option<Verdict> {
        None
    }
}

pub(crate) enum Classified {
    /// It can be taken in one way only.
    Only(Box<dyn Kind>),
    Local(Local),
}

/// A regular file or a folder. It can always be taken as plain bytes, and may be a package besides.
pub(crate) struct Local {
    path: PathBuf,
    is_folder: bool,
    pub(crate) plain: Box<dyn Kind>,
}

/// Whether a local subject carries signatures inside it.
pub(crate) enum Package {
    None,
    Found(Box<dyn Kind>),
    /// An archive that is a package under a name that does not say so.
    Misnamed(Box<dyn Kind>),
}

/// Tells what a subject is. This opens no socket, and reads no file.
pub(crate) fn classify(subject: &Subject) -> Result<Classified> {
    let as_file = || Box::new(file::File::of(subject));
    let Some(path) = subject.argument() else {
        return Ok(Classified::Only(as_file()));
    };
    if image::is_named_by(path) {
        return Ok(Classified::Only(Box::new(image::Image::new(path)?)));
    }
    if let Some(url) = path.to_str().filter(|text| is_url(text)) {
        return classify_url(url).map(Classified::Only);
    }
    let plain: Box<dyn Kind> = match path.metadata() {
        Ok(found) if found.is_dir() => Box::new(folder::Folder(path.to_owned())),
        Ok(found) if found.is_file() => as_file(),
        // Looking into a pipe would use up its bytes.
        Ok(_) => return Ok(Classified::Only(as_file())),
        #[cfg(feature = "ocm")]
        Err(_) if countersign_ocm::is_target(path) => {
            return Ok(Classified::Only(Box::new(ocm::Target(path.to_owned()))));
        }
        Err(cause) => {
            let error = files::unreadable(path, &cause);
            return Err(match image::hint_for_missing(path) {
                Some(hint) => error.with_hint(hint),
                None => error,
            });
        }
    };
    Ok(Classified::Local(Local {
        path: path.to_owned(),
        is_folder: path.is_dir(),
        plain,
    }))
}

fn classify_url(url: &str) -> Result<Box<dyn Kind>> {
    #[cfg(feature = "ocm")]
    if url.matches("//").count() > 1 && countersign_ocm::is_target(url) {
        return Ok(Box::new(ocm::Target(url.into())));
    }
    #[cfg(feature = "webcat")]
    return Ok(Box::new(webcat::Site(url.to_owned())));
    #[cfg(not(feature = "webcat"))]
    countersign_core::refuse!("{url} is a site, and this build lacks the webcat feature")
}

fn is_url(text: &str) -> bool {
    let is_web =
        |scheme: &str| scheme.eq_ignore_ascii_case("https") || scheme.eq_ignore_ascii_case("http");
    text.split_once("://")
        .is_some_and(|(scheme, _)| is_web(scheme))
}

impl Local {
    /// The rest of [`classify`]. It is asked for apart because it reads into the file, which a plain pass need not.
    pub(crate) fn package(&self) -> Package {
        match find_package(&self.path) {
            Some(package) if archive::is_disguised(&self.path) => Package::Misnamed(package),
            Some(package) => Package::Found(package),
            None => Package::None,
        }
    }

    /// Whether a bundle or a proof lies beside the file, or at the top of the folder.
    pub(crate) fn has_own_evidence(&self, finder: &Finder) -> Result<bool> {
        if self.is_folder {
            return finder.has_evidence_in(&self.path);
        }
        Ok(!finder.beside(&self.path)?.is_empty())
    }

    /// Whether it has evidence of its own, or lies beside a list that has.
    pub(crate) fn has_detached_evidence(&self, run: &Run<'_>) -> Result<bool> {
        let is_published = |file: &Path| {
            let found = run.finder.published_beside(file);
            found.is_ok_and(|evidence| !evidence.is_empty())
        };
        let has_published = || match self.is_folder {
            true => run
                .finder
                .signed_in(&self.path)
                .unwrap_or_default()
                .iter()
                .any(|file| is_published(file)),
            false => is_published(&self.path),
        };
        Ok(self.has_own_evidence(&run.finder)?
            || budget::at_most(Work::GLANCE, has_published)
            || (!self.is_folder && !run.lists_beside(&self.path).is_plainly_empty()))
    }
}

/// Whether no other way to verify the subject may be tried: it passed, or a signed digest refuses it or might.
pub(crate) fn is_final(verdict: &Verdict) -> bool {
    let refuses = |check: &Check| check.is_about_other_content() || check.is_over_budget();
    verdict.is_verified() || verdict.failures().any(refuses)
}

fn find_package(path: &Path) -> Option<Box<dyn Kind>> {
    match path {
        #[cfg(feature = "case")]
        _ if countersign_case::is_case(path) => Some(Box::new(case::Package(path.to_owned()))),
        #[cfg(feature = "ocm")]
        _ if countersign_ocm::is_target(path) => Some(Box::new(ocm::Target(path.to_owned()))),
        #[cfg(feature = "webcat")]
        _ if webcat::is_manifest(path) => Some(Box::new(webcat::Manifest(path.to_owned()))),
        _ => None,
    }
}

/// Refuses evidence that was given for a subject which cannot be taken as plain bytes.
#[cfg(any(feature = "ocm", feature = "webcat"))]
fn check_nothing_given(run: &Run<'_>, what: &str) -> Result<()> {
    if !run.given.is_empty() {
        countersign_core::refuse!(
            "evidence was given, which is for files; {what} carries its own signatures"
        );
    }
    Ok(())
}
