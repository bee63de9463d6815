//! SSH signatures by Ed25519 keys, written field by field from `PROTOCOL.sshsig` and `PROTOCOL.u2f`.

use countersign_core::digest::HashAlgorithm::Sha512;
use countersign_core::digest::sha256;
use countersign_core::encoding;
use countersign_core::key::Scheme;
use countersign_keys::Signer;

pub struct Key {
    signer: Signer,
    /// The flags that it reports, if it is a security key.
    pub device: Option<u8>,
}

fn strings(parts: &[&[u8]]) -> Vec<u8> {
    let prefixed = |part: &&[u8]| [&(part.len() as u32).to_be_bytes(), *part].concat();
    parts.iter().flat_map(prefixed).collect()
}

impl Key {
    pub fn new(seed: u8) -> Self {
        Self {
            signer: Signer::from_ed25519_seed(&[seed; 32]).unwrap(),
            device: None,
        }
    }

    fn kind(&self) -> &'static str {
        self.device
            .map_or("ssh-ed25519", |_| "sk-ssh-ed25519@openssh.com")
    }

    fn blob(&self) -> Vec<u8> {
        let raw = self.signer.public_key().as_ed25519().unwrap();
        match self.device {
            None => strings(&[self.kind().as_bytes(), &raw]),
            Some(_) => strings(&[self.kind().as_bytes(), &raw, b"ssh:"]),
        }
    }

    pub fn line(&self) -> String {
        format!("{} {}", self.kind(), encoding::base64(self.blob()))
    }

    pub fn sign_bare(&self, namespace: &str, bytes: &[u8]) -> Vec<u8> {
        let header = strings(&[namespace.as_bytes(), b"", b"sha512"]);
        let mut message = [
            b"SSHSIG",
            &header[..],
            &strings(&[Sha512.hash(bytes).as_bytes()]),
        ]
        .concat();
        let device = self
            .device
            .map_or(Vec::new(), |flags| vec![flags, 0, 0, 0, 7]);
        if self.device.is_some() {
            message = [&sha256(&[b"ssh:"]), &device[..], &sha256(&[&message])].concat();
        }
        let value = self.signer.sign(Scheme::Ed25519, &message).unwrap();
        let signature = [strings(&[self.kind().as_bytes(), &value]), device].concat();
        [
            b"SSHSIG\0\0\0\x01".to_vec(),
            strings(&[&self.blob()]),
            header,
            strings(&[&signature]),
        ]
        .concat()
    }

    pub fn sign(&self, namespace: &str, bytes: &[u8]) -> String {
        encoding::pem("SSH SIGNATURE", &self.sign_bare(namespace, bytes))
    }
}
