//! Input past the limits, on a server that the system lets have far less memory than they allow.

use std::io::Write;

use crate::harness::{Client, READY, Server, wait_until};

const CAP: &str = "ulimit -d 393216";
const NO_MEMORY: &str = "ERR Insufficient memory";
const TOO_LARGE: &str = "ERR the reply would be larger than the limit";
/// Makes `t` a list of references to one string of a megabyte, `s`.
const WIDE: &str = "local t, s = {}, ('x'):rep(1e6) for i = 1, 5000 do t[i] = s end";

/// The server has a string, a set, a hash and a pending stream entry of 1 MB each, and keeps them.
fn under_cap(flags: &[&str], test: impl Fn(&Server, &mut Client)) {
    for shards in ["1", "4"] {
        let server = Server::start_after(CAP, &[&["--shards", shards], flags].concat());
        let mut bystander = server.client();
        bystander.run([
            script(
                "redis.call('set', 'big', s) redis.call('sadd', 'set', s) \
                 redis.call('hset', 'hash', 'f', s) redis.call('xadd', 'stream', '1-1', 'f', s)",
            ),
            format!("RPUSH list{}", " big".repeat(30)),
            "XGROUP CREATE stream group 0".into(),
            "XREADGROUP GROUP group reader STREAMS stream >".into(),
        ]);
        test(&server, &mut server.client());
        assert_eq!(bystander.call("STRLEN big"), ":1000000");
        assert_eq!(bystander.call("DBSIZE"), ":5");
    }
}

fn script(code: &str) -> String {
    format!("EVAL \"{WIDE} {code}\" 0")
}

#[track_caller]
fn expect_errors(client: &mut Client, cases: &[(String, &str)]) {
    for (request, error) in cases {
        let reply = client.call(request);
        let is_expected = reply.is_error("") && reply.text().contains(error);
        assert!(is_expected, "{request:.200} got {:.200}", format!("{reply:?}"));
    }
}

#[test]
fn threads_leave_most_of_a_cap_on_addresses_to_the_data() {
    for shards in ["1", "4"] {
        let server = Server::start_after("ulimit -v 786432", &["--shards", shards]);
        assert_eq!(server.client().call("SETRANGE a 299999999 x"), ":300000000");
    }
}

#[test]
fn a_small_request_for_a_huge_result_gets_an_error() {
    let gets = " GET *".repeat(30);
    let cases = [
        ("SETRANGE new 536870912 x".into(), "proto-max-bulk-len"),
        ("SETRANGE new 536870911 x".into(), NO_MEMORY),
        ("SETRANGE big 536870911 x".into(), NO_MEMORY),
        ("SETBIT new 4294967296 1".into(), "out of range"),
        ("SETBIT new 4294967295 1".into(), NO_MEMORY),
        ("BITFIELD big SET u8 0 1 SET u8 4294967000 1".into(), NO_MEMORY),
        ("LCS big big".into(), NO_MEMORY),
        ("SRANDMEMBER set -1000000000".into(), TOO_LARGE),
        ("SRANDMEMBER set -900".into(), NO_MEMORY),
        ("HRANDFIELD hash -900 WITHVALUES".into(), NO_MEMORY),
        (format!("MGET{}", " big".repeat(900)), NO_MEMORY),
        (format!("SORT list BY nosort{gets}"), NO_MEMORY),
        (format!("SORT list BY nosort{gets} STORE new"), "the result would be larger"),
        (format!("XCLAIM stream group other 0{}", " 1-1".repeat(900)), TOO_LARGE),
    ];
    under_cap(&[], |_, client| expect_errors(client, &cases));
}

#[test]
fn a_value_that_fits_only_once_is_not_copied_and_stays() {
    let requests = [
        "GETDEL huge",
        "GETEX huge EX 1",
        "GETSET huge x",
        "SET huge x GET",
        "COPY huge new",
        "BITOP NOT new huge",
        "DUMP huge",
        "MIGRATE 127.0.0.1 none huge 0 1",
    ];
    under_cap(&[], |_, client| {
        let mut sizes = (1..20).rev().map(|step| step * 20_000_000);
        let size = sizes.find(|size| !client.call(&format!("SETRANGE huge {size} x")).is_error(""));
        expect_errors(client, &requests.map(|request| (request.into(), NO_MEMORY)));
        assert_eq!(client.call("STRLEN huge").integer(), size.unwrap() + 1);
        assert_eq!(client.call("DEL huge"), ":1");
    });
}

#[test]
fn a_script_that_wants_too_much_gets_an_error() {
    let cases = [
        ("return s:rep(900)", "not enough memory"),
        ("while true do s = s .. s end", "not enough memory"),
        ("for i = 1, 1e9 do t[i] = s .. i end", "not enough memory"),
        ("return s:gsub('.', s)", "not enough memory"),
        ("return cmsgpack.pack(t)", "not enough memory"),
        ("return redis.call('rpush', 'new', unpack(t))", "the command's arguments"),
        ("return redis.call('srandmember', 'set', -900)", NO_MEMORY),
        ("return t", NO_MEMORY),
    ];
    let cases = cases.map(|(code, error)| (script(code), error));
    under_cap(&[], |_, client| expect_errors(client, &cases));
}

