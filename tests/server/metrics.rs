//! `metrics-port`: its figures, its health check, and its patience with clients.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::Duration;

use rustix::process::Signal;

use crate::harness::{READY, Server, free_port, wait_until};

struct Watched {
    server: Server,
    port: u16,
}

impl Watched {
    fn start(flags: &[&str], awaited: &str) -> Self {
        loop {
            let port = free_port();
            let text = port.to_string();
            match Server::try_start("true", &[&["--metrics-port", &text], flags].concat(), awaited)
            {
                Ok(server) => return Self { server, port },
                // Another test may have taken the port meanwhile.
                Err(log) => assert!(log.contains("already in use"), "{log}"),
            }
        }
    }

    fn connect(&self) -> TcpStream {
        let stream = TcpStream::connect(("127.0.0.1", self.port)).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
        stream
    }

    fn exchange(&self, request: &str) -> String {
        finish(self.connect(), request)
    }

    /// The status code, a space and the body.
    fn get(&self, path: &str) -> String {
        let response = self.exchange(&format!("GET {path} HTTP/1.1\r\nHost: a\r\n\r\n"));
        let (head, body) = response.split_once("\r\n\r\n").unwrap();
        assert!(head.contains(&format!("Content-Length: {}\r\n", body.len())), "{head}");
        format!("{} {body}", head.split(' ').nth(1).unwrap())
    }

    /// Over all the metric's labels.
    fn sum(&self, name: &str) -> f64 {
        let page = self.get("/metrics");
        let samples = page.lines().filter_map(|line| line.strip_prefix("slotwise_"));
        let samples = samples.filter(|line| line.split(['{', ' ']).next() == Some(name));
        let values = samples.map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap());
        values.reduce(|sum, value| sum + value).expect(name)
    }

    #[track_caller]
    fn wait_for_health(&self, start: &str) {
        wait_until(|| self.get("/health").starts_with(start));
    }
}

fn finish(mut stream: TcpStream, request: &str) -> String {
    let mut response = String::new();
    stream.write_all(request.as_bytes()).unwrap();
    stream.read_to_string(&mut response).unwrap();
    response
}

fn on_any_shards(flags: &[&str], test: impl Fn(&Watched)) {
    for shards in ["1", "4"] {
        println!("with {shards} shards");
        test(&Watched::start(&[&["--shards", shards], flags].concat(), READY));
    }
}

#[test]
fn figures_follow_the_data_and_outlast_a_reset_however_rare_the_cron() {
    on_any_shards(&["--auto-delete-frequency", "1h"], |watched| {
        let mut client = watched.server.client();
        client.run(["MSET a 1 b 2", "GET a", "GET c", "CONFIG RESETSTAT", "GET b", "SETEX c 99 3"]);
        wait_until(|| watched.sum("shard_keys") == 3.0 && watched.sum("shard_hits_total") == 2.0);
        for (name, value) in [
            ("shard_expiring_keys", 1),
            ("shard_misses_total", 1),
            ("shard_commands_total", 6),
            ("command_calls_total", 6),
            ("shard_clients", 1),
            ("connections_total", 1),
        ] {
            assert_eq!(watched.sum(name), f64::from(value), "{name}");
        }
        wait_until(|| watched.sum("shard_memory_bytes") == client.info("used_memory") as f64);
        assert_eq!(client.info("keyspace_hits"), 1);
        assert!(watched.sum("shard_cpu_seconds_total") > 0.0);
    });
}

#[test]
fn it_answers_while_a_script_holds_every_shard() {
    on_any_shards(&["--busy-reply-threshold", "10"], |watched| {
        watched.wait_for_health("200 ok\n");
        let mut runner = watched.server.client();
        runner.write("EVAL \"while true do end\" 0\r\n");
        watched.wait_for_health("503 busy: ");
        assert_eq!(watched.sum("healthy"), 0.0);
        assert_eq!(watched.server.client().call("SCRIPT KILL"), "+OK");
        watched.wait_for_health("200 ok\n");
    });
}

