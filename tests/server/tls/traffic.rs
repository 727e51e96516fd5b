//! A TLS connection behaves as a plain one. Reading to its end fails without a `close_notify`.

use std::io::Write;
use std::net::Shutdown;

use rustix::process::Signal;

use super::{Authority, TlsClient, TlsServer};
use crate::harness::wait_until;

fn on_any_transport(test: impl Fn(&mut TlsServer, &dyn Fn(&TlsServer) -> TlsClient)) {
    let authority = Authority::new();
    let terms = authority.usual_terms();
    for (api, shards) in [("io_uring", "1"), ("io_uring", "4"), ("epoll", "4")] {
        println!("with {api} and {shards} shards");
        let mut server = authority.start(&["--multiplexing-api", api, "--shards", shards]);
        test(&mut server, &|server| server.client(&terms));
    }
}

fn say_goodbye(client: &mut TlsClient) {
    client.stream.get_mut().conn.send_close_notify();
    client.stream.get_mut().flush().unwrap();
}

#[test]
fn large_values_and_long_pipelines_arrive_whole() {
    on_any_transport(|server, connect| {
        let mut client = connect(server);
        let value: String = (0..400_000).map(|number| format!("{number:07},")).collect();
        client.write(format!("*3\r\n$3\r\nSET\r\n$3\r\nbig\r\n${}\r\n{value}\r\n", value.len()));
        assert_eq!(client.read(), "+OK");
        let replies = client.pipeline(["GET big", "PING", "GETRANGE big 0 -1"].map(String::from));
        assert!(replies[0] == &value[..] && replies[1] == "+PONG" && replies[2] == &value[..]);
        let replies = client.pipeline((0..5000).map(|number| format!("INCR key{}", number % 5)));
        assert_eq!(replies[4999], ":1000");
    });
}

#[test]
fn every_orderly_end_has_a_close_notify() {
    on_any_transport(|server, connect| {
        let [mut quitter, mut leaver, mut last] = [(); 3].map(|()| connect(server));
        quitter.write("QUIT\r\n");
        assert_eq!(quitter.read_to_end(), b"+OK\r\n");
        leaver.write("PING\r\n");
        say_goodbye(&mut leaver);
        assert_eq!(leaver.read_to_end(), b"+PONG\r\n");
        assert_eq!(last.call("PING"), "+PONG");
        let _silent = server.socket();
        server.plain.signal(Signal::TERM);
        assert_eq!(last.read_to_end(), b"");
        assert!(server.plain.exit_status().success());
    });
}

#[test]
fn an_idle_client_is_told_of_its_end() {
    let authority = Authority::new();
    let server = authority.start(&["--timeout", "1"]);
    assert_eq!(server.client(&authority.usual_terms()).read_to_end(), b"");
}

#[test]
fn a_waiter_is_served_unless_it_has_hung_up() {
    on_any_transport(|server, connect| {
        let mut pusher = connect(server);
        let [mut polite, mut abrupt, mut patient] = [(); 3].map(|()| connect(server));
        for (index, waiter) in [&mut polite, &mut abrupt, &mut patient].into_iter().enumerate() {
            waiter.write("BLPOP queue 0\r\n");
            wait_until(|| pusher.info("blocked_clients") == index + 1);
        }
        say_goodbye(&mut polite);
        assert_eq!(polite.read_to_end(), b"");
        abrupt.stream.get_ref().sock.shutdown(Shutdown::Both).unwrap();
        pusher.run(["RPUSH queue job"]);
        assert_eq!(patient.read().items()[1], "job");
    });
}

#[test]
#[cfg_attr(sanitized, ignore = "the sanitizer holds freed memory back")]
fn a_client_that_does_not_read_is_paused_or_meets_its_limit() {
    on_any_transport(|server, connect| {
        let (mut deaf, mut other) = (connect(server), server.plain.client());
        deaf.run(["SETRANGE big 999999 x"]);
        deaf.write("GET big\r\n".repeat(5000));
        wait_until(|| other.info("keyspace_hits") > 64);
        (0..100).for_each(|_| other.run(["PING"]));
        assert!(other.info("keyspace_hits") < 300 && server.plain.resident_bytes() < 250 << 20);
        (0..20).for_each(|_| assert_eq!(deaf.read().text().len(), 1_000_000));

        other.run(["CONFIG SET client-output-buffer-limit \"normal 8mb 0 0\""]);
        _ = deaf.stream.get_mut().write_all(b"PING\r\n");
        wait_until(|| other.info("client_output_buffer_limit_disconnections") == 1);
        wait_until(|| other.info("connected_clients") == 1);
    });
}

#[test]
fn a_connection_keeps_its_keys_from_core_to_core() {
    on_any_transport(|server, connect| {
        let mut client = connect(server);
        for (key, depth) in [("a", 1), ("b", 7), ("c", 50), ("d", 1), ("e", 7)] {
            for round in 1..=60 {
                let replies = client.pipeline(vec![format!("INCR {key}"); depth]);
                assert_eq!(replies[depth - 1].integer(), round * depth);
            }
        }
    });
}
