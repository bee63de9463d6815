//! The files of minisign and signify.

use countersign_core::encoding::base64;
use countersign_core::key::Scheme;
use countersign_core::open_hash::{HashFunction, OpenHash};
use countersign_keys::Signer;

pub struct Key {
    signer: Signer,
    pub id: [u8; 8],
}

pub fn blake2b(bytes: &[u8]) -> Vec<u8> {
    OpenHash::new(HashFunction::Blake2b512, bytes).finish()
}

impl Key {
    pub fn new(seed: u8) -> Self {
        Self {
            signer: Signer::from_ed25519_seed(&[seed; 32]).unwrap(),
            id: [seed, 0, 0, 0, 0, 0, 0, 0xab],
        }
    }

    pub fn line(&self) -> String {
        let raw = self.signer.public_key().as_ed25519().unwrap();
        base64([b"Ed", &self.id[..], &raw].concat())
    }

    pub fn raw(&self, bytes: &[u8]) -> Vec<u8> {
        self.signer.sign(Scheme::Ed25519, bytes).unwrap()
    }

    fn two_lines(&self, algorithm: &str, value: &[u8]) -> String {
        let line = base64([algorithm.as_bytes(), &self.id, value].concat());
        format!("untrusted comment: a signature\n{line}\n")
    }

    pub fn signify(&self, bytes: &[u8]) -> String {
        self.two_lines("Ed", &self.raw(bytes))
    }

    /// `algorithm` is `ED`, or `Ed` for the older form.
    pub fn minisign(&self, algorithm: &str, comment: &str, bytes: &[u8]) -> String {
        let value = match algorithm {
            "ED" => self.raw(&blake2b(bytes)),
            _ => self.raw(bytes),
        };
        let second = base64(self.raw(&[&value, comment.as_bytes()].concat()));
        format!(
            "{}trusted comment: {comment}\n{second}\n",
            self.two_lines(algorithm, &value)
        )
    }
}
