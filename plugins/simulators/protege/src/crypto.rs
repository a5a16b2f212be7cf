//! The login hashes and the AES wrapping, on OpenSSL so that they share nothing with the client's.

use openssl::sha::sha1;
use openssl::symm::{Cipher, decrypt, encrypt};

pub(crate) type Key = [u8; 16];

/// OpenSSL sets itself up on first use, which would otherwise add some milliseconds to the first login.
pub(crate) fn load() {
    seal(&session_key("", 0), &[]);
}

/// SHA-1, in upper-case hex, of the upper-case hex of the text XORed with the number's bytes, lowest first.
fn mix_and_hash(text: &[u8], number: u32) -> String {
    let mixed: Vec<u8> = text.iter().zip(number.to_le_bytes().iter().cycle()).map(|(a, b)| a ^ b).collect();
    const_hex::encode_upper(sha1(const_hex::encode_upper(mixed).as_bytes()))
}

pub(crate) fn name_proof(username: &str, challenge: u32) -> String {
    mix_and_hash(username.as_bytes(), challenge.wrapping_add(1))
}

pub(crate) fn password_proof(password: &str, challenge: u32) -> String {
    mix_and_hash(const_hex::encode(sha1(password.as_bytes())).as_bytes(), challenge)
}

/// The first 16 characters of a proof, used as bytes.
pub(crate) fn session_key(password: &str, second_challenge: u32) -> Key {
    password_proof(password, second_challenge).as_bytes().first_chunk().copied().unwrap_or_default()
}

pub(crate) fn seal(key: &Key, plain: &[u8]) -> Vec<u8> {
    seal_with(key, std::array::from_fn(|_| fastrand::u8(48..=122)), plain)
}

pub(crate) fn seal_with(key: &Key, iv: [u8; 16], plain: &[u8]) -> Vec<u8> {
    let sealed = encrypt(Cipher::aes_128_cbc(), key, Some(&iv), plain).unwrap_or_default();
    const_hex::encode_upper([&iv[..], &sealed].concat()).into_bytes()
}

pub(crate) fn open(key: &Key, wire: &str) -> Option<String> {
    let bytes = const_hex::decode(wire).ok()?;
    let (iv, sealed) = bytes.split_at_checked(16)?;
    String::from_utf8(decrypt(Cipher::aes_128_cbc(), key, Some(iv), sealed).ok()?).ok()
}
