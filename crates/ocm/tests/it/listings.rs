//! The lists of descriptors that `ocm get componentversions` prints.

use std::fs;

use countersign_core::yaml;
use countersign_ocm::{Options, SignOptions, is_target};
use serde_json::{Value, json};

use crate::fixture::{OnDisk, descriptor, passed, refused, sign, verify};

fn shapes(first: &Value, second: &Value) -> [String; 6] {
    let top = json!({"context": [], "element": first});
    let below = json!({"context": ["example.org/a:v1.0.0-rc.1+b"], "element": second});
    [
        yaml::to_string(&json!([first, second])),
        format!(
            "---\n{}---\n{}",
            yaml::to_string(first),
            yaml::to_string(second)
        ),
        json!([first, second]).to_string(),
        format!("{first}\n{second}\n"),
        json!({"items": [first, second]}).to_string(),
        json!({"items": [top, below]}).to_string(),
    ]
}

#[test]
fn each_shape_is_signed_as_it_is_and_covers_every_item() {
    for text in shapes(&descriptor("a", &[], &["b"]), &descriptor("b", &[], &[])) {
        let disk = OnDisk::file(&text);
        sign(
            disk.path(),
            &SignOptions::new("release"),
            &Options::default(),
        )
        .unwrap();
        let _ = passed(verify(disk.path(), &Options::default()));

        let signed = fs::read_to_string(disk.path()).unwrap();
        assert_eq!(signed.chars().next(), text.chars().next());
        assert_eq!(signed.contains("element"), text.contains("element"));
        let named = disk.path().with_extension("yaml");
        fs::write(&named, &signed).unwrap();
        assert!(is_target(&named));

        let (before, after) = signed.rsplit_once("example.org").unwrap();
        let edited = OnDisk::file(format!("{before}other.org{after}"));
        let verdict = verify(edited.path(), &Options::default());
        refused(&verdict, "content", "not the one that was hashed");
    }
}

#[test]
fn a_list_cannot_give_one_version_in_two_ways() {
    for text in shapes(&descriptor("a", &[], &[]), &descriptor("a", &[], &["b"])) {
        let verdict = verify(OnDisk::file(text).path(), &Options::default());
        refused(&verdict, "descriptor", "listed twice");
    }
}

#[test]
fn a_malformed_item_is_named() {
    let list = json!([descriptor("a", &[], &[]), {"meta": {"schemaVersion": "v2"}}]);
    let verdict = verify(OnDisk::file(list.to_string()).path(), &Options::default());
    refused(&verdict, "descriptor", "descriptor 2");
}

#[test]
fn a_wrapper_with_anything_of_its_own_makes_no_list_of_descriptors() {
    let disk = OnDisk::file(descriptor("a", &[], &[]).to_string());
    let options = Options::default();
    sign(disk.path(), &SignOptions::new("release"), &options).unwrap();
    let signed: Value = serde_json::from_slice(&fs::read(disk.path()).unwrap()).unwrap();
    let honest = json!({"context": [], "element": signed});
    let named = disk.path().with_extension("yaml");
    for text in shapes(&signed, &signed) {
        fs::write(&named, text).unwrap();
        let _ = passed(verify(&named, &options));
    }

    for (member, value) in [
        ("kind", json!("Pod")),
        ("Element", json!({})),
        ("context", json!({"run": "anything"})),
        ("context", json!("example.org/a:1.0.0")),
        ("context", json!([{"run": "anything"}])),
        ("context", json!(["https://example.org/other"])),
        ("context", json!(["run this:1.0.0"])),
    ] {
        let mut posing = honest.clone();
        posing[member] = value;
        for text in shapes(&posing, &honest) {
            fs::write(&named, &text).unwrap();
            assert!(!is_target(&named), "{text}");
            assert!(!verify(&named, &options).is_verified(), "{text}");
        }
        for text in shapes(&signed, &posing) {
            fs::write(&named, text).unwrap();
            refused(&verify(&named, &options), "descriptor", "descriptor 2");
        }
    }

    fs::write(
        &named,
        json!({"items": [honest], "kind": "Pod"}).to_string(),
    )
    .unwrap();
    assert!(!is_target(&named));
    refused(&verify(&named, &options), "descriptor", "not a component");
}
