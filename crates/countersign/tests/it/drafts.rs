//! What `init` writes.

use countersign::{Draft, HashAlgorithm, Result, Subject};
use countersign_sandbox::{Key, Recipe, Signer};

use crate::github_releases::Hosted;
use crate::pipelines::{older_run, pipeline};
use crate::release::*;

const NPM_PUBLISH: &str = "https://github.com/npm/attestation/tree/main/specs/publish/v0.1";
const BUILDER: &str = "https://github.com/shared/builder/.github/workflows/b.yml@refs/tags/v2";

type Add = fn(&mut Draft, &str) -> Result<()>;

fn draft_for(release: &Release) -> Draft {
    let mut draft = Draft::new(release.path(""));
    draft
        .set_trusted_root(release.path("root.json").to_str().unwrap())
        .unwrap();
    draft
}

/// Makes the signers of `app` the release's policy, and gives the warnings.
fn copy_signers(release: &mut Release) -> Result<String> {
    let mut draft = draft_for(release);
    draft.add_signers_of(&Subject::path(release.path("app")))?;
    release.policy = draft.finish()?.0;
    Ok(draft.warnings().join("\n"))
}

fn attest(release: &Release, label: &str, signer: &Signer, kind: &str) {
    let digest = HashAlgorithm::Sha256.hash(&release.read("app"));
    release.file_bundle(
        "app",
        label,
        &signer.sign_statement("app", &digest, kind).unwrap(),
    );
}

#[test]
fn a_repository_is_read_in_any_of_its_spellings() {
    let github = r#"{ github = "example/app", ref = "refs/tags/*" }"#;
    let gitlab = r#"{ gitlab = "a/b/c", ref = "refs/tags/*" }"#;
    let cases: [(Add, &str, &str); 11] = [
        (
            Draft::add_github,
            "https://github.com/example/app.git",
            github,
        ),
        (Draft::add_github, "www.github.com/example/app/", github),
        (Draft::add_github, "git@github.com:example/app.git", github),
        (
            Draft::add_github,
            "https://github.com/example/app/releases/tag/v1?x#y",
            github,
        ),
        (
            Draft::add_github,
            "a/b/.github/workflows/r.yml@v*",
            r#"workflow = "r.yml", ref = "refs/tags/v*""#,
        ),
        (Draft::add_gitlab, "a/b/c", gitlab),
        (
            Draft::add_gitlab,
            "https://gitlab.com/a/b/c/-/releases",
            gitlab,
        ),
        (Draft::add_gitlab, "ssh://git@gitlab.com/a/b/c.git", gitlab),
        (
            Draft::add_gitlab,
            "a/b//ci/r.yml@heads/main",
            r#"config = "ci/r.yml", ref = "refs/heads/main""#,
        ),
        (
            Draft::add_gitlab,
            "https://git.example.org/a/b",
            r#"issuer = "https://git.example.org""#,
        ),
        (
            Draft::add_github_release,
            "github.com/a/b/releases",
            r#"{ github-release = "a/b" }"#,
        ),
    ];
    for (add, typed, rule) in cases {
        let mut draft = Draft::new("");
        add(&mut draft, typed).unwrap();
        let (text, policy) = draft.finish().unwrap();
        assert!(
            text.contains(rule) && policy.warnings().is_empty(),
            "{typed}: {text}"
        );
    }
}

#[test]
fn what_cannot_be_mended_is_refused_with_a_next_step() {
    let identity: Add = |draft, name| draft.add_identity(name, "github");
    let key: Add = |draft, path| draft.add_key_file(path);
    let cases: [(Add, &str, &str); 10] = [
        (identity, "octocat", "user name"),
        (identity, "*@example.org", "pattern"),
        (
            key,
            "-----BEGIN PRIVATE KEY-----\nsecret",
            "that is a private key",
        ),
        (Draft::add_github, "example/*", "expected owner/name"),
        (
            Draft::add_github,
            "https://gitlab.com/a/b",
            "expected owner/name",
        ),
        (
            Draft::add_github,
            "a/b/release",
            "not the name of a workflow's file",
        ),
        (
            Draft::add_github,
            "a/b@main",
            "neither a tag's ref nor a branch's",
        ),
        (
            Draft::add_gitlab,
            "git.example.org/a/b",
            "a server or with a group",
        ),
        (Draft::add_gitlab, "a/b/ci.yml", "expected group/name"),
        (
            Draft::add_github_release,
            "a/b@v1",
            "more than a repository",
        ),
    ];
    for (add, typed, cause) in cases {
        let mut draft = Draft::new("");
        let error = add(&mut draft, typed).unwrap_err();
        assert!(
            error.to_string().contains(cause) && error.hint().is_some(),
            "{typed}: {error:?}"
        );
        assert_eq!(draft.signer_count(), 0);
    }
}

#[test]
fn a_mended_identity_and_a_pasted_key_give_a_policy_that_passes() {
    let mut release = Release::new();
    let mut draft = draft_for(&release);
    draft
        .set_sigsum_policy(release.path("sigsum.policy").to_str().unwrap())
        .unwrap();
    draft
        .add_identity("Ada L <ada@example.org>", ISSUER)
        .unwrap();
    draft
        .add_key_file(release.cy.public().to_openssh("cy@laptop").unwrap())
        .unwrap();
    assert!(draft.warnings()[0].contains("no certificate names Ada L"));
    release.policy = draft.finish().unwrap().0;
    release.sign("app", &["ada", "cy"]);
    let _ = release.expect("app", true, &["ada", "cy"], "");
}

