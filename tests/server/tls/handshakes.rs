//! Who is let in, on what terms, and how those change.

use std::io::{BufReader, Write};

use rustls::version::{TLS12, TLS13};
use rustls::{ALL_VERSIONS, CipherSuite, HandshakeKind};

use super::Authority;
use crate::harness::{Client, wait_until};

#[test]
fn tls_auth_clients_decides_who_is_let_in() {
    let (ours, theirs) = (Authority::new(), Authority::new());
    let server = ours.start(&[]);
    for (wish, expected) in
        [("yes", [true, false, false]), ("optional", [true, true, false]), ("no", [true; 3])]
    {
        server.plain.client().run([format!("CONFIG SET tls-auth-clients {wish}")]);
        for version in [&TLS12, &TLS13] {
            let is_let_in = |issuer| server.visit(&ours.terms(issuer, &[version])).is_some();
            assert_eq!([Some(&ours), None, Some(&theirs)].map(is_let_in), expected, "{wish}");
        }
    }
    wait_until(|| server.plain.log().contains("the client sent no certificate"));
}

#[test]
fn a_client_needs_the_key_of_its_certificate() {
    use rustls::sign::{CertifiedKey, SingleCertAndKey};
    let authority = Authority::new();
    let server = authority.start(&[]);
    for version in [&TLS12, &TLS13] {
        let identity = |terms: &rustls::ClientConfig| {
            terms.client_auth_cert_resolver.resolve(&[], &[]).unwrap()
        };
        let mut terms = (*authority.terms(Some(&authority), &[version])).clone();
        let other_key = identity(&authority.usual_terms()).key.clone();
        let mixed = CertifiedKey::new(identity(&terms).cert.clone(), other_key);
        terms.client_auth_cert_resolver = std::sync::Arc::new(SingleCertAndKey::from(mixed));
        assert!(server.visit(&terms.into()).is_none());
    }
}

#[test]
fn versions_suites_and_resumption_follow_the_settings() {
    let authority = Authority::new();
    let server = authority.start(&[]);
    let set = |change: &str| server.plain.client().run([format!("CONFIG SET {change}")]);
    let [old, new] = [&TLS12, &TLS13].map(|version| authority.terms(Some(&authority), &[version]));
    let suite = |terms| server.visit(terms).unwrap().negotiated_cipher_suite().unwrap().suite();
    let resumes = |terms| {
        server.visit(terms);
        server.visit(terms).unwrap().handshake_kind() == Some(HandshakeKind::Resumed)
    };
    assert!(resumes(&old) && resumes(&new));
    set("tls-session-caching no");
    assert!(!resumes(&old) && !resumes(&new));

    set("tls-ciphersuites TLS_CHACHA20_POLY1305_SHA256:TLS_AES_256_GCM_SHA384 tls-ciphers AES128");
    assert_eq!(suite(&old), CipherSuite::TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256);
    assert_eq!(suite(&new), CipherSuite::TLS13_AES_256_GCM_SHA384);
    set("tls-prefer-server-ciphers yes");
    assert_eq!(suite(&new), CipherSuite::TLS13_CHACHA20_POLY1305_SHA256);

    for (name, expected) in [("TLSv1.2", [true, false]), ("tlsv1.3", [false, true])] {
        set(&format!("tls-protocols {name}"));
        assert_eq!([&old, &new].map(|terms| server.visit(terms).is_some()), expected);
    }
}

