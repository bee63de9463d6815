//! Refusing a signature that a policy could not count, before a log keeps it for ever.
//!
//! Who signs is judged by the tally's own rule. The rest is what the verifier will ask of the services.

use countersign_core::chain::{Chain, Purpose};
use countersign_core::report::{Checks, Release};
use countersign_core::{Error, Result, encoding, text};
use countersign_sigstore::oidc::IdentityToken;
use countersign_sigstore::sign::{Session, check_instance};
use countersign_sigstore::trust::Trust;
use countersign_tlog::policy::WitnessPolicy;

use super::{Signer, SigningMethod};
use crate::evidence::sigsum::trusted_logs;
use crate::evidence::ssh;
use crate::policy::{Holder, Policy};
use crate::release;
use crate::run::Run;
use crate::tally::only_signer;

/// All that can be told before logging in.
pub(super) fn check_method(
    signer: &Signer,
    method: SigningMethod,
    instance: Option<&Trust>,
    run: &Run<'_>,
) -> Result<()> {
    if method == SigningMethod::Ssh {
        let own = signer.as_ssh(Some(run.policy))?;
        let as_key = ssh::from_nobody(&own.key, run.policy);
        if as_key.hint().is_some()
            && run
                .policy
                .signers_admitting(&[Holder::Ssh(&own)])
                .is_empty()
        {
            return Err(would_not_count(as_key));
        }
        check_holder(&[Holder::Ssh(&own)], &own.key.to_string(), run.policy)?;
    } else if let Some(key) = signer.key().map(|key| key.public_key()) {
        let chains = if method == SigningMethod::Rsa {
            chains_of(signer, run)
        } else {
            Vec::new()
        };
        let holders: Vec<Holder<'_>> = chains
            .iter()
            .map(Holder::Certified)
            .chain([Holder::Key(key)])
            .collect();
        check_holder(&holders, &key.to_string(), run.policy)?;
    } else if run.policy.identity_rules().next().is_none() {
        let mut credentials = run.policy.credentials();
        let hint = match credentials.all(|(_, credential)| credential.release_rule().is_some()) {
            true => "GitHub itself attests a release, when you publish it as an immutable one",
            false if run.policy.signs_with_key().is_none() => {
                "its signers use their own tools. For a file, `countersign verify` shows the commands; \
                 a folder first needs a list, as from `sha256sum * > SHA256SUMS`"
            }
            false => "give a signer's key with --key",
        };
        let error = Error::refused("it names no Sigstore identity").with_hint(hint);
        return Err(would_not_count(error));
    }
    match (method, instance) {
        (SigningMethod::Sigsum, _) => {
            check_sigsum_logs(signer.sigsum_logs(Some(run.policy))?, run.policy)
                .map_err(would_not_count)
        }
        (SigningMethod::Keyless | SigningMethod::SigstoreWithKey, Some(instance)) => {
            let is_keyless = method == SigningMethod::Keyless;
            check_instance(
                instance,
                &signer.session_options(Some(run.policy)),
                is_keyless,
                run.sigstore()?,
            )
            .map_err(would_not_count)
        }
        (SigningMethod::Keyless | SigningMethod::SigstoreWithKey, None)
        | (SigningMethod::Rsa | SigningMethod::Ssh, _) => Ok(()),
    }
}

/// Under `[release]`, only what names the product can count. `version` is the one that the signer gave.
pub(super) fn check_release(
    named: Option<&Release>,
    version: Option<&str>,
    run: &Run<'_>,
) -> Result<()> {
    if run.policy.product.is_none() {
        return Ok(());
    }
    let checked = release::check_signed(named, run).map_err(|error| match named {
        Some(_) => error,
        None => error.with_hint("sign a folder, with --release VERSION; or leave out --policy, for users of other tools"),
    });
    let named = checked.map_err(would_not_count)?;
    match version {
        Some(version) => release::version::check_same(&named.version, version).map_err(|error| {
            error.with_hint("nothing was signed; check that these are the files of your version, and not an earlier build")
        }),
        None => Ok(()),
    }
}

