//! Signing a CASE.

use std::path::{Path, PathBuf};

use countersign_core::archive::Writer;
use countersign_core::certificate::Certificate;
use countersign_core::chain::{Chain, Purpose};
use countersign_core::files::{self, WriteMode};
use countersign_core::key::{KeyKind, PublicKey};
use countersign_core::time::{self, Timestamp};
use countersign_core::{Error, Result, encoding, refuse, yaml};
use countersign_keys::Signer;
use serde_json::{Map, Value, json};

use crate::case::{Case, DIGESTS, Hashed, SIGNATURE};
use crate::content::{ContentChecks, first_few};
use crate::flatten::Layout;
use crate::refresh::refresh;
use crate::store::{self, Editor, Written};
use crate::{portable, signature};

/// How to sign.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct SignOptions {
    /// What `data.digest` is taken over.
    pub layout: Layout,
    /// The last moment at which the signature is valid. Only [`Layout::Spec`] has one.
    pub expires: Option<Timestamp>,
    /// A CASE holds one signature. If another key made it, move it to a file beside the CASE instead of refusing.
    pub set_aside: bool,
}

/// Refreshes the `digests.yaml` of a CASE folder or archive and signs it, in place.
///
/// `certificates` are the signer's and those of its authorities, in any order.
pub fn sign(
    path: impl AsRef<Path>,
    signer: &Signer,
    certificates: &[Certificate],
    options: &SignOptions,
) -> Result<Written> {
    check_expiry(options)?;
    let mut warnings = Vec::new();
    let (leaf, chain) = order_chain(signer.public_key(), certificates, &mut warnings)?;
    let mut editor = Editor::open(path.as_ref())?;
    let displaced = other_signature(&editor.case, signer.public_key(), options.set_aside)?;

    let case = &mut editor.case;
    refresh(case, &mut warnings)?;
    check_signable(case, options.layout)?;
    let mut fields = fields(case, leaf, &chain, options)?;
    let signature = signer.sign(
        signature::SCHEME,
        &signature::payload(&fields.clone().into(), options.layout)?,
    )?;
    fields.insert("signature".to_owned(), encoding::base64(signature).into());
    case.put(SIGNATURE, yaml::to_string(&fields.into()).into_bytes());
    if let Some(fault) = store::fault_of(case) {
        refuse!("the new signature does not verify, so nothing was written: {fault}");
    }

    if let Some((path, tar)) = displaced {
        files::write(&path, &tar, WriteMode::Replace)?;
        warnings.push(format!(
            "a CASE holds one signature, so the earlier signer's was moved to {}",
            path.display()
        ));
    }
    editor.save(warnings)
}

fn check_expiry(options: &SignOptions) -> Result<()> {
    match options.expires {
        Some(_) if options.layout != Layout::Spec => {
            Err(Error::usage("the ibm layout has no expiry")
                .with_hint("add --layout spec, or leave out --expires"))
        }
        Some(expires) if expires <= Timestamp::now() => Err(Error::usage(format_args!(
            "the expiry, {}, has already passed",
            time::show(expires)
        ))),
        _ => Ok(()),
    }
}

/// The signer's certificate, and its issuers from the nearest up.
fn order_chain<'a>(
    key: &PublicKey,
    certificates: &'a [Certificate],
    warnings: &mut Vec<String>,
) -> Result<(&'a Certificate, Vec<Certificate>)> {
    if !matches!(key.kind(), KeyKind::Rsa(_)) {
        return Err(Error::mismatch("the key for a CASE", "RSA", key.kind()));
    }
    let leaf = certificates
        .iter()
        .find(|certificate| certificate.public_key() == key)
        .ok_or_else(|| {
            Error::refused(format_args!(
                "none of the certificates is for the signing key, {key}"
            ))
            .with_hint("give the certificate that was issued for this key, with its chain")
        })?;
    let (mut chain, mut rest) = (
        Vec::new(),
        certificates
            .iter()
            .filter(|other| *other != leaf)
            .collect::<Vec<_>>(),
    );
    while let Some(&issuer) = rest
        .iter()
        .find(|other| other.tbs().subject() == chain.last().unwrap_or(leaf).tbs().issuer())
    {
        rest.retain(|other| *other != issuer);
        chain.push(issuer.clone());
    }
    if let Some(stray) = rest.first() {
        return Err(
            Error::refused(format_args!("{stray} is no part of the chain of {leaf}"))
                .with_hint("give only the signer's certificate and those of its issuers"),
        );
    }
    let now = Timestamp::now();
    match chain.last() {
        Some(top) => {
            _ = Chain::verify(
                leaf,
                &chain,
                std::slice::from_ref(top),
                Purpose::CodeSigning,
                now,
            )?
        }
        None if leaf.is_self_issued() => {
            leaf.check_valid_at(now)?;
            warnings
                .push("the certificate is self-signed, so verifiers must pin its key".to_owned());
        }
        None => {
            leaf.check_valid_at(now)
                .and_then(|()| Purpose::CodeSigning.check(leaf))?;
            warnings.push(format!(
                "no chain was given, so verifiers must trust \"{}\" itself",
                leaf.issuer()
            ));
        }
    }
    Ok((leaf, chain))
}