#[test]
fn a_certificate_for_one_signature_is_not_pinned_as_a_key() {
    let release = Release::new();
    release.write("app.der", release.person("ada").certificate.unwrap().der());
    let error = Draft::new("")
        .add_key_file(release.path("app.der"))
        .unwrap_err();
    assert!(
        error.to_string().contains("is a Sigstore certificate"),
        "{error}"
    );
}

#[test]
fn a_pipeline_and_a_release_attestation_are_copied_with_no_waiver() {
    let mut hosted = Hosted::new();
    hosted.attest(&hosted.attester(), "example/app");
    let release = &mut hosted.release;
    let file = "gitlab.com/example/tools/app//.gitlab-ci.yml";
    release.sign_app("ci", &pipeline(release, "https://gitlab.com", file));
    assert_eq!(copy_signers(release).unwrap(), "");
    let rule =
        r#"{ gitlab = "example/tools/app", config = ".gitlab-ci.yml", ref = "refs/tags/v*" }"#;
    assert!(
        release.policy.contains(rule) && !release.policy.contains("allow-"),
        "{}",
        release.policy
    );
    let _ = release.expect("app", true, &["ci", "github"], "");
}

#[test]
fn a_reusable_workflow_is_never_proposed() {
    let mut release = Release::new();
    let enterprise = format!("{GITHUB_ACTIONS}/acme");
    for signer in [
        release.job(BUILDER, GITHUB_ACTIONS, &[]),
        release.job(
            BUILDER,
            &enterprise,
            &[(12, "https://github.com/example/app")],
        ),
    ] {
        release.sign_app("ci", &signer);
        let error = copy_signers(&mut release).unwrap_err().to_string();
        assert!(error.contains("may be a reusable workflow"), "{error}");
        let items = countersign::inspect(&Subject::path(release.path("app"))).unwrap();
        assert!(!format!("{items:?}").contains("identity = "), "{items:?}");
    }

    // In its own repository, it is proposed with the claim that shuts its callers out.
    let own = release.job(
        BUILDER,
        &enterprise,
        &[(12, "https://github.com/shared/builder")],
    );
    let caller = release.job(
        BUILDER,
        &enterprise,
        &[(12, "https://github.com/example/app")],
    );
    release.sign_app("ci", &own);
    copy_signers(&mut release).unwrap();
    let _ = release.expect("app", true, &["ci"], "");
    release.sign_app("ci", &caller);
    let _ = release.expect("app", false, &[], "from nobody in the policy");
}

#[test]
fn a_rule_inside_another_is_merged_into_it_in_either_order() {
    for labels in [["a", "b"], ["b", "a"]] {
        let mut release = Release::new();
        let own = older_run(
            &release,
            "example/app/.github/workflows/r.yml@refs/tags/v1.4.0",
        );
        release.sign_app(labels[0], &own);
        release.sign_app(
            labels[1],
            &older_run(
                &release,
                "shared/builder/.github/workflows/b.yml@refs/tags/v2",
            ),
        );
        assert!(
            copy_signers(&mut release)
                .unwrap()
                .contains("is no signer of its own")
        );
        assert!(
            release
                .policy
                .contains(r#"{ github = "example/app", ref = "refs/tags/v*" }"#)
        );
        let _ = release.expect("app", true, &["ci"], "");
    }
}

#[test]
fn a_registry_is_no_signer_and_every_omission_is_named() {
    let mut release = Release::new();
    attest(
        &release,
        "npm",
        &Signer::bare(Key::p256().unwrap()),
        NPM_PUBLISH,
    );
    release.write("app.cut.sigstore.json", "{\"mediaType\":");
    let error = copy_signers(&mut release).unwrap_err().to_string();
    assert!(error.contains("signs every owner's packages"), "{error}");

    release.sign("app", &["ada"]);
    let armoured = "-----BEGIN PGP SIGNATURE-----\n\niAMEAP8=\n-----END PGP SIGNATURE-----\n";
    release.write("app.asc", armoured);
    release.write("other.asc", armoured);
    let warnings = copy_signers(&mut release).unwrap();
    assert!(!warnings.contains("other.asc"), "{warnings}");
    for name in ["app.npm.sigstore.json", "app.cut.sigstore.json", "app.asc"] {
        assert!(warnings.contains(name), "{warnings}");
        assert!(release.policy.contains(name), "{}", release.policy);
    }
    let _ = release.expect("app", true, &["ada"], "");
}

#[test]
fn only_what_the_instance_lacks_is_waived() {
    let mut release = Release::new();
    let signed = release.person("ada").sign_message(b"a release\n").unwrap();
    let mut recipe = Recipe::at(signed_at());
    recipe.log = None;
    release.write(
        "app.sigstore.json",
        release
            .instance
            .bundle(&signed, recipe)
            .unwrap()
            .to_string(),
    );
    assert!(
        copy_signers(&mut release)
            .unwrap()
            .contains("write allow-unlogged = true")
    );
    let _ = release.expect("app", false, &[], "no transparency log entry");

    let mut root = release.instance.trusted_root();
    root["tlogs"] = serde_json::json!([]);
    release.write("root.json", root.to_string());
    assert_eq!(copy_signers(&mut release).unwrap(), "");
    assert!(!release.policy.contains("allow-no-sct"));
    let _ = release.expect("app", true, &["ada"], "");
}

#[test]
fn a_copied_signature_that_will_not_count_is_explained() {
    let mut release = Release::new();
    attest(
        &release,
        "ada",
        &release.person("ada"),
        "https://scan.example.org/v1",
    );
    let warnings = copy_signers(&mut release).unwrap();
    assert!(
        warnings.contains(r#"predicate-types = ["https://scan.example.org/v1"]"#),
        "{warnings}"
    );

    release.write("root.json", Release::new().read("root.json"));
    assert!(
        copy_signers(&mut release)
            .unwrap()
            .contains("from another instance")
    );
}
