//! The policy hash ignores order, layout and paths, and changes with any change of trust.

use std::collections::HashSet;
use std::sync::LazyLock;

use countersign::{Digest, Policy};
use countersign_core::encoding;
use countersign_core::key::KeyKind;
use countersign_sandbox::Key;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::Value;

use crate::release::*;

/// What a policy means. Each number picks one of a few values.
#[derive(Clone, Debug, PartialEq)]
struct Meaning([usize; 17]);

const CHOICES: usize = 2;
static KEYS: LazyLock<Vec<Key>> = LazyLock::new(|| {
    (0..8)
        .map(|_| Key::generate(KeyKind::Ed25519).unwrap())
        .collect()
});
static ROOTS: LazyLock<[Value; 2]> =
    LazyLock::new(|| [(); 2].map(|()| Release::new().instance.trusted_root()));
static AUTHORITIES: LazyLock<[String; 2]> =
    LazyLock::new(|| [(); 2].map(|()| Release::new().instance.ca.chain()[1].to_pem()));

/// Makes the choices of form from a seed.
struct Layout(u64);

impl Layout {
    fn next(&mut self, below: usize) -> usize {
        self.0 = self
            .0
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1);
        (self.0 >> 33) as usize % below
    }

    fn pick(&mut self, forms: [String; 2]) -> String {
        forms[self.next(2)].clone()
    }

    fn shuffled<T>(&mut self, mut items: Vec<T>) -> Vec<T> {
        (1..items.len()).for_each(|at| items.swap(at, self.next(at + 1)));
        items
    }

    fn joined(&mut self, items: &[&str], separator: &str) -> String {
        self.shuffled(items.to_vec()).join(separator)
    }

    fn table(&mut self, fields: &[&str]) -> String {
        format!("{{ {} }}", self.joined(fields, ", "))
    }
}

fn hash(Meaning(m): &Meaning, seed: u64) -> Digest {
    let (layout, folder) = (&mut Layout(seed), tempfile::tempdir().unwrap());
    let file = |layout: &mut Layout, text: String| {
        let name = format!("{} é.txt", layout.next(1 << 30));
        std::fs::write(
            folder.path().join(&name),
            layout.pick([text.replace('\n', "\r\n"), text]),
        )
        .unwrap();
        format!("\"{name}\"")
    };
    let raw = |number: usize| encoding::hex(KEYS[number].public().as_ed25519().unwrap());

    let key = KEYS[m[0]].public();
    let forms = [
        file(layout, key.to_pem()),
        format!("'{}'", key.to_openssh("a comment").unwrap().trim()),
    ];
    let key = format!("{{ key = {} }}", layout.pick(forms));
    let identity = layout.table(&[
        &format!("identity = 'ada{}@example.org'", m[1]),
        &format!("issuer = 'https://{}.example.org'", m[2]),
    ]);
    let repository = layout.pick([
        format!("github = 'example/app{}'", m[3]),
        format!("github = \"Example/App{}\"", m[3]),
    ]);
    let claims = format!(
        "claims = {}",
        layout.table(&[
            &format!("build-trigger = 't{}'", m[4]),
            "runner-environment = 'r'"
        ])
    );
    let ci = layout.table(&[
        &repository,
        &claims,
        &format!("ref = 'refs/tags/{}*'", m[5]),
    ]);
    let subject = format!(
        "subject = '{}'",
        layout.joined(&[&format!("O=Acme{}", m[6]), "CN = Release"], ", ")
    );
    let authority = format!("ca = {}", file(layout, AUTHORITIES[m[7]].clone()));
    let signers = [
        format!("ada = [{}]", layout.joined(&[&key, &identity], ",\n")),
        format!("ci = {ci}"),
        format!("acme = {}", layout.table(&[&authority, &subject])),
    ];

    let threshold = layout.pick([(m[8] + 1).to_string(), ["'any'", "'all'"][m[8]].into()]);
    let (inner, outer) = [("'ci'", "'acme'"), ("'acme'", "'ci'")][m[9]];
    let people = format!(
        "people = {{ threshold = {threshold}, members = [{}] }}",
        layout.joined(&["'ada'", inner], ", ")
    );
    let top = format!(
        "top = {{ threshold = 2, members = [{}] }} # all",
        layout.joined(&["'people'", outer], ",")
    );

    let mut root = ROOTS[m[10]].clone();
    root["tlogs"] = layout
        .shuffled(root["tlogs"].as_array().unwrap().clone())
        .into();
    let root = layout.pick([
        root.to_string(),
        serde_json::to_string_pretty(&root).unwrap(),
    ]);
    let (a, b) = (layout.next(100), layout.next(100));
    let lines = [
        format!("log {} https://{a}.example.org", raw(2 + m[11])),
        format!("witness a{a} {}", raw(4 + m[12])),
        format!("witness b{b} {}", raw(6)),
    ];
    let members = layout.joined(&[&format!("a{a}"), &format!("b{b}")], " ");
    let witnesses = format!(
        "{}\ngroup g{a} {} {members}\nquorum g{a}\n",
        layout.joined(&lines.each_ref().map(String::as_str), "\n"),
        m[13] + 1
    );
    let waiver = if m[14] == 1 {
        "allow-no-sct = true".into()
    } else {
        layout.pick(["allow-no-sct = false".into(), String::new()])
    };
    let types = format!(
        "predicate-types = [{}]",
        layout.joined(&["'p'", &format!("'q{}'", m[15])], ", ")
    );
    let root = format!("trusted-root = {}", file(layout, root));

    let tables = [
        format!(
            "[signers]\n{}",
            layout.joined(&signers.each_ref().map(String::as_str), "\n\n# someone\n")
        ),
        format!("[groups]\n{}", layout.joined(&[&people, &top], "\n")),
        format!(
            "[sigstore]\n{}",
            layout.joined(&[&root, &waiver, &types], "\n")
        ),
        format!("[sigsum]\npolicy = {}", file(layout, witnesses)),
    ];
    let head = layout.joined(
        &[
            "version = 1",
            ["require = 'top'", "require = 'people'"][m[16]],
        ],
        "\n",
    );
    let text = format!(
        "{head}\n{}\n",
        layout.joined(&tables.each_ref().map(String::as_str), "\n")
    );
    Policy::parse(&text, folder.path())
        .unwrap_or_else(|error| panic!("{error}\n{text}"))
        .hash()
        .unwrap()
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 24, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn form_never_changes_the_hash(meaning in prop::array::uniform17(0..CHOICES), seeds: [u64; 4]) {
        prop_assert_eq!(seeds.iter().map(|&seed| hash(&Meaning(meaning), seed)).collect::<HashSet<_>>().len(), 1);
    }

    #[test]
    fn each_change_of_trust_does(meaning in prop::array::uniform17(0..CHOICES), seed: u64) {
        let mut hashes = HashSet::from([hash(&Meaning(meaning), seed)]);
        for at in 0..meaning.len() {
            let mut changed = meaning;
            changed[at] ^= 1;
            prop_assert!(hashes.insert(hash(&Meaning(changed), seed)), "choice {}", at);
        }
    }
}

