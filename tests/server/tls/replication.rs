//! A replica's link under TLS.

use super::Authority;
use crate::harness::wait_until;
use crate::replication::assert_same;

#[test]
fn a_replica_follows_only_a_master_that_it_trusts() {
    let flags = [
        "--tls-replication",
        "yes",
        "--repl-diskless-sync-delay",
        "0",
        "--enable-debug-command",
        "yes",
    ];
    let (authority, stranger) = (Authority::new(), Authority::new());
    let (master, replica) = (authority.start(&flags), stranger.start(&flags));
    let (mut writer, mut client) = (master.plain.client(), replica.plain.client());
    writer.run(["SETRANGE large 3000000 x"]);
    client.run([format!("REPLICAOF 127.0.0.1 {}", master.port)]);
    wait_until(|| {
        replica.plain.log().contains("the TLS handshake failed: invalid peer certificate")
    });
    let [trusted, certificate, key] =
        ["ca.crt", "server.crt", "server.key"].map(|name| authority.path(name));
    client.run([format!("CONFIG SET tls-ca-cert-file {trusted} tls-client-cert-file {certificate} tls-client-key-file {key}")]);
    assert_same(&master.plain, &replica.plain);
    writer.run((0..20).map(|number| format!("SET {number} {}", "x".repeat(50_000))));
    assert_same(&master.plain, &replica.plain);
    assert!(writer.info_text("slave0").contains(&format!("port={}", replica.port)));
}
