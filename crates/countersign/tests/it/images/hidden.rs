//! What else a layout can hold, and what a tool could load from it in the place of the signed image.

use super::*;

const CONFIG: &str = "application/vnd.oci.image.config.v1+json";
const FULL_NAME: &str = "io.containerd.image.name";
const BOTH: [&str; 2] = ["ada", "bo"];

fn blob_path(link: &Value) -> String {
    format!("image/blobs/sha256/{}", digest_of(link).to_hex())
}

fn with_config(contents: &mut Contents, config: &Value, layer: &Value) -> Value {
    let config = contents.blob(CONFIG, config.to_string());
    let manifest = json!({"schemaVersion": 2, "config": config, "layers": [layer]});
    contents.blob(MANIFEST, manifest.to_string())
}

/// The config that cosign gives to signatures in the older form.
fn blank_config(layer: &Value) -> Value {
    let rootfs = json!({"type": "layers", "diff_ids": [layer["digest"]]});
    json!({"architecture": "", "os": "", "rootfs": rootfs, "config": {}})
}

/// Asserts that `entry` counts as an image, though it has the tag of signatures.
#[track_caller]
fn is_second_image(release: &Release, contents: &Contents, entry: &Value, why: &str) {
    let mut contents = contents.clone();
    contents.tag("sha256-x", entry);
    let layout = contents.write(release);
    refused(release, &layout, "read", "more than one image");
    let listed = passes(release, &format!("{layout}:v1"), &BOTH).uncovered;
    let is_named = |name: &String| name.starts_with("the image sha256-x") && name.contains(why);
    assert!(listed.iter().any(is_named), "{listed:?}");
}

#[cfg(unix)]
#[test]
fn a_link_is_refused_wherever_it_is_and_wherever_it_leads() {
    use std::os::unix::fs::symlink;

    let mut release = Release::new();
    release.options.ignore_missing = true;
    let (mut contents, image) = signed_image(&release);
    let layer = contents.blob("", "a layer");
    for name in [
        "image/index.json",
        "image/manifest.json",
        "image/blobs",
        "image/stray",
        &blob_path(&image),
        &blob_path(&layer),
    ] {
        let layout = contents.write(&release);
        release.write("image/manifest.json", "[]");
        release.write("image/stray", "");
        let _ = passes(&release, &layout, &BOTH);

        let elsewhere = tempfile::tempdir_in(release.path("")).unwrap();
        let moved = elsewhere.path().join("moved");
        std::fs::rename(release.path(name), &moved).unwrap();
        symlink(&moved, release.path(name)).unwrap();
        refused(&release, &layout, "read", "is a symbolic link");
        drop(elsewhere);
        refused(&release, &layout, "read", "is a symbolic link");
    }
}

#[test]
fn what_tools_and_downloads_leave_in_a_layout_is_listed() {
    let release = Release::new();
    let layout = signed_image(&release).0.write(&release);
    let strays = [
        ".DS_Store",
        "blobs/sha256/.countersign-abc123.tmp",
        "blobs/sha256/notes",
        "ingest/0a1b/data",
        "repositories",
    ];
    for name in strays {
        release.write(&format!("image/{name}"), "{}");
    }
    assert_eq!(passes(&release, &layout, &BOTH).uncovered, strays);
}

#[test]
fn an_image_in_the_first_form_of_docker_is_refused() {
    let release = Release::new();
    let (contents, image) = signed_image(&release);
    for folder in ["blobs", "0a1b", ".countersign-abc123.tmp"] {
        let layout = contents.write(&release);
        let name = format!("{folder}/json");
        release.write(&format!("image/{name}"), "{}");
        refused(&release, &layout, "content", &name);
        refused(&release, &format!("{layout}:v1"), "content", &name);
        let pinned = format!("{layout}@{}", digest_of(&image));
        assert_eq!(passes(&release, &pinned, &BOTH).uncovered, [name]);
    }
}

#[test]
fn signatures_as_tools_list_them_are_no_image() {
    let release = Release::new();
    let (mut contents, image) = signed_image(&release);
    let layer = contents.older_signature(&release, "bo", &claim(&image, CLAIM_TYPE));
    let older = with_config(&mut contents, &blank_config(&layer), &layer);
    contents.tag(&tag_for(&image, ".sig"), &older);
    let referrers = contents.index(&contents.referrers.clone());
    contents.tag(&tag_for(&image, ""), &referrers);
    let verdict = passes(&release, &contents.write(&release), &BOTH);
    assert!(verdict.uncovered.is_empty());
}

#[test]
fn an_index_is_not_excused_by_layers_of_its_own() {
    let release = Release::new();
    let (mut contents, _) = signed_image(&release);
    let other = contents.image("another");
    let decoy = contents.blob(CLAIM, "{}");
    let both = json!({"schemaVersion": 2, "manifests": [other], "layers": [decoy]});
    let both = contents.blob(INDEX, both.to_string());
    let above = contents.index(std::slice::from_ref(&both));
    is_second_image(&release, &contents, &both, "");
    is_second_image(&release, &contents, &above, "");
    let pinned = format!("{}@{}", contents.write(&release), digest_of(&both));
    refused(&release, &pinned, "read", "both the manifests");
}

