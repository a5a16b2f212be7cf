//! Recognising a server by its certificate.

use std::fmt;
use std::str::FromStr;

use hex::FromHex;
use serde::{Deserialize, Deserializer};
use sha2::{Digest, Sha256};

/// The SHA-256 digest of a certificate.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct Fingerprint([u8; 32]);

impl Fingerprint {
    /// The fingerprint of a certificate in DER form.
    pub fn of(certificate: &[u8]) -> Self {
        Self(Sha256::digest(certificate).into())
    }
}

impl FromStr for Fingerprint {
    type Err = &'static str;

    /// Also takes the whole line that `openssl x509 -fingerprint -sha256` prints.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let digits = text.rsplit('=').next().unwrap_or(text).replace([':', ' '], "");
        let digits = digits.trim();
        let digest = FromHex::from_hex(digits.strip_prefix("0x").or(digits.strip_prefix("0X")).unwrap_or(digits));
        digest.map(Self).map_err(|_| "expected a SHA-256 fingerprint: 32 pairs of hex digits, such as AB:CD:...")
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.map(|byte| hex::encode_upper([byte])).join(":"))
    }
}

impl<'de> Deserialize<'de> for Fingerprint {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fingerprint_is_read_in_every_usual_form_and_only_at_its_full_length() {
        let fingerprint = Fingerprint::of(b"abc");
        let shown = fingerprint.to_string();
        assert!(shown.starts_with("BA:78:16:BF:"), "{shown}");
        let bare = shown.replace(':', "").to_lowercase();
        for text in [format!("sha256 Fingerprint={shown}\n"), shown.replace(':', " "), format!("0x{bare}"), bare] {
            assert_eq!(text.parse(), Ok(fingerprint), "{text}");
        }
        for text in ["", &shown[3..], &format!("{shown}:00"), &shown.replace('B', "G")] {
            assert!(text.parse::<Fingerprint>().is_err(), "{text}");
        }
    }
}
