//! What the manual shows: the demo, the example release and the tutorial. The manual is not in the packaged crate.

use std::path::{Path, PathBuf};

use crate::shell::{Ran, Shell};

fn checkout() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

#[test]
fn the_demo_leaves_a_folder_in_which_its_verify_commands_repeat() {
    let shell = Shell::new();
    shell.write("countersign-demo/mine", "kept");
    let demo = Ran::of(
        shell.command().arg("demo").env("SIGSTORE_STAGING", "1"),
        b"",
    )
    .expect(0, "✗ tampered: not verified");
    assert_eq!(shell.read("countersign-demo/mine"), "kept");
    assert!(!demo.stdout.contains("eyJ"), "a token was printed");

    let commands = shell.read("countersign-demo-2/commands.txt");
    let verifying = commands
        .lines()
        .filter_map(|line| line.strip_prefix("countersign "))
        .filter(|line| line.contains("verify "));
    let code = |line: &str| {
        Ran::of(
            shell
                .command()
                .current_dir(shell.path("countersign-demo-2"))
                .args(line.split(' ')),
            b"",
        )
        .code
    };
    assert_eq!(verifying.map(code).collect::<Vec<_>>(), [0, 1, 0, 0, 0]);
}

/// These files and this hash stand for what users have stored. Every later release must accept them as they are.
#[test]
fn the_example_release_verifies_under_its_stored_policy_hash() {
    let line = "verify --offline --policy countersign.toml dist \
                --policy-hash 145a40f5bca8cef2308d3aa1a26058f6019af69df7fa0789d9ac66af52071503";
    let shell = Shell::new();
    Ran::of(
        shell
            .command()
            .current_dir(checkout().join("examples/release"))
            .args(line.split_whitespace()),
        b"",
    )
    .expect(0, "has 3, needs 2");
}

#[test]
fn every_link_in_the_manual_leads_somewhere() {
    let pages = ["", "docs", "docs/contributing"]
        .into_iter()
        .flat_map(|folder| std::fs::read_dir(checkout().join(folder)).unwrap())
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.extension().is_some_and(|ending| ending == "md"));
    let anchor = |heading: &str| {
        heading
            .trim_start_matches('#')
            .trim()
            .to_lowercase()
            .replace(' ', "-")
            .replace(|c: char| !c.is_alphanumeric() && c != '-', "")
    };
    let mut broken = Vec::new();
    for page in pages {
        let text = std::fs::read_to_string(&page).unwrap();
        for link in text
            .split("](")
            .skip(1)
            .filter_map(|rest| rest.split(')').next())
            .filter(|link| !link.contains("://"))
        {
            let (file, section) = link.split_once('#').unwrap_or((link, ""));
            let target = std::fs::read_to_string(if file.is_empty() {
                page.clone()
            } else {
                page.with_file_name(file)
            });
            if !target.is_ok_and(|text| {
                section.is_empty()
                    || text
                        .lines()
                        .any(|line| line.starts_with('#') && anchor(line) == section)
            }) {
                broken.push(format!("{}: {link}", page.file_name().unwrap().display()));
            }
        }
    }
    assert_eq!(broken, [""; 0]);
}

/// Whether `line` is `pattern`, in which `...` stands for any text.
#[cfg(unix)]
fn fits(pattern: &str, line: &str) -> bool {
    match pattern.split_once("...") {
        None => pattern == line,
        Some((head, tail)) => line.strip_prefix(head).is_some_and(|rest| {
            (0..=rest.len()).any(|at| rest.get(at..).is_some_and(|rest| fits(tail, rest)))
        }),
    }
}

#[cfg(unix)]
#[test]
fn the_tutorial_prints_what_it_shows() {
    let page = std::fs::read_to_string(checkout().join("docs/tutorial.md")).unwrap();
    let blocks = page
        .split("```console\n")
        .skip(1)
        .filter_map(|rest| rest.split("```").next());
    // If a command fails, the trap stops the sandbox, which is the script's one job.
    let (mut script, mut expected) = (
        "exec 2>&1; trap 'kill $! 2>/dev/null || true' EXIT\n".to_owned(),
        Vec::new(),
    );
    for line in blocks.flat_map(str::lines) {
        match line
            .strip_prefix("$ ")
            .or_else(|| script.ends_with("\\\n").then_some(line))
        {
            Some(command) => script += &format!("{command}\n"),
            None => expected.push(line),
        }
    }
    let (shell, binaries) = (
        Shell::new(),
        Path::new(crate::shell::BINARY).parent().unwrap(),
    );
    let mut command = std::process::Command::new("sh");
    command
        .args(["-c", &script])
        .current_dir(shell.path(""))
        .env_clear()
        .env("COUNTERSIGN_TUF_MIRROR", "none");
    let ran = Ran::of(
        command.env(
            "PATH",
            format!("{}:{}", binaries.display(), std::env::var("PATH").unwrap()),
        ),
        b"",
    );
    let printed: Vec<&str> = ran.stdout.lines().collect();
    assert!(
        printed.len() == expected.len() && expected.iter().zip(printed).all(|(e, p)| fits(e, p)),
        "{}",
        ran.stdout
    );
}
