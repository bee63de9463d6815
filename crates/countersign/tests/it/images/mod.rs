//! Container images. The same fixture is written as a layout or served as a registry.

mod hidden;
mod layouts;
#[cfg(feature = "net")]
mod registries;
#[cfg(feature = "net")]
mod server;
#[cfg(feature = "net")]
mod signing;

use std::collections::BTreeMap;

use countersign::HashAlgorithm::Sha256;
use countersign::{Digest, Subject, Verdict};
use countersign_core::encoding::{base64, from_base64, hex};
use countersign_sandbox::{Log, Recipe, Signed};
use serde_json::{Value, json};

use crate::release::*;

const MANIFEST: &str = "application/vnd.oci.image.manifest.v1+json";
const INDEX: &str = "application/vnd.oci.image.index.v1+json";
const BUNDLE: &str = "application/vnd.dev.sigstore.bundle.v0.3+json";
const CLAIM: &str = "application/vnd.dev.cosign.simplesigning.v1+json";
const ENVELOPE: &str = "application/vnd.dsse.envelope.v1+json";
const SIGN: &str = "https://sigstore.dev/cosign/sign/v1";
const SCAN: &str = "https://example.org/scan/v1";
const CLAIM_TYPE: &str = "cosign container image signature";

/// Blobs and manifests by their digest, and the links that have a tag.
#[derive(Clone, Default)]
struct Contents {
    blobs: BTreeMap<String, Vec<u8>>,
    tags: BTreeMap<String, Value>,
    /// The links that a layout lists without a tag.
    untagged: Vec<Value>,
    /// The links to the manifests that have a subject.
    referrers: Vec<Value>,
}

fn digest_of(link: &Value) -> Digest {
    link["digest"].as_str().unwrap().parse().unwrap()
}

fn tag_for(image: &Value, ending: &str) -> String {
    format!("sha256-{}{ending}", digest_of(image).to_hex())
}

fn claim(image: &Value, kind: &str) -> String {
    let critical = json!({
        "identity": {"docker-reference": "registry.example.org/app"},
        "image": {"docker-manifest-digest": image["digest"]},
        "type": kind,
    });
    json!({"critical": critical, "optional": null}).to_string()
}

impl Contents {
    fn blob(&mut self, media_type: &str, bytes: impl Into<Vec<u8>>) -> Value {
        let bytes = bytes.into();
        let digest = Sha256.hash(&bytes).to_string();
        let link = json!({"mediaType": media_type, "digest": digest, "size": bytes.len()});
        self.blobs.insert(digest, bytes);
        link
    }

    fn manifest(&mut self, layers: &[Value], subject: Option<&Value>) -> Value {
        let config = self.blob("application/vnd.oci.image.config.v1+json", "{}");
        let mut manifest =
            json!({"schemaVersion": 2, "mediaType": MANIFEST, "config": config, "layers": layers});
        if let Some(subject) = subject {
            manifest["subject"] = subject.clone();
        }
        let link = self.blob(MANIFEST, manifest.to_string());
        self.referrers.extend(subject.map(|_| link.clone()));
        link
    }

    /// An image of one layer, which holds `text`.
    fn image(&mut self, text: &str) -> Value {
        let layer = self.blob("application/vnd.oci.image.layer.v1.tar", text);
        self.manifest(&[layer], None)
    }

    fn index(&mut self, manifests: &[Value]) -> Value {
        let index = json!({"schemaVersion": 2, "mediaType": INDEX, "manifests": manifests});
        self.blob(INDEX, index.to_string())
    }

    fn tag(&mut self, tag: &str, link: &Value) {
        self.tags.insert(tag.to_owned(), link.clone());
    }

    /// Attaches to `image` a bundle in which `name` makes a statement about `signed`.
    fn attest(&mut self, release: &Release, name: &str, kind: &str, signed: &Value, image: &Value) {
        let signed = release
            .person(name)
            .sign_statement("", &digest_of(signed), kind);
        let bundle = release
            .instance
            .bundle(&signed.unwrap(), Recipe::at(signed_at()));
        let layer = self.blob(BUNDLE, bundle.unwrap().to_string());
        self.manifest(&[layer], Some(image));
    }

    fn sign(&mut self, release: &Release, name: &str, image: &Value) {
        self.attest(release, name, SIGN, image, image);
    }

    /// A layer for a `.sig` tag.
    fn older_signature(&mut self, release: &Release, name: &str, claim: &str) -> Value {
        let signed = release.person(name).sign_message(claim.as_bytes()).unwrap();
        let mut layer = self.blob(CLAIM, claim);
        layer["annotations"] = annotations(release, &signed, Log::V1);
        layer["annotations"]["dev.cosignproject.cosign/signature"] =
            base64(&signed.signature).into();
        layer
    }

