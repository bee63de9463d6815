//! Checksum lists under OpenPGP: detached, in text mode and clear-signed, and the folders that hold them.

use countersign::{HashAlgorithm::Sha256, check};
use countersign_sandbox::unlogged::gpg::*;
use pgp::packet::SignatureType;

use crate::openpgp::{ADA, BO, trusting_two};
use crate::release::*;

fn line(name: &str, content: &str) -> String {
    format!("{}  {name}\n", Sha256.hash(content.as_bytes()).to_hex())
}

/// A folder `dist` with the files `a` and `b` that needs ada and bo, and its list.
fn unsigned() -> (Release, Key, Key, String) {
    let (release, ada, bo) = trusting_two();
    release.write("dist/a", "one");
    release.write("dist/b", "two");
    (release, ada, bo, line("a", "one") + &line("b", "two"))
}

#[test]
fn one_folder_meets_a_quorum_of_every_kind() {
    let (mut release, ada, _, list) = unsigned();
    let (di, ed) = (
        countersign_sandbox::unlogged::ssh::Key::new(4),
        countersign_sandbox::unlogged::minisign::Key::new(5),
    );
    let identity = format!("bo = {{ identity = \"bo@example.org\", issuer = \"{ISSUER}\" }}");
    let ssh = format!("di = {{ ssh = \"{}\" }}", di.line());
    release.trust(
        4,
        &[
            ADA,
            &identity,
            &ssh,
            &format!("ed = {{ minisign = \"{}\" }}", ed.line()),
        ],
    );
    release.write("dist/SHA256SUMS", &list);
    release.write("dist/SHA256SUMS.asc", ada.sign_armoured(list.as_bytes()));
    release.write("dist/SHA256SUMS.sig", di.sign("file", list.as_bytes()));
    release.write(
        "dist/SHA256SUMS.minisig",
        ed.minisign("ED", "1.0", list.as_bytes()),
    );
    release.sign("dist/SHA256SUMS", &["bo"]);
    for subject in ["dist", "dist/a"] {
        let verdict = release.expect(subject, true, &["ada", "bo", "di", "ed"], "");
        assert_eq!(verdict.warnings, [""; 0]);
    }
    release.write("dist/a", "changed");
    _ = release.expect("dist", false, &["ada", "bo", "di", "ed"], "a has changed");
}

#[test]
fn a_text_mode_signature_counts_for_a_list_with_either_line_end() {
    let (mut release, ada, _, list) = unsigned();
    release.trust(1, &[ADA]);
    let sign = |text: &[u8]| {
        release.write(
            "dist/SUMS.asc",
            ada.starts(SignatureType::Text, 30).of_data(text),
        )
    };
    sign(list.as_bytes());
    for text in [list.clone(), list.replace('\n', "\r\n")] {
        release.write("dist/SUMS", text);
        _ = release.expect("dist", true, &["ada"], "2 files as in SUMS");
    }
    release.write("dist/SUMS", list.replace('\n', " \n"));
    _ = release.expect_failed("dist/SUMS", check::SIGNATURE, "the file has changed");

    let long = format!("#{}\n{list}", " ".repeat(4 << 20));
    sign(long.as_bytes());
    release.write("dist/SUMS", long);
    _ = release.expect_failed(
        "dist/SUMS",
        check::SIGNATURE_FORM,
        "over the limit of 4194304",
    );

    let wide: Vec<u8> = list.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for no_plain_list in [format!("cat <<E\n{list}E\n").into_bytes(), wide] {
        sign(&no_plain_list);
        release.write("dist/SUMS", no_plain_list);
        _ = release.expect_failed(
            "dist/SUMS",
            check::SIGNATURE_FORM,
            "only for a checksum list",
        );
    }
}

#[test]
fn a_clear_signed_list_covers_its_files_under_any_usual_name() {
    let (release, ada, bo, list) = unsigned();
    let signed = clear_sign(&list, &[&ada, &bo]);
    for (name, text) in [
        ("dist/SHASUMS256.txt.asc", signed.clone()),
        ("dist/MANIFEST", signed.replace('\n', "\r\n")),
        ("dist/SHA256SUMS", signed.replace("  a\n", "  a \t\n")),
    ] {
        release.write(name, text);
        for subject in ["dist", "dist/a", name] {
            _ = release.expect(subject, true, &["ada", "bo"], "");
        }
        release.write("dist/a", "changed");
        for subject in ["dist", "dist/a"] {
            _ = release.expect(subject, false, &["ada", "bo"], "a has changed");
        }
        release.write("dist/a", "one");
        std::fs::remove_file(release.path(name)).unwrap();
    }
}

