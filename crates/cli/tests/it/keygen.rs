//! `keygen`, and signing with what it makes.

use crate::shell::{Ran, Shell};
use crate::workflow::{TRUST, Team};

fn run_with(shell: &Shell, passphrase: &str, line: &str) -> Ran {
    let mut command = shell.command();
    command.env("COUNTERSIGN_PASSPHRASE", passphrase);
    Ran::of(command.args(line.split_whitespace()), b"")
}

#[test]
fn a_new_key_of_each_type_signs_and_verifies() {
    let team = Team::new();
    let shell = &team.shell;
    for (kind, service) in [
        ("ed25519", ""),
        ("p256", "--trust-config box/trust-config.json"),
        ("rsa", "--trust-config box/trust-config.json"),
    ] {
        shell
            .run(&format!("keygen --type {kind} --no-passphrase -o {kind}"))
            .expect(0, &format!("init --key {kind}.pub"));
        shell
            .run(&format!("init --overwrite --key {kind}.pub {TRUST}"))
            .expect(0, "1 of 1");
        shell
            .run(&format!(
                "sign --policy countersign.toml --key {kind} {service} app"
            ))
            .expect(0, "Signed app");
        team.verify("app").expect(0, "has 1, needs 1");
    }
}

#[test]
fn a_key_is_encrypted_unless_told_otherwise() {
    let shell = Shell::new();
    run_with(&shell, "", "keygen -o key").expect(2, "give --no-passphrase");
    assert!(!shell.path("key").exists() && !shell.path("key.pub").exists());

    run_with(&shell, "sesame", "keygen -o key").expect(0, "key.pub");
    run_with(&shell, "wrong", "sigsum key sign -k key").expect(1, "wrong passphrase");
    run_with(&shell, "sesame", "sigsum key sign -k key").expect(0, "");
}

#[test]
fn a_key_is_never_replaced() {
    let shell = Shell::new();
    shell.run("keygen --no-passphrase -o key").expect(0, "");
    let first = shell.read("key");
    shell
        .run("keygen --no-passphrase -o key")
        .expect(1, "key already exists");
    shell
        .run("keygen --no-passphrase -o other.pub")
        .expect(2, "no name for a private key");
    assert_eq!(shell.read("key"), first);
}

#[test]
fn the_next_step_of_init_works_for_the_default_kind_of_key() {
    let team = Team::new();
    let shell = &team.shell;
    shell.run("keygen --no-passphrase -o k").expect(0, "");
    shell
        .run("init --overwrite --key k.pub --trusted-root box/trusted-root.json")
        .expect(0, "--key PRIVATE-KEY --sigstore PATH");
    let sign = "sign --dry-run --policy countersign.toml --key k app";
    shell.run(sign).expect(2, "give --sigstore, since");
    shell
        .run(&format!(
            "{sign} --sigstore --trust-config box/trust-config.json"
        ))
        .expect(0, "through Sigstore");
}
