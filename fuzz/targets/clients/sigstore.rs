//! Identity tokens, the login's redirect, signing configurations, and the replies of Fulcio and Rekor.

use std::cell::RefCell;
use std::collections::HashSet;

use countersign_core::encoding::{base64, base64url, hex};
use countersign_core::key::KeyKind;
use countersign_core::time::Timestamp;
use countersign_core::{Error, Result, json};
use countersign_fuzz::{Seeds, accepted, string};
use countersign_keys::{KeyFormat, KeyOptions, Signer};
use countersign_net::fuzzing::{Reply, Script};
use countersign_sandbox::{Instance, Leaf, Recipe, Setup};
use countersign_sigstore::bundle::Bundle;
use countersign_sigstore::fuzzing::{self, SigningConfig, Tiles};
use countersign_sigstore::oidc::IdentityToken;
use countersign_sigstore::trust::{Trust, TrustedRoot};
use serde_json::{Value, json};

const AT: Timestamp = Timestamp::constant(1_772_460_420, 0);
const SERVICE: &str = "https://example.org";
const CLAIMS: &str =
    r#"{"iss":"https://id.example.org","sub":"1","aud":["sigstore"],"exp":1e11,"nbf":1.5}"#;

pub fn samples(seeds: &Seeds) -> Result<Value> {
    let (instance, key) = (
        Instance::new(&Setup::around(AT))?,
        Signer::generate(KeyKind::P256)?,
    );
    let signer = instance.certify(
        key.clone().into(),
        &Leaf::email("ada@example.org", "https://id.example.org", AT),
    )?;
    let signed = signer.sign_message(b"a release\n")?;
    let chain = [signer.certificate.as_ref().unwrap(), instance.ca.chain()[0]]
        .map(|certificate| certificate.to_pem());
    let issued = json!({"signedCertificateEmbeddedSct": {"chain": {"certificates": chain}}});
    let proof = json!({
        "checkpoint": instance.rekor_v1.sign_checkpoint(&format!("example.org - 1\n2\n{}\n", base64([1; 32])))?,
        "hashes": [hex([2; 32])],
        "logIndex": 1,
        "rootHash": hex([1; 32]),
        "treeSize": 2,
    });
    let entry = json!({hex([3; 40]): {
        "body": base64(signed.body(countersign_sandbox::Log::V1)?.to_string()),
        "integratedTime": AT.as_second(),
        "logID": hex([4; 32]),
        "logIndex": 1001,
        "verification": {"inclusionProof": proof, "signedEntryTimestamp": base64([5; 70])},
    }});
    seeds.add("fulcio", issued.to_string());
    seeds.add("rekor-entry", entry.to_string());
    seeds.add("rekor-search", json!([entry, entry]).to_string());
    seeds.add("claims", CLAIMS);
    seeds.add("jwt", jwt(CLAIMS));
    seeds.add(
        "tile",
        [&260u64.to_be_bytes()[..], &257u64.to_be_bytes(), &[0; 128]].concat(),
    );
    let facts = json!({
        "key": *key.export(KeyFormat::Pkcs8)?,
        "root": instance.trusted_root(),
        "bundle": instance.bundle(&signed, Recipe::at(AT))?,
    });
    let known = Known::new(&facts);
    assert!(known.fulcio(&issued.to_string()) && known.rekor(&entry.to_string()));
    Ok(facts)
}