#[test]
fn waivers_witnesses_and_periods_change_it_too() {
    let release = Release::new();
    let mut ended = release.instance.trusted_root();
    ended["certificateAuthorities"][0]["validFor"]["end"] = "2027-01-01T00:00:00Z".into();
    release.write("ended.json", ended.to_string());
    let roots = ["root.json", "ended.json", "production", "staging"]
        .map(|root| POLICY.replace("root.json", root));
    let rules = [
        "allow-unlogged = true",
        "witnesses = 'sigsum.policy'",
        "predicate-types = []",
    ]
    .map(|rule| POLICY.to_owned() + rule);
    let hashes: HashSet<_> = roots
        .iter()
        .chain(&rules)
        .map(|text| release.parse(text).unwrap().hash().unwrap())
        .collect();
    assert_eq!(hashes.len(), 7);
}

/// Users store policy hashes. These bytes are those of the specification in `docs/contributing/policy-hash.md`.
#[test]
fn the_canonical_form_of_version_1_is_fixed() {
    let text = "version = 1\nrequire = 'ada'\nsigners.ada = { identity = 'ada@example.org', issuer = 'https://id.example.org' }";
    let expected = concat!(
        r#"{"countersign-policy":1,"groups":{},"require":"ada","signers":{"ada":[{"claims":{},"#,
        r#""identity":"ada@example.org","issuer":"https://id.example.org"}]},"sigstore":{"allow-no-sct":false,"#,
        r#""allow-unlogged":false,"predicate-types":["https://docs.pypi.org/attestations/publish/v1","#,
        r#""https://github.com/npm/attestation/tree/main/specs/publish/v0.1","https://sigstore.dev/cosign/sign/v1","#,
        r#""https://slsa.dev/provenance/v0.1","https://slsa.dev/provenance/v0.2","https://slsa.dev/provenance/v1"],"#,
        r#""trusted-root":"production","witnesses":null},"sigsum":null}"#
    );
    assert_eq!(
        String::from_utf8(Policy::parse(text, "").unwrap().canonical_form().unwrap()).unwrap(),
        expected
    );
}
