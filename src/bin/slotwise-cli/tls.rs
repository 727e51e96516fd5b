//! TLS: whom to trust, who we are, and the handshake.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{self, CryptoProvider, WebPkiSupportedAlgorithms};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{
    ClientConfig, ClientConnection, DigitallySignedStruct, InconsistentKeys, RootCertStore,
    StreamOwned,
};

use crate::failure::{Failure, Result};
use crate::limits::CONNECT_TIME;
use crate::socket::{Address, Socket};

/// Where Debian, Fedora, openSUSE and Alpine keep the system's roots.
const SYSTEM_BUNDLES: [&str; 4] = [
    "/etc/ssl/certs/ca-certificates.crt",
    "/etc/pki/tls/certs/ca-bundle.crt",
    "/etc/ssl/ca-bundle.pem",
    "/etc/ssl/cert.pem",
];

pub type Stream = StreamOwned<ClientConnection, Socket>;

pub struct Settings {
    pub authorities: Option<PathBuf>,
    pub certificate: Option<PathBuf>,
    pub key: Option<PathBuf>,
    pub server_name: Option<String>,
    pub is_insecure: bool,
}

pub struct Connector {
    config: Arc<ClientConfig>,
    server_name: Option<String>,
}

/// Takes any certificate. Whether the server holds its key is not checked either: an impostor could
/// show a certificate of its own, and rustls cannot read the key from one of X.509 version 1.
#[derive(Debug)]
struct AnyCertificate(WebPkiSupportedAlgorithms);

impl Connector {
    pub fn new(settings: &Settings) -> Result<Self> {
        #[expect(
            deprecated,
            reason = "ring has no post-quantum key exchange, but needs only a C compiler"
        )]
        let provider = Arc::new(crypto::ring::default_provider());
        let any = AnyCertificate(provider.signature_verification_algorithms);
        let builder = ClientConfig::builder_with_provider(provider.clone());
        let builder = builder.with_safe_default_protocol_versions().map_err(unusable)?;
        let builder = if settings.is_insecure {
            builder.dangerous().with_custom_certificate_verifier(Arc::new(any))
        } else {
            builder.with_root_certificates(roots(settings.authorities.as_deref())?)
        };
        let config = match &settings.certificate {
            Some(path) => {
                let identity = identity(path, settings.key.as_ref().unwrap_or(path), &provider)?;
                builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(identity)))
            }
            None => builder.with_no_client_auth(),
        };
        Ok(Self { config: Arc::new(config), server_name: settings.server_name.clone() })
    }

    pub fn shake_hands(&self, mut socket: Socket, address: &Address) -> io::Result<Stream> {
        let name = match (&self.server_name, address) {
            (Some(name), _) | (None, Address::Tcp { host: name, .. }) => name,
            (None, Address::Unix(_)) => "localhost",
        };
        let name = ServerName::try_from(name.to_owned()).map_err(io::Error::other)?;
        let mut tls = ClientConnection::new(self.config.clone(), name).map_err(io::Error::other)?;
        socket.deadline = Some(Instant::now() + CONNECT_TIME);
        while tls.is_handshaking() {
            tls.complete_io(&mut socket)
                .map_err(|error| io::Error::other(format!("the TLS handshake failed: {error}")))?;
        }
        socket.deadline = None;
        Ok(StreamOwned::new(tls, socket))
    }
}

/// A certificate that rustls cannot read, such as one of version 1, is left for the server to judge.
fn identity(chain_path: &Path, key_path: &Path, provider: &CryptoProvider) -> Result<CertifiedKey> {
    let chain = certificates(chain_path)?;
    let key = PrivateKeyDer::from_pem_file(key_path)
        .map_err(|error| unreadable("a private key", key_path, error))?;
    let key = provider.key_provider.load_private_key(key).map_err(unusable)?;
    let identity = CertifiedKey::new(chain, key);
    match identity.keys_match() {
        Err(rustls::Error::InconsistentKeys(InconsistentKeys::KeyMismatch)) => {
            Err(unusable(format!("{} is not the certificate's key", key_path.display())))
        }
        _ => Ok(identity),
    }
}

fn roots(named: Option<&Path>) -> Result<RootCertStore> {
    let path = named
        .map(PathBuf::from)
        .or_else(|| std::env::var_os("SSL_CERT_FILE").map(PathBuf::from))
        .or_else(|| SYSTEM_BUNDLES.iter().map(PathBuf::from).find(|path| path.exists()))
        .ok_or(Failure::Usage("the system has no root certificates: use --cacert".into()))?;
    let mut roots = RootCertStore::empty();
    match roots.add_parsable_certificates(certificates(&path)?) {
        (0, _) => Err(unreadable("certificates", &path, "none is valid")),
        _ => Ok(roots),
    }
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    match CertificateDer::pem_file_iter(path).and_then(Iterator::collect) {
        Ok::<Vec<_>, _>(found) if !found.is_empty() => Ok(found),
        Ok(_) => Err(unreadable("certificates", path, "it has none in PEM form")),
        Err(error) => Err(unreadable("certificates", path, error)),
    }
}

fn unusable(cause: impl std::fmt::Display) -> Failure {
    Failure::Usage(format!("cannot set up TLS: {cause}"))
}

fn unreadable(what: &str, path: &Path, cause: impl std::fmt::Display) -> Failure {
    Failure::Usage(format!("cannot read {what} from {}: {cause}", path.display()))
}

impl ServerCertVerifier for AnyCertificate {
    fn verify_server_cert(
        &self,
        _: &CertificateDer,
        _: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        _: UnixTime,
    ) -> std::result::Result<ServerCertVerified, rustls::Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        _: &[u8],
        _: &CertificateDer,
        _: &DigitallySignedStruct,
    ) -> std::result::Result<HandshakeSignatureValid, rustls::Error> {
        Ok(HandshakeSignatureValid::assertion())
    }

    fn verify_tls13_signature(
        &self,
        _: &[u8],
        _: &CertificateDer,
        _: &DigitallySignedStruct,
    ) -> std::result::Result<HandshakeSignatureValid, rustls::Error> {
        Ok(HandshakeSignatureValid::assertion())
    }

    fn supported_verify_schemes(&self) -> Vec<rustls::SignatureScheme> {
        self.0.supported_schemes()
    }
}
