//! Names and lists as Windows and macOS have them. Where disks differ, each test expects what is right for its own.

use std::fs;

use countersign::HashAlgorithm::Sha256;

use crate::release::*;

const BOTH: &[&str] = &["ada", "cy"];
/// How a list spells a name, and how the folder does.
const SPELLINGS: [(&str, &str); 3] = [
    ("app.exe", "App.EXE"),
    ("caf\u{e9}", "cafe\u{301}"),
    ("docs/a", "Docs/a"),
];

fn line(name: &str, bytes: &str) -> String {
    format!("{}  {name}\n", Sha256.hash(bytes.as_bytes()).to_hex())
}

/// The folder `dist`, with the file `other`, and a signed list of that and of these lines.
fn with_lines(lines: &str) -> Release {
    let release = Release::new();
    release.write("dist/other", "other");
    release.write("dist/SHA256SUMS", line("other", "other") + lines);
    release.sign("dist/SHA256SUMS", BOTH);
    release
}

fn opens(release: &Release, name: &str) -> bool {
    release.path("dist").join(name).exists()
}

#[test]
fn a_file_under_another_spelling_is_the_listed_one_where_the_disk_says_so() {
    for (listed, stored) in SPELLINGS {
        let mut release = with_lines(&line(listed, "signed"));
        release.write(&format!("dist/{stored}"), "signed");
        let is_one_file = opens(&release, listed);
        let _ = match is_one_file {
            true => release.expect("dist", true, BOTH, "2 files as in SHA256SUMS"),
            false => release.expect("dist", false, BOTH, "which is spelt differently"),
        };

        release.write(&format!("dist/{stored}"), "changed");
        release.options.ignore_missing = true;
        release.options.allow_uncovered = true;
        if is_one_file {
            let _ = release.expect("dist", false, BOTH, &format!("{listed} has changed"));
        } else {
            let verdict = release.expect("dist", true, BOTH, "waived");
            assert_eq!(verdict.uncovered, [stored]);
        }
    }
}

#[test]
fn a_download_cannot_escape_its_line_by_another_spelling() {
    for (listed, stored) in &SPELLINGS[..2] {
        let release = with_lines(&line(listed, "signed"));
        let path = format!("dist/{stored}");
        release.write(&path, "other");
        let _ = match opens(&release, listed) {
            true => release.expect(&path, false, BOTH, &format!("{listed} has changed")),
            false => release.expect(&path, true, BOTH, "listed in"),
        };
    }
}

#[test]
fn two_listed_files_that_are_one_on_this_disk_are_refused() {
    let mut release = with_lines(&(line("App", "one") + &line("app", "two")));
    release.write("dist/App", "one");
    let is_one_file = opens(&release, "app");
    release.write("dist/app", "two");
    release.options.ignore_missing = true;
    let _ = match is_one_file {
        true => release.expect("dist", false, BOTH, "which are one file on this disk"),
        false => release.expect("dist", true, BOTH, "3 files"),
    };
}

#[test]
fn a_list_with_backslashes_covers_the_files_in_its_folders() {
    let release = with_lines(&line(r".\docs\a", "signed").replace('\n', "\r\n"));
    release.write("dist/docs/a", "signed");
    let _ = release.expect("dist", true, BOTH, "2 files");
    release.write("dist/docs/a", "changed");
    let _ = release.expect("dist", false, BOTH, "docs/a has changed");
    fs::remove_file(release.path("dist/docs/a")).unwrap();
    let _ = release.expect("dist", false, BOTH, "docs/a is in SHA256SUMS, but");
}

#[test]
fn certutils_digest_of_one_file_covers_it_wherever_certutil_ran() {
    let release = Release::new();
    let hex = Sha256.hash(b"signed").to_hex();
    let end = "CertUtil: -hashfile command completed successfully.";
    let printed = format!("SHA256 hash of out\\app.exe:\r\n{hex}\r\n{end}\r\n");
    release.write("dist/app.exe.sha256", printed);
    release.sign("dist/app.exe.sha256", BOTH);
    release.write("dist/app.exe", "signed");
    let _ = release.expect("dist", true, BOTH, "1 file as in app.exe.sha256");
    release.write("dist/app.exe", "changed");
    let _ = release.expect("dist/app.exe", false, BOTH, "app.exe has changed");
}
