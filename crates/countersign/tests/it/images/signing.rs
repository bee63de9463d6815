//! Signing images.

use std::time::{Duration, Instant};

use countersign::{Result, SignOptions, Signer, SigningPlan};
use countersign_sandbox::{Fault, Service};

use super::server::{Registry, outage, reply};
use super::*;
use crate::signing::start;

/// Tells which signatures are new.
fn sign(
    release: &Release,
    signer: &Signer,
    arguments: &[&str],
    recursive: bool,
) -> Result<Vec<bool>> {
    let mut options = SignOptions::default();
    options.policy = Some(release.parse(&release.policy)?);
    options.recursive = recursive;
    let signed = SigningPlan::new(arguments, signer, &options)?.sign(&|_| ())?;
    Ok(signed.iter().map(|one| one.is_new).collect())
}

fn unsigned() -> (Contents, Value) {
    let mut contents = Contents::default();
    let image = contents.image("a layer");
    contents.tag("v1", &image);
    contents.tag("latest", &image);
    (contents, image)
}

#[test]
fn signers_at_once_lose_nothing_and_a_second_run_adds_nothing() {
    let (_sandbox, mut release, [ada, bo, _]) = start();
    release.options.offline = false;
    for has_api in [true, false] {
        let registry = Registry::start(unsigned().0, has_api);
        let (v1, latest) = (registry.argument(":v1"), registry.argument(""));
        std::thread::scope(|scope| {
            for signer in [&ada, &bo] {
                scope.spawn(|| {
                    assert_eq!(
                        sign(&release, signer, &[&v1, &latest], false).unwrap(),
                        [true]
                    )
                });
            }
        });
        let _ = passes(&release, &v1, &["ada", "bo"]);
        assert_eq!(
            registry.count("PUT /v2/app/manifests/sha256-") == 0,
            has_api
        );
        let writes = registry.count("PUT");
        assert_eq!(sign(&release, &ada, &[&v1], false).unwrap(), [false]);
        assert_eq!(registry.count("PUT"), writes);
    }
}

#[test]
fn a_fallback_tag_that_is_overwritten_after_it_was_read_back_is_written_again() {
    let (_sandbox, mut release, [ada, bo, _]) = start();
    release.options.offline = false;
    let (contents, image) = unsigned();
    let registry = Registry::start(contents, false);
    let argument = registry.argument(":v1");
    sign(&release, &bo, &[&argument], false).unwrap();

    // bo's write arrives late: after ada's, and after her first look at it.
    let tag = tag_for(&image, "");
    let late = registry
        .state
        .lock()
        .unwrap()
        .contents
        .tags
        .remove(&tag)
        .unwrap();
    let mut looks = 0;
    registry.hook(move |request, contents| {
        looks += usize::from(request.ends_with(&tag) && contents.tags.contains_key(&tag));
        if looks == 2 {
            contents.tag(&tag, &late);
        }
        None
    });
    sign(&release, &ada, &[&argument], false).unwrap();
    let _ = passes(&release, &argument, &["ada", "bo"]);
}

#[test]
fn recursive_signs_each_platform_of_a_layout_and_changes_no_file() {
    let (_sandbox, release, [ada, bo, _]) = start();
    let mut contents = Contents::default();
    let platforms = [contents.image("amd64"), contents.image("arm64")];
    let index = contents.index(&platforms);
    contents.tag("v1", &index);
    let layout = contents.write(&release);
    let before = release.snapshot("image");
    assert_eq!(sign(&release, &ada, &[&layout], false).unwrap(), [true]);
    assert_eq!(
        sign(&release, &ada, &[&layout], true).unwrap(),
        [true, true, false]
    );
    assert_eq!(sign(&release, &bo, &[&layout], true).unwrap(), [true; 3]);
    for link in platforms.iter().chain([&index]) {
        let _ = passes(
            &release,
            &format!("{layout}@{}", digest_of(link)),
            &["ada", "bo"],
        );
    }
    let after = release.snapshot("image");
    assert!(before.iter().all(|(name, bytes)| after[name] == *bytes));
}

#[test]
fn nothing_is_logged_for_a_signature_that_could_not_be_stored_or_counted() {
    let (sandbox, mut release, [ada, _, cy]) = start();
    sandbox.inject(
        Service::RekorV2,
        Fault::TooManyRequests { retry_after: 3600 },
        100,
    );
    let (mut contents, _) = unsigned();
    let registry = Registry::start(contents.clone(), true);
    let argument = registry.argument(":v1");
    let cause = |release: &Release, signer, argument: &str| {
        sign(release, signer, &[argument], false)
            .unwrap_err()
            .to_string()
    };
    for part in ["blobs/uploads", ".sig"] {
        registry.hook(move |request, _| request.contains(part).then(outage));
        assert!(cause(&release, &ada, &argument).contains(part));
    }
    assert!(cause(&release, &cy, &argument).contains("no Sigsum proof"));
    let mut with_ssh = countersign::SignerOptions::default();
    with_ssh.key = Some(release.path("cy.key"));
    with_ssh.ssh = true;
    let with_ssh = countersign::Signer::new(with_ssh).unwrap();
    assert!(cause(&release, &with_ssh, &argument).contains("no SSH signature"));

    contents
        .blobs
        .insert(Sha256.hash(b"a layer").to_string(), b"changed".into());
    assert!(cause(&release, &ada, &contents.write(&release)).contains("does not match"));

    release.policy += "predicate-types = []\n";
    assert!(cause(&release, &ada, &argument).contains("predicate-types"));
}

