//! One bundle whose kind the caller fixes beforehand.

use countersign_core::digest::HashAlgorithm::Sha256;
use countersign_core::encoding;
use countersign_sandbox::Log;
use countersign_sigstore::bundle::Bundle;
use countersign_sigstore::identity::IdentityPolicy;
use countersign_sigstore::trust::TrustedRoot;
use countersign_sigstore::verify::{Expected, Over, Verifier};
use serde_json::Value;

use crate::fixture::*;

/// The check that refuses, if one does.
fn refusal(world: &World, bundle: &Value, over: Over<'_>) -> Option<&'static str> {
    let mut verifier = Verifier::new(TrustedRoot::parse(&world.root.to_string()).unwrap());
    verifier.at = at(86_400);
    let bundle = Bundle::parse(bundle.to_string().as_bytes()).unwrap();
    let verdict = verifier.verify_single(&bundle, over, &world.expected);
    let failure = verdict.failures().next().map(|failure| failure.check);
    assert_eq!(verdict.is_verified(), failure.is_none());
    failure
}

#[test]
fn neither_kind_stands_for_the_other() {
    let world = World::new();
    let message = world.plain(Log::V1);
    let statement = world.bundle(&world.statement(), |_| ());
    for over in [Over::Bytes(RELEASE), Over::Digest(Sha256.hash(RELEASE))] {
        assert_eq!(refusal(&world, &message, over), None);
        assert_eq!(refusal(&world, &statement, over), Some("signature"));
    }
    assert_eq!(
        refusal(&world, &message, Over::Bytes(b"other")),
        Some("signature")
    );
    assert_eq!(
        refusal(&world, &message, Over::ItsEnvelope),
        Some("signature")
    );
}

#[test]
fn an_envelope_alone_gets_every_other_check() {
    for log in [Log::V1, Log::V2] {
        let mut world = World::new();
        let honest = world.bundle(&world.statement(), |recipe| recipe.log = Some(log));
        assert_eq!(refusal(&world, &honest, Over::ItsEnvelope), None);

        let mut changed = honest.clone();
        changed["dsseEnvelope"]["payload"] = encoding::base64(b"{}").into();
        assert_eq!(
            refusal(&world, &changed, Over::ItsEnvelope),
            Some("signature")
        );

        let mut retyped = honest.clone();
        retyped["dsseEnvelope"]["payloadType"] = "text/plain".into();
        assert_eq!(
            refusal(&world, &retyped, Over::ItsEnvelope),
            Some("signature")
        );

        let mut other = world.bundle(&world.statement(), |recipe| recipe.log = Some(log));
        let mut relogged = honest.clone();
        *entry(&mut relogged) = entry(&mut other).clone();
        assert_eq!(
            refusal(&world, &relogged, Over::ItsEnvelope),
            Some("log-entry")
        );

        world.expected = Expected::Identity(IdentityPolicy::identity("bo@example.org", ISSUER));
        assert_eq!(
            refusal(&world, &honest, Over::ItsEnvelope),
            Some("identity")
        );
    }
}
