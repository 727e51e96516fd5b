use proptest::collection::vec;
use proptest::prelude::*;

use super::Embedded;
use crate::config::{PipelineOrder, Settings};
use crate::testing::{Answer, OK, error, on_any_shards, with_settings};

fn any_request() -> impl Strategy<Value = String> {
    let templates = [
        "SET K V",
        "GET K",
        "APPEND K V",
        "INCR K",
        "DEL K L",
        "MSET K V L V",
        "MGET K L",
        "RENAME K L",
        "PING",
        "DBSIZE",
        "SELECT 1",
        "SELECT 0",
        "nope",
        "GET",
        "",
        "SETRANGE K 400000 V",
    ];
    (prop::sample::select(templates.to_vec()), 0..6u8, 0..6u8, 0..99u8).prop_map(
        |(template, key, other, value)| {
            let word = |word| match word {
                "K" => format!("key{key}"),
                "L" => format!("key{other}"),
                "V" => value.to_string(),
                _ => word.to_owned(),
            };
            template.split(' ').map(word).collect::<Vec<_>>().join(" ") + "\r\n"
        },
    )
}

/// For keys that one client has to itself. `K` and `L` are two of them, and `N` is a size.
fn any_private_request() -> impl Strategy<Value = String> {
    let templates = [
        "GET K",
        "GET K",
        "SETRANGE K N x",
        "GETRANGE K 0 N",
        "MGET K L",
        "DEL K",
        "PING",
        "CLIENT REPLY SKIP",
        "MULTI\r\nGET K\r\nEXEC",
        "BLPOP K:list 0",
        "GET L\r\nBLPOP K:list 0",
        "BLPOP K:list L:list 0",
    ];
    let sizes = prop::sample::select(vec![1, 9_000, 40_000, 200_000, 600_000]);
    (prop::sample::select(templates.to_vec()), 0..3u8, 0..3u8, sizes).prop_map(
        |(template, key, other, size)| {
            let request = template.replace(" K", &format!(" @{key}"));
            request.replace(" L", &format!(" @{other}")).replace(" N", &format!(" {size}")) + "\r\n"
        },
    )
}

/// Sends each client's pipeline at once, and feeds its lists until it has been answered.
fn replies_of_neighbours(shards: usize, pipelines: &[Vec<String>]) -> Vec<Vec<u8>> {
    let mut server = Embedded::new(shards);
    // Connections are dealt out in turn, so these share a core.
    let mut connect = |_| (0..shards).map(|_| server.connect()).last().unwrap();
    let clients: Vec<_> = pipelines.iter().map(&mut connect).collect();
    for index in 0..clients.len() {
        server.exchange(format!("SETRANGE {index}.0 40000 x\r\n").as_bytes());
    }
    for (index, (&client, pipeline)) in clients.iter().zip(pipelines).enumerate() {
        server.write(client, pipeline.concat().replace('@', &format!("{index}.")).as_bytes());
    }
    server.settle();
    for (index, pipeline) in pipelines.iter().enumerate() {
        let lists = pipeline.iter().filter_map(|request| Some(request.split_once("BLPOP @")?.1));
        for key in lists.map(|rest| &rest[..1]) {
            server.exchange(format!("RPUSH {index}.{key}:list x\r\n").as_bytes());
        }
    }
    clients.into_iter().map(|client| server.read(client)).collect()
}

proptest! {
    #![proptest_config(crate::base::seeded::cases(40))]

    #[test]
    fn a_pipeline_answers_as_if_run_one_by_one_on_one_shard(
        requests in vec(any_request(), 1..80),
        shards in 2..6usize,
        is_strict: bool,
        piece in 1..400usize,
    ) {
        let mut model = Embedded::new(1);
        let expected: Vec<u8> = requests.iter().flat_map(|line| model.exchange(line.as_bytes())).collect();
        let pipeline_order = if is_strict { PipelineOrder::Strict } else { PipelineOrder::Relaxed };
        let mut server = Embedded::with_settings(Settings { shards, pipeline_order, ..Settings::default() });
        server.connect();
        let wire = requests.concat();
        let actual: Vec<u8> = wire.as_bytes().chunks(piece).flat_map(|bytes| server.exchange(bytes)).collect();
        prop_assert!(actual == expected);
    }
}

proptest! {
    #![proptest_config(crate::base::seeded::cases(1000))]

    #[test]
    fn clients_that_share_batches_are_answered_as_on_one_shard(
        pipelines in vec(vec(any_private_request(), 1..5), 2..4),
        shards in 2..5usize,
    ) {
        prop_assert!(replies_of_neighbours(shards, &pipelines) == replies_of_neighbours(1, &pipelines));
    }
}

#[test]
fn a_pipeline_longer_than_a_window_keeps_its_order() {
    on_any_shards(|client| {
        client.send(&(0..3000).map(|number| format!("INCR key{}", number % 7)).collect::<Vec<_>>());
        assert_eq!(
            client.replies(),
            (0..3000).map(|number| Answer::from(number / 7 + 1)).collect::<Vec<_>>()
        );
    });
}

#[test]
fn large_requests_keep_their_place_among_small_ones() {
    on_any_shards(|client| {
        let set = |len| {
            format!("*3\r\n$6\r\nAPPEND\r\n$1\r\na\r\n${len}\r\n{}\r\nINCR b\r\n", "x".repeat(len))
        };
        client.send_raw([set(40_000), set(300_000), set(1), set(50_000)].concat().as_bytes());
        assert_eq!(
            client.replies(),
            [40_000, 1, 340_000, 2, 340_001, 3, 390_001, 4].map(Answer::from)
        );
    });
}