#[test]
fn certificates_are_replaced_while_it_runs_and_a_bad_change_does_nothing() {
    let (first, second) = (Authority::new(), Authority::new());
    let (server, terms) = (first.start(&[]), first.usual_terms());
    let mut client = server.client(&terms);
    first.write("locked.key", "-----BEGIN ENCRYPTED PRIVATE KEY-----\n");
    for (change, cause) in [
        (&*format!("tls-cert-file {}", second.path("server.crt")), "is not the key of"),
        ("tls-cert-file missing", "No such file"),
        ("tls-cert-file .", "not a regular file"),
        ("tls-cert-file server.key", "holds no certificate"),
        ("tls-key-file server.crt", "holds no private key"),
        ("tls-key-file locked.key", "passphrase"),
        ("tls-key-file-pass secret", "not supported"),
        ("tls-ca-cert-file \"\"", "needs tls-ca-cert-file"),
        ("tls-ca-cert-file \"\" tls-ca-cert-dir .", "openssl rehash"),
        ("tls-protocols TLSv1.1", "not supported"),
        ("tls-ciphers RC4", "allows none"),
        ("tls-ciphersuites TLS_AES_128_CCM_SHA256", "allows none"),
    ] {
        let reply = client.call(&format!("CONFIG SET hz 20 {change}")).text();
        assert!(reply.contains("Unable to update TLS") && reply.contains(cause), "{reply}");
    }
    assert_eq!(client.call("CONFIG GET hz").items()[1], "10");
    assert!(server.visit(&terms).is_some());

    for name in ["server.crt", "server.key"] {
        first.write(name, std::fs::read(second.path(name)).unwrap());
    }
    client.run(["CONFIG SET tls-cert-file server.crt"]);
    assert!(server.visit(&terms).is_none());
    assert!(server.visit(&second.terms(Some(&first), ALL_VERSIONS)).is_some());

    second.write("0123abcd.0", second.issuer.pem());
    client.run([format!("CONFIG SET tls-ca-cert-file \"\" tls-ca-cert-dir {}", second.path(""))]);
    assert!(server.visit(&second.terms(Some(&first), ALL_VERSIONS)).is_none());
    assert!(server.visit(&second.usual_terms()).is_some());
}

#[test]
fn a_start_with_bad_terms_names_the_cause_and_no_passphrase() {
    let authority = Authority::new();
    let refusal = |flags: [&str; 2]| authority.try_start(&flags).err().unwrap();
    assert!(refusal(["--tls-key-file", ""]).contains("tls-port needs tls-key-file"));
    let log = refusal(["--tls-key-file-pass", "sesame"]);
    assert!(log.contains("openssl pkey") && !log.contains("sesame"), "{log}");
}

#[test]
fn what_is_no_handshake_runs_nothing_and_holds_a_place_only_while_it_lasts() {
    let authority = Authority::new();
    let server = authority.start(&["--maxclients", "2"]);
    let mut watcher = server.plain.client();
    assert_eq!(
        watcher.info_text("listener2"),
        format!("name=tls,bind=127.0.0.1,port={}", server.port)
    );
    let record = [&[22, 3, 1, 0x40, 0][..], &[1, 0xff, 0xff, 0xff], &[0; 0x3ffc]].concat();
    for bytes in [&b"SET key value\r\n"[..], &record] {
        let mut client = Client { stream: BufReader::new(server.socket()) };
        _ = client.stream.get_mut().write_all(bytes);
        assert!(!client.read_to_end().starts_with(b"+"));
        wait_until(|| watcher.info("connected_clients") == 1);
    }
    wait_until(|| server.plain.log().contains("does not speak TLS"));
    assert_eq!(watcher.call("DBSIZE"), ":0");

    let silent = server.socket();
    wait_until(|| watcher.info("connected_clients") == 2);
    assert!(server.visit(&authority.usual_terms()).is_none());
    silent.shutdown(std::net::Shutdown::Both).unwrap();
    wait_until(|| server.visit(&authority.usual_terms()).is_some());
}

#[test]
fn tls_is_switched_off_and_on_and_changes_places_with_the_plain_port() {
    let authority = Authority::new();
    for api in ["io_uring", "epoll"] {
        let mut server = authority.start(&["--multiplexing-api", api]);
        let terms = authority.usual_terms();
        let mut client = server.client(&terms);
        client.run(["CONFIG SET tls-port 0"]);
        server.port = client.set_free_port("tls-port");
        assert!(server.visit(&terms).is_some());

        let (plain, secure) = (server.plain.port, server.port);
        let reply = client.call(&format!("CONFIG SET tls-port {plain}")).text();
        assert!(reply.contains("'tls-port') - Unable to listen on this port"), "{reply}");
        client.run([format!("CONFIG SET tls-port {plain} port {secure}")]);
        (server.plain.port, server.port) = (secure, plain);
        assert!(server.visit(&terms).is_some());
        assert_eq!(server.plain.client().call("PING"), "+PONG");
    }
}

#[test]
fn a_flood_of_failed_handshakes_leaves_few_lines_in_the_log() {
    let authority = Authority::new();
    let mut server = authority.start(&[]);
    for _ in 0..100 {
        let mut client = Client { stream: BufReader::new(server.socket()) };
        client.write("PING\r\n");
        client.read_to_end();
    }
    server.plain.signal(rustix::process::Signal::TERM);
    server.plain.exit_status();
    let log = server.plain.log();
    assert_eq!(log.matches("does not speak TLS").count(), 20, "{log}");
    assert_eq!(log.matches("more such lines are left out").count(), 1);
}
