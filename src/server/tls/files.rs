//! Certificates and keys in PEM files. A relative path starts from `dir`.

use std::fs;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;

use super::certificate::Certificate;
use crate::base::limits::MAX_TLS_FILE_BYTES;
use crate::config::Settings;

pub const DECRYPT: &str =
    "Decrypt the key with `openssl pkey -in OLD -out NEW`, and let only the server read it";

/// The server's chain and its key, which belong together.
pub fn identity(settings: &Settings, provider: &CryptoProvider) -> Result<CertifiedKey, String> {
    let certificate = ("tls-cert-file", &*settings.tls_cert_file);
    pair(settings, provider, certificate, ("tls-key-file", &settings.tls_key_file))
}

/// What the server shows when it connects to another, if it has anything.
pub fn client_identity(
    settings: &Settings,
    provider: &CryptoProvider,
) -> Result<Option<CertifiedKey>, String> {
    let certificate = ("tls-client-cert-file", &*settings.tls_client_cert_file);
    let key = ("tls-client-key-file", &*settings.tls_client_key_file);
    match (certificate.1, key.1) {
        ("", "") if settings.tls_cert_file.is_empty() => Ok(None),
        ("", "") => identity(settings, provider).map(Some),
        ("", _) | (_, "") => Err(format!("{} and {} need each other", certificate.0, key.0)),
        _ => pair(settings, provider, certificate, key).map(Some),
    }
}

/// Each file is given by its setting's name and value.
fn pair(
    settings: &Settings,
    provider: &CryptoProvider,
    (chain_name, chain_file): (&str, &str),
    (key_name, key_file): (&str, &str),
) -> Result<CertifiedKey, String> {
    let chain = load(settings, chain_name, chain_file, certificates)?;
    load(settings, key_name, key_file, |path| {
        let key = provider.key_provider.load_private_key(private_key(path)?).or(Err(
            "the key must be RSA of 2048 to 4096 bits, ECDSA on P-256 or P-384, or Ed25519",
        ))?;
        // rustls's own comparison refuses a certificate of version 1.
        let certified = Certificate::parse(&chain[0]).map(|own| own.key_info);
        if key.public_key().as_deref() != certified {
            return Err(format!("it is not the key of the first certificate in {chain_name}"));
        }
        Ok(CertifiedKey::new(chain, key))
    })
}

/// What clients' certificates are checked against.
pub fn trusted(settings: &Settings) -> Result<Vec<CertificateDer<'static>>, String> {
    let (file, folder) = (&settings.tls_ca_cert_file, &settings.tls_ca_cert_dir);
    let mut found = Vec::new();
    if !file.is_empty() {
        found.extend(load(settings, "tls-ca-cert-file", file, certificates)?);
    }
    if !folder.is_empty() {
        found.extend(load(settings, "tls-ca-cert-dir", folder, hashed_certificates)?);
    }
    if !found.is_empty() {
        Ok(found)
    } else if folder.is_empty() {
        Err("tls-auth-clients needs tls-ca-cert-file or tls-ca-cert-dir. \
             Set one, or set tls-auth-clients to no"
            .into())
    } else {
        Err(format!(
            "tls-ca-cert-dir {folder:?}: no certificate there has a hashed name. \
             Run `openssl rehash` on it"
        ))
    }
}

fn load<T>(
    settings: &Settings,
    name: &str,
    value: &str,
    reader: impl FnOnce(&Path) -> Result<T, String>,
) -> Result<T, String> {
    if value.is_empty() {
        return Err(format!("tls-port needs {name}"));
    }
    let path = settings.dir.join(value);
    reader(&path).map_err(|cause| format!("{name} {path:?}: {cause}"))
}

/// There is at least one.
fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let found: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&read(path)?).collect();
    match found {
        Ok(found) if found.is_empty() => Err("it holds no certificate in PEM form".into()),
        Ok(found) if found.iter().all(|der| Certificate::parse(der).is_some()) => Ok(found),
        _ => Err("a certificate in it is damaged".into()),
    }
}

/// As with OpenSSL, a file is trusted only under a name such as `5ed36f99.0`.
fn hashed_certificates(folder: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let is_hashed = |path: &PathBuf| {
        let name = path.file_name().and_then(|name| name.to_str()?.split_once('.'));
        name.is_some_and(|(hash, serial)| {
            hash.len() == 8
                && u32::from_str_radix(hash, 16).is_ok()
                && serial.parse::<u32>().is_ok()
        })
    };
    let entries = fs::read_dir(folder).map_err(|error| error.to_string())?;
    let paths = entries.flatten().map(|entry| entry.path()).filter(is_hashed);
    let mut found = Vec::new();
    for path in paths.filter(|path| path.exists()) {
        found.extend(certificates(&path).map_err(|cause| format!("{path:?}: {cause}"))?);
    }
    Ok(found)
}

fn private_key(path: &Path) -> Result<PrivateKeyDer<'static>, String> {
    let text = read(path)?;
    let has = |mark: &[u8]| memchr::memmem::find(&text, mark).is_some();
    if has(b"BEGIN ENCRYPTED") || has(b"4,ENCRYPTED") {
        return Err(format!("a key with a passphrase is not supported. {DECRYPT}"));
    }
    PrivateKeyDer::from_pem_slice(&text).or(Err("it holds no private key in PEM form".into()))
}

/// Opening a pipe or a device could stop the server.
fn read(path: &Path) -> Result<Vec<u8>, String> {
    let explain = |error: io::Error| error.to_string();
    if !fs::metadata(path).map_err(explain)?.is_file() {
        return Err("that is not a regular file".into());
    }
    let (file, mut bytes) = (fs::File::open(path).map_err(explain)?, Vec::new());
    file.take(MAX_TLS_FILE_BYTES as u64 + 1).read_to_end(&mut bytes).map_err(explain)?;
    if bytes.len() > MAX_TLS_FILE_BYTES {
        return Err(format!("it is longer than {MAX_TLS_FILE_BYTES} bytes"));
    }
    Ok(bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes).to_vec())
}
