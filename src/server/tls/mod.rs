//! What the TLS settings and files come to: the terms on which a new connection shakes hands.

mod certificate;
mod client;
mod files;
mod sessions;
mod suites;
mod verifier;
#[cfg(test)]
mod verifier_tests;

use std::sync::{Arc, Mutex};

use rustls::crypto::{CryptoProvider, ring};
use rustls::pki_types::ServerName;
use rustls::server::NoServerSessionStorage;
use rustls::sign::SingleCertAndKey;
use rustls::{ClientConfig, ClientConnection, Connection, ServerConfig, ServerConnection};

use self::sessions::Sessions;
use self::verifier::Verifier;
use crate::base::lock::lock;
use crate::config::{ClientCertificates, Settings};

/// The terms in force. A connection keeps those that it arrived under.
#[derive(Default)]
pub struct Tls(Mutex<TlsTerms>);

/// Terms that have been read and checked.
#[derive(Default)]
pub struct TlsTerms {
    /// There are none without a `tls-port`.
    server: Option<Arc<ServerConfig>>,
    /// There are none unless this server speaks TLS to others.
    client: Option<Arc<ClientConfig>>,
    /// For the cluster's bus, which has no password and so always asks for a certificate.
    bus: Option<Arc<ServerConfig>>,
}

impl Tls {
    pub fn adopt(&self, terms: TlsTerms) {
        *lock(&self.0) = terms;
    }

    pub fn accept_node(&self) -> Result<Connection, rustls::Error> {
        ServerConnection::new(lock(&self.0).bus.clone().ok_or_else(is_off)?).map(Connection::from)
    }

    pub fn call(&self, name: ServerName<'static>) -> Result<ClientConnection, rustls::Error> {
        let config = lock(&self.0).client.clone();
        ClientConnection::new(config.ok_or_else(is_off)?, name)
    }

    pub fn begin_handshake(&self) -> Result<ServerConnection, rustls::Error> {
        let config = lock(&self.0).server.clone();
        ServerConnection::new(config.ok_or_else(is_off)?)
    }
}

impl TlsTerms {
    /// The error names the setting, the cause and the cure.
    pub fn read(settings: &Settings) -> Result<Self, String> {
        // The table would quote the passphrase in its refusal.
        if !settings.tls_key_file_pass.is_empty() {
            return Err(format!("tls-key-file-pass is not supported. {}", files::DECRYPT));
        }
        if !settings.tls_client_key_file_pass.is_empty() {
            return Err(format!("tls-client-key-file-pass is not supported. {}", files::DECRYPT));
        }
        let server = (settings.tls_port != 0).then(|| configure(settings)).transpose()?;
        let client = (settings.tls_replication || settings.tls_cluster)
            .then(|| client::configure(settings))
            .transpose()?;
        let strict = Settings { tls_auth_clients: ClientCertificates::Yes, ..settings.clone() };
        let bus =
            (settings.tls_cluster && server.is_some()).then(|| configure(&strict)).transpose()?;
        Ok(Self {
            server: server.map(Arc::new),
            client: client.map(Arc::new),
            bus: bus.map(Arc::new),
        })
    }
}

fn is_off() -> rustls::Error {
    rustls::Error::General("TLS is off".into())
}

#[expect(deprecated, reason = "ring has no post-quantum key exchange, which the manual says")]
fn cryptography() -> CryptoProvider {
    ring::default_provider()
}

fn configure(settings: &Settings) -> Result<ServerConfig, String> {
    let versions = suites::versions(&settings.tls_protocols)?;
    let cipher_suites = suites::chosen(settings, &versions)?;
    let provider = Arc::new(CryptoProvider { cipher_suites, ..cryptography() });
    let identity = SingleCertAndKey::from(files::identity(settings, &provider)?);
    let builder = ServerConfig::builder_with_provider(Arc::clone(&provider))
        .with_protocol_versions(&versions)
        .map_err(|error| format!("tls-protocols: {error}"))?;
    let builder = match settings.tls_auth_clients {
        ClientCertificates::No => builder.with_no_client_auth(),
        wish => {
            let is_mandatory = wish == ClientCertificates::Yes;
            let verifier = Verifier::new(
                &files::trusted(settings)?,
                certificate::End::Client,
                is_mandatory,
                provider,
            )?;
            builder.with_client_cert_verifier(Arc::new(verifier))
        }
    };
    let mut config = builder.with_cert_resolver(Arc::new(identity));
    config.ignore_client_order = settings.tls_prefer_server_ciphers;
    if settings.tls_session_caching {
        config.session_storage = Arc::new(Sessions::new(settings));
    } else {
        (config.session_storage, config.send_tls13_tickets) =
            (Arc::new(NoServerSessionStorage {}), 0);
    }
    Ok(config)
}