#[test]
fn a_clear_signed_list_refuses_a_file_whatever_else_vouches_for_it() {
    let (release, ada, bo, _) = unsigned();
    release.write("dist/a.sig", [ada.sign(b"one"), bo.sign(b"one")].concat());
    release.write(
        "dist/CHECKSUM",
        clear_sign(&line("a", "other"), &[&ada, &bo]),
    );
    _ = release.expect("dist/a", false, &["ada", "bo"], "a has changed");
}

#[test]
fn nothing_outside_the_signed_frame_is_taken() {
    let (mut release, ada, _, list) = unsigned();
    release.trust(1, &[ADA]);
    let signed = clear_sign(&list, &[&ada]);
    let evil = line("evil", "evil");
    release.write("dist/evil", "evil");
    let begin = "-----BEGIN PGP SIGNATURE-----\n";
    for text in [
        format!("{evil}{signed}"),
        format!("{signed}{evil}"),
        format!("{signed}{}", clear_sign(&evil, &[&Key::new(9)])),
        signed.replace("Hash: SHA512\n", &format!("Hash: SHA512\n{evil}")),
        signed.replace("Hash: SHA512", "Hash: SHA512\rAll is well"),
        signed.replace("Hash: SHA512", "Comment: All is well"),
        signed.replace(begin, &format!("{begin}{evil}")),
        signed.replace(begin, &format!("{begin}Comment: a\r{evil}")),
    ] {
        release.write("dist/SUMS", text);
        assert!(!release.verify("dist/evil").is_verified());
        for subject in ["dist", "dist/a", "dist/SUMS"] {
            _ = release.expect(subject, false, &[], "outside the signed frame");
        }
    }
    release.write(
        "dist/SUMS",
        signed.replace(begin, &format!("{evil}{begin}")),
    );
    _ = release.expect_failed("dist/evil", check::SIGNATURE, "the file has changed");

    // A comment is part of the frame, and no line of the list.
    let digest = Sha256.hash(b"evil").to_hex();
    release.write(
        "dist/SUMS",
        signed.replace(begin, &format!("{begin}Comment: (evil) = {digest}\n")),
    );
    _ = release.expect("dist/a", true, &["ada"], "");
    assert!(!release.verify("dist/evil").is_verified());
}

#[test]
fn a_clear_signed_file_is_its_own_evidence() {
    let (release, ada, bo) = trusting_two();
    let text = "Origin: here\n- a list\n-----BEGIN PGP SIGNATURE-----\n\nthe end\n";
    let signed = clear_sign(text, &[&ada, &bo]);
    release.write("InRelease", &signed);
    _ = release.expect("InRelease", true, &["ada", "bo"], "");

    release.write("InRelease", signed.replace("here", "there"));
    _ = release.expect_failed("InRelease", check::SIGNATURE, "the file has changed");
    release.write("InRelease", signed.replace("- - a list", "-a list"));
    _ = release.expect_failed("InRelease", check::SIGNATURE_FORM, "not escaped");
    release.write("InRelease", signed + &"\n".repeat(4 << 20));
    _ = release.expect("InRelease", false, &[], "over the limit of 4194304");
}

#[test]
fn a_signature_of_exact_bytes_cannot_be_put_in_a_frame() {
    let (release, ada, _) = trusting_two();
    release.write(
        "note.asc",
        format!(
            "-----BEGIN PGP SIGNED MESSAGE-----\n\nhello\n{}",
            ada.sign_armoured(b"hello")
        ),
    );
    _ = release.expect_failed("note.asc", check::SIGNATURE_FORM, "it signs exact bytes");
}

