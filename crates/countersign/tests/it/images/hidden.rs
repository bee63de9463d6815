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
fn a_layer_is_excused_only_if_it_is_there_and_is_json() {
    let release = Release::new();
    let (mut contents, _) = signed_image(&release);
    let mut tar = countersign_core::archive::Writer::tar(Vec::new());
    tar.add("{", b"a program").unwrap();
    let late_nul = format!("{{{}\0", " ".repeat(100_000));
    for bytes in [
        tar.finish().unwrap(),
        b"BZh9".into(),
        late_nul.into(),
        b"{ no JSON }".into(),
        b"{} and more".into(),
        b"{\"cut\": ".into(),
    ] {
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

/// A JSON object whose first 512 bytes are a tar header, but for the checksum.
fn json_with_header(name: &str, checksum: &str) -> Vec<u8> {
    let mut bytes = format!("{{\"{name}").into_bytes();
    bytes.resize(100, b'a');
    bytes.extend(b"0000755 0000000 0000000 00000000001 00000000000 ");
    bytes.extend(format!("{checksum:8}0").bytes());
    bytes.resize(1024, b'a');
    bytes.extend(b"\": 0}");
    bytes
}

#[test]
fn json_that_is_also_a_tar_is_no_signature() {
    let release = Release::new();
    let (mut contents, _) = signed_image(&release);
    let blank = json_with_header("é", "");
    let unsigned: i32 = blank[..512].iter().map(|&byte| i32::from(byte)).sum();
    let signed = unsigned - 2 * 256;
    let mut layers = Vec::new();
    for sum in [unsigned, signed] {
        layers.push(json_with_header("é", &format!("{sum:07o}")));
        layers.push(json_with_header("é", &format!("{sum:8o}")));
    }

    // Go reads a blank checksum as zero, which signed bytes can add up to.
    let mut zero = json_with_header("", "");
    zero[200..400].copy_from_slice("\u{80}".repeat(100).as_bytes());
    let mut excess: i32 = zero[..512].iter().map(|&byte| i32::from(byte as i8)).sum();
    for byte in &mut zero[400..512] {
        let step = excess.clamp(0, i32::from(b'a' - b'#'));
        *byte -= step as u8;
        excess -= step;
    }
    for byte in &mut zero[2..100] {
        let step = excess.clamp(0, i32::from(b'a' - b'#'));
        *byte -= step as u8;
        excess -= step;
    }
    assert_eq!(excess, 0);
    layers.push(zero);

    for bytes in layers {
        let layer = contents.blob(CLAIM, bytes);
        let entry = with_config(&mut contents, &blank_config(&layer), &layer);
        is_second_image(&release, &contents, &entry, "is no signature");
    }

    let near_miss = json_with_header("é", &format!("{:07o}", signed + 1));
    for bytes in [near_miss, b"{\"a\": 1}\n{\"b\": 2}\n".into()] {
        let layer = contents.blob(CLAIM, bytes);
        let entry = with_config(&mut contents, &blank_config(&layer), &layer);
        contents.tag("sha256-x", &entry);
        let verdict = passes(&release, &contents.write(&release), &BOTH);
        assert!(verdict.uncovered.is_empty());
    }
}

#[test]
fn what_cosign_would_load_as_the_image_is_one() {
    let release = Release::new();
    let (mut contents, _) = signed_image(&release);
    let layer = contents.blob(CLAIM, "{}");
    let mut entry = with_config(&mut contents, &blank_config(&layer), &layer);
    for kind in ["image", "imageIndex"] {
        entry["annotations"]["kind"] = format!("dev.cosignproject.cosign/{kind}").into();
        is_second_image(&release, &contents, &entry, "");
    }
}

#[test]
fn the_parts_of_an_index_are_no_other_images_unless_they_are_named() {
    let release = Release::new();
    let mut contents = Contents::default();
    let amd64 = contents.image("amd64");
    let arm64 = contents.image("arm64");
    let nested = contents.index(std::slice::from_ref(&arm64));
    let index = contents.index(&[amd64.clone(), nested.clone()]);
    contents.tag("v1", &index);
    for name in BOTH {
        contents.sign(&release, name, &index);
    }
    contents.untagged = vec![amd64.clone(), arm64, nested.clone()];
    let layout = contents.write(&release);
    let tagged = format!("{layout}:v1");
    assert!(passes(&release, &layout, &BOTH).uncovered.is_empty());
    assert!(passes(&release, &tagged, &BOTH).uncovered.is_empty());

    let other = contents.image("another");
    let mut named = amd64.clone();
    named["annotations"][FULL_NAME] = "docker.io/library/app:amd64".into();
    let mut for_cosign = amd64;
    for_cosign["annotations"]["kind"] = "dev.cosignproject.cosign/image".into();
    let wrapper = contents.index(&[index, other.clone()]);
    for entry in [other.clone(), named, for_cosign, wrapper] {
        let mut contents = contents.clone();
        contents.untagged.push(entry);
        refused(
            &release,
            &contents.write(&release),
            "read",
            "more than one image",
        );
        assert_eq!(passes(&release, &tagged, &BOTH).uncovered.len(), 1);
    }

    let forged = contents.index(std::slice::from_ref(&other));
    let forged = contents.blobs[&digest_of(&forged).to_string()].clone();
    contents
        .blobs
        .insert(digest_of(&nested).to_string(), forged);
    contents.untagged = vec![other];
    refused(
        &release,
        &contents.write(&release),
        "read",
        "more than one image",
    );
}

#[test]
fn blobs_that_nothing_refers_to_are_not_listed() {
    let release = Release::new();
    let (mut contents, _) = signed_image(&release);
    contents.image("another");
    let verdict = passes(&release, &contents.write(&release), &BOTH);
    assert!(verdict.uncovered.is_empty());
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
        ("localhost/app:latest", "app", true),
        ("docker.io/library/app", "app", true),
        ("app", "localhost/app:latest", true),
        ("localhost/app:1.4", "app", false),
        ("localhost/app:latest", "web", false),
        ("latest", "1.4", false),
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
