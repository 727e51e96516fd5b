//! Where the server listens: several addresses, and a Unix socket.

use std::io::BufReader;
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::path::Path;

use rustix::process::Signal;

use crate::harness::{Client, PATIENCE, READY, Server, on_any_transport, wait_until};

fn connect(path: &Path) -> Client<UnixStream> {
    let stream = UnixStream::connect(path).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    Client { stream: BufReader::new(stream) }
}

fn refusal(flags: &[&str]) -> String {
    Server::try_start("true", flags, READY).err().expect("a refusal")
}

#[test]
fn a_unix_socket_serves_alone_and_goes_at_shutdown() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("server.sock");
    let name = path.to_str().unwrap();
    on_any_transport(&["--port", "0", "--unixsocket", name, "--unixsocketperm", "640"], |server| {
        assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o640);
        let (mut client, mut waiter) = (connect(&path), connect(&path));
        let line = client.call("CLIENT INFO").text();
        assert!(line.contains(&format!(" addr={name}:0 laddr={name}:0 ")), "{line}");
        assert!(line.contains(" flags=U "), "{line}");
        assert_eq!(client.info_text("listener1"), format!("name=unix,bind={name}"));
        assert!(!client.call("INFO server").text().contains("listener0"));

        assert_eq!(client.call("SETRANGE big 2999999 x"), ":3000000");
        assert_eq!(client.call("GET big").text().len(), 3_000_000);
        waiter.write("BLPOP queue 0\r\n");
        wait_until(|| client.info("blocked_clients") == 1);
        waiter.stream.get_ref().shutdown(std::net::Shutdown::Both).unwrap();
        assert_eq!(client.pipeline(["RPUSH queue job".into(), "LLEN queue".into()])[1], ":1");

        assert_eq!(waiter.read_to_end(), b"");
        server.signal(Signal::TERM);
        assert!(server.exit_status().success() && !path.exists());
    });
}

#[test]
fn only_a_stale_socket_file_is_replaced() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("server.sock");
    let flags = ["--shards", "1", "--unixsocket", path.to_str().unwrap()];
    let first = Server::start(&flags);
    assert!(refusal(&flags).contains("another server is listening there"));
    assert_eq!(connect(&path).call("PING"), "+PONG");
    first.kill();
    assert!(path.exists());
    let _second = Server::start(&flags);
    assert_eq!(connect(&path).call("PING"), "+PONG");

    std::fs::remove_file(&path).unwrap();
    std::fs::write(&path, "precious").unwrap();
    assert!(refusal(&flags).contains("not a socket"));
    assert_eq!(std::fs::read(&path).unwrap(), b"precious");
    assert!(refusal(&["--unixsocket", &"x".repeat(200)]).contains("at most 107 bytes"));
    assert!(refusal(&["--port", "0"]).contains("nowhere to listen"));
}

#[test]
fn every_bind_address_is_served_and_no_other() {
    let has_ipv6 = std::net::TcpListener::bind("[::1]:0").is_ok();
    let server = Server::start(&["--bind", "localhost 127.0.0.1 127.0.0.2 -::1"]);
    let ends = [("127.0.0.1", true), ("127.0.0.2", true), ("127.0.0.3", false), ("::1", has_ipv6)];
    for (host, is_served) in ends {
        let stream = TcpStream::connect((host, server.port));
        assert_eq!(stream.is_ok(), is_served, "{host}");
        let Ok(stream) = stream else { continue };
        let field = format!(" laddr={} ", stream.peer_addr().unwrap());
        let mut client = Client { stream: BufReader::new(stream) };
        assert!(client.call("CLIENT INFO").text().contains(&field));
    }
    let binds = "bind=localhost,bind=127.0.0.1,bind=127.0.0.2,bind=-::1";
    let line = format!("name=tcp,{binds},port={}", server.port);
    assert_eq!(server.client().info_text("listener0"), line);
}
