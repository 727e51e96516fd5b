//! TLS, with certificates that are made for each test.

mod cli;
mod cluster;
mod handshakes;
mod replication;
mod traffic;

use std::io::BufReader;
use std::net::TcpStream;
use std::sync::Arc;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::pki_types::PrivateKeyDer;
use rustls::{
    ClientConfig, ClientConnection, RootCertStore, StreamOwned, SupportedProtocolVersion,
};
use tempfile::TempDir;

use crate::harness::{Client, PATIENCE, READY, Server, free_port};

type TlsClient = Client<StreamOwned<ClientConnection, TcpStream>>;

/// Its folder has `ca.crt`, and a `server.crt` and `server.key` that it has issued.
struct Authority {
    issuer: CertifiedIssuer<'static, KeyPair>,
    folder: TempDir,
}

struct TlsServer {
    plain: Server,
    port: u16,
}

impl Authority {
    fn new() -> Self {
        let mut wish = CertificateParams::default();
        wish.distinguished_name.push(DnType::CommonName, "authority");
        wish.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        let issuer = CertifiedIssuer::self_signed(wish, KeyPair::generate().unwrap()).unwrap();
        let authority = Self { issuer, folder: tempfile::tempdir().unwrap() };
        let (certificate, key) = authority.issue();
        authority.write("ca.crt", authority.issuer.pem());
        authority.write("server.crt", certificate.pem());
        authority.write("server.key", key.serialize_pem());
        authority
    }

    fn issue(&self) -> (rcgen::Certificate, KeyPair) {
        let (wish, key) = (CertificateParams::new(["localhost".into()]), KeyPair::generate());
        (wish.unwrap().signed_by(key.as_ref().unwrap(), &self.issuer).unwrap(), key.unwrap())
    }

    fn path(&self, name: &str) -> String {
        self.folder.path().join(name).to_str().unwrap().into()
    }

    fn write(&self, name: &str, text: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), text).unwrap();
    }

    /// For a client that trusts this authority, and shows a certificate from `issuer`.
    fn terms(
        &self,
        issuer: Option<&Self>,
        versions: &[&'static SupportedProtocolVersion],
    ) -> Arc<ClientConfig> {
        let mut roots = RootCertStore::empty();
        roots.add(self.issuer.der().clone()).unwrap();
        #[expect(deprecated, reason = "the server has no post-quantum key exchange either")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let builder = ClientConfig::builder_with_provider(provider);
        let builder = builder.with_protocol_versions(versions).unwrap();
        let builder = builder.with_root_certificates(roots);
        Arc::new(match issuer.map(Self::issue) {
            Some((certificate, key)) => {
                let key = PrivateKeyDer::Pkcs8(key.serialize_der().into());
                builder.with_client_auth_cert(vec![certificate.into()], key).unwrap()
            }
            None => builder.with_no_client_auth(),
        })
    }

    fn usual_terms(&self) -> Arc<ClientConfig> {
        self.terms(Some(self), rustls::ALL_VERSIONS)
    }

    fn start(&self, flags: &[&str]) -> TlsServer {
        self.try_start(flags).unwrap_or_else(|log| panic!("{log}"))
    }

    fn try_start(&self, flags: &[&str]) -> Result<TlsServer, String> {
        let files =
            "--tls-cert-file server.crt --tls-key-file server.key --tls-ca-cert-file ca.crt";
        loop {
            let port = free_port();
            let own = format!("--shards 2 --tls-port {port} {files} --dir");
            let folder = self.path("");
            let all: Vec<_> = own.split(' ').chain([&*folder]).chain(flags.to_vec()).collect();
            match Server::try_start("true", &all, READY) {
                // Another test may have taken the port meanwhile.
                Err(log) if log.contains("already in use") || log.contains("are both") => {}
                outcome => return outcome.map(|plain| TlsServer { plain, port }),
            }
        }
    }
}

impl TlsServer {
    fn socket(&self) -> TcpStream {
        let socket = TcpStream::connect(("127.0.0.1", self.port)).unwrap();
        socket.set_nodelay(true).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.set_write_timeout(Some(PATIENCE)).unwrap();
        socket
    }

    fn client(&self, terms: &Arc<ClientConfig>) -> TlsClient {
        let tls = ClientConnection::new(Arc::clone(terms), "localhost".try_into().unwrap());
        Client { stream: BufReader::new(StreamOwned::new(tls.unwrap(), self.socket())) }
    }

    /// The state of a new connection that has been answered, if it was.
    fn visit(&self, terms: &Arc<ClientConfig>) -> Option<ClientConnection> {
        let mut client = self.client(terms);
        assert_eq!(client.try_pipeline(["PING".into()]).ok()?[0], "+PONG");
        Some(client.stream.into_inner().conn)
    }
}