/// A certificate goes into a public log too, so a login that is plainly a stranger's gets none.
pub(super) fn check_token(token: &IdentityToken, policy: &Policy) -> Result<()> {
    match token.email() {
        Some(email)
            if !policy
                .identity_rules()
                .any(|rule| rule.may_admit_email(email)) =>
        {
            check_holder(&[], email, policy)
        }
        _ => Ok(()),
    }
}

/// Only the certificate shows for certain who has logged in.
pub(super) fn check_session(session: &Session, run: &Run<'_>) -> Result<()> {
    let Some(certificate) = session.certificate() else {
        return Ok(());
    };
    let mut checks = Checks::default();
    match run.sigstore()?.check_certificate(
        &certificate,
        &[],
        certificate.not_before(),
        &mut checks,
    ) {
        Ok(identity) => check_holder(
            &[Holder::Identity(&identity)],
            &identity.to_string(),
            run.policy,
        ),
        Err(_) => {
            let cause = checks.first_failure().map_or("", |failure| &failure.detail);
            Err(would_not_count(
                Error::refused(cause).with_hint("sign at the instance that the policy trusts"),
            ))
        }
    }
}

fn check_holder(holders: &[Holder<'_>], who: &str, policy: &Policy) -> Result<()> {
    let required = policy.required_signers();
    let names = text::some_of(required.iter().map(|&signer| policy.name(signer)));
    let hint =
        format!("its signers are {names}; `countersign policy show` says how each of them signs");
    let error = match only_signer(policy, &policy.signers_admitting(holders), who) {
        Ok(signer) if required.contains(&signer) => return Ok(()),
        Ok(signer) => Error::refused(format_args!(
            "{} is in no group that it requires",
            policy.name(signer)
        )),
        Err(error) => error,
    };
    Err(would_not_count(if error.hint().is_some() {
        error
    } else {
        error.with_hint(hint)
    }))
}

/// The paths from the signer's certificate to the policy's authorities.
fn chains_of(signer: &Signer, run: &Run<'_>) -> Vec<Chain> {
    let key = signer.key().map(|key| key.public_key());
    let Some(leaf) = signer
        .certificates()
        .iter()
        .find(|certificate| Some(certificate.public_key()) == key)
    else {
        return Vec::new();
    };
    let authorities = run
        .policy
        .credentials()
        .filter_map(|(_, credential)| credential.authority());
    let chain_to = |roots| {
        Chain::verify(
            leaf,
            signer.certificates(),
            roots,
            Purpose::CodeSigningOrUnrestricted,
            run.options.at,
        )
        .ok()
    };
    authorities
        .filter_map(|authority| chain_to(&authority.roots))
        .collect()
}

/// Any of the logs may be the one that takes the leaf, so the policy must trust them all.
fn check_sigsum_logs(used: &WitnessPolicy, policy: &Policy) -> Result<()> {
    const HINT: &str = "leave out --sigsum-policy, and the policy's own logs are used";
    let trusted = trusted_logs(policy)?;
    for log in used.sigsum_logs().filter(|log| log.url.is_some()) {
        if trusted.sigsum_logs().all(|known| known.key != log.key) {
            let hash = encoding::hex(log.key.hash());
            let error = Error::refused(format_args!(
                "it does not trust the Sigsum log with the key hash {hash}"
            ));
            return Err(error.with_hint(HINT));
        }
    }
    // A proof is taken as soon as the fewest witnesses that suffice have cosigned.
    let is_used = |number: usize| {
        let witness = trusted.witnesses().get(number);
        witness.is_some_and(|witness| {
            used.witnesses()
                .iter()
                .any(|other| other.key == witness.key)
        })
    };
    if !trusted.quorum().is_met(is_used)
        || used.quorum().fewest_to_satisfy() < trusted.quorum().fewest_to_satisfy()
    {
        return Err(
            Error::refused("it needs more witnesses than the Sigsum policy waits for")
                .with_hint(HINT),
        );
    }
    Ok(())
}

fn would_not_count(error: Error) -> Error {
    error.within("nothing was signed, since the policy would not count the signature")
}
