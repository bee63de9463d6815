//! Files that release 0.1.0 wrote, which stand for what users have stored. Never write them anew.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::shell::{Ran, Shell};

/// Judges just after the files were signed, so that they never expire.
pub(crate) const THEN: &str = "--offline --at 2026-12-21T11:28:17Z";

fn stored(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/released")
        .join(name)
}

pub(crate) fn read(name: &str) -> String {
    fs::read_to_string(stored(name)).unwrap()
}

/// Runs a command line among the stored files.
pub(crate) fn run(line: &str) -> Ran {
    let shell = Shell::new();
    Ran::of(
        shell
            .command()
            .current_dir(stored(""))
            .args(line.split_whitespace()),
        b"",
    )
}

/// Runs `verify` under a policy that has all the signers, of whom one is enough.
pub(crate) fn verify(arguments: &str) -> Ran {
    run(&format!(
        "verify {THEN} --policy policies/any-signer.toml {arguments}"
    ))
}

#[track_caller]
fn assert_signed(arguments: &str, format: &str, signers: &[&str]) {
    let report = verify(&format!("--json {arguments}")).expect(0, "").json();
    let verdict = &report["results"][0];
    assert_eq!(verdict["format"], format);
    assert_eq!(verdict["signers"], json!(signers));
    assert_eq!(verdict["uncovered"], json!([]));
}

#[test]
fn policies_keep_their_hashes() {
    let released = [
        (
            "any-signer",
            "ec53225a24372048590256de70acb205a7aa199aed9c4a5b60dbbf5b4a255fe8",
        ),
        (
            "built-in-names",
            "598c291c782998a73594b9e6714f5230be9ec773898e49d7e675f10afa7828f9",
        ),
        (
            "every-key",
            "0cf1ab0bdd6932605c181c4587b8d357c772fab90aff3bdeb29ac31e7098908e",
        ),
    ];
    for (name, hash) in released {
        let printed = run(&format!("policy hash policies/{name}.toml")).expect(0, "");
        assert_eq!(printed.stdout.trim_end(), hash, "{name}");
    }
}

#[test]
fn a_policy_with_every_key_keeps_its_canonical_form() {
    let printed = run("policy hash --canonical policies/every-key.toml").expect(0, "");
    assert_eq!(printed.stdout, read("policies/every-key.canonical.json"));
}

#[test]
fn each_kind_of_evidence_counts_for_its_signer() {
    let on_rekor_v1 = ("app.txt.sigstore.json", "sigstore", "ada");
    let on_rekor_v2 = ("app.txt.bo.sigstore.json", "sigstore", "bo");
    let by_a_workflow = ("app.txt.ci.sigstore.json", "sigstore", "ci");
    let by_a_key = ("app.txt.key-1d0a5d04.sigstore.json", "sigstore", "di");
    let in_sigsum = ("app.txt.proof", "sigsum", "cy");
    for (evidence, format, signer) in [on_rekor_v1, on_rekor_v2, by_a_workflow, by_a_key, in_sigsum]
    {
        assert_signed(
            &format!("--evidence file/{evidence} file/app.txt"),
            format,
            &[signer],
        );
    }
}

#[test]
fn evidence_is_found_beside_its_file() {
    assert_signed("file/app.txt", "mixed", &["ada", "bo", "ci", "cy", "di"]);
}

#[test]
fn a_folder_whose_list_holds_a_bundle_verifies() {
    assert!(read("folder/SHA256SUMS").contains("app.txt.sigstore.json"));
    assert_signed("folder", "folder", &["bo", "cy"]);
}

#[test]
fn an_ocm_archive_verifies_by_key_certificate_and_identity() {
    assert_signed("component", "ocm", &["acme", "ada", "ed"]);
}

#[test]
fn a_case_verifies_in_both_layouts() {
    assert_signed("case-ibm", "case", &["acme"]);
    assert_signed("case-spec", "case", &["acme"]);
}

#[test]
fn webcat_manifests_verify_in_both_designs() {
    let site = format!("webcat verify {THEN} --root webcat/site");
    let enrolled = "--manifest webcat/sigsum-manifest.json --enrollment webcat/enrollment.json";
    run(&format!("{site} {enrolled}")).expect(0, "");
    let by_headers = "--manifest webcat/headers-manifest.json --headers webcat/headers.txt";
    run(&format!(
        "{site} {by_headers} --trusted-root trust/trusted-root.json"
    ))
    .expect(0, "ada@example.org");
}

#[test]
fn exit_codes_keep_their_meanings() {
    verify("file/app.txt").expect(0, "");
    verify("--evidence file/app.txt.proof folder/docs/notes.txt").expect(1, "");
    verify("--no-such-flag file/app.txt").expect(2, "");
    verify("sha256:00").expect(2, "");
    verify("absent").expect(3, "");
}

/// Starts a log that answers every request with `tree_head`, and gives its URL.
fn serve_tree_head(tree_head: String) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let mut request = BufReader::new(&stream).lines().map_while(Result::ok);
            request.find(String::is_empty);
            let head = format!(
                "HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: {}",
                tree_head.len()
            );
            write!(stream, "{head}\r\n\r\n{tree_head}").unwrap();
        }
    });
    url
}

/// A folder with the stored state, and a policy whose log has not grown since. Also gives the log's key hash.
pub(crate) fn monitored() -> (Shell, String) {
    let text = read("monitor-state.json");
    let state: Value = serde_json::from_str(&text).unwrap();
    let (key_hash, log) = state["logs"].as_object().unwrap().iter().next().unwrap();
    let url = serve_tree_head(log["tree_head"].as_str().unwrap().to_owned());
    let policy = read("trust/sigsum.policy");
    let old_url = policy
        .split_whitespace()
        .find(|word| word.starts_with("http://"))
        .unwrap();

    let shell = Shell::new();
    shell.write("state.json", text);
    shell.write("sigsum.policy", policy.replace(old_url, &url));
    shell.write("cy.pub", read("trust/cy.pub"));
    (shell, key_hash.clone())
}

#[test]
fn a_monitor_reports_nothing_that_its_stored_state_has_seen() {
    let (shell, _) = monitored();
    for keys in ["cy.pub", ""] {
        let ran = shell.run(&format!(
            "sigsum monitor --once --state state.json -p sigsum.policy {keys}"
        ));
        assert_eq!(ran.expect(0, "").stdout, "");
    }
}

/// An SSH signature of a named release, the policy that follows its own, and the approval of that.
#[test]
fn a_named_release_and_the_next_policy_keep_verifying() {
    let first = "--policy named/first.toml \
                 --policy-hash 13c7e8855405e89036cd53f71f0ee6c31f220b386f2e6c82d1b81dfe5930691e";
    run(&format!("verify {THEN} {first} --release 1.4.0 named/dist")).expect(0, "app 1.4.0");
    let next = "44428ca79bf439c4afc632b8b9b2e0dd593b7bd09893380e021cefbad973f9d1";
    run(&format!("policy accept {THEN} {first} named/next.toml")).expect(0, next);
}