#[test]
fn a_clear_signed_copy_counts_for_a_list_with_the_same_text_only() {
    let (release, ada, bo, list) = unsigned();
    release.write("dist/SUMS", &list);
    release.write("dist/SUMS.asc", clear_sign(&list, &[&ada]));
    release.write("dist/SUMS.sig", bo.sign(list.as_bytes()));
    _ = release.expect("dist", true, &["ada", "bo"], "2 files as in SUMS");
    release.write("dist/SUMS.asc", clear_sign(&list, &[&ada, &bo]));
    let verdict = release.expect("dist", true, &["ada", "bo"], "");
    assert_eq!(
        (verdict.roots, verdict.warnings),
        (vec!["SUMS".to_owned()], vec![])
    );

    // One with another text is no copy, and is a root by itself.
    release.write(
        "dist/SUMS.sig",
        [ada.sign(list.as_bytes()), bo.sign(list.as_bytes())].concat(),
    );
    release.write(
        "dist/SUMS.asc",
        clear_sign(&format!("# A title\n{list}"), &[&ada, &bo]),
    );
    assert_eq!(
        release.expect("dist", true, &["ada", "bo"], "").roots.len(),
        2
    );

    std::fs::remove_file(release.path("dist/SUMS.sig")).unwrap();
    release.write("dist/SUMS", list + &line("evil", "evil"));
    _ = release.expect_failed("dist/SUMS", check::SUBJECT, "a text of its own");
    assert!(!release.verify("dist").is_verified());

    release.write("app.asc", clear_sign("a release\n", &[&ada, &bo]));
    _ = release.expect_failed("app", check::SUBJECT, "only for a checksum list");
}

#[test]
fn a_clear_signed_file_that_falls_short_is_no_mere_evidence() {
    let (release, ada, bo, list) = unsigned();
    release.write("dist/SUMS.asc", clear_sign(&list, &[&ada, &bo]));
    for (name, text) in [
        ("dist/a.asc", "run me\n".to_owned()),
        ("dist/MORE-SUMS", line("a", "one")),
    ] {
        release.write(name, clear_sign(&text, &[&ada]));
        _ = release.expect("dist", false, &["ada"], "does not meet the policy");
        release.write(name, clear_sign(&text, &[&ada, &bo]));
        _ = release.expect("dist", true, &["ada", "bo"], "signed apart");
    }
}

#[test]
fn text_beside_a_good_signature_is_not_let_into_a_folder() {
    let (mut release, ada, bo, list) = unsigned();
    release.write("dist/SUMS", &list);
    release.write("dist/SUMS.sig", bo.sign(list.as_bytes()));
    release.write(
        "dist/SUMS.asc",
        format!("rm -r ~\n{}", ada.sign_armoured(list.as_bytes())),
    );
    assert_eq!(release.verify("dist").uncovered, ["SUMS.asc"]);
    release.trust(1, &[BO]);
    assert_eq!(release.verify("dist").uncovered, ["SUMS.asc"]);
}

#[test]
fn under_an_older_policy_a_clear_signed_list_is_a_file_as_before() {
    let release = Release::new();
    release.write("dist/a", "one");
    release.write(
        "dist/SUMS.asc",
        clear_sign(&(line("a", "one") + &line("absent", "")), &[&Key::new(1)]),
    );
    release.sign("dist/a", &["ada", "bo"]);
    release.sign("dist/SUMS.asc", &["ada", "bo"]);
    _ = release.expect("dist", true, &["ada", "bo"], "signed one by one");
}

#[test]
fn a_clear_signed_copy_needs_no_cover_whoever_signed_it_and_with_whatever_hashes() {
    let (mut release, ada, bo, list) = unsigned();
    release.write("dist/SUMS", &list);
    release.write("dist/SUMS.sig", ada.sign(list.as_bytes()));
    release.trust(1, &[ADA]);
    for keys in [&[&ada, &bo][..], &[&bo]] {
        let copy = clear_sign(&list, keys).replace("Hash: SHA512", "Hash: SHA256,SHA512");
        for name in ["dist/SUMS.asc", "dist/SUMS.team.asc"] {
            release.write(name, &copy);
            assert_eq!(release.expect("dist", true, &["ada"], "").roots, ["SUMS"]);
            release.write(name, copy.replace("  b\n", "  b\nrm -r ~\n"));
            assert!(!release.verify("dist").is_verified());
            std::fs::remove_file(release.path(name)).unwrap();
        }
    }
}