#[test]
fn input_that_there_is_no_memory_for_closes_its_connection() {
    let megabyte = vec![b'x'; 1 << 20];
    // The second would fit, but not with its copy in the list.
    for megabytes in [470, 200] {
        under_cap(&[], |server, client| {
            client.write(format!("*3\r\n$5\r\nRPUSH\r\n$1\r\nl\r\n${}\r\n", megabytes << 20));
            assert!((0..megabytes).any(|_| client.stream.get_mut().write_all(&megabyte).is_err()));
            wait_until(|| server.log().contains("insufficient memory for the input"));
        });
    }
}

#[test]
fn what_a_connection_holds_is_refused_before_it_fills_the_memory() {
    let name = format!("{{tag}}{}", "x".repeat(999_995));
    under_cap(&[], |server, _| {
        for (opening, command) in [
            ("MULTI", "GET"),
            ("PING", "WATCH"),
            ("PING", "SUBSCRIBE"),
            ("PING", "CLIENT TRACKING on BCAST PREFIX"),
        ] {
            let mut client = server.client();
            client.call(opening);
            let words = command.split(' ').map(|word| format!("${}\r\n{word}\r\n", word.len()));
            let words: Vec<_> = words.collect();
            let start = format!("*{}\r\n{}$1000003\r\n", words.len() + 1, words.concat());
            let is_refused = (100..600).any(|number| {
                client.write(format!("{start}{number}{name}\r\n"));
                let reply = client.read();
                reply.is_error("") && reply.text().contains("client-query-buffer-limit")
            });
            assert!(is_refused, "{command}");
            assert_eq!(client.call("RESET"), "+RESET");
        }
    });
}

#[test]
fn short_keys_count_for_the_memory_that_waiting_for_them_takes() {
    const KEYS: usize = 300_000;
    let keys: String = (0..KEYS).map(|number| format!("$6\r\n{number:06}\r\n")).collect();
    under_cap(&[], |_, client| {
        client.write(format!("*{}\r\n$5\r\nWATCH\r\n{keys}", KEYS + 1));
        assert!(client.read().is_error("ERR the watched keys exceed"));
        client.write(format!("*{}\r\n$5\r\nBLPOP\r\n{keys}$1\r\n1\r\n", KEYS + 2));
        assert!(client.read().is_error(NO_MEMORY));
    });
}

#[test]
fn messages_that_are_not_read_close_their_subscriber() {
    under_cap(&["--client-output-buffer-limit", "pubsub 0 0 0"], |server, client| {
        let mut subscriber = server.client();
        subscriber.call("SUBSCRIBE news");
        client.run([script("for i = 1, 500 do redis.call('publish', 'news', s) end")]);
        wait_until(|| client.info("client_output_buffer_limit_disconnections") == 1);
    });
}

#[test]
fn messages_that_would_fill_the_memory_together_close_subscribers() {
    under_cap(&["--maxmemory-clients", "16mb"], |server, client| {
        let mut subscribers: Vec<_> = (0..40).map(|_| server.client()).collect();
        subscribers.iter_mut().for_each(|subscriber| subscriber.run(["SUBSCRIBE news"]));
        client.run([script("for i = 1, 20 do redis.call('publish', 'news', s) end")]);
        wait_until(|| client.call("PUBLISH news last").integer() < subscribers.len());
    });
}

#[test]
fn an_output_limit_stops_a_reply_while_it_is_written() {
    under_cap(
        &["--client-output-buffer-limit", "normal 2mb 0 0 pubsub 2mb 0 0"],
        |server, client| {
            let unsent = script("return #redis.call('mget', 'big', 'big', 'big')");
            assert_eq!(client.call(&unsent), ":3");
            for request in [
                "SRANDMEMBER set -900".into(),
                "HRANDFIELD hash -999999999".into(),
                script("return t"),
                format!("MULTI\r\n{}EXEC", "SORT list BY nosort GET * LIMIT 0 1\r\n".repeat(900)),
            ] {
                let mut greedy = server.client();
                greedy.write(request + "\r\n");
                assert!(!greedy.read_to_end().contains(&b'*'));
            }
            assert_eq!(client.info("client_output_buffer_limit_disconnections"), 4);
        },
    );
}

#[test]
fn a_file_that_is_too_large_or_whose_length_lies_refuses_the_start() {
    let (manifest, log) = ("appendonlydir/appendonly.aof.manifest", "appendonlydir/log");
    for (file, start, is_logging, cause) in [
        ("dump.rdb", r"REDIS0011\0\1k\200\360", "no", "out of memory"),
        (log, r"*1\r\n$4000000000\r\n", "yes", "out of memory"),
        (manifest, "", "yes", "longer than 16777216 bytes"),
    ] {
        let prelude = format!(
            "mkdir appendonlydir && echo 'file log seq 1 type i' > {manifest} && \
             printf '{start}' > {file} && truncate -s 1G {file} && {CAP}"
        );
        let flags = ["--shards", "2", "--appendonly", is_logging];
        let refusal = Server::try_start(&prelude, &flags, READY).err().expect(file);
        assert!(refusal.contains(file) && refusal.contains(cause), "{refusal}");
    }
}