    /// A layer for an `.att` tag, with a timestamp over the whole envelope.
    fn older_attestation(
        &mut self,
        release: &Release,
        name: &str,
        image: &Value,
        log: Log,
    ) -> Value {
        let signed = release
            .person(name)
            .sign_statement("app", &digest_of(image), SIGN)
            .unwrap();
        let bundle = release
            .instance
            .bundle(&signed, Recipe::at(signed_at()))
            .unwrap();
        let envelope = bundle["dsseEnvelope"].to_string();
        let stamp = release
            .instance
            .tsa
            .stamp(envelope.as_bytes(), signed_at())
            .unwrap();
        let mut layer = self.blob(ENVELOPE, envelope);
        layer["annotations"] = annotations(release, &signed, log);
        layer["annotations"]["dev.sigstore.cosign/rfc3161timestamp"] =
            json!({"SignedRFC3161Timestamp": base64(stamp)})
                .to_string()
                .into();
        layer
    }

    fn older_tag(&mut self, image: &Value, ending: &str, layers: &[Value]) {
        let manifest = self.manifest(layers, None);
        self.tag(&tag_for(image, ending), &manifest);
    }

    /// Writes the layout `image`, and gives the argument for it.
    fn write(&self, release: &Release) -> String {
        _ = std::fs::remove_dir_all(release.path("image"));
        for (digest, bytes) in &self.blobs {
            release.write(&format!("image/blobs/{}", digest.replace(':', "/")), bytes);
        }
        let entry = |(tag, link): (&String, &Value)| {
            let mut link = link.clone();
            link["annotations"]["org.opencontainers.image.ref.name"] = tag.as_str().into();
            link
        };
        let tagged = self.tags.iter().map(entry);
        let entries: Value = tagged.chain(self.untagged.clone()).collect();
        let index = json!({"schemaVersion": 2, "manifests": entries});
        release.write("image/index.json", index.to_string());
        release.write("image/oci-layout", r#"{"imageLayoutVersion":"1.0.0"}"#);
        format!("oci:{}", release.path("image").display())
    }
}

fn annotations(release: &Release, signed: &Signed, log: Log) -> Value {
    let entry = release.instance.log(signed, log, signed_at()).unwrap();
    let number = |name: &str| entry[name].as_str().unwrap().parse::<u64>().unwrap();
    let log_id = from_base64(entry["logId"]["keyId"].as_str().unwrap()).unwrap();
    let promised = json!({
        "SignedEntryTimestamp": entry["inclusionPromise"]["signedEntryTimestamp"],
        "Payload": {
            "body": entry["canonicalizedBody"],
            "integratedTime": number("integratedTime"),
            "logIndex": number("logIndex"),
            "logID": hex(log_id),
        },
    });
    json!({
        "dev.sigstore.cosign/certificate": signed.certificate.as_ref().unwrap().to_pem(),
        "dev.sigstore.cosign/bundle": promised.to_string(),
    })
}

/// An image under the tag `v1`, which ada has signed in the newer form and bo in the older.
fn signed_image(release: &Release) -> (Contents, Value) {
    let mut contents = Contents::default();
    let image = contents.image("a layer");
    contents.tag("v1", &image);
    contents.sign(release, "ada", &image);
    let layer = contents.older_signature(release, "bo", &claim(&image, CLAIM_TYPE));
    contents.older_tag(&image, ".sig", &[layer]);
    (contents, image)
}

fn verify(release: &Release, argument: &str) -> Verdict {
    let policy = release.parse(&release.policy).unwrap();
    let report = countersign::verify(&policy, &[Subject::path(argument)], &release.options);
    report.unwrap().results()[0].clone()
}

#[track_caller]
fn passes(release: &Release, argument: &str, signers: &[&str]) -> Verdict {
    let verdict = verify(release, argument);
    assert!(
        verdict.is_verified() && verdict.signers == signers,
        "{verdict:#?}"
    );
    verdict
}

/// Asserts a refusal in which `check` failed with `text`.
#[track_caller]
fn refused(release: &Release, argument: &str, check: &str, text: &str) {
    let verdict = verify(release, argument);
    let has_cause = verdict.checks.iter().any(|one| {
        one.status == countersign::Status::Fail && one.check == check && one.detail.contains(text)
    });
    let is_refusal = !verdict.is_verified() && !verdict.is_undecided() && verdict.image.is_none();
    assert!(is_refusal && has_cause, "{verdict:#?}");
}
