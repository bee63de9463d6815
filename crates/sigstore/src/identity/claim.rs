//! Fulcio's certificate extensions, under 1.3.6.1.4.1.57264.1 (sigstore/fulcio, `docs/oid-info.md`).

use std::fmt;

macro_rules! claims {
    ($($arc:literal $variant:ident $name:literal $doc:literal,)*) => {
        /// A fact that Fulcio copied from the signer's identity token into the certificate.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[non_exhaustive]
        pub enum Claim {
            $(#[doc = concat!($doc, " Extension .", $arc, ", `", $name, "`.")] $variant,)*
        }

        impl Claim {
            /// Every claim.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// The name that a release policy uses.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            /// The last number of the extension's identifier.
            #[doc(hidden)]
            pub fn arc(self) -> u8 {
                match self {
                    $(Self::$variant => $arc,)*
                }
            }
        }
    };
}

claims! {
    1 IssuerV1 "issuer-v1" "The token's issuer, in the older encoding.",
    2 GitHubWorkflowTrigger "github-workflow-trigger" "The event that started a GitHub workflow.",
    3 GitHubWorkflowSha "github-workflow-sha" "The commit that a GitHub workflow ran on.",
    4 GitHubWorkflowName "github-workflow-name" "The name of a GitHub workflow.",
    5 GitHubWorkflowRepository "github-workflow-repository" "The `owner/name` that a GitHub workflow ran on.",
    6 GitHubWorkflowRef "github-workflow-ref" "The ref that a GitHub workflow ran on.",
    8 IssuerV2 "issuer-v2" "The token's issuer.",
    9 BuildSignerUri "build-signer-uri" "The build instructions that signed, which may be a reusable workflow.",
    10 BuildSignerDigest "build-signer-digest" "The version of the instructions that signed.",
    11 RunnerEnvironment "runner-environment" "Whether the platform or the user hosted the build.",
    12 SourceRepositoryUri "source-repository-uri" "The repository that was built.",
    13 SourceRepositoryDigest "source-repository-digest" "The commit that was built.",
    14 SourceRepositoryRef "source-repository-ref" "The ref that was built.",
    15 SourceRepositoryIdentifier "source-repository-identifier" "The repository's number, which survives renaming.",
    16 SourceRepositoryOwnerUri "source-repository-owner-uri" "The repository's owner.",
    17 SourceRepositoryOwnerIdentifier "source-repository-owner-identifier" "The owner's number.",
    18 BuildConfigUri "build-config-uri" "The top-level build instructions.",
    19 BuildConfigDigest "build-config-digest" "The version of the top-level instructions.",
    20 BuildTrigger "build-trigger" "The event that started the build.",
    21 RunInvocationUri "run-invocation-uri" "The run of the build.",
    22 SourceRepositoryVisibility "source-repository-visibility" "Whether the repository was public at the time.",
    23 DeploymentEnvironment "deployment-environment" "The environment that the job deployed to.",
    24 TokenSubject "token-subject" "The token's own subject.",
}

impl Claim {
    /// The claim with this name.
    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|claim| claim.name() == name)
    }

    /// The claim whose extension has this identifier, in dotted form.
    #[doc(hidden)]
    pub fn from_oid(oid: &str) -> Option<Self> {
        let has_it = |claim: &Self| oid == format!("{}.{}", super::FULCIO, claim.arc());
        Self::ALL.iter().copied().find(has_it)
    }

    /// The first six extensions hold bare text, and the later ones a DER string.
    pub(crate) fn is_bare(self) -> bool {
        self.arc() < 7
    }
}

impl fmt::Display for Claim {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
