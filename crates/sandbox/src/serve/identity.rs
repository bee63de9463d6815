//! From a token's claims to a certificate's (sigstore/fulcio, docs/oid-info.md).

use countersign_core::time::Timestamp;
use countersign_core::{Error, Result, refuse};
use serde_json::{Value, json};

use super::token::Claims;
use crate::authority::{Leaf, San};

/// The sandbox stands in for this issuer too, because verifiers of GitHub workflows accept no other.
pub(super) const GITHUB_ISSUER: &str = "https://token.actions.githubusercontent.com";

/// A run of a GitHub Actions workflow.
#[derive(Clone, Copy, Debug)]
pub struct Workflow<'a> {
    /// `OWNER/NAME`.
    pub repository: &'a str,
    /// The file's name, such as `release.yml`.
    pub file: &'a str,
    /// The ref, such as `refs/tags/v1.0.0`.
    pub git_ref: &'a str,
}

impl Workflow<'_> {
    /// The claims that GitHub would give this run, on a push. Numbers and commits are made up.
    pub fn claims(&self) -> Value {
        const COMMIT: &str = "0123456789abcdef0123456789abcdef01234567";
        let Self {
            repository,
            file,
            git_ref,
        } = *self;
        let workflow = format!("{repository}/.github/workflows/{file}@{git_ref}");
        json!({
            "iss": GITHUB_ISSUER,
            "sub": format!("repo:{repository}:ref:{git_ref}"),
            "repository": repository,
            "repository_id": "1001",
            "repository_owner": repository.split('/').next(),
            "repository_owner_id": "1002",
            "repository_visibility": "public",
            "ref": git_ref,
            "sha": COMMIT,
            "event_name": "push",
            "workflow": format!(".github/workflows/{file}"),
            "workflow_ref": workflow,
            "workflow_sha": COMMIT,
            "job_workflow_ref": workflow,
            "job_workflow_sha": COMMIT,
            "run_id": "1003",
            "run_attempt": "1",
            "runner_environment": "github-hosted",
        })
    }
}

/// Who a token is for.
pub(crate) struct Identity {
    /// What a proof of possession signs.
    pub(super) challenge: String,
    pub(crate) leaf: Leaf,
}

impl Identity {
    pub(crate) fn of(claims: &Claims, at: Timestamp) -> Result<Self> {
        let (issuer, subject) = (text(claims, "iss")?, text(claims, "sub")?);
        let (challenge, leaf) = if claims.contains_key("job_workflow_ref") {
            (subject, workflow(claims, issuer, at)?)
        } else if claims.contains_key("ci_config_ref_uri") {
            (subject, pipeline(claims, issuer, at)?)
        } else {
            let email = text(claims, "email")?;
            if !claims
                .get("email_verified")
                .is_some_and(|verified| verified == true || verified == "true")
            {
                refuse!("its e-mail address is not verified");
            }
            // Sigstore's own provider names there the one at which the user logged in.
            let upstream = claims
                .get("federated_claims")
                .and_then(|all| all.get("connector_id")?.as_str());
            (email, Leaf::email(email, upstream.unwrap_or(issuer), at))
        };
        Ok(Self {
            challenge: challenge.to_owned(),
            leaf: leaf.with_claim(24, subject),
        })
    }
}

fn workflow(claims: &Claims, issuer: &str, at: Timestamp) -> Result<Leaf> {
    const COPIED: [(u64, &str); 14] = [
        (2, "event_name"),
        (3, "sha"),
        (4, "workflow"),
        (5, "repository"),
        (6, "ref"),
        (10, "job_workflow_sha"),
        (11, "runner_environment"),
        (13, "sha"),
        (14, "ref"),
        (15, "repository_id"),
        (17, "repository_owner_id"),
        (19, "workflow_sha"),
        (20, "event_name"),
        (22, "repository_visibility"),
    ];
    const LINKED: [(u64, &str); 4] = [
        (9, "job_workflow_ref"),
        (12, "repository"),
        (16, "repository_owner"),
        (18, "workflow_ref"),
    ];
    let link = |name| text(claims, name).map(|path| format!("https://github.com/{path}"));
    let mut leaf = Leaf::new(San::Uri(link("job_workflow_ref")?), issuer, at);
    for (number, name) in COPIED {
        leaf.claims.insert(number, text(claims, name)?.to_owned());
    }
    for (number, name) in LINKED {
        leaf.claims.insert(number, link(name)?);
    }
    let (run, attempt) = (text(claims, "run_id")?, text(claims, "run_attempt")?);
    leaf.claims.insert(
        21,
        format!(
            "{}/actions/runs/{run}/attempts/{attempt}",
            link("repository")?
        ),
    );
    leaf.claims.extend(
        text(claims, "environment")
            .ok()
            .map(|environment| (23, environment.to_owned())),
    );
    Ok(leaf)
}

/// A GitLab pipeline. Fulcio's template puts the project under gitlab.com, whichever server issued the token.
fn pipeline(claims: &Claims, issuer: &str, at: Timestamp) -> Result<Leaf> {
    let config = format!("https://{}", text(claims, "ci_config_ref_uri")?);
    let project = format!("https://gitlab.com/{}", text(claims, "project_path")?);
    let kind = if text(claims, "ref_type")? == "branch" {
        "heads"
    } else {
        "tags"
    };
    let reference = format!("refs/{kind}/{}", text(claims, "ref")?);
    let leaf = Leaf::new(San::Uri(config.clone()), issuer, at);
    Ok(leaf
        .with_claim(9, &config)
        .with_claim(12, &project)
        .with_claim(14, &reference)
        .with_claim(18, &config))
}

fn text<'a>(claims: &'a Claims, name: &str) -> Result<&'a str> {
    claims
        .get(name)
        .and_then(Value::as_str)
        .ok_or_else(|| Error::refused(format_args!("it has no \"{name}\" claim")))
}

/// Refuses what is not an e-mail address, or is not in ASCII as a certificate needs it.
pub fn check_email(email: &str) -> Result<()> {
    let sound = |part: &str| {
        !part.is_empty()
            && part
                .bytes()
                .all(|byte| byte.is_ascii_graphic() && byte != b'@')
    };
    if !email
        .split_once('@')
        .is_some_and(|(user, domain)| sound(user) && sound(domain))
    {
        refuse!("\"{email}\" is not an ASCII e-mail address such as ada@example.org");
    }
    Ok(())
}
