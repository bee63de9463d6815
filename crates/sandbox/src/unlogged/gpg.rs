//! OpenPGP packets, signed by rPGP.

use countersign_core::encoding;
use pgp::composed::KeyType;
use pgp::crypto::hash::HashAlgorithm;
use pgp::packet::{
    KeyFlags, PubKeyInner, PublicKey, RevocationCode, SecretKey, Signature, SignatureConfig,
    SignatureType, Subpacket, SubpacketData, UserId,
};
use pgp::ser::Serialize;
use pgp::types::{ExpirationDuration, KeyDetails, KeyVersion, Password, Tag, Timestamp};
use rand::SeedableRng;
use rand::rngs::StdRng;

pub const DAY: u32 = 86_400;
/// The start of 2025, when every key is made. Other dates are days after it.
pub const MADE: u32 = 1_735_689_600;

pub struct Key(SecretKey);

/// A signature that is yet to be made.
pub struct Unsigned<'k> {
    key: &'k Key,
    pub config: SignatureConfig,
}

pub fn packet(tag: u8, body: &[u8]) -> Vec<u8> {
    [
        &[0xc0 | tag, 0xff],
        &(body.len() as u32).to_be_bytes()[..],
        body,
    ]
    .concat()
}

pub fn armour(label: &str, bytes: &[u8]) -> String {
    encoding::pem(&format!("PGP {label}"), bytes).replacen('\n', "\n\n", 1)
}

pub fn flags(may_sign: bool) -> SubpacketData {
    let mut flags = KeyFlags::default();
    flags.set_certify(true);
    flags.set_sign(may_sign);
    SubpacketData::KeyFlags(flags)
}

pub fn days(count: u32) -> ExpirationDuration {
    ExpirationDuration::from_secs((count * DAY).try_into().unwrap())
}

pub fn reason(code: RevocationCode) -> SubpacketData {
    SubpacketData::RevocationReason(code, "".into())
}

impl Key {
    /// An Ed25519 key of version 4, as gpg makes.
    pub fn new(seed: u64) -> Self {
        Self::of(seed, KeyVersion::V4, KeyType::Ed25519Legacy, MADE)
    }

    pub fn of(seed: u64, version: KeyVersion, kind: KeyType, made: u32) -> Self {
        let (public, secret) = kind.generate(StdRng::seed_from_u64(seed)).unwrap();
        let inner = PubKeyInner::new(
            version,
            kind.to_alg(),
            Timestamp::from_secs(made),
            None,
            public,
        );
        Self(SecretKey::new(PublicKey::from_inner(inner.unwrap()).unwrap(), secret).unwrap())
    }

    pub fn fingerprint(&self) -> String {
        encoding::hex(self.0.fingerprint().as_bytes()).to_uppercase()
    }

    pub fn body(&self) -> Vec<u8> {
        self.0.public_key().to_bytes().unwrap()
    }

    /// The key with a user ID, whose self-signature lets it sign and says this besides.
    pub fn certificate(&self, more: &[SubpacketData]) -> Vec<u8> {
        let statement = self
            .starts(SignatureType::CertPositive, 0)
            .with(&[flags(true)])
            .with(more);
        [
            packet(6, &self.body()),
            statement.of_user_id(self, "Ada <ada@example.org>"),
        ]
        .concat()
    }

    /// The binding of a subkey that signs, with its back-signature.
    pub fn binding(&self, subkey: &Key, day: u32) -> Unsigned<'_> {
        let back = subkey.starts(SignatureType::KeyBinding, day).config;
        let back = back.sign_primary_key_binding(
            &subkey.0,
            subkey.0.public_key(),
            &Password::empty(),
            self.0.public_key(),
        );
        let back = SubpacketData::EmbeddedSignature(Box::new(back.unwrap()));
        self.starts(SignatureType::SubkeyBinding, day)
            .with(&[flags(true), back])
    }

    pub fn starts(&self, kind: SignatureType, day: u32) -> Unsigned<'_> {
        let mut config = SignatureConfig::from_key(rand::thread_rng(), &self.0, kind).unwrap();
        if self.0.version() == KeyVersion::V4 {
            config.hash_alg = HashAlgorithm::Sha512;
        }
        Unsigned { key: self, config }.with(&[
            SubpacketData::SignatureCreationTime(Timestamp::from_secs(MADE + day * DAY)),
            SubpacketData::IssuerFingerprint(self.0.fingerprint()),
        ])
    }

    /// A binary signature, dated on day 30.
    pub fn sign(&self, bytes: &[u8]) -> Vec<u8> {
        self.starts(SignatureType::Binary, 30).of_data(bytes)
    }

    pub fn sign_armoured(&self, bytes: &[u8]) -> String {
        armour("SIGNATURE", &self.sign(bytes))
    }
}

/// What `gpg --clearsign` makes of a text, with a signature by each of the keys.
pub fn clear_sign(text: &str, keys: &[&Key]) -> String {
    let signed: Vec<&str> = text.lines().map(str::trim_end).collect();
    let sign = |key: &&Key| {
        key.starts(SignatureType::Text, 30)
            .of_data(signed.join("\n").as_bytes())
    };
    let signatures = armour(
        "SIGNATURE",
        &keys.iter().flat_map(sign).collect::<Vec<u8>>(),
    );
    let escaped = text.replace("\n-", "\n- -");
    format!("-----BEGIN PGP SIGNED MESSAGE-----\nHash: SHA512\n\n{escaped}{signatures}")
}

impl Unsigned<'_> {
    pub fn with(mut self, subpackets: &[SubpacketData]) -> Self {
        for data in subpackets {
            self.config
                .hashed_subpackets
                .push(Subpacket::regular(data.clone()).unwrap());
        }
        self
    }

    pub fn of_data(self, bytes: &[u8]) -> Vec<u8> {
        framed(self.config.sign(&self.key.0, &Password::empty(), bytes))
    }

    /// The user ID, and then the signature.
    pub fn of_user_id(self, owner: &Key, user_id: &str) -> Vec<u8> {
        let id = UserId::from_str(Default::default(), user_id).unwrap();
        let (key, owner) = (&self.key.0, owner.0.public_key());
        let signature = self.config.sign_certification_third_party(
            key,
            &Password::empty(),
            owner,
            Tag::UserId,
            &id,
        );
        [packet(13, user_id.as_bytes()), framed(signature)].concat()
    }

    pub fn of_primary(self, primary: &Key) -> Vec<u8> {
        framed(
            self.config
                .sign_key(&self.key.0, &Password::empty(), primary.0.public_key()),
        )
    }

    /// The subkey, and then the signature.
    pub fn of_subkey(self, subkey: &Key) -> Vec<u8> {
        let key = &self.key.0;
        let signature = self.config.sign_subkey_binding(
            key,
            key.public_key(),
            &Password::empty(),
            subkey.0.public_key(),
        );
        [packet(14, &subkey.body()), framed(signature)].concat()
    }
}

fn framed(signature: pgp::errors::Result<Signature>) -> Vec<u8> {
    packet(2, &signature.unwrap().to_bytes().unwrap())
}