#[test]
fn a_malformed_frame_is_answered_after_the_commands_before_it() {
    on_any_shards(|client| {
        client.send_raw(b"SET a 1\nSET b 1\n*1\r\n$x\r\nSET a 2\n");
        assert_eq!(client.replies(), [OK, OK, error("ERR Protocol error: invalid bulk length")]);
        assert!(!client.is_open());
        client.another().expect("GET a", "1");
    });
}

#[test]
fn input_past_its_limit_closes_the_connection_with_the_cause() {
    with_settings(&[("client-query-buffer-limit", "1mb")], |client| {
        client.send_raw(&[&b"*2\r\n$4\r\nECHO\r\n$2000000\r\n"[..], &[0; 1_100_000]].concat());
        assert_eq!(
            client.replies(),
            [error("ERR Protocol error: input exceeds client-query-buffer-limit")]
        );
        assert!(!client.is_open());
    });
}

#[test]
fn output_past_its_limit_closes_the_connection() {
    with_settings(&[("client-output-buffer-limit", "normal 100kb 0 0")], |client| {
        client.expect("SETRANGE a 200000 x", 200_001);
        client.send(&["GET a"]);
        assert!(client.replies().is_empty() && !client.is_open());
    });
}

#[test]
fn client_reply_drops_replies_but_not_their_effects() {
    on_any_shards(|client| {
        client.send(&[
            "CLIENT REPLY SKIP",
            "INCR a",
            "INCR b",
            "CLIENT REPLY OFF",
            "INCR a",
            "nope",
            "PING",
        ]);
        client.send(&["MULTI", "INCR b", "EXEC", "CLIENT REPLY ON", "MGET a b"]);
        assert_eq!(client.replies(), [1.into(), OK, ["2", "2"].into()]);
    });
}

#[test]
fn a_client_can_go_while_its_command_waits_behind_another_reply() {
    for request in ["CLIENT KILL ID 2\r\n", "CLIENT PAUSE 100000 WRITE\r\n"] {
        let mut server = Embedded::new(1);
        let other = server.connect();
        server.write(0, request.as_bytes());
        server.write(other, b"SET a 1\r\n");
        assert!(!server.read(0).starts_with(b"-"));
        server.hang_up(other);
        assert!(server.read(other).is_empty() && !server.is_open(other), "{request}");
        assert_eq!(server.exchange(b"CLIENT UNPAUSE\r\nGET a\r\n"), b"+OK\r\n$-1\r\n");
    }
}

#[test]
fn a_blocked_call_may_share_a_batch_with_a_reply_that_changes_hands() {
    let value = format!("$40000\r\n{}\r\n", "\0".repeat(40_000));
    for shards in [1, 4] {
        let mut server = Embedded::new(shards);
        // Connections are dealt out in turn, so the last has the first one's core.
        let blocked = (0..shards).map(|_| server.connect()).last().unwrap();
        assert_eq!(server.exchange(b"SETBIT a 319999 0\r\n"), b":0\r\n");
        server.write(0, b"GET a\r\n");
        server.write(blocked, b"GET b\r\nBLPOP {a}list 0\r\n");
        assert!(server.read(0) == value.as_bytes());
        assert_eq!(server.read(blocked), b"$-1\r\n");
        assert_eq!(server.exchange(b"RPUSH {a}list x\r\n"), b":1\r\n");
        assert_eq!(server.read(blocked), b"*2\r\n$7\r\n{a}list\r\n$1\r\nx\r\n");
    }
}

#[test]
fn a_blocked_call_may_follow_a_reply_that_changed_hands_before_a_part_was_sent_again() {
    on_any_shards(|client| {
        client.expect("SETBIT a 319999 0", 0);
        client.expect("SETBIT b 15999999 0", 0);
        client.send(&["GET a", "GET b", "STRLEN b", "BLPOP {a}list 0"]);
        assert_eq!(client.replies()[2..], [2_000_000.into()]);
    });
}

const OUTPUT_LIMITS: (&str, &str) = ("client-output-buffer-limit", "normal 1kb 0 0 pubsub 1kb 0 0");

#[test]
fn a_reply_that_is_turned_off_is_not_held_against_the_output_limit() {
    with_settings(&[OUTPUT_LIMITS], |client| {
        client.expect("SETRANGE a 2000 x", 2001);
        let echo = format!("ECHO {}", "x".repeat(2000));
        for request in ["GET a", &echo, "EVAL \"return redis.call('get', 'a')\" 0"] {
            client.send(&["CLIENT REPLY SKIP", request, "STRLEN a"]);
            assert_eq!(client.replies(), [2001.into()], "{request:.20}");
            client.send(&["CLIENT REPLY OFF", "MULTI", request, "EXEC", "CLIENT REPLY ON"]);
            assert_eq!(client.replies(), [OK], "{request:.20}");
        }
        client.send(&["GET a"]);
        assert!(client.replies().is_empty() && !client.is_open());
    });
}

#[test]
fn a_transaction_may_lift_the_output_limit_for_its_own_reply() {
    with_settings(&[OUTPUT_LIMITS], |client| {
        client.expect("SETRANGE a 2000 x", 2001);
        client.send(&["MULTI", "CONFIG SET client-output-buffer-limit 'normal 0 0 0'", "GET a"]);
        client.replies();
        assert_eq!(client.call("EXEC").items()[1].text().len(), 2001);
    });
}