fn jwt(claims: &str) -> String {
    [r#"{"alg":"none"}"#, claims, "a signature"]
        .map(base64url)
        .join(".")
}

fn answer(status: u16, body: impl Into<Vec<u8>>) -> Reply {
    Reply {
        status,
        headers: Vec::new(),
        body: body.into(),
    }
}

pub struct Known {
    key: Signer,
    token: IdentityToken,
    trust: Trust,
    bundle: Bundle,
}

impl Known {
    pub fn new(facts: &Value) -> Self {
        Self {
            key: Signer::from_bytes(
                string(&facts["key"]).as_bytes(),
                "key",
                &KeyOptions::default(),
            )
            .unwrap(),
            token: IdentityToken::parse(&jwt(CLAIMS)).unwrap(),
            trust: TrustedRoot::parse(&facts["root"].to_string())
                .unwrap()
                .into(),
            bundle: Bundle::parse(facts["bundle"].to_string().as_bytes()).unwrap(),
        }
    }

    pub fn configuration(&self, text: &str) {
        let mut trust = self.trust.clone();
        trust.signing_config = Some(text.to_owned());
        let Some(config) = accepted(SigningConfig::of(&trust)) else {
            return;
        };
        accepted(config.provider());
        let logs = [None, Some(1), Some(2)].map(|version| config.logs(version));
        for logs in logs.iter().flatten() {
            assert!(
                config
                    .logs_ever(logs.version())
                    .contains(&logs.first(|url| Ok(url.to_owned())).unwrap())
            );
        }
        let others = [
            config.certificate_authorities(),
            config.timestamp_authorities(),
        ];
        for services in logs.into_iter().chain(others).filter_map(accepted) {
            let asked = services.gather(|url| Ok(url.to_owned())).unwrap();
            assert_eq!(asked.is_empty(), services.is_empty());
            assert_eq!(
                asked.iter().collect::<HashSet<_>>().len(),
                asked.len(),
                "one service counts twice"
            );
            let outcomes = RefCell::new(vec![Err(Error::unreachable("it is down"))]);
            let answers =
                accepted(services.gather(|_| outcomes.borrow_mut().pop().unwrap_or(Ok(()))));
            assert!(
                answers.is_none_or(|answers| answers.len() == asked.len()),
                "too few services answered"
            );
        }
    }

    /// Whether the reply is taken.
    pub fn fulcio(&self, reply: &str) -> bool {
        // Each request is signed, which is slow.
        if !reply.starts_with('{') {
            return false;
        }
        let client = Script::new([answer(201, reply)]).client();
        let leaf = accepted(fuzzing::fulcio_certify(
            &client,
            SERVICE,
            &self.token,
            &self.key,
        ));
        leaf.inspect(|leaf| assert_eq!(leaf.public_key(), self.key.public_key()))
            .is_some()
    }

    /// Whether the reply is taken, as the answer to a new entry.
    pub fn rekor(&self, reply: &str) -> bool {
        let mut repeated = answer(409, reply);
        repeated
            .headers
            .push(("location".to_owned(), reply.to_owned()));
        // After a 404 the client would wait for the entry to appear.
        let conflict = Script::new([repeated, answer(410, "")]);
        assert!(
            accepted(fuzzing::rekor_v1_submit(
                &conflict.client(),
                SERVICE,
                &Value::Null
            ))
            .is_none()
        );
        let next = conflict.asked()[1].replacen(&format!("{SERVICE}/api/v1/log/entries/"), "", 1);
        assert!(
            next == "retrieve" || next.bytes().all(|byte| byte.is_ascii_hexdigit()),
            "the URL was steered"
        );

        let client = Script::new([answer(201, reply)]).client();
        accepted(fuzzing::rekor_v1_search(&client, SERVICE, &Value::Null));
        let Some(entry) = accepted(fuzzing::rekor_v1_submit(&client, SERVICE, &Value::Null)) else {
            return false;
        };
        let Some(bundle) = accepted(fuzzing::with_entry(&self.bundle, &entry)) else {
            return false;
        };
        let [given, kept] = [&entry, &bundle.entries[0]]
            .map(|it| (&it.log_id, it.index, it.integrated_time, &it.body));
        assert_eq!(given, kept);
        true
    }
}

/// The input is tried as a token, as a token's claims, and as the query that the browser comes back with.
pub fn login(text: &str) {
    if let Some(token) = accepted(IdentityToken::parse(text)) {
        let raw = token.expose();
        assert!(
            raw.bytes().all(|byte| byte.is_ascii_graphic()),
            "the token could break out of a header"
        );
        assert!(!format!("{token:?}").contains(raw));
        assert!(
            raw.ends_with('.')
                || !fuzzing::hide_token_in(&token, Error::refused(text))
                    .to_string()
                    .contains(raw)
        );
    }
    if let Some(token) = accepted(IdentityToken::parse(&jwt(text))) {
        accepted(fuzzing::check_token_name(&token, "ada@example.org"));
        if accepted(fuzzing::check_token(&token, "sigstore")).is_some()
            && let Ok(Value::Object(claims)) = json::parse(text.as_bytes())
        {
            let is_ours = |audience: &Value| audience == "sigstore";
            assert!(
                is_ours(&claims["aud"]) || claims["aud"].as_array().unwrap().iter().any(is_ours)
            );
            assert!(
                claims["exp"].as_f64().unwrap() > AT.as_second() as f64,
                "an expired token passed"
            );
        }
    }
    if accepted(fuzzing::code_in_redirect(text, "ours")).is_some() {
        let fields: Vec<_> = url::form_urlencoded::parse(text.as_bytes()).collect();
        assert!(
            fields.contains(&("state".into(), "ours".into()))
                && fields.iter().all(|(name, _)| name != "error")
        );
    }
}

/// The input is the size of a tree, an index, and the content of every tile.
pub fn tiles(data: &[u8]) {
    let Some((size, rest)) = data.split_first_chunk() else {
        return;
    };
    let Some((index, tile)) = rest.split_first_chunk() else {
        return;
    };
    let (size, index) = (u64::from_be_bytes(*size), u64::from_be_bytes(*index));
    if index >= size {
        return;
    }
    let client = Script::new([answer(200, tile)]).client();
    let mut tiles = Tiles::new(&client, SERVICE, size);
    if accepted(tiles.entry(index)).is_some()
        && let Some(path) = accepted(tiles.inclusion_path(index))
    {
        // Below the level where the leaf parts from the last one, each node has a sibling. Above, only a right child.
        let inner = u64::BITS - (index ^ (size - 1)).leading_zeros();
        assert_eq!(
            path.len() as u32,
            inner + index.unbounded_shr(inner).count_ones()
        );
    }
}
