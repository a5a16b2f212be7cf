//! The login's hashes, and the AES wrapping of calls over plain HTTP.

use aes::Aes128;
use aes::cipher::block_padding::Pkcs7;
use aes::cipher::{BlockModeDecrypt, BlockModeEncrypt, KeyIvInit};
use rosterflow_core::{Error, Result};
use sha1::{Digest, Sha1};

const BLOCK: usize = 16;

/// The text XORed with the number's bytes, least significant first, in upper-case hex.
fn mix(text: &str, number: u32) -> String {
    let mixed: Vec<u8> = text.bytes().zip(number.to_le_bytes().into_iter().cycle()).map(|(a, b)| a ^ b).collect();
    const_hex::encode_upper(mixed)
}

fn mixed_hash(text: &str, number: u32) -> String {
    const_hex::encode_upper(Sha1::digest(mix(text, number)))
}

pub(super) fn name_proof(username: &str, challenge: u32) -> String {
    mixed_hash(username, challenge.wrapping_add(1))
}

pub(super) fn password_proof(password: &str, challenge: u32) -> String {
    mixed_hash(&const_hex::encode(Sha1::digest(password)), challenge)
}

pub(crate) fn random<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).map_err(|error| Error::stop(format!("the system gives no random numbers: {error}")))?;
    Ok(bytes)
}

/// A session's key.
pub(super) struct Key([u8; BLOCK]);

impl Key {
    /// The key is the first 16 hex digits themselves, not the bytes that they stand for.
    pub(super) fn new(password: &str, seed: u32) -> Self {
        let digits = password_proof(password, seed).into_bytes();
        Self(std::array::from_fn(|at| digits[at]))
    }

    pub(super) fn encrypt(&self, call: &[u8]) -> Result<String> {
        // The controller's own web interface sends only these characters as an IV.
        Ok(self.encrypt_with(random()?.map(|byte| b'0' + byte % 64), call))
    }

    fn encrypt_with(&self, iv: [u8; BLOCK], call: &[u8]) -> String {
        let cipher = cbc::Encryptor::<Aes128>::new(&self.0.into(), &iv.into()).encrypt_padded_vec::<Pkcs7>(call);
        const_hex::encode_upper([&iv[..], &cipher].concat())
    }

    pub(super) fn decrypt(&self, hex: &[u8]) -> Option<Vec<u8>> {
        let mut bytes = const_hex::decode(hex).ok()?;
        let (iv, cipher) = bytes.split_first_chunk_mut::<BLOCK>()?;
        let decryptor = cbc::Decryptor::<Aes128>::new(&self.0.into(), &(*iv).into());
        let padded = decryptor.decrypt_padded::<aes::cipher::block_padding::NoPadding>(cipher).ok()?;
        // NUL bytes may follow the padding.
        let padded = &padded[..=padded.iter().rposition(|&byte| byte != 0)?];
        let count = *padded.last()?;
        let (plain, padding) = padded.split_at_checked(padded.len().checked_sub(count.into())?)?;
        (padding.len() <= BLOCK && padding.iter().all(|&byte| byte == count)).then(|| plain.to_vec())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_login_vectors_hold() {
        let vectors = [
            (
                ("loader", "correct horse 42", 305_419_896, 2_271_560_481),
                [
                    "F90D9C74FF63599D21AAD2D471C804825B1F8C50",
                    "FDA354CE4138595DBD3E5E277CBAEBBB14C35174",
                    "9FAACAB66004D3CE",
                ],
            ),
            (
                ("etl.operator", "P@ss&word=1", 255, 7),
                [
                    "B9132188252E48966EEB6FA343D2D49F87274505",
                    "B781C9AC1233F2D212F0D7334E71DD6C84CEFEED",
                    "4F4151A66C7E7FD6",
                ],
            ),
            (
                ("admin", "admin", 4_000_000_000, 16_777_216),
                [
                    "9742DEC48200575DCB9B1D4C7D9A62A9CE49CD61",
                    "B8EEAC4BB0E283BD7241211B9CD8D25AE088CC72",
                    "BA6DBD28FAB949E7",
                ],
            ),
        ];
        for ((username, password, first, second), [name, proof, key]) in vectors {
            assert_eq!(name_proof(username, first), name);
            assert_eq!(password_proof(password, first), proof);
            assert_eq!(Key::new(password, second).0, key.as_bytes());
        }
        assert_eq!(mix("loader", 305_419_897), "153955761C24");
        assert_eq!(name_proof("admin", u32::MAX), mixed_hash("admin", 0));
    }

    #[test]
    fn the_encryption_vectors_hold() {
        let vectors = [
            (
                "Request&Type=List&SubType=GXT_USERS_TBL",
                "BCD75A068FB559F262080348C31427D50291C58C151755E354B0A0BAA7B1DB5CC8B92A806308BB78A3D760B41B3FAEE6",
            ),
            (
                "Request&Type=List&SubType=GXT_USERS_TBL&Sequence=0",
                "BCD75A068FB559F262080348C31427D50291C58C151755E354B0A0BAA7B1DB5C\
                 EA4437FE2944CDDC80C74DEDE78CCE2106F0399C7FFAE6F2C8A300F2D24EC512",
            ),
            ("OK", "2AE1B14B32C9DC2790C594C6B8DBF776"),
            ("0123456789ABCDEF", "B63881FE4E168397494D57E9034A341F8435746183C46C5E92041C5440997675"),
        ];
        let key = Key::new("correct horse 42", 2_271_560_481);
        for (plain, cipher) in vectors {
            let wire = format!("30313233343536373839616263646566{cipher}");
            assert_eq!(key.encrypt_with(*b"0123456789abcdef", plain.as_bytes()), wire);
            assert_eq!(key.decrypt(wire.as_bytes()).unwrap(), plain.as_bytes());
        }
    }
}
