//! What happens to one connection, and that it happens to no other.

use std::io::Write;
use std::net::Shutdown;

use crate::harness::{Reply, on_any_transport, wait_until};

#[test]
fn requests_may_be_inline_binary_or_split_at_any_byte() {
    on_any_transport(&[], |server| {
        let mut client = server.client();
        for byte in b"set a \"x y\"\n*3\r\n$3\r\nSET\r\n$1\r\nb\r\n$3\r\n\r\n\0\r\nMGET a b\r\n" {
            client.write([*byte]);
        }
        client.stream.get_ref().shutdown(Shutdown::Write).unwrap();
        assert_eq!(client.read_to_end(), b"+OK\r\n+OK\r\n*2\r\n$3\r\nx y\r\n$3\r\n\r\n\0\r\n");
    });
}

#[test]
fn a_pipeline_that_can_run_may_be_longer_than_the_limit_on_input() {
    on_any_transport(&["--client-query-buffer-limit", "1mb"], |server| {
        let mut client = server.client();
        client.write("CLIENT REPLY OFF\r\n".to_owned() + &"INCR counter\r\n".repeat(200_000));
        assert_eq!(client.call("CLIENT REPLY ON"), "+OK");
        assert_eq!(client.call("INCR counter"), ":200001");
    });
}

#[test]
fn a_malformed_frame_closes_that_connection_alone() {
    on_any_transport(&[], |server| {
        let (mut bad, mut good) = (server.client(), server.client());
        bad.write("*1\r\n+PING\r\n");
        assert_eq!(bad.read_to_end(), b"-ERR Protocol error: expected '$', got '+'\r\n");
        assert_eq!(good.call("PING"), "+PONG");
    });
}

#[test]
fn the_client_past_maxclients_is_told_so() {
    on_any_transport(&["--maxclients", "3"], |server| {
        let mut clients: Vec<_> = (0..3).map(|_| server.client()).collect();
        clients.iter_mut().for_each(|client| assert_eq!(client.call("PING"), "+PONG"));
        assert_eq!(server.client().read_to_end(), b"-ERR max number of clients reached\r\n");
        clients.pop();
        wait_until(|| clients[0].info("connected_clients") == 2);
        assert_eq!(server.client().call("PING"), "+PONG");
    });
}

#[test]
fn an_idle_client_times_out_and_a_blocked_one_does_not() {
    on_any_transport(&["--timeout", "1"], |server| {
        let (mut blocked, mut idle) = (server.client(), server.client());
        blocked.write("BLPOP queue 0\r\n");
        assert_eq!(idle.read_to_end(), b"");
        assert_eq!(server.client().call("RPUSH queue job"), ":1");
        assert_eq!(blocked.read().items()[1], "job");
    });
}

#[test]
fn keepalive_is_set_on_accepted_sockets() {
    for (seconds, timer) in [("60", "02"), ("0", "00")] {
        on_any_transport(&["--tcp-keepalive", seconds], |server| {
            let mut client = server.client();
            assert_eq!(client.call("PING"), "+PONG");
            let port = client.stream.get_ref().local_addr().unwrap().port();
            let ends =
                format!(":{:04X} 0100007F:{port:04X} 01 00000000:00000000 {timer}:", server.port);
            wait_until(|| std::fs::read_to_string("/proc/net/tcp").unwrap().contains(&ends));
        });
    }
}

#[test]
fn a_client_may_write_a_long_pipeline_before_it_reads() {
    on_any_transport(&[], |server| {
        let (mut client, value) = (server.client(), "v".repeat(20_000));
        let requests = (0..4000).map(|number| format!("GETSET key{} {value}", number % 5));
        let replies = client.pipeline(requests);
        assert!(replies[..5].iter().all(|reply| *reply == Reply::Null));
        assert!(replies[5..].iter().all(|reply| *reply == &value[..]));
    });
}

#[test]
fn large_and_small_arguments_arrive_whole_in_any_mix() {
    let digits: String = (0..400_000).map(|number| format!("{number:07},")).collect();
    let sizes = [1 << 20, 131_072, 5, 3_000_000, 40_000, 300_000, 1 << 20, 140_000];
    let request = |index: usize| {
        let (value, len) = (&digits[index..][..sizes[index]], sizes[index]);
        format!("*4\r\n$3\r\nSET\r\n$1\r\na\r\n${len}\r\n{value}\r\n$3\r\nGET\r\n")
    };
    on_any_transport(&[], |server| {
        let (mut client, mut last) = (server.client(), Reply::Null);
        for depth in [1, 8, 2] {
            for first in (0..sizes.len()).step_by(depth) {
                client.write((first..first + depth).map(request).collect::<String>());
                for index in first..first + depth {
                    assert!(client.read() == last, "before request {index}");
                    last = Reply::Text(digits[index..][..sizes[index]].into());
                }
            }
            (0..20).for_each(|_| assert_eq!(client.call("STRLEN a"), ":140000"));
        }
        let mut other = server.client();
        client.write(&request(0)[..500_000]);
        client.stream.get_ref().shutdown(Shutdown::Write).unwrap();
        assert_eq!(client.read_to_end(), b"");
        assert!(other.call("GET a") == last);
        other.write(&request(0)[..500_000]);
        server.signal(rustix::process::Signal::TERM);
        assert!(server.exit_status().success());
    });
}

