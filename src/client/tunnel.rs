//! A TLS connection's records, between its socket and its input and output.
//!
//! The state is part of the connection, so it moves with that from core to core. Replies stay in the
//! output, under its limits, and are encrypted a slice at a time as the socket takes them.

use std::io::{self, BufRead, Write};
use std::os::fd::RawFd;

use rustls::ServerConnection;

use super::connection::Connection;
use super::traffic::Action;
use super::worker::Worker;
use crate::base::clock::Timestamp;
use crate::base::limits::{TLS_HANDSHAKE_TIME, TLS_SEND_BYTES};
use crate::base::throttle::warn_sparingly;
use crate::resp::Piece;

pub struct Tunnel {
    tls: ServerConnection,
    /// It has failed or said goodbye, and carries no more replies.
    is_closed: bool,
}

impl Tunnel {
    /// Says whether more may come.
    fn decrypt(&mut self, mut records: &[u8], mut deliver: impl FnMut(&[u8])) -> io::Result<bool> {
        while !records.is_empty() {
            self.tls.read_tls(&mut records)?;
            let outcome = self.tls.process_new_packets();
            let mut reader = self.tls.reader();
            while let Ok(bytes @ [_, ..]) = reader.fill_buf() {
                let len = bytes.len();
                deliver(bytes);
                reader.consume(len);
            }
            if outcome.map_err(io::Error::other)?.peer_has_closed() {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn take_records(&mut self, expected_bytes: usize) -> Vec<u8> {
        let mut records = Vec::with_capacity(expected_bytes);
        while self.tls.wants_write() && self.tls.write_tls(&mut records).is_ok() {}
        records
    }
}

impl Connection {
    /// The next piece to send, unless the socket has one.
    #[inline]
    pub fn take_output(&mut self) -> Option<Piece> {
        if self.tunnel.is_some() { self.take_encrypted() } else { self.output.take() }
    }

    #[inline(never)]
    fn take_encrypted(&mut self) -> Option<Piece> {
        let tunnel = self.tunnel.as_deref_mut().filter(|_| !self.output.is_sending())?;
        tunnel.is_closed |= self.has_ended && tunnel.tls.is_handshaking();
        let mut len = 0;
        if tunnel.is_closed {
            self.output.drain(usize::MAX, |_| {});
        } else if !tunnel.tls.is_handshaking() {
            // With no limit on its buffer, the writer takes everything.
            len = self.output.drain(TLS_SEND_BYTES, |bytes| _ = tunnel.tls.writer().write(bytes));
        }
        let records = tunnel.tls.wants_write().then(|| tunnel.take_records(len + len / 64 + 64))?;
        self.output.begin_send(records.len());
        Some(Piece::Written(records))
    }
}

impl Worker {
    #[cold]
    pub(super) fn begin_tunnel(&self, connection: &mut Connection) {
        match self.server.tls.begin_handshake() {
            Ok(mut tls) => {
                tls.set_buffer_limit(None);
                connection.tunnel = Some(Box::new(Tunnel { tls, is_closed: false }));
            }
            Err(error) => {
                warn_sparingly!("closing {}: {error}", connection.session.client.peer.address);
                connection.abort();
            }
        }
    }

    /// A connection that is closing still shakes hands, so that it can be told why.
    #[inline(never)]
    pub(super) fn receive_records(&mut self, descriptor: RawFd, records: &[u8]) {
        let Some(connection) = self.connections.get(descriptor) else { return };
        let Some(mut tunnel) = connection.tunnel.take_if(|_| !connection.has_ended) else { return };
        let (max_bulk, before) =
            (self.keyspace.settings().proto_max_bulk_len, connection.input.len());
        let outcome = tunnel.decrypt(records, |bytes| {
            if !connection.session.is_closing {
                connection.add_input(bytes, max_bulk);
            }
        });
        if let Err(error) = &outcome {
            let stage = if tunnel.tls.is_handshaking() { "handshake" } else { "connection" };
            let address = connection.session.client.peer.address;
            warn_sparingly!("closing {address}: the TLS {stage} failed: {}", explain(error));
            tunnel.is_closed = true;
        }
        (connection.tunnel, connection.has_ended) = (Some(tunnel), !outcome.unwrap_or(false));
        if connection.input.len() > before {
            self.note_input(descriptor);
        } else {
            self.advance(descriptor);
        }
    }

    /// Sends `close_notify`, once. Says whether the connection must stay until that has gone.
    #[cold]
    pub(super) fn end_tunnel(&mut self, descriptor: RawFd) -> bool {
        let Some(connection) = self.connections.get(descriptor) else { return false };
        let is_open = |tunnel: &&mut Tunnel| !tunnel.is_closed && !tunnel.tls.is_handshaking();
        let Some(tunnel) = connection.tunnel.as_deref_mut().filter(is_open) else { return false };
        tunnel.is_closed = true;
        tunnel.tls.send_close_notify();
        if connection.is_deaf {
            self.actions.push(Action::SendLast(descriptor, tunnel.take_records(0)));
            return false;
        }
        connection.stop_running();
        self.advance(descriptor);
        true
    }

    pub(super) fn time_out_handshakes(&mut self, now: Timestamp) {
        for descriptor in self.connections.descriptors() {
            let Some(connection) = self.connections.get(descriptor) else { continue };
            let client = &connection.session.client;
            if connection.tunnel.as_ref().is_some_and(|tunnel| tunnel.tls.is_handshaking())
                && client.connected.after(TLS_HANDSHAKE_TIME) <= now
            {
                let address = client.peer.address;
                warn_sparingly!("closing {address}: no TLS handshake in {TLS_HANDSHAKE_TIME:?}");
                connection.abort();
                self.advance(descriptor);
            }
        }
    }
}

fn explain(error: &io::Error) -> String {
    use rustls::{CertificateError, Error, InvalidMessage};
    match error.get_ref().and_then(|cause| cause.downcast_ref()) {
        Some(Error::General(cause)) => cause.clone(),
        Some(Error::InvalidMessage(InvalidMessage::InvalidContentType)) => {
            "the client does not speak TLS".into()
        }
        Some(Error::NoCertificatesPresented) => {
            "the client sent no certificate, and tls-auth-clients is yes".into()
        }
        Some(Error::InvalidCertificate(CertificateError::UnknownIssuer)) => {
            "the client's certificate is not from a trusted authority that is in date".into()
        }
        _ => error.to_string(),
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;
    use std::sync::Arc;
    use std::task::Waker;

    use rustls::{ClientConfig, ClientConnection, RootCertStore};

    use super::*;
    use crate::base::shard_set::ShardId;
    use crate::config::{ClientCertificates, Settings};
    use crate::server::{Address, Peer, Server, TlsTerms};

    /// A worker with room for one client, and a client that trusts it.
    fn both_ends() -> (Worker, ClientConnection) {
        let own = rcgen::generate_simple_self_signed(["localhost".into()]).unwrap();
        let (folder, pem) =
            (tempfile::tempdir().unwrap(), own.cert.pem() + &own.signing_key.serialize_pem());
        std::fs::write(folder.path().join("own.pem"), pem).unwrap();
        let settings = Settings {
            shards: 1,
            maxclients: 1,
            dir: folder.path().into(),
            tls_port: 1,
            tls_cert_file: "own.pem".into(),
            tls_key_file: "own.pem".into(),
            tls_auth_clients: ClientCertificates::No,
            ..Settings::default()
        };
        let terms = TlsTerms::read(&settings).unwrap();
        let server = Server::new(settings, vec![Waker::noop().clone()], |_| false);
        server.tls.adopt(terms);

        let mut roots = RootCertStore::empty();
        roots.add(own.cert.into()).unwrap();
        #[expect(deprecated, reason = "the server has no post-quantum key exchange either")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let builder = ClientConfig::builder_with_provider(provider);
        let builder = builder.with_safe_default_protocol_versions().unwrap();
        let config = Arc::new(builder.with_root_certificates(roots).with_no_client_auth());
        let client = ClientConnection::new(config, "localhost".try_into().unwrap());
        (Worker::new(server, ShardId::new(0)), client.unwrap())
    }

    #[test]
    fn protected_mode_gives_its_reason_after_the_handshake() {
        let (mut worker, mut client) = both_ends();
        let address = Address::Tls("192.0.2.1:1".parse().unwrap());
        assert!(worker.admit(Peer { descriptor: 0, address, local_address: address }));
        for _ in 0..5 {
            let mut records = Vec::new();
            client.write_tls(&mut records).unwrap();
            records.chunks(1).for_each(|byte| worker.receive(0, byte));
            for action in std::mem::take(&mut worker.actions) {
                let Action::Send(_, piece) = action else { continue };
                assert_eq!(client.read_tls(&mut &piece[..]).unwrap(), piece.len());
                client.process_new_packets().unwrap();
                worker.sent(0, piece.len(), false);
            }
        }
        let mut reply = String::new();
        client.reader().read_to_string(&mut reply).unwrap();
        assert!(reply.starts_with("-DENIED") && worker.connections.is_empty(), "{reply}");
    }

    #[test]
    fn an_unfinished_handshake_holds_a_place_until_its_time_is_up() {
        let (mut worker, _) = both_ends();
        let address = Address::Tls("127.0.0.1:1".parse().unwrap());
        let peer = |descriptor| Peer { descriptor, address, local_address: address };

        let start = Timestamp::now();
        assert!(worker.admit(peer(0)));
        worker.receive(0, &[22, 3, 1]);
        worker.time_out_handshakes(start.after(TLS_HANDSHAKE_TIME / 2));
        assert!(!worker.admit(peer(1)));
        worker.time_out_handshakes(Timestamp::now().after(TLS_HANDSHAKE_TIME));
        assert!(matches!(worker.actions[..], [Action::Open(0), Action::Close(0)]));
        assert!(worker.admit(peer(1)));
    }
}
