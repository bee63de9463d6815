//! What can be changed under a signature that still holds is refused or reported.

use countersign_core::yaml;
use countersign_ocm::{Component, Options, Required, Selection};
use serde_json::{Value, json};

use crate::fixture::{
    Archive, DESCRIPTOR, Files, MANIFEST, blob_name, by, descriptor, pack, pinned, refused, sha256,
    verify,
};

fn unsigned() -> Archive {
    let mut archive = Archive::default();
    let data = archive.local("data", "text/plain", "content");
    archive.describe(&descriptor("a", &[data], &[])).clone()
}

/// The signature's normalisation is itself unsigned, and several give the same bytes.
fn relabel(descriptor: &mut Value, normalisation: &str) {
    descriptor["signatures"][0]["digest"]["normalisationAlgorithm"] =
        format!("jsonNormalisation/{normalisation}").into();
}

#[test]
fn a_key_that_only_yaml_1_1_takes_for_a_known_field_is_refused() {
    let mut signed = unsigned().signed();
    let text = signed.descriptor().to_string().replacen(
        r#""component":{"#,
        r#""component":{?labels: [], "#,
        1,
    );
    signed
        .files
        .insert(DESCRIPTOR.into(), format!("---\n{text}").into());
    signed.fails("descriptor", "starts with ?");
}

#[test]
fn the_duplicate_rule_cannot_hide_a_changed_identity() {
    let mut archive = Archive::default();
    let resources = ["1", "2"].map(|version| {
        let mut resource = archive.local("data", "text/plain", version);
        (resource["version"], resource["extraIdentity"]) =
            (version.into(), json!({"version": version}));
        resource
    });
    let signed = archive.describe(&descriptor("a", &resources, &[])).signed();
    let changed = signed.edited(|descriptor| {
        descriptor["component"]["resources"][0]["extraIdentity"]["version"] = "2".into();
        relabel(descriptor, "v2");
    });
    changed.fails("descriptor-digest", "the extraIdentity of resource data");
}

#[test]
fn a_signing_label_that_is_covered_only_in_part_is_reported() {
    let label = |value: Value| json!({"name": "values", "value": value, "signing": true});
    let mut versioned = label(json!(1));
    versioned["version"] = "v9".into();
    for (signed_as, read_as, signed, changed, words) in [
        ("v3", "v4alpha1", label(json!(1)), versioned, "the version"),
        (
            "v3",
            "v4alpha3",
            label(json!({"a": 1})),
            label(json!({"a": 1, "limits": null})),
            "null members",
        ),
        (
            "v3",
            "v3",
            label(json!(1u64 << 53)),
            label(json!((1u64 << 53) + 1)),
            "a number past 2^53",
        ),
        (
            "v1",
            "v1",
            label(json!({"a": {}})),
            label(json!({"a": []})),
            "lists from mappings",
        ),
        (
            "v1",
            "v1",
            label(json!({"a": 1})),
            label(json!([{"a": 1}])),
            "lists from mappings",
        ),
    ] {
        let labelled = unsigned().edited(|descriptor| {
            descriptor["component"]["resources"][0]["type"] = "text".into();
            descriptor["component"]["labels"] = json!([signed]);
        });
        let changed = labelled
            .signed_by(&by(signed_as, None), &Options::default())
            .edited(|descriptor| {
                descriptor["component"]["labels"] = json!([changed]);
                relabel(descriptor, read_as);
            });
        let warnings = changed.passing_verdict().warnings;
        assert!(
            warnings
                .iter()
                .any(|it| it.contains(words) && it.contains("\"values\"")),
            "{words}: {warnings:?}"
        );
    }
    let plain = unsigned().edited(|descriptor| {
        descriptor["component"]["labels"] = json!([label(json!({"a": [null]}))])
    });
    assert!(
        plain
            .signed_by(&by("v4alpha1", None), &Options::default())
            .passing_verdict()
            .warnings
            .is_empty()
    );
}

#[test]
fn unknown_fields_and_a_second_access_are_reported() {
    let signed = unsigned().signed();
    let with_global = |access: Value| {
        signed.edited(|descriptor| {
            descriptor["component"]["resources"][0]["access"]["globalAccess"] = access
        })
    };
    let elsewhere =
        with_global(json!({"type": "ociArtifact", "imageReference": "example.org/other:1"}));
    assert_eq!(
        elsewhere.passing_verdict().uncovered,
        ["example.org/a:1.0.0 resource data (its globalAccess)"]
    );
    let pinned = with_global(
        json!({"type": "ociBlob", "ref": "example.org/a", "digest": sha256("content")}),
    );
    assert!(pinned.passing_verdict().uncovered.is_empty());

    let extended = signed.edited(|descriptor| {
        descriptor["services"] = json!({"web": {"image": "other"}});
        descriptor["component"]["references"] = json!([]);
        descriptor["component"]["repositoryContexts"] = json!([]);
        descriptor["component"]["resources"][0]["input"] = json!({});
    });
    assert_eq!(
        extended.passing_verdict().warnings,
        [
            "unknown fields outside the signature: component.references, component.resources[].input and services"
        ]
    );
}

