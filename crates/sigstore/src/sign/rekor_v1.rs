//! Rekor v1 (sigstore/rekor, `openapi.yaml`).

use std::collections::BTreeMap;

use countersign_core::digest::Digest;
use countersign_core::encoding::{self, base64};
use countersign_core::{Context, Error, Result, json, refuse};
use countersign_net::{Client, Request};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{wait, write};
use crate::bundle::body::Body;
use crate::bundle::{Envelope, InclusionProof, LogEntry};
use crate::proto::Bytes;

const ENTRIES: &str = "/api/v1/log/entries";
const INDEX: &str = "/api/v1/index/retrieve";
/// The most entries that Rekor gives at once.
const BATCH: usize = 10;
/// A statement is logged once or twice. Further entries under its digest are other people's.
const MOST_BATCHES: usize = 5;

/// The proposal for a signature over `digest`. `verifier` is the PEM of a certificate or a key.
pub(super) fn hashedrekord(digest: &Digest, signature: &[u8], verifier: &str) -> Value {
    json!({"apiVersion": "0.0.1", "kind": "hashedrekord", "spec": {
        "data": {"hash": {"algorithm": digest.algorithm().name(), "value": digest.to_hex()}},
        "signature": {"content": base64(signature), "publicKey": {"content": base64(verifier)}},
    }})
}

/// The proposal for a signed envelope.
pub(super) fn dsse(envelope: &Envelope, signature: &[u8], verifier: &str) -> Value {
    dsse_of_text(&write::envelope(envelope, signature).to_string(), verifier)
}

pub(super) fn dsse_of_text(envelope: &str, verifier: &str) -> Value {
    json!({"apiVersion": "0.0.1", "kind": "dsse", "spec": {
        "proposedContent": {"envelope": envelope, "verifiers": [base64(verifier)]},
    }})
}

/// The proposal that cosign 1 and the SLSA generators made for an envelope.
pub(super) fn first_intoto(envelope: &str, verifier: &str) -> Value {
    json!({"apiVersion": "0.0.1", "kind": "intoto", "spec": {
        "content": {"envelope": envelope}, "publicKey": base64(verifier),
    }})
}

/// Logs the proposal. If the log has it already, as after a reply that was lost, this gives that entry.
pub(crate) fn submit(client: &Client, url: &str, proposal: &Value) -> Result<LogEntry> {
    let request = client.post(
        &format!("{url}{ENTRIES}"),
        "application/json",
        proposal.to_string(),
    );
    let reply = request.header("accept", "application/json").send()?;
    if reply.status() != 409 {
        return only(json::parse(&reply.success()?).within("its reply")?);
    }
    // Behind a proxy the header may name an inner host, so only the UUID is taken from it.
    let uuid = reply
        .header("location")
        .and_then(|location| location.rsplit('/').next());
    let uuid = uuid.filter(|uuid| !uuid.is_empty() && encoding::from_hex(uuid).is_ok());
    // The log answers 409 as soon as an entry is in its queue, but shows the entry only once it is in the tree.
    let entry = wait::for_entry(|| match uuid {
        Some(uuid) => by_uuid(client, url, uuid),
        None => search(client, url, proposal),
    });
    entry.within("it has the entry already")
}

fn by_uuid(client: &Client, url: &str, uuid: &str) -> Result<Option<LogEntry>> {
    let request = client.get(&format!("{url}{ENTRIES}/{uuid}"));
    let reply = request.header("accept", "application/json").send()?;
    if reply.status() == 404 {
        return Ok(None);
    }
    only(json::parse(&reply.success()?).within("its reply")?).map(Some)
}

/// The oldest entry that was made from this proposal.
pub(crate) fn search(client: &Client, url: &str, proposal: &Value) -> Result<Option<LogEntry>> {
    let entries = retrieve(client, url, &json!({"entries": [proposal]}))?;
    let entries = entries.into_iter().collect::<Result<Vec<_>>>()?;
    Ok(entries
        .into_iter()
        .min_by_key(|entry| entry.integrated_time))
}

/// A wanted entry among those that the log's index has under this digest.
pub(super) fn by_digest(
    client: &Client,
    url: &str,
    digest: &Digest,
    is_wanted: impl Fn(&LogEntry) -> bool,
) -> Result<Option<LogEntry>> {
    let query = json!({"hash": digest.to_string()}).to_string();
    let uuids: Vec<String> = ask(client.post(&format!("{url}{INDEX}"), "application/json", query))?;
    for batch in uuids.chunks(BATCH).take(MOST_BATCHES) {
        let entries = retrieve(client, url, &json!({"entryUUIDs": batch}))?;
        // Anyone can log an entry of any kind under a digest, so those that cannot be read are passed over.
        if let Some(entry) = entries.into_iter().flatten().find(&is_wanted) {
            return Ok(Some(entry));
        }
    }
    Ok(None)
}

fn retrieve(client: &Client, url: &str, query: &Value) -> Result<Vec<Result<LogEntry>>> {
    let url = format!("{url}{ENTRIES}/retrieve");
    let found: Vec<Reply> = ask(client.post(&url, "application/json", query.to_string()))?;
    Ok(found.into_iter().map(only).collect())
}

/// The entry with this index over all shards.
pub(super) fn by_index(client: &Client, url: &str, index: u64) -> Result<LogEntry> {
    only(ask(client.get(&format!("{url}{ENTRIES}?logIndex={index}")))?)
}

fn ask<T: serde::de::DeserializeOwned>(request: Request<'_>) -> Result<T> {
    json::parse(
        &request
            .header("accept", "application/json")
            .send()?
            .success()?,
    )
    .within("its reply")
}

/// `LogEntry`: one entry under its UUID.
type Reply = BTreeMap<String, EntryJson>;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct EntryJson {
    body: Bytes,
    integrated_time: u64,
    #[serde(rename = "logID")]
    log_id: String,
    log_index: u64,
    verification: VerificationJson,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct VerificationJson {
    inclusion_proof: ProofJson,
    signed_entry_timestamp: Bytes,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct ProofJson {
    checkpoint: String,
    hashes: Option<Vec<String>>,
    log_index: u64,
    root_hash: String,
    tree_size: u64,
}

fn only(reply: Reply) -> Result<LogEntry> {
    if reply.len() > 1 {
        return Err(Error::mismatch("entries in its reply", "one", reply.len()));
    }
    let Some(entry) = reply.into_values().next() else {
        refuse!("its reply has no entry")
    };
    let VerificationJson {
        inclusion_proof: proof,
        signed_entry_timestamp,
    } = entry.verification;
    let Body { kind, version, .. } = Body::parse(&entry.body.0)?;
    let path = proof
        .hashes
        .iter()
        .flatten()
        .map(encoding::from_hex_array)
        .collect::<Result<_>>();
    Ok(LogEntry {
        log_id: encoding::from_hex(&entry.log_id).within("logID")?,
        index: entry.log_index,
        kind: Some((kind, version)),
        integrated_time: entry.integrated_time,
        promise: Some(signed_entry_timestamp.0),
        proof: Some(InclusionProof {
            index: proof.log_index,
            size: proof.tree_size,
            root: encoding::from_hex_array(&proof.root_hash).within("rootHash")?,
            path: path.within("hashes")?,
            checkpoint: Some(proof.checkpoint),
        }),
        body: entry.body.0,
    })
}
