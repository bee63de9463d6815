//! Every bound on input, each well above real use. Artifacts and blobs have none, since they stream.
//!
//! A test holds the table in `docs/limits.md` to these constants and their comments.

use crate::{Error, Result};

/// A bound, with the name that a refusal gives it.
#[derive(Clone, Copy, Debug)]
pub struct Limit {
    /// What is counted.
    pub name: &'static str,
    /// The most that is accepted.
    pub max: usize,
}

impl Limit {
    /// Refuses a count past the limit.
    pub fn check(self, count: usize) -> Result<()> {
        if count > self.max {
            return Err(self.exceeded());
        }
        Ok(())
    }

    /// The refusal of whatever is past the limit.
    pub fn exceeded(self) -> Error {
        Error::refused(format_args!("over the limit of {} {}", self.max, self.name))
    }
}

const KIB: usize = 1024;
const MIB: usize = 1024 * KIB;

/// Declares limits, and lists them with their reasons for the test of the table.
macro_rules! limits {
    ($(#[doc = $reason:literal] $constant:ident = $max:expr, $name:literal;)+) => {
        $(
            #[doc = $reason]
            pub const $constant: $crate::limits::Limit = $crate::limits::Limit { name: $name, max: $max };
        )+
        #[cfg(test)]
        pub(super) const ALL: &[($crate::limits::Limit, &str)] = &[$(($constant, $reason)),+];
    };
}

limits! {
    /// Policies, keys and other files that people type are a few kilobytes.
    TYPED_FILE = 4 * MIB, "bytes in a policy, key or certificate file";
    /// An attestation may carry a whole bill of materials.
    JSON = 32 * MIB, "bytes of JSON";
    /// Keys count too. A value takes far more memory than its two bytes of text.
    JSON_VALUES = 2_000_000, "values in JSON";
    /// Room for a million files.
    CHECKSUM_LIST = 128 * MIB, "bytes in a checksum list";
    /// A line takes more memory than its text. Empty lines and comments are not counted.
    LIST_LINES = 1_000_000, "lines in a checksum list";
    /// The lists that meet the policy are held in memory together.
    ROOT_LISTS = 128 * MIB, "bytes in the signed lists of a folder";
    /// Parsers recurse once per level.
    NESTING = 100, "levels of nesting";
    /// A certificate or a timestamp is one to six kilobytes.
    DER = 256 * KIB, "bytes in a certificate or timestamp";
    /// Real chains have up to four certificates.
    CHAIN = 16, "certificates in a chain";
    /// A real chain takes one for each certificate. Authorities of one name can be put in order in countless ways.
    PATH_STEPS = 100, "steps in the search for a certificate path";
    /// Each one costs several signature checks.
    BUNDLES = 1024, "bundles in a file";
    /// Each signer adds one. A limit for each file bounds nothing if the files are not counted.
    EVIDENCE_FILES = 256, "evidence files beside a file";
    /// They are held in memory together.
    EVIDENCE = 64 * MIB, "bytes of evidence beside a file";
    /// A unit is about a microsecond. An ordinary bundle takes up to 2,000.
    WORK = 2_000_000, "units of work on the evidence of a subject";
    /// A longer message is cut in the middle, and nothing is refused for it.
    MESSAGE = 4 * KIB, "bytes in a message or claim";
    /// Room for a list of a million files. Each claim counts as 100 bytes more than its text.
    CLAIMS = 256 * MIB, "bytes of claims in an inspection";
    /// A larger file is not read again to see whether only its line ends differ.
    CONVERTED_TEXT = 4 * MIB, "bytes in a text that is tried with other line ends";
    /// As in sigstore-python.
    TIMESTAMPS = 32, "timestamps in a bundle";
    /// As in sigstore-go.
    LOG_ENTRIES = 32, "log entries in a bundle";
    /// C2SP signed-note asks for at least 16, and a witness policy may name a thousand witnesses.
    NOTE_SIGNATURES = 4096, "signatures on a checkpoint";
    /// Replies that are held in memory.
    HTTP_BODY = 32 * MIB, "bytes in a server's reply";
    /// As in most HTTP clients.
    REDIRECTS = 10, "redirects";
    /// Servers apply one. Each takes memory and can multiply the size.
    STACKED_CODINGS = 2, "content codings on a reply";
}

/// OpenPGP, SSH, minisign and signify.
pub mod detached {
    use super::{KIB, MIB};

    limits! {
        /// These are OpenPGP, SSH, minisign and signify. A clear-signed file, or one of `signify -e`, is held in memory with its text.
        FILE = 4 * MIB, "bytes in a file of unlogged signatures";
        /// Bitcoin Core joins about twenty in one file.
        SIGNATURES = 1024, "signatures in a file";
        /// Such a signature is over the list with other line ends, which is held in memory.
        TEXT = 4 * MIB, "bytes in a list with a text-mode signature";
        /// The largest signatures and keys are two kilobytes.
        PACKET = 64 * KIB, "bytes in an OpenPGP key or signature";
        /// Room for some 2,000 self-signatures by RSA 4096. Other people's certifications are not checked.
        KEY_WORK = 2_000_000, "units of work on an OpenPGP key file";
        /// A name such as `SHA256SUMS`, `SHA256SUMS.ada.asc` or `app.sha256` is always read. Any other can be given with `--evidence`.
        LOOKED_INTO = 10_000, "files beside a file that are looked into for a clear-signed list";
    }
}

/// YAML documents.
pub mod yaml {
    use super::MIB;

    limits! {
        /// The largest component descriptors and digest lists are a few megabytes.
        SIZE = 16 * MIB, "bytes of YAML";
        /// Anchors and aliases copy values, and a few lines of them can stand for gigabytes.
        EXPANSION = 64 * MIB, "bytes copied by YAML aliases";
        /// A value takes far more memory than its two bytes of text.
        VALUES = 1_000_000, "values in a YAML file";
    }
}

/// Archives and folders.
pub mod archive {
    use super::MIB;

    limits! {
        /// A large web site has some ten thousand files.
        ENTRIES = 500_000, "entries in an archive or folder";
        /// `PATH_MAX` on Linux.
        PATH = 4096, "bytes in a path";
        /// Every path is remembered, to find one that is repeated. A tar's extended headers count too.
        NAMES = 64 * MIB, "bytes of names and extended headers in an archive or folder";
        /// As in Go's `archive/tar`.
        EXTENDED_HEADER = MIB, "bytes in a tar extended header";
        /// tar pads to a whole record, which is 10 KiB unless it is told otherwise.
        PADDING = 16 * MIB, "bytes of padding after an archive";
    }
}

/// Private keys. A key file sets the cost of trying its own passphrase.
pub mod keys {
    use super::KIB;

    limits! {
        /// ssh-keygen uses 16 or 24, and hardening guides up to 1,000. This many take some twenty seconds.
        BCRYPT_ROUNDS = 2048, "bcrypt rounds in a key file";
        /// OpenSSL uses 2,048, and OWASP recommends up to 1.3 million.
        PBKDF2_ITERATIONS = 10_000_000, "PBKDF2 iterations in a key file";
        /// Counted as 128 × N × r × p bytes, which bounds both memory and time. cosign uses 64 MiB.
        SCRYPT_MIB = 512, "MiB of scrypt work in a key file";
        /// OpenSSH's agent hangs up on a longer one.
        AGENT_MESSAGE = 256 * KIB, "bytes in an ssh-agent message";
        /// The agent's protocol carries 256 KiB in a message, with the key.
        AGENT_SIGNED = 250 * KIB, "bytes that ssh-agent can sign";
    }
}

/// Sigsum.
pub mod sigsum {
    use super::{KIB, MIB};

    limits! {
        /// A proof is a few kilobytes, and just over one megabyte with the most cosignatures that are accepted.
        PROOF = 2 * MIB, "bytes in a Sigsum proof";
        /// A request is 288 bytes, a token about 200 and a raw hash 65.
        SHORT_INPUT = 64 * KIB, "bytes in a Sigsum request, token or raw hash";
        /// A tree of 2^63 leaves needs 63 for inclusion and 64 for consistency.
        NODE_HASHES = 64, "node hashes in a Merkle proof";
        /// Logs try no more than this many of a domain's TXT records.
        TOKEN_KEYS = 10, "rate-limit keys of a domain";
        /// Pure Ed25519 needs the whole message in memory. Large files are signed by their checksum.
        RAW_MESSAGE = 256 * MIB, "bytes in a message signed directly";
    }
}

/// Registries, OCI layouts and container images.
pub mod oci {
    use super::MIB;

    limits! {
        /// What registries must accept, by the OCI distribution specification.
        MANIFEST = 4 * MIB, "bytes in an OCI manifest";
        /// An image has one manifest for each platform and attestation.
        MANIFESTS = 4096, "manifests in an OCI artifact";
        /// Registries give a hundred or a thousand tags on a page.
        TAG_PAGES = 1000, "pages in a list of tags";
        /// An image has one for each signature, bill of materials and scan. The rest are not read.
        REFERRERS = 1000, "referrers of an image";
        /// Registries give a hundred referrers or more on a page.
        REFERRER_PAGES = 100, "pages in a list of referrers";
        /// Each signer adds one. Those that may count are taken first.
        SIGNATURES = 512, "signatures and attestations of an image";
        /// They are downloaded before anything is verified.
        ATTACHED = 128 * MIB, "bytes in the signatures of an image, with their manifests";
        /// cosign's has some 250 bytes, and any annotations.
        CLAIM = MIB, "bytes in the signed claim about an image";
        /// A layout does not list its bundles, so every small blob is looked at.
        LAYOUT_BLOBS = 100_000, "blobs in an OCI layout";
    }
}

/// OCM components.
pub mod ocm {
    use super::MIB;
    pub use super::oci::MANIFEST;

    limits! {
        /// The largest published descriptors are a few megabytes.
        DESCRIPTOR = 16 * MIB, "bytes in a component descriptor";
        /// A tgz cannot be read out of order, so these are kept from the one pass over it.
        DOCUMENTS = 256 * MIB, "bytes of manifests and descriptors in an archive";
        /// Large products have some hundreds.
        COMPONENTS = 100_000, "component versions in a graph";
        /// A graph is held in memory. A descriptor counts as its text or, if more, half of what it takes once parsed.
        GRAPH = 128 * MIB, "bytes of descriptors in a graph";
        /// Each one costs a normalisation in every dialect.
        SIGNATURES = 256, "signatures on a descriptor";
        /// A blob is split only where a registry bounds its layers, at gigabytes each.
        CHUNKS = 1024, "chunks in a local blob";
        /// Bitnami's Helm index is 27 MB, and the largest npm packages have as much about their versions.
        PACKAGE_INDEX = 64 * MIB, "bytes in the index of a Helm or npm repository";
        /// One access of type `ocm` is usual. A longer chain is most likely a loop.
        INDIRECTIONS = 32, "component versions that one access leads through";
    }
}

/// CASE packages.
pub mod case {
    use super::MIB;

    limits! {
        /// The documents are held in memory. IBM's largest CASEs have under a megabyte of them.
        DOCUMENTS = 32 * MIB, "bytes in the YAML documents of a CASE";
        /// Each document may expand aliases up to its own limit, so their sum needs one too.
        PARSED = 64 * MIB, "bytes in the parsed YAML documents of a CASE";
        /// Telling whether an archive is a CASE must not cost a pass over a large file that is not one.
        SNIFFED = 64 * MIB, "bytes ahead of case.yaml in an archive of unknown format";
    }
}

/// WEBCAT sites.
pub mod webcat {
    use super::MIB;

    limits! {
        /// WEBCAT's own list builder takes 16.
        SIGNERS = 256, "signers in a WEBCAT policy";
        /// Each costs several signature checks, and a signer needs only one.
        SIGNATURES = 256, "signatures on a WEBCAT manifest";
        /// As in the browser extension.
        COMPILED_POLICY = 8192, "characters in an enrollment's compiled policy";
        /// Every response is compared with each of them.
        EXTRA_CSP = 4096, "paths in extra_csp";
        /// The browser extension holds a whole file in memory. A small compressed reply could otherwise expand for ever.
        SERVED_FILE = 1024 * MIB, "bytes in a served file";
        /// A larger file that differs is not tried again with other line ends.
        LINE_END_TRIAL = MIB, "bytes in a file that is tried with other line ends";
    }
}

/// Requests to the sandbox.
pub mod sandbox {
    use super::JSON;

    limits! {
        /// A request may carry a whole attestation.
        REQUEST = JSON.max, "bytes in a request";
        /// Rekor v1 has the same bound.
        SEARCHES = 10, "entries in a search";
        /// Each is tried with each key.
        SIGNATURES = 32, "signatures or keys for an envelope";
        /// An entry bundle (c2sp.org/tlog-tiles) gives each length two bytes.
        TILE_ENTRY = u16::MAX as usize, "bytes in an entry";
        /// A Sigsum log may return fewer leaves than asked for, and clients must cope.
        LEAVES = 512, "leaves in a reply";
        /// Codes that nobody redeems would otherwise pile up.
        LOGINS = 1024, "unfinished logins";
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(limit: Limit) -> String {
        match limit.max {
            max if limit.name.starts_with("bytes") && max % MIB == 0 => {
                format!("{} MiB", max / MIB)
            }
            max if limit.name.starts_with("bytes") && max % KIB == 0 => {
                format!("{} KiB", max / KIB)
            }
            max => {
                let digits = max.to_string();
                let groups = digits
                    .as_bytes()
                    .rchunks(3)
                    .rev()
                    .map(String::from_utf8_lossy);
                groups.collect::<Vec<_>>().join(",")
            }
        }
    }

    #[test]
    fn the_manual_has_every_limit_and_no_other() {
        let areas = [
            ("All", ALL),
            ("Unlogged", detached::ALL),
            ("YAML", yaml::ALL),
            ("Archives", archive::ALL),
            ("Keys", keys::ALL),
            ("Sigsum", sigsum::ALL),
            ("OCI", oci::ALL),
            ("OCM", ocm::ALL),
            ("CASE", case::ALL),
            ("WEBCAT", webcat::ALL),
            ("Sandbox", sandbox::ALL),
        ];
        assert_eq!(
            include_str!("limits.rs")
                .matches(concat!("limits!", " {"))
                .count(),
            areas.len()
        );
        let mut table = "| Area | At most | Of | Why |\n| --- | --- | --- | --- |\n".to_owned();
        for (area, limits) in areas {
            for (limit, reason) in limits {
                table += &format!(
                    "| {area} | {} | {} |{reason} |\n",
                    shown(*limit),
                    limit.name
                );
            }
        }
        let manual = include_str!("../../../docs/limits.md").replace('\r', "");
        assert!(
            manual.contains(&format!("\n\n{table}\n")),
            "docs/limits.md must have this table:\n\n{table}"
        );
    }
}
