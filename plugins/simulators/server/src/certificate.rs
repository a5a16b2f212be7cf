//! A fresh self-signed certificate for each server, so that no private key is ever stored.

use std::io;
use std::net::IpAddr;
use std::time::{SystemTime, UNIX_EPOCH};

use openssl::asn1::Asn1Time;
use openssl::bn::{BigNum, MsbOption};
use openssl::ec::{EcGroup, EcKey};
use openssl::error::ErrorStack;
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkey::{PKey, Private};
use openssl::ssl::{SslAcceptor, SslMethod};
use openssl::x509::extension::SubjectAlternativeName;
use openssl::x509::{X509, X509NameBuilder};

/// What a client needs in order to trust a server.
#[derive(Clone, Debug)]
pub struct Certificate {
    /// The SHA-256 fingerprint, as `AB:CD:...`.
    pub fingerprint: String,
    /// The certificate, for use as a CA file. It names `localhost` and the address listened on.
    pub pem: String,
}

pub(crate) fn generate(address: IpAddr) -> io::Result<(Certificate, SslAcceptor)> {
    let curve = EcGroup::from_curve_name(Nid::X9_62_PRIME256V1)?;
    let key = PKey::from_ec_key(EcKey::generate(&curve)?)?;
    let signed = self_sign(&key, address)?;
    let pem = signed.to_pem()?;
    let mut acceptor = SslAcceptor::mozilla_intermediate(SslMethod::tls())?;
    // The profile puts ChaCha20 first, which takes twice as long on a processor with AES instructions.
    acceptor.set_cipher_list("ECDHE+AES128+AESGCM:ECDHE+AESGCM:ECDHE+CHACHA20")?;
    acceptor.set_private_key(&key)?;
    acceptor.set_certificate(&signed)?;
    let digest: Vec<_> = signed.digest(MessageDigest::sha256())?.iter().map(|byte| format!("{byte:02X}")).collect();
    let certificate = Certificate { fingerprint: digest.join(":"), pem: String::from_utf8_lossy(&pem).into_owned() };
    Ok((certificate, acceptor.build()))
}

fn self_sign(key: &PKey<Private>, address: IpAddr) -> Result<X509, ErrorStack> {
    let mut name = X509NameBuilder::new()?;
    name.append_entry_by_nid(Nid::COMMONNAME, "rosterflow simulator")?;
    let name = name.build();
    let mut serial = BigNum::new()?;
    serial.rand(127, MsbOption::MAYBE_ZERO, false)?;
    // Valid since yesterday, for a client whose clock is behind.
    let yesterday = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs().saturating_sub(86_400);

    let mut builder = X509::builder()?;
    builder.set_version(2)?;
    builder.set_serial_number(&*serial.to_asn1_integer()?)?;
    builder.set_subject_name(&name)?;
    builder.set_issuer_name(&name)?;
    builder.set_pubkey(key)?;
    builder.set_not_before(&*Asn1Time::from_unix(yesterday as _)?)?;
    builder.set_not_after(&*Asn1Time::days_from_now(365)?)?;
    let names = SubjectAlternativeName::new()
        .dns("localhost")
        .ip(&address.to_string())
        .build(&builder.x509v3_context(None, None))?;
    builder.append_extension(names)?;
    builder.sign(key, MessageDigest::sha256())?;
    Ok(builder.build())
}
