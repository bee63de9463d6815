//! ssh-agent replies and PKCS#11 URIs.

use countersign_fuzz::{Seeds, accepted};
use countersign_keys::fuzzing::{TokenUri, agent_lists, agent_signature, ecdsa_numbers};
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, percent_encode};

const KEY: &[u8] = b"a key";
const PIN: &str = "s3cret";

pub fn samples(seeds: &Seeds) {
    seeds.add(
        "agent-keys",
        [
            vec![12, 0, 0, 0, 2],
            strings(&[b"another", b"", KEY, b"ada@example.org"]),
        ]
        .concat(),
    );
    seeds.add(
        "agent-signature",
        signed(b"ecdsa-sha2-nistp256", &strings(&[&[1; 32], &[2; 32]])),
    );
    seeds.add("agent-sha1", signed(b"ssh-rsa", &[3; 8]));
}

/// RFC 4251, section 5.
fn strings(parts: &[&[u8]]) -> Vec<u8> {
    parts
        .iter()
        .flat_map(|part| [&(part.len() as u32).to_be_bytes(), *part].concat())
        .collect()
}

fn signed(algorithm: &[u8], signature: &[u8]) -> Vec<u8> {
    [vec![14], strings(&[&strings(&[algorithm, signature])])].concat()
}

pub fn agent(data: &[u8]) {
    if accepted(agent_lists(data, KEY)) == Some(true) {
        let field = strings(&[KEY]);
        assert!(
            data.windows(field.len()).any(|window| window == field),
            "a key was found that is not listed"
        );
    }
    if let Some(signature) = accepted(agent_signature(data)) {
        assert_eq!(
            agent_signature(&signed(b"ssh-ed25519", signature)),
            Ok(signature)
        );
        if let Some((r, s)) = accepted(ecdsa_numbers(signature)) {
            assert!(signature.starts_with(&strings(&[r, s])));
        }
    }
}

pub fn uri(text: &str) {
    const NAMES: [&str; 7] = [
        "token",
        "serial",
        "object",
        "id",
        "module-path",
        "pin-source",
        "pin-value",
    ];
    if let Some(uri) = accepted(TokenUri::parse(text)) {
        assert!(accepted(uri.module()).is_none_or(|module| module.is_absolute()));
        uri.matches_token([
            "release", "42", "Maker", "M1", "7", "slot", "Maker", "library", "Maker", "2.0",
        ]);
        // With a source, this would read whichever file the input names.
        if uri.get("pin-source").is_none() {
            assert_eq!(uri.pin().unwrap().is_some(), uri.get("pin-value").is_some());
        }
        let spell = |name| {
            Some(format!(
                "{name}={};",
                percent_encode(uri.get(name)?, NON_ALPHANUMERIC)
            ))
        };
        let again =
            TokenUri::parse(&NAMES.into_iter().filter_map(spell).collect::<String>()).unwrap();
        assert_eq!(
            NAMES.map(|name| again.get(name)),
            NAMES.map(|name| uri.get(name))
        );
    }
    if percent_decode_str(text).decode_utf8_lossy().contains(PIN) {
        return;
    }
    let has_pin = |value: &[u8]| String::from_utf8_lossy(value).contains(PIN);
    match TokenUri::parse(&format!("{text}pin-value={PIN}")) {
        Ok(uri) => {
            assert!(uri.has_pin() || uri.get("pin-value").is_none());
            let others = NAMES.into_iter().filter(|name| *name != "pin-value");
            assert!(
                !others.filter_map(|name| uri.get(name)).any(has_pin),
                "the PIN ran into another attribute"
            );
        }
        Err(error) => assert!(
            !format!("{error:?}").contains(PIN),
            "a refusal shows the PIN"
        ),
    }
}
