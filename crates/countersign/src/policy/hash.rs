//! The policy hash, as `docs/contributing/policy-hash.md` specifies it. Users store it, so the form here can never
//! change for version 1.

use std::collections::{BTreeMap, BTreeSet};

use countersign_core::digest::{Digest, HashAlgorithm};
use countersign_core::quorum::NodeKind;
use countersign_core::{Error, Result, json};
use countersign_tlog::policy::WitnessPolicy;
use serde_json::{Value, json};

use super::{Policy, Root};

impl Policy {
    /// SHA-256 of [`Policy::canonical_form`]. Order, comments, layout and paths do not change it; any change of
    /// trust does.
    pub fn hash(&self) -> Result<Digest> {
        Ok(HashAlgorithm::Sha256.hash(&self.canonical_form()?))
    }

    /// Refuses a policy whose [`Policy::hash`] is not the one that the caller got by another channel.
    pub fn check_hash(&self, pinned: &Digest) -> Result<()> {
        let found = self.hash()?;
        if found == *pinned {
            return Ok(());
        }
        let name = self.title();
        let error = Error::mismatch(
            format_args!("the hash of {name}"),
            pinned.to_hex(),
            found.to_hex(),
        );
        Err(error.with_hint("the policy, or a file that it names, has changed; review it with `countersign policy show`"))
    }

    /// What the policy means, with the contents of the files that it names, as RFC 8785 JSON.
    pub fn canonical_form(&self) -> Result<Vec<u8>> {
        json::jcs(&self.canonical_value()?)
    }

    /// The canonical form, before it is written out.
    pub(super) fn canonical_value(&self) -> Result<Value> {
        let name = |at: usize| {
            self.quorum
                .nodes()
                .get(at)
                .map(|node| String::from_utf8_lossy(&node.name))
        };
        let mut groups = BTreeMap::new();
        for node in self.quorum.nodes() {
            if let NodeKind::Group { threshold, members } = &node.kind {
                let members: BTreeSet<_> = members.iter().filter_map(|&at| name(at)).collect();
                groups.insert(
                    String::from_utf8_lossy(&node.name),
                    json!({"threshold": threshold, "members": members}),
                );
            }
        }
        let mut signers = BTreeMap::new();
        for signer in &self.signers {
            signers.insert(
                &signer.name,
                sorted(
                    signer
                        .credentials
                        .iter()
                        .map(super::Credential::canonical_form),
                )?,
            );
        }
        let rules = &self.sigstore;
        let mut form = json!({
            "countersign-policy": 1,
            "require": self.quorum.walk().next().and_then(|(at, _)| name(at)),
            "signers": signers,
            "groups": groups,
            "sigstore": {
                "trusted-root": match &rules.root {
                    Root::BuiltIn(instance) => instance.to_string().into(),
                    Root::File(root) => root.canonical_form(),
                },
                "witnesses": rules.witnesses.as_ref().map(witness_form).transpose()?,
                "allow-unlogged": rules.allow_unlogged,
                "allow-no-sct": rules.allow_no_sct,
                "predicate-types": rules.predicate_types,
            },
            "sigsum": self.sigsum.as_ref().map(witness_form).transpose()?,
        });
        // These came later, and are left out where they are absent so that no earlier hash changes.
        if let Some(members) = form.as_object_mut() {
            let previous = self.previous.map(|hash| hash.to_hex().into());
            let release = self.product.as_ref().map(|name| json!({"name": name}));
            members.extend(previous.map(|value| ("previous".to_owned(), value)));
            members.extend(release.map(|value| ("release".to_owned(), value)));
        }
        Ok(form)
    }
}

/// A witness policy's own names and its URLs bear on no verdict. The quorum is a tree of hashes, so that no depth of
/// policy makes a deep document.
fn witness_form(policy: &WitnessPolicy) -> Result<Value> {
    let hash = |value: Value| Ok(HashAlgorithm::Sha256.hash(&json::jcs(&value)?).to_hex());
    let witness = |number: usize| {
        let witness = policy.witnesses().get(number);
        hash(
            json!({"key": witness.map(|w| w.key.to_string()), "name": witness.and_then(|w| w.key_name.as_ref())}),
        )
    };
    let group = |threshold: usize, members: Vec<Result<String>>| {
        let members = members.into_iter().collect::<Result<BTreeSet<_>>>()?;
        hash(json!({"threshold": threshold, "members": members}))
    };
    let logs = policy
        .logs()
        .iter()
        .map(|log| json!({"key": log.key.to_string(), "name": log.origin}));
    Ok(json!({"logs": sorted(logs)?, "quorum": policy.quorum().fold(witness, group).transpose()?}))
}

/// In the byte order of their canonical forms.
fn sorted(values: impl Iterator<Item = Value>) -> Result<Vec<Value>> {
    let keyed = values
        .map(|value| Ok((json::jcs(&value)?, value)))
        .collect::<Result<BTreeMap<_, _>>>()?;
    Ok(keyed.into_values().collect())
}
