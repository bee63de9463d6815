//! Each change to a signed CASE is refused or reported, and each change of mere layout is not.

use std::fs;

use countersign_case::{Layout, VerifyOptions, verify};
use countersign_core::archive::{self, Writer};

use crate::sample::{ACME, FILES, LAYOUTS, Sample, assert_refused, failed};

fn all_paths() -> Vec<&'static str> {
    FILES
        .iter()
        .map(|(path, _)| *path)
        .chain(["digests.yaml", "signature.yaml"])
        .collect()
}

fn is_flattened(path: &str) -> bool {
    path.ends_with(".yaml")
        && !path.contains("/files/")
        && !matches!(path, "digests.yaml" | "signature.yaml")
}

/// Even `--allow-uncovered` must not let the change through.
fn lenient(sample: &Sample) -> countersign_core::report::Verdict {
    let mut options = VerifyOptions::default();
    options.allow_uncovered = true;
    verify(&sample.root, &ACME.key(), &options)
}

#[test]
fn changing_any_file_is_refused_by_the_check_that_covers_it() {
    for layout in LAYOUTS {
        let sample = Sample::signed(layout);
        for path in all_paths() {
            let original = sample.read(path);
            let is_inventory = path.ends_with("/inventory.yaml");
            sample.append(
                path,
                if is_inventory {
                    "  added: true\n"
                } else {
                    "added: true\n"
                },
            );
            let expected = match (path, layout) {
                ("signature.yaml", _) => vec!["signature"],
                ("digests.yaml", _) => vec!["data-digest"],
                (_, Layout::Ibm) if is_flattened(path) => vec!["flattened-document"],
                _ if is_flattened(path) => vec!["data-digest", "flattened-document"],
                _ => vec!["files"],
            };
            assert_eq!(failed(&lenient(&sample)), expected, "{path}, {layout}");
            sample.write(path, original);
        }
        assert!(sample.verify().is_verified());
    }
}

#[test]
fn removing_renaming_or_swapping_any_file_is_refused() {
    for layout in LAYOUTS {
        let (sample, paths) = (Sample::signed(layout), all_paths());
        for (position, path) in paths.iter().enumerate() {
            let original = sample.read(path);
            sample.remove(path);
            assert!(!lenient(&sample).is_verified(), "{path} removed, {layout}");
            let renamed = path
                .rsplit_once('/')
                .map_or(format!("x{path}"), |(folder, name)| {
                    format!("{folder}/x{name}")
                });
            sample.write(&renamed, &original);
            assert!(!lenient(&sample).is_verified(), "{path} renamed, {layout}");
            sample.remove(&renamed);
            for other in &paths[position + 1..] {
                let others = sample.read(other);
                sample.write(path, &others);
                sample.write(other, &original);
                assert!(
                    !lenient(&sample).is_verified(),
                    "{path} swapped with {other}, {layout}"
                );
                sample.write(other, others);
            }
            sample.write(path, original);
        }
        fs::rename(
            sample.root.join("inventory/setup"),
            sample.root.join("inventory/other"),
        )
        .unwrap();
        assert!(failed(&lenient(&sample)).contains(&"flattened-document"));
    }
}

#[test]
fn an_added_file_is_listed_and_only_a_licence_text_passes_unasked() {
    let sample = Sample::signed(Layout::Ibm);
    for (path, text) in [
        ("run.sh", "x"),
        (".hidden", ""),
        ("extra.yaml", "{{ not yaml"),
        ("licenses.txt", "x"),
        ("certifications/other.yml", "x: 1"),
        ("inventory/new/README.md", "x"),
        ("inventory/setup/README.md", "x"),
        (
            "inventory/setup/actions.yaml",
            "# flattened to null, as if it were absent\n",
        ),
        ("inventory/web/files/case.yaml", "x"),
        ("inventory/web/files/licenses/x", "x"),
    ] {
        sample.write(path, text);
        assert_refused(&sample.verify(), "coverage", path);
        let allowed = lenient(&sample);
        assert!(allowed.is_verified());
        assert_eq!(allowed.uncovered, [path]);
        sample.remove(path);
    }
    sample.write("licenses/de.txt", "x");
    let verdict = sample.verify();
    assert!(verdict.is_verified() && verdict.warnings[0].contains("licenses/de.txt"));
    assert_eq!(verdict.uncovered, ["licenses/de.txt"]);
}

#[test]
fn an_added_document_changes_the_canonical_json() {
    for (layout, path, check) in [
        (
            Layout::Ibm,
            "inventory/setup/actions.yaml",
            "flattened-document",
        ),
        (
            Layout::Ibm,
            "inventory/new/resources.yaml",
            "flattened-document",
        ),
        (Layout::Spec, "qualification.yaml", "data-digest"),
    ] {
        let sample = Sample::signed(layout);
        sample.write(path, "added: true\n");
        assert_refused(&lenient(&sample), check, "changed content");
    }
    let sample = Sample::signed(Layout::Ibm);
    sample.write("certifications/more.yaml", "added: true\n");
    assert_refused(
        &lenient(&sample),
        "flattened-document",
        "several YAML files",
    );
}