#[test]
fn the_config_of_an_image_is_not_excused_by_the_label_of_its_layers() {
    let release = Release::new();
    let (mut contents, _) = signed_image(&release);
    let layer = contents.blob(CLAIM, "{}");
    let signed_layer = Sha256.hash(b"a layer").to_string();
    for (member, value, why) in [
        ("os", json!("linux"), "config of an image"),
        ("architecture", json!("amd64"), "config of an image"),
        ("config", json!({"Cmd": ["run"]}), "config of an image"),
        (
            "rootfs",
            json!({"diff_ids": [signed_layer]}),
            "config of an image",
        ),
        ("Config", json!({"Cmd": ["run"]}), "some readers"),
    ] {
        let mut config = blank_config(&layer);
        config[member] = value;
        let entry = with_config(&mut contents, &config, &layer);
        is_second_image(&release, &contents, &entry, why);
    }
}

#[test]
fn a_layer_is_excused_only_if_it_is_there_and_is_text() {
    let release = Release::new();
    let (mut contents, _) = signed_image(&release);
    let mut tar = countersign_core::archive::Writer::tar(Vec::new());
    tar.add("{", b"a program").unwrap();
    let late_nul = format!("{{{}\0", " ".repeat(100_000));
    for bytes in [tar.finish().unwrap(), b"BZh9".into(), late_nul.into()] {
        let layer = contents.blob(CLAIM, bytes);
        let entry = with_config(&mut contents, &blank_config(&layer), &layer);
        is_second_image(&release, &contents, &entry, "is no signature");
        let list = contents.index(std::slice::from_ref(&entry));
        is_second_image(&release, &contents, &list, "is no signature");

        let digest = digest_of(&layer).to_string();
        contents.blobs.insert(digest.clone(), "{}".into());
        is_second_image(&release, &contents, &entry, "does not match");
        contents.blobs.remove(&digest);
        is_second_image(&release, &contents, &entry, "is missing");
    }
}

#[test]
fn another_image_cannot_have_the_chosen_name_in_any_spelling() {
    let release = Release::new();
    for (chosen, name, is_confusable) in [
        ("1.4", "docker.io/library/app:1.4", true),
        ("1.4", "localhost:5000/app:1.4@sha256:00", true),
        ("app:1.4", "docker.io/library/app:1.4", true),
        ("docker.io/app:1.4", "localhost/app:1.4", true),
        ("latest", "localhost:5000/app", true),
        ("1.4", "docker.io/library/app:1.5", false),
        ("app:1.4", "docker.io/library/web:1.4", false),
    ] {
        let (mut contents, image) = signed_image(&release);
        contents.tags.remove("v1");
        contents.tag(chosen, &image);
        let other = contents.image("another");
        let mut for_containerd = other.clone();
        for_containerd["annotations"][FULL_NAME] = name.into();
        for (tag, entry) in [("other", &for_containerd), (name, &other)] {
            let mut contents = contents.clone();
            contents.tag(tag, entry);
            let layout = contents.write(&release);
            let tagged = format!("{layout}:{chosen}");
            match is_confusable {
                true => refused(&release, &tagged, "content", name),
                false => assert_eq!(passes(&release, &tagged, &BOTH).uncovered.len(), 1),
            }
            let _ = passes(&release, &format!("{layout}@{}", digest_of(&image)), &BOTH);
        }
    }
}

#[test]
fn an_attestation_is_not_the_one_whole_platform() {
    let mut release = Release::new();
    release.options.ignore_missing = true;
    let mut contents = Contents::default();
    let mut platform = contents.image("amd64");
    platform["platform"] = json!({"os": "linux", "architecture": "amd64"});
    let statement = contents.blob("application/vnd.in-toto+json", "a statement");
    let unlabelled = contents.manifest(&[statement], None);
    let plain = contents.image("a note");
    let mut unknown = plain.clone();
    unknown["platform"] = json!({"os": "unknown", "architecture": "unknown"});
    let mut annotated = plain.clone();
    annotated["annotations"]["vnd.docker.reference.type"] = "attestation-manifest".into();
    let mut nested = contents.index(&[plain]);
    nested["platform"] = unknown["platform"].clone();

    for attestation in [unlabelled, unknown, annotated, nested] {
        let index = contents.index(&[platform.clone(), attestation.clone()]);
        contents.tag("v1", &index);
        for name in BOTH {
            contents.sign(&release, name, &index);
        }
        let layout = contents.write(&release);
        std::fs::remove_file(release.path(&blob_path(&attestation))).unwrap();
        let _ = passes(&release, &layout, &BOTH);

        contents.write(&release);
        std::fs::remove_file(release.path(&blob_path(&platform))).unwrap();
        refused(&release, &layout, "content", "the layout lacks");
    }
}
