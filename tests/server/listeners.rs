//! Where the server listens: several addresses, and a Unix socket.

use std::io::BufReader;
use std::net::{TcpListener, TcpStream};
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
    let has_ipv6 = TcpListener::bind("[::1]:0").is_ok();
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

fn ping(host: &str, port: u16) -> bool {
    TcpStream::connect((host, port)).is_ok_and(|stream| {
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Client { stream: BufReader::new(stream) }.call("PING") == "+PONG"
    })
}

/// No other test listens on this address, so a refusal there is this server's.
const ASIDE: &str = "127.0.0.77";

#[test]
fn the_port_moves_again_and_again_and_open_connections_stay() {
    on_any_transport(&["--bind", &format!("127.0.0.1 {ASIDE}")], |server| {
        let (mut client, mut port) = (server.client(), server.port);
        client.run(["PING"]);
        let sockets = server.open_sockets();
        for _ in 0..10 {
            let old = std::mem::replace(&mut port, client.set_free_port("port"));
            assert!(ping(ASIDE, port) && (old == port || !ping(ASIDE, old)));
        }
        assert_eq!(client.info("tcp_port"), usize::from(port));
        wait_until(|| server.open_sockets() == sockets);
        client.run(["CONFIG SET port 0"]);
        assert!(!ping(ASIDE, port) && !server.log().contains("could not accept"));
    });
}

#[test]
fn a_port_in_use_changes_nothing() {
    on_any_transport(&[], |server| {
        let (mut client, taken) = (server.client(), TcpListener::bind("127.0.0.1:0").unwrap());
        let port = taken.local_addr().unwrap().port();
        assert_eq!(
            client.call(&format!("CONFIG SET hz 20 PORT {port}")),
            "-ERR CONFIG SET failed (possibly related to argument 'port') - Unable to listen on \
             this port. Check server logs."
        );
        assert_eq!(client.call("CONFIG GET hz").items()[1], "10");
        assert!(ping("127.0.0.1", server.port));
        wait_until(|| server.log().contains("already in use"));
    });
}

#[test]
fn bind_changes_whole_or_not_at_all() {
    on_any_transport(&[], |server| {
        let (mut client, port) = (server.client(), server.port);
        let _taken = TcpListener::bind(("127.0.0.79", port)).unwrap();
        // The wildcard needs the present socket out of its way, and fails only then.
        for addresses in ["127.0.0.78 127.0.0.79", "*"] {
            assert_eq!(
                client.call(&format!("CONFIG SET bind '{addresses}'")),
                "-ERR CONFIG SET failed (possibly related to argument 'bind') - Failed to bind to \
                 specified addresses."
            );
            assert!(ping("127.0.0.1", port) && !ping("127.0.0.78", port));
        }
        client.run(["CONFIG SET bind '127.0.0.78 127.0.0.1'"]);
        assert!(ping("127.0.0.1", port) && ping("127.0.0.78", port));
        client.run(["CONFIG SET bind ''"]);
        assert!(!ping("127.0.0.78", port));
        client.run(["CONFIG SET bind 127.0.0.78"]);
        assert!(ping("127.0.0.78", port));
    });
}