/// Another signer's `signature.yaml` and the `digests.yaml` that it is over, as a tar, and where to keep it.
fn other_signature(
    case: &Case,
    key: &PublicKey,
    set_aside: bool,
) -> Result<Option<(PathBuf, Vec<u8>)>> {
    let whose = match case.claims() {
        Ok(None) => return Ok(None),
        Ok(Some(claims)) if claims.certificate.public_key() == key => return Ok(None),
        Ok(Some(claims)) => format!("is already signed under {}", claims.certificate),
        Err(_) => format!("has a {SIGNATURE} that cannot be read"),
    };
    if !set_aside {
        return Err(Error::refused(format_args!(
            "the CASE {whose}, and it can hold only one signature"
        ))
        .with_hint("`countersign case sign` moves that one aside and signs in its place"));
    }
    let mut writer = Writer::tar(Vec::new());
    for name in [DIGESTS, SIGNATURE] {
        case.bytes(name)
            .map_or(Ok(()), |bytes| writer.add(name, bytes))?;
    }
    let tar = writer.finish()?;
    let mut path = files::real_path(&case.path)
        .map_err(|cause| files::unreadable(&case.path, &cause))?
        .into_os_string();
    path.push(format!(
        ".signature-{:.12}.tar",
        Hashed::of(&tar).digest.to_hex()
    ));
    Ok(Some((path.into(), tar)))
}

fn check_signable(case: &Case, layout: Layout) -> Result<()> {
    let doubts = portable::doubts(case, layout)?;
    if !doubts.is_empty() {
        let doubts = doubts.join(". ");
        refuse!(
            "other verifiers might flatten this CASE differently, so it was not signed: {doubts}"
        );
    }
    let mut content = ContentChecks::default();
    let _ = content.compare(case, layout, true);
    if content.uncovered.is_empty() {
        return Ok(());
    }
    let advice: Vec<_> = content
        .uncovered
        .iter()
        .map(|path| format!("{path} ({})", how_to_cover(path)))
        .collect();
    let error = Error::refused(format_args!("no digest would cover: {}", advice.join(", ")));
    let documents: Vec<_> = content
        .uncovered
        .iter()
        .filter(|part| layout == Layout::Ibm && is_in_spec_layout(case, part))
        .collect();
    if documents.is_empty() {
        return Err(error);
    }
    Err(error.with_hint(format_args!(
        "`countersign case sign --layout spec` covers {} too, but IBM's tools do not read that layout",
        first_few(&documents)
    )))
}

/// `part` is a path, or `PATH#KEY`.
fn is_in_spec_layout(case: &Case, part: &str) -> bool {
    let path = part.split_once('#').map_or(part, |(path, _)| path);
    case.flattened_paths(Layout::Spec).any(|it| it == path)
}

fn how_to_cover(path: &str) -> String {
    match path.splitn(4, '/').collect::<Vec<_>>()[..] {
        ["licenses", _, ..] => "give it a ref under licenses in case.yaml".to_owned(),
        ["inventory", item, "files", _] => {
            format!("give it a ref under files in inventory/{item}/resources.yaml")
        }
        ["certifications", "files", _, ..] => {
            "give it a ref under files in the certification".to_owned()
        }
        ["inventory", _, name] if name.starts_with("inventory.yaml") => {
            "only the key inventory is signed, so move the rest under it".to_owned()
        }
        _ => "remove it, or move it to an inventory item's files/ and give it a ref".to_owned(),
    }
}

/// All of `signature.yaml` but the signature, in the order that IBM writes it.
fn fields(
    case: &Case,
    leaf: &Certificate,
    chain: &[Certificate],
    options: &SignOptions,
) -> Result<Map<String, Value>> {
    let (mut headers, mut data) = (
        vec![
            ("alg", signature::ALGORITHM),
            ("version", signature::VERSION),
        ],
        Vec::new(),
    );
    let signed = match options.layout {
        Layout::Ibm => Hashed::of(case.bytes(DIGESTS).unwrap_or_default()),
        Layout::Spec => {
            headers.push(("layout", "spec"));
            Hashed::of(&case.flatten(Layout::Spec)?)
        }
    };
    data.push(("digest", signed.digest.to_string()));
    data.extend(
        options
            .expires
            .map(|expires| ("expires", format!("{expires:.0}"))),
    );
    let chain: String = chain.iter().map(Certificate::to_pem).collect();
    let certificates =
        json!([{"chain": encoding::base64(chain), "certificate": encoding::base64(leaf.to_pem())}]);
    let fields = [
        ("headers", Value::from_iter(headers)),
        ("data", Value::from_iter(data)),
        ("x509Certificates", certificates),
    ];
    Ok(fields
        .into_iter()
        .map(|(name, value)| (name.to_owned(), value))
        .collect())
}