#[test]
#[cfg_attr(sanitized, ignore = "the sanitizer holds freed memory back")]
fn a_client_that_never_reads_takes_bounded_memory_and_stops_no_other() {
    on_any_transport(&[], |server| {
        let (mut deaf, mut other) = (server.client(), server.client());
        assert_eq!(deaf.call("SETRANGE big 999999 x"), ":1000000");
        deaf.write("GET big\r\n".repeat(5000));
        wait_until(|| other.info("keyspace_hits") > 64);
        (0..200).for_each(|_| assert_eq!(other.call("STRLEN big"), ":1000000"));
        assert!(other.info("keyspace_hits") < 300 && server.resident_bytes() < 250 << 20);
        (0..150).for_each(|_| assert_eq!(deaf.read().text().len(), 1_000_000));
    });
}

#[test]
fn writes_count_even_if_the_client_leaves_without_reading() {
    on_any_transport(&[], |server| {
        let mut hasty = server.client();
        hasty.stream.get_mut().write_all("INCR a\r\nPING\r\n".repeat(500).as_bytes()).unwrap();
        drop(hasty);
        let mut client = server.client();
        wait_until(|| client.call("GET a") == "500");
    });
}

#[test]
fn a_waiter_that_has_just_hung_up_takes_nothing() {
    on_any_transport(&[], |server| {
        let mut pusher = server.client();
        for round in 1..=50 {
            let mut waiter = server.client();
            waiter.write(format!("BLPOP queue{round} 0\r\n"));
            wait_until(|| pusher.info("blocked_clients") == 1);
            // A close would not reach the server while another test's child shares the socket.
            waiter.stream.get_ref().shutdown(Shutdown::Both).unwrap();
            let replies =
                pusher.pipeline([format!("RPUSH queue{round} job"), format!("LLEN queue{round}")]);
            assert_eq!(replies[1], ":1");
        }
    });
}

#[test]
fn connections_that_follow_their_keys_from_core_to_core_lose_nothing() {
    on_any_transport(&[], |server| {
        std::thread::scope(|scope| {
            for depth in [1, 7, 50] {
                let mut client = server.client();
                scope.spawn(move || {
                    for tag in ["a", "b", "c", "d", "a", "c"].map(|tag| format!("{{{tag}}}{depth}"))
                    {
                        client.call(&format!("DEL {tag}"));
                        for round in 0..60 {
                            let replies = client.pipeline(vec![format!("INCR {tag}"); depth]);
                            assert_eq!(replies[depth - 1].integer(), (round + 1) * depth);
                        }
                    }
                });
            }
        });
        let mut client = server.client();
        wait_until(|| client.info("connected_clients") == 1);
    });
}

#[test]
fn a_large_value_is_answered_as_it_was_when_it_was_asked_for() {
    on_any_transport(&[], |server| {
        let mut client = server.client();
        for len in [128 << 10, (1 << 20) + 3, 5 << 20] {
            let value: String = (0..len).map(|at| char::from(b'a' + (at % 23) as u8)).collect();
            let set =
                format!("*4\r\n$3\r\nSET\r\n$1\r\na\r\n${len}\r\n{value}\r\n$7\r\nKEEPTTL\r\n");
            client.write(&set);
            assert_eq!(client.read(), "+OK");
            client.write("GET a\r\nGET b\r\nSETRANGE a 0 X\r\nGET a\r\n".to_owned() + &set);
            client.write("MULTI\r\nGET a\r\nEXEC\r\nRENAME a c\r\nGET c\r\nDEL c\r\n");
            let replies: Vec<_> = (0..11).map(|_| client.read()).collect();
            assert!(replies[0] == &*value && replies[1] == Reply::Null);
            assert!(replies[3] == &*format!("X{}", &value[1..]));
            assert!(replies[7].items()[0] == &*value && replies[9] == &*value);
        }
    });
}

#[test]
fn more_clients_than_receive_buffers_may_speak_at_once() {
    on_any_transport(&["--enable-debug-command", "yes"], |server| {
        let mut clients: Vec<_> = (0..700).map(|_| server.client()).collect();
        let mut sleeper = server.client();
        wait_until(|| sleeper.info("connected_clients") == 701);
        // Its core reads nothing meanwhile, so the requests are all there when it looks again.
        sleeper.write("DEBUG SLEEP 0.1\r\n");
        clients.iter_mut().for_each(|client| client.write("INCR a\r\n"));
        let sum: usize = clients.iter_mut().map(|client| client.read().integer()).sum();
        assert_eq!(sum, 700 * 701 / 2);
    });
}
