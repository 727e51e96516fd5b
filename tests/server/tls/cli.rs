//! `slotwise-cli` over TLS.

use super::Authority;
use crate::cli::{Cli, command};

/// It runs in the authority's folder, where `server.crt` serves as its own certificate too.
fn start(authority: &Authority, port: u16, arguments: &str) -> Cli {
    let mut command = command(&format!("-u rediss://127.0.0.1:{port} {arguments}"));
    Cli::spawn(command.current_dir(&authority.folder).env("SSL_CERT_FILE", "ca.crt"))
}

#[test]
fn the_servers_certificate_must_be_trusted_and_have_its_name() {
    let (authority, stranger) = (Authority::new(), Authority::new());
    let server = authority.start(&["--tls-auth-clients", "no"]);
    let ping = |trusted, options| start(trusted, server.port, &format!("{options} ping")).finish();
    let named = format!("--sni localhost --cacert {}", authority.path("ca.crt"));
    ping(&authority, "--sni localhost").succeeds("PONG\n");
    ping(&stranger, &named).succeeds("PONG\n");
    ping(&stranger, "--insecure").succeeds("PONG\n");
    ping(&stranger, "--sni localhost").fails(3, "", "invalid peer certificate");
    ping(&authority, "").fails(3, "", "not valid for name");
}

#[test]
fn a_client_certificate_is_shown_and_a_long_value_gets_through() {
    let authority = Authority::new();
    let server = authority.start(&[]);
    start(&authority, server.port, "--sni localhost ping").finish().fails(
        3,
        "",
        "CertificateRequired",
    );
    let mut cli =
        start(&authority, server.port, "--sni localhost --cert server.crt --key server.key");
    let value = "x".repeat(300_000);
    cli.write(&format!("set a {value}\nget a\n"));
    cli.finish().succeeds(&format!("OK\n{value}\n"));
}
