//! The cluster's bus over TLS.

use super::{Authority, TlsServer};
use crate::harness::{free_port, wait_until};

/// Also returns the bus's port.
fn start_node(authority: &Authority, file: &str) -> (TlsServer, u16) {
    loop {
        let port = free_port();
        let flags = format!(
            "--cluster-enabled yes --tls-cluster yes --tls-auth-clients no --cluster-port {port} \
             --cluster-config-file {file} --dbfilename {file}.rdb"
        );
        match authority.try_start(&flags.split(' ').collect::<Vec<_>>()) {
            Err(log) if log.contains("already in use") => {}
            outcome => return (outcome.unwrap(), port),
        }
    }
}

#[test]
fn only_a_node_with_a_trusted_certificate_joins_and_each_client_gets_its_kind_of_port() {
    let (authority, foreign) = (Authority::new(), Authority::new());
    let ((one, bus_port), (other, _)) = (start_node(&authority, "a"), start_node(&authority, "b"));
    foreign.write("ca.crt", authority.issuer.pem());
    let (stranger, _) = start_node(&foreign, "c");
    let meet = format!("CLUSTER MEET 127.0.0.1 {} {bus_port}", one.port);
    [&other, &stranger].iter().for_each(|node| node.plain.client().run([&meet]));
    let mut client = one.plain.client();
    let place = |port| format!(" 127.0.0.1:{port}@");
    wait_until(|| client.call("CLUSTER NODES").text().contains(&place(other.plain.port)));
    wait_until(|| one.plain.log().contains("Closing a cluster link"));
    let nodes = one.client(&authority.usual_terms()).call("CLUSTER NODES").text();
    assert!(nodes.contains(&place(other.port)) && nodes.lines().count() == 2, "{nodes}");

    let (mut listener, large) = (one.plain.client(), "x".repeat(60_000));
    listener.call("SUBSCRIBE news");
    wait_until(|| client.call("CLUSTER LINKS").items().len() == 2);
    other.plain.client().run((0..100).map(|_| format!("PUBLISH news {large}")));
    assert!((0..100).all(|_| listener.read().items()[2] == &*large));
}