#[test]
fn a_deleted_referrer_does_not_block_the_fallback_tag() {
    let (_sandbox, mut release, [ada, bo, _]) = start();
    release.options.offline = false;
    let (mut contents, image) = unsigned();
    let deleted = contents.manifest(&[], Some(&image));
    contents.blobs.remove(deleted["digest"].as_str().unwrap());
    let tag = tag_for(&image, "");
    let listed = contents.index(&[deleted]);
    contents.tag(&tag, &listed);
    let registry = Registry::start(contents, false);
    let argument = registry.argument(":v1");
    for signer in [&ada, &bo] {
        assert_eq!(sign(&release, signer, &[&argument], false).unwrap(), [true]);
    }
    assert!(
        passes(&release, &argument, &["ada", "bo"])
            .warnings
            .is_empty()
    );
}

#[test]
fn signers_of_one_layout_at_once_lose_nothing() {
    let (_sandbox, release, [ada, bo, _]) = start();
    let layout = unsigned().0.write(&release);
    std::thread::scope(|scope| {
        for signer in [&ada, &bo] {
            scope.spawn(|| assert_eq!(sign(&release, signer, &[&layout], false).unwrap(), [true]));
        }
    });
    let verdict = passes(&release, &layout, &["ada", "bo"]);
    assert!(verdict.uncovered.is_empty());
}

/// Makes the registry hide its referrer number `place` until it has refused the fallback tag, and for `lag` after.
fn hide_referrer(registry: &Registry, place: usize, lag: Duration) {
    let mut hidden = None;
    let mut first_write = None;
    registry.hook(move |request, contents| {
        if first_write.is_none() && request.starts_with("PUT /v2/app/manifests/sha256-") {
            first_write = Some(Instant::now());
            let digest = digest_of(&contents.referrers[place]).to_string();
            hidden = contents.blobs.remove_entry(&digest);
        } else if first_write.is_some_and(|start| start.elapsed() >= lag) {
            contents.blobs.extend(hidden.take());
        }
        None
    });
}

#[test]
fn a_referrer_that_the_registry_shows_late_stays_listed() {
    let (_sandbox, mut release, [ada, bo, _]) = start();
    release.options.offline = false;
    let (of_bo, of_ada) = (0, 1);
    for (place, seconds) in [(of_ada, 0), (of_ada, 3), (of_bo, 1)] {
        let registry = Registry::start(unsigned().0, false);
        let argument = registry.argument(":v1");
        sign(&release, &bo, &[&argument], false).unwrap();
        hide_referrer(&registry, place, Duration::from_secs(seconds));
        sign(&release, &ada, &[&argument], false).unwrap();
        let _ = passes(&release, &argument, &["ada", "bo"]);
    }
}

#[test]
fn signing_fails_if_the_registry_never_shows_the_referrer() {
    let (_sandbox, release, [ada, _, _]) = start();
    let registry = Registry::start(unsigned().0, false);
    hide_referrer(&registry, 0, Duration::MAX);
    let error = sign(&release, &ada, &[&registry.argument(":v1")], false).unwrap_err();
    assert!(error.to_string().contains("does not show it"), "{error}");
}

#[test]
fn a_blob_that_the_registry_shows_late_loses_no_signature() {
    let (_sandbox, mut release, [ada, bo, _]) = start();
    release.options.offline = false;
    let registry = Registry::start(unsigned().0, true);
    let argument = registry.argument(":v1");
    let refuse_manifests = |mut times: usize| {
        registry.hook(move |request, _| {
            let is_refused = request.starts_with("PUT /v2/app/manifests/") && times > 0;
            times -= usize::from(is_refused);
            is_refused.then(|| reply(400, r#"{"errors":[{"code":"MANIFEST_BLOB_UNKNOWN"}]}"#))
        });
    };
    refuse_manifests(2);
    sign(&release, &ada, &[&argument], false).unwrap();

    refuse_manifests(usize::MAX);
    let error = sign(&release, &bo, &[&argument], false).unwrap_err();
    assert!(error.to_string().contains("BLOB_UNKNOWN"), "{error}");

    refuse_manifests(0);
    sign(&release, &bo, &[&argument], false).unwrap();
    let _ = passes(&release, &argument, &["ada", "bo"]);
}
