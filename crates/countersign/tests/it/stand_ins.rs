//! Files that nobody signed, under names that could have them taken for signed ones or for signatures.

use countersign::HashAlgorithm::Sha256;

use crate::release::*;

const BOTH: &[&str] = &["ada", "bo"];

pub(crate) fn line(name: &str, content: &str) -> String {
    format!("{}  {name}\n", Sha256.hash(content.as_bytes()).to_hex())
}

#[test]
fn a_list_cannot_take_the_place_of_an_empty_file() {
    for (name, verified, words) in [
        ("site.conf", false, "the digest of an empty file"),
        ("SHA256SUMS", true, "1 file as in"),
        ("app_1.0_checksums.txt", true, "1 file as in"),
    ] {
        let release = Release::new();
        let list = format!("dist/{name}");
        release.write("dist/app", "one");
        release.write(&list, line("app", "one") + &line(name, ""));
        release.sign(&list, BOTH);
        _ = release.expect("dist", verified, BOTH, words);
    }
}