#[test]
fn a_stuck_shard_is_named_and_a_shutdown_shows() {
    let watched = Watched::start(&["--shards", "2", "--enable-debug-command", "yes"], READY);
    let mut sleeper = watched.server.client();
    sleeper.write("DEBUG SLEEP 100\r\n");
    watched.wait_for_health("503 stuck: shard ");
    assert!(watched.sum("shard_silence_seconds") >= 3.0);
    watched.server.signal(Signal::TERM);
    watched.wait_for_health("503 stopping: ");
}

#[test]
fn a_failed_save_and_a_load_show() {
    let folder = tempfile::tempdir().unwrap();
    let flags = ["--dir", folder.path().to_str().unwrap(), "--save", "3600 1000000"];
    let watched = Watched::start(&flags, READY);
    let mut client = watched.server.client();
    client.run((0..5000).map(|index| format!("SET key:{index} 1")));
    watched.server.limit_file_size(Some(10));
    client.run(["BGSAVE"]);
    watched.wait_for_health("503 refusing writes: MISCONF ");
    assert_eq!((watched.sum("refusing_writes"), watched.sum("storage_failures")), (1.0, 1.0));
    assert!(client.info("rdb_last_cow_size") > 0 && client.info("aof_last_cow_size") == 0);
    watched.server.limit_file_size(None);
    wait_until(|| client.call("SAVE") == "+OK");
    watched.wait_for_health("200 ok\n");
    watched.server.kill();

    let watched = Watched::start(&[&flags[..], &["--key-load-delay", "50000"]].concat(), "Loading");
    watched.wait_for_health("503 loading: ");
    assert_eq!(watched.sum("loading"), 1.0);
}

#[test]
fn slow_clients_hold_up_nobody_and_the_oldest_make_room() {
    let watched = Watched::start(&["--shards", "1"], READY);
    let mut slow: Vec<_> = (0..40).map(|_| watched.connect()).collect();
    slow[39].write_all(b"GET /metr").unwrap();
    watched.wait_for_health("200 ok\n");
    assert!(finish(slow.remove(39), "ics HTTP/1.1\r\n\r\n").ends_with("# EOF\n"));
    assert_eq!(finish(slow.remove(0), ""), "");
}

#[test]
fn a_bad_request_gets_its_status_even_if_much_of_it_is_unread() {
    let watched = Watched::start(&["--shards", "1"], READY);
    let long = format!("GET /metrics HTTP/1.1\r\nCookie: {}\r\n\r\n", "a".repeat(1 << 20));
    for (request, status) in [
        ("GET / HTTP/1.1\r\n\r\n", 404),
        ("DELETE /metrics HTTP/1.1\r\n\r\n", 405),
        ("*1\r\n$4\r\nPING\r\n", 400),
        (&long, 431),
    ] {
        assert!(watched.exchange(request).starts_with(&format!("HTTP/1.1 {status} ")), "{status}");
    }
    let head = watched.exchange("HEAD /metrics HTTP/1.1\r\n\r\n");
    assert!(head.starts_with("HTTP/1.1 200 ") && head.ends_with("\r\n\r\n"), "{head}");
}

#[test]
fn a_taken_port_gets_one_message_that_names_the_setting() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port().to_string();
    let log = Server::try_start("true", &["--metrics-port", &port], READY).err().unwrap();
    let lines: Vec<_> = log.lines().filter(|line| line.contains("already in use")).collect();
    assert!(matches!(lines[..], [line] if line.contains("--metrics-port")), "{log}");
}

#[test]
fn the_port_follows_a_change_of_bind() {
    let watched = Watched::start(&["--bind", "127.0.0.80"], READY);
    let stream = TcpStream::connect(("127.0.0.80", watched.server.port)).unwrap();
    let mut client = crate::harness::Client { stream: std::io::BufReader::new(stream) };
    client.run(["CONFIG SET bind 127.0.0.81"]);
    assert!(TcpStream::connect(("127.0.0.80", watched.port)).is_err());
    let moved = TcpStream::connect(("127.0.0.81", watched.port)).unwrap();
    assert!(finish(moved, "GET /metrics HTTP/1.1\r\n\r\n").starts_with("HTTP/1.1 200 "));
}