#[test]
fn what_the_flattening_drops_is_uncovered() {
    let sample = Sample::signed(Layout::Ibm);
    sample.append("inventory/web/inventory.yaml", "actions: {run: true}\n");
    sample.append("roles.yaml", "---\nroles: {admin: true}\n");
    let verdict = sample.verify();
    assert_eq!(failed(&verdict), ["coverage"]);
    assert_eq!(
        verdict.uncovered,
        [
            "inventory/web/inventory.yaml#actions",
            "roles.yaml#second-document"
        ]
    );

    let sample = Sample::signed(Layout::Spec);
    sample.append("inventory/web/inventory.yaml", "actions: {run: true}\n");
    assert_eq!(failed(&sample.verify()), ["data-digest"]);
}

#[test]
fn comments_key_order_and_encoding_of_a_flattened_file_change_nothing() {
    for layout in LAYOUTS {
        let sample = Sample::signed(layout);
        for path in all_paths().into_iter().filter(|path| is_flattened(path)) {
            sample.edit(path, |value| {
                *value = value
                    .as_object()
                    .unwrap()
                    .clone()
                    .into_iter()
                    .rev()
                    .collect()
            });
            sample.write(
                path,
                format!("\u{feff}# A comment\n---\n{}\n", sample.read(path)).replace('\n', "\r\n"),
            );
        }
        let reordered = "\u{feff}roles: {metadata: {name: 'roles'}, roleDefs: {}} # moved";
        sample.write(
            "roles.yaml",
            reordered
                .encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect::<Vec<_>>(),
        );
        let verdict = sample.verify();
        assert!(
            verdict.is_verified() && verdict.warnings.is_empty() && verdict.uncovered.is_empty(),
            "{verdict:#?}"
        );
    }
}

#[test]
fn a_repeated_key_is_refused_with_its_place() {
    let sample = Sample::signed(Layout::Ibm);
    sample.write(
        "prereqs.yaml",
        "prereqs: {other: 1}\nprereqs:\n  prereqDefs: {}\n",
    );
    assert_refused(
        &sample.verify(),
        "flattened-document",
        "prereqs.yaml: line 2",
    );
}

#[test]
fn every_file_that_differs_or_is_missing_is_listed_with_its_cause() {
    let sample = Sample::signed(Layout::Ibm);
    sample.remove("LICENSE");
    sample.write("README.md", sample.read("README.md").replace('\n', "\r\n"));
    sample.write("inventory/web/files/run.sh", "other");
    for words in [
        "LICENSE is missing",
        "README.md differs only in its line ends",
        "files/run.sh differs: expected",
    ] {
        assert_refused(&sample.verify(), "files", words);
    }
    let digests = sample.read("digests.yaml");
    for (saved, words) in [
        (digests.replace('\n', "\r\n"), "only in its line ends"),
        (format!("\u{feff}{digests}"), "byte-order mark"),
        (digests.trim_end().to_owned(), "at its end"),
        (format!("# comment\n{digests}"), "byte for byte, differs"),
    ] {
        sample.write("digests.yaml", saved);
        assert_refused(&sample.verify(), "data-digest", words);
    }
}

#[test]
fn an_archive_is_judged_like_its_folder_and_may_hold_nothing_beside_it() {
    let sample = Sample::signed(Layout::Ibm);
    let packed = sample.pack(sample.scratch.path());
    let with = |extra: &str| {
        let mut writer = Writer::tgz(Vec::new());
        archive::walk(&packed, |entry| writer.copy(entry)).unwrap();
        writer.add(extra, b"x").unwrap();
        let path = sample.scratch.path().join("changed");
        fs::write(&path, writer.finish().unwrap()).unwrap();
        verify(&path, &ACME.key(), &VerifyOptions::default())
    };
    assert!(with("app/licenses/more").is_verified());
    assert_refused(&with("app/more"), "coverage", "more");
    assert_refused(&with("more"), "read", "more is outside");
    assert_refused(
        &with("other/licenses/more"),
        "read",
        "other/licenses/more is outside",
    );
}

#[cfg(unix)]
#[test]
fn a_link_in_place_of_a_file_is_refused() {
    let sample = Sample::signed(Layout::Ibm);
    let outside = sample.scratch.path().join("outside");
    fs::rename(sample.root.join("LICENSE"), &outside).unwrap();
    std::os::unix::fs::symlink(outside, sample.root.join("LICENSE")).unwrap();
    assert_refused(&lenient(&sample), "read", "LICENSE is a symbolic link");
}

#[test]
fn an_added_licence_text_that_would_overwrite_a_signed_one_is_refused() {
    let sample = Sample::signed(Layout::Ibm);
    let packed = sample.pack(sample.scratch.path());
    for name in ["TERMS.txt", "terms.txt.", "terms.txt::$DATA"] {
        let name = format!("licenses/{name}");
        let mut writer = Writer::tgz(Vec::new());
        archive::walk(&packed, |entry| writer.copy(entry)).unwrap();
        writer.add(&format!("app/{name}"), b"Other terms").unwrap();
        let path = sample.scratch.path().join("changed");
        fs::write(&path, writer.finish().unwrap()).unwrap();
        let verdict = verify(&path, &ACME.key(), &VerifyOptions::default());
        assert_refused(&verdict, "coverage", &name);
        assert!(verdict.warnings[0].contains("can overwrite licenses/terms.txt"));
    }
}