#[test]
fn the_config_and_the_manifest_must_agree_on_the_form_of_the_descriptor() {
    let signed = Archive::default().add(&descriptor("a", &[], &[])).signed();
    let (mut ctf, text) = (Archive::default(), yaml::to_string(&signed.stored("a")));
    let tar = pack(&Files::from([(DESCRIPTOR.into(), text.into())]), false);
    let layer = |ctf: &mut Archive, form| {
        ctf.blob(
            &format!("application/vnd.ocm.software.component-descriptor.v2{form}"),
            &tar,
        )
    };
    let config = json!({"componentDescriptorLayer": layer(&mut ctf, "+yaml+tar")}).to_string();
    let config = ctf.blob(
        "application/vnd.ocm.software.component.config.v1+json",
        config,
    );
    let manifest =
        json!({"schemaVersion": 2, "config": config, "layers": [layer(&mut ctf, "+json")]});
    let manifest = ctf.blob(MANIFEST, manifest.to_string());
    ctf.tag("component-descriptors/example.org/a", "1.0.0", &manifest)
        .fails("descriptor", "different descriptor layers");
}

#[test]
fn nothing_can_be_added_to_a_signing_label_unnoticed() {
    let label = json!({"name": "scan", "value": "failed", "signing": true});
    let signed = unsigned()
        .edited(|descriptor| descriptor["component"]["labels"] = json!([label]))
        .signed();
    let twin = json!([{"name": "scan", "value": "passed"}, label]);
    signed
        .edited(|descriptor| descriptor["component"]["labels"] = twin)
        .fails("descriptor", "both as a signing label");
    let warnings = signed
        .edited(|descriptor| {
            let component = &mut descriptor["component"];
            component["labels"][0]["merge"] = json!({"algorithm": "default"});
            component["labels"][0]["a"] = 1.into();
            component["resources"][0]["digest"]["b"] = 1.into();
            component["provider"] = r#"{"name": "example.org", "c": 1}"#.into();
        })
        .passing_verdict()
        .warnings
        .join("\n");
    for words in [
        "the merge rule",
        "component.labels[].a",
        "component.resources[].digest.b",
        "component.provider.c",
    ] {
        assert!(warnings.contains(words), "{words}: {warnings}");
    }
}

#[test]
fn a_file_in_the_layer_of_a_descriptor_is_refused() {
    let text = yaml::to_string(
        &Archive::default()
            .describe(&descriptor("a", &[], &[]))
            .signed()
            .descriptor(),
    );
    let mut ctf = Archive::default();
    let tar = pack(
        &Files::from([
            (DESCRIPTOR.into(), text.into()),
            ("run.sh".into(), Vec::new()),
        ]),
        false,
    );
    let layer = ctf.blob(
        "application/vnd.ocm.software.component-descriptor.v2+yaml+tar",
        tar,
    );
    let config = json!({"componentDescriptorLayer": layer}).to_string();
    let config = ctf.blob(
        "application/vnd.ocm.software.component.config.v1+json",
        config,
    );
    let manifest = ctf.blob(
        MANIFEST,
        json!({"schemaVersion": 2, "config": config, "layers": [layer]}).to_string(),
    );
    ctf.tag("component-descriptors/example.org/a", "1.0.0", &manifest)
        .fails("layout", "descriptor layer: run.sh");
}

#[test]
fn a_second_signed_version_does_not_excuse_a_foreign_tag() {
    let mut ctf = Archive::default();
    for name in ["a", "b"] {
        ctf.add(
            &Archive::default()
                .describe(&descriptor(name, &[], &[]))
                .signed()
                .descriptor(),
        );
    }
    let verdicts = |ctf: &Archive| {
        let disk = ctf.write("tgz");
        let tops =
            Component::select(disk.path(), &Selection::default(), &Options::default()).unwrap();
        tops.iter()
            .map(|top| top.verify("target", Required::Any(&pinned())))
            .collect::<Vec<_>>()
    };
    assert!(verdicts(&ctf).iter().all(|verdict| verdict.is_verified()));
    let own = ctf.clone().version(&ctf.stored("a"));
    refused(
        &verdicts(ctf.clone().tag("images/app", "1", &own))[1],
        "layout",
        "images/app:1",
    );
    let image = ctf.image("layer");
    refused(
        &verdicts(ctf.tag("images/app", "latest", &image))[1],
        "layout",
        "images/app:latest",
    );
}

#[test]
fn an_added_blob_cannot_overwrite_a_signed_one_when_the_archive_is_unpacked() {
    let added = blob_name("other");
    let reference = added.strip_prefix("blobs/").unwrap();
    let mut archive = unsigned().signed().edited(|descriptor| {
        let access = &mut descriptor["component"]["resources"][0]["access"];
        access["localReference"] = reference.to_uppercase().into();
    });
    let signed = archive.files.remove(&blob_name("content")).unwrap();
    let renamed = format!("blobs/{}", reference.to_uppercase());
    archive.files.insert(renamed, signed);
    let verdict_on = |archive: &Archive| verify(archive.write("tgz").path(), &Options::default());
    assert!(verdict_on(&archive).is_verified());

    archive.files.insert(added, "other".into());
    refused(&verdict_on(&archive), "layout", "shares its name");
}
