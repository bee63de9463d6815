//! What holds for every command: help, colour, verbosity, pipes.

use std::process::Stdio;

use crate::shell::{Ran, Shell};
use crate::workflow::Team;

#[test]
fn every_command_has_examples_completions_and_a_man_page() {
    let shell = Shell::new();
    shell.run("man pages").expect(0, "");
    for command in
        "verify sign init keygen inspect policy sigstore sigsum ocm case webcat sandbox completions man"
            .split(' ')
    {
        shell.run(&format!("{command} --help")).expect(0, "Example");
        assert!(
            shell
                .read(&format!("pages/countersign-{command}.1"))
                .contains(".SH SYNOPSIS")
        );
    }
    for name in ["bash", "zsh", "fish", "powershell"] {
        shell
            .run(&format!("completions {name}"))
            .expect(0, "policy-hash");
    }
}

/// Help is wrapped to the terminal, and a line that is wrapped cannot be pasted.
#[test]
fn every_example_fits_a_terminal_and_is_a_whole_command() {
    let shell = Shell::new();
    let mut commands = vec![String::new()];
    let mut examples = 0;
    while let Some(command) = commands.pop() {
        let help = shell.run(format!("{command} --help").trim()).stdout;
        let section = |title: &str| {
            let lines = help.lines().skip_while(|line| !line.starts_with(title));
            lines
                .skip(1)
                .take_while(|line| !line.is_empty())
                .collect::<Vec<_>>()
        };
        let entries = section("Commands:")
            .into_iter()
            .filter(|line| !line.starts_with("   "));
        let names = entries.filter_map(|line| line.split_whitespace().next());
        commands.extend(
            names
                .filter(|name| *name != "help")
                .map(|name| format!("{command} {name}")),
        );

        let mut is_continued = false;
        for line in section("Example")
            .into_iter()
            .filter(|line| !line.trim().starts_with('#'))
        {
            assert!(line.len() < 80, "{command}: {line}");
            assert!(
                is_continued || line.contains("countersign") || line.ends_with('\\'),
                "{command}: {line}"
            );
            assert!(
                !line.trim().contains("  ") && !line.contains("HEX"),
                "{command}: {line}"
            );
            assert!(!line.ends_with("\\\\"), "{command}: {line}");
            is_continued = line.ends_with('\\');
            examples += 1;
        }
    }
    assert!(examples > 100, "{examples}");
}

#[test]
fn output_follows_the_flags_and_the_environment() {
    let team = Team::new();
    team.sign("ada", "app").expect(0, "");
    let coloured = |variables: &[(&str, &str)]| {
        let ran = Ran::of(
            team.shell
                .command()
                .args(["verify", "--policy", "countersign.toml", "app"])
                .envs(variables.to_vec()),
            b"",
        );
        ran.stdout.contains('\u{1b}')
    };
    assert!(coloured(&[("CLICOLOR_FORCE", "1")]));
    assert!(!coloured(&[("CLICOLOR_FORCE", "1"), ("NO_COLOR", "1")]) && !coloured(&[]));
    team.verify("-q app").expect(1, "cy must sign");
    team.verify("--markdown app").expect(
        1,
        "### ❌ Not verified\n\n- ✗ `app: not verified`\n  - ✗ `release: has 1, needs 2`",
    );

    let signed = team
        .shell
        .run("-q sign --key cy.key --policy countersign.toml app")
        .expect(0, "");
    let quiet = team.verify("-q app").expect(0, "");
    assert_eq!(
        [signed.stdout, signed.stderr, quiet.stdout, quiet.stderr].concat(),
        ""
    );
    assert!(!team.verify("app").stdout.contains("certificate-chain"));
    team.verify("-v app")
        .expect(0, "app.sigstore.json: certificate-chain");
}

#[test]
fn a_closed_pipe_ends_quietly_and_is_no_pass() {
    let team = Team::new();
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let mut command = team.shell.command();
    // A process that another test has just forked may hold the reader for a moment, so the output outgrows the pipe.
    command
        .args(["verify", "--json", "--policy", "countersign.toml"])
        .args(["app"; 500]);
    let ended = command
        .stdout(writer)
        .stderr(Stdio::piped())
        .output()
        .unwrap();
    assert_eq!((ended.status.code(), ended.stderr), (Some(141), Vec::new()));
}
