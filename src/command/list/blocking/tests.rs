use proptest::collection::vec;
use proptest::prelude::*;

use crate::client::Embedded;
use crate::config::{PipelineOrder, Settings};
use crate::testing::{Answer, NULL, OK, TestClient, error, on_any_shards, status, with_settings};

#[track_caller]
fn blocked(client: &TestClient, request: &str) -> TestClient {
    let mut waiter = client.another();
    waiter.send(&[request]);
    assert_eq!(waiter.replies(), []);
    waiter
}

#[track_caller]
fn expect_served(waiter: &mut TestClient, expected: impl Into<Answer>) {
    assert_eq!(waiter.replies(), [expected.into()]);
}

#[test]
fn a_list_that_exists_is_popped_at_once() {
    on_any_shards(|client| {
        client.expect("RPUSH b 1 2 3 4 5", 5);
        client.expect("BLPOP a b c 0", ["b", "1"]);
        client.expect("BRPOP b 0", ["b", "5"]);
        client.expect("BLMOVE b c LEFT LEFT 0", "2");
        client.expect("BLMPOP 0 2 a b RIGHT COUNT 9", [Answer::from("b"), ["4", "3"].into()]);
        client.expect("BLPOP c -1", error("ERR timeout is negative"));
        client.expect("BLMPOP x 0 c LEFT", error("ERR numkeys should be greater than 0"));
    });
}

#[test]
fn a_timeout_has_the_range_of_a_long_double() {
    on_any_shards(|client| {
        client.expect("BLPOP a 1e400", error("ERR timeout is out of range"));
        client.expect("BLPOP a -1e400", error("ERR timeout is negative"));
        client.expect("BLPOP a 1e5000", error("ERR timeout is not a float or out of range"));
        client.send(&["BLPOP a 1e-400"]);
        client.wait_until(|client| client.replies() == [NULL]);
    });
}

#[test]
fn the_first_to_wait_is_the_first_served() {
    on_any_shards(|client| {
        let requests = ["BLPOP b a 0", "BLPOP a 0", "BLMOVE a c LEFT LEFT 0", "BLPOP d a 0"];
        let [mut first, mut second, mut third, mut last] =
            requests.map(|request| blocked(client, request));
        client.expect("RPUSH a 1 2 3", 3);
        expect_served(&mut first, ["a", "1"]);
        expect_served(&mut second, ["a", "2"]);
        expect_served(&mut third, "3");
        assert_eq!(last.replies(), []);
        client.expect("RPUSH a 4", 1);
        expect_served(&mut last, ["a", "4"]);
    });
}

#[test]
fn a_waiter_on_several_keys_takes_one_element() {
    on_any_shards(|client| {
        let mut waiter = blocked(client, "BLPOP a b c b d 0");
        client.send(&["RPUSH b 1 2", "RPUSH a 1", "RPUSH d 1", "LLEN a", "LLEN b", "LLEN d"]);
        assert_eq!(client.replies(), [2, 1, 1, 1, 1, 1].map(Answer::from));
        expect_served(&mut waiter, ["b", "1"]);
    });
}

#[test]
fn a_waiter_that_hung_up_takes_nothing_and_runs_nothing_more() {
    on_any_shards(|client| {
        drop(blocked(client, "BLPOP a b 0\r\nSET c 1"));
        let mut next = blocked(client, "BLPOP a 0");
        client.expect("RPUSH a 1 2", 2);
        expect_served(&mut next, ["a", "1"]);
        client.expect("EXISTS a c", 1);
    });
}

#[test]
fn nor_does_one_whose_core_has_yet_to_hear_of_it() {
    for shards in [1, 4] {
        let settings = Settings { shards, ..Settings::default() };
        let mut server = Embedded::with_hang_ups(settings, |descriptor| descriptor == 1);
        let (_, waiter) = (server.connect(), server.connect());
        server.write(waiter, b"BLPOP a b 0\r\nBLPOP a b 0\r\n");
        server.settle();
        assert_eq!(server.exchange(b"RPUSH a 1\r\n"), b":1\r\n");
        assert_eq!(server.exchange(b"LLEN a\r\n"), b":1\r\n");
        assert!(!server.is_open(waiter));
    }
}

#[test]
fn earlier_replies_are_sent_and_later_commands_wait() {
    on_any_shards(|client| {
        let mut waiter = client.another();
        waiter.send(&["SET b 1", "INCR c", "BLPOP a 0", "INCR c", "PING", "BRPOP a 0"]);
        assert_eq!(waiter.replies(), [OK, 1.into()]);
        client.expect("GET c", "1");
        client.expect("RPUSH a x y", 2);
        let rest = [["a", "x"].into(), 2.into(), status("PONG"), ["a", "y"].into()];
        assert_eq!(waiter.replies(), rest);
    });
}

#[test]
fn a_chain_of_moves_is_over_before_the_pushers_next_command() {
    on_any_shards(|client| {
        let requests = ["BLPOP a 0", "BRPOPLPUSH b a 0", "BRPOPLPUSH c b 0", "BRPOPLPUSH c d 0"];
        let [mut last, mut middle, mut first, mut aside] =
            requests.map(|request| blocked(client, request));
        client.send(&["LPUSH c 1 2", "LLEN d", "LLEN a", "LLEN b", "LLEN c"]);
        assert_eq!(client.replies(), [2, 1, 0, 0, 0].map(Answer::from));
        expect_served(&mut first, "1");
        expect_served(&mut middle, "1");
        expect_served(&mut last, ["a", "1"]);
        expect_served(&mut aside, "2");
    });
}

#[test]
fn a_ring_of_moves_comes_to_rest() {
    on_any_shards(|client| {
        let requests = ["BRPOPLPUSH a a 0", "BRPOPLPUSH a b 0", "BRPOPLPUSH b a 0"];
        let waiters = requests.map(|request| blocked(client, request));
        client.expect("RPUSH a 1", 1);
        waiters.into_iter().for_each(|mut waiter| expect_served(&mut waiter, "1"));
        client.expect("LRANGE a 0 -1", ["1"]);
    });
}

#[test]
fn a_list_wakes_its_waiters_however_it_arrives() {
    for arrival in [
        &["RPUSH c 1", "RENAME c a"][..],
        &["RPUSH c 1", "COPY c a"],
        &["RPUSH c 1", "LMOVE c a LEFT LEFT"],
        &["RPUSH c 1", "SORT c STORE a"],
        &["SELECT 1", "RPUSH a 1", "MOVE a 0"],
        &["SELECT 1", "RPUSH c 1", "COPY c a DB 0"],
        &["SELECT 1", "RPUSH a 1", "SWAPDB 0 1"],
    ] {
        on_any_shards(|client| {
            let mut waiter = blocked(client, "BLPOP b a 0");
            client.send(&[arrival, &["SELECT 0", "EXISTS a"]].concat());
            assert_eq!(client.replies().pop(), Some(0.into()), "{arrival:?}");
            expect_served(&mut waiter, ["a", "1"]);
        });
    }
}

#[test]
fn other_types_databases_and_flushes_leave_a_waiter_waiting() {
    on_any_shards(|client| {
        let mut waiter = blocked(client, "BLPOP a b 0");
        client.send(&["SET a 1", "FLUSHALL", "SELECT 1", "RPUSH a 1", "SELECT 0"]);
        assert_eq!(waiter.replies(), []);
        client.send(&["RPUSH a 2"]);
        expect_served(&mut waiter, ["a", "2"]);
    });
}

#[test]
fn a_target_of_the_wrong_type_fails_its_waiter_alone() {
    on_any_shards(|client| {
        let requests = ["BRPOPLPUSH a b 0", "BRPOPLPUSH a c 0"];
        let [mut first, mut second] = requests.map(|request| blocked(client, request));
        client.expect("SET b text", OK);
        client.expect("RPUSH a 1", 1);
        let wrong_type = error("WRONGTYPE Operation against a key holding the wrong kind of value");
        expect_served(&mut first, wrong_type);
        expect_served(&mut second, "1");
    });
}

#[test]
fn a_timeout_answers_a_null_array_and_leaves_no_waiter() {
    for request in ["BLPOP a b 0.001", "BLMOVE a b LEFT LEFT 0.001", "BLMPOP 0.001 1 a LEFT"] {
        on_any_shards(|client| {
            client.send(&[request, "RPUSH a 1", "LLEN a"]);
            let mut replies = Vec::new();
            client.wait_until(|client| {
                replies.extend(client.raw_replies());
                replies.ends_with(b"\r\n:1\r\n:1\r\n")
            });
            assert_eq!(replies, b"*-1\r\n:1\r\n:1\r\n");
        });
    }
}

#[test]
fn a_source_that_is_missing_does_not_count_against_the_keys_limit() {
    with_settings(&[("keys-limit", "1"), ("maxmemory-policy", "noeviction")], |client| {
        client.expect("RPUSH b 1", 1);
        client.expect("RPOPLPUSH a b", NULL);
        client.expect("LPUSHX a 1", 0);
        blocked(client, "BRPOPLPUSH a b 0");
    });
}

fn any_request() -> impl Strategy<Value = String> {
    let templates = [
        "RPUSH K V",
        "LPUSH K V V",
        "LRANGE K 0 -1",
        "DEL K",
        "RENAME K L",
        "RPOPLPUSH K L",
        "BLPOP K 0",
        "BRPOP K L 0",
        "BRPOPLPUSH K L 0",
        "BLMPOP 0 2 K L LEFT COUNT 2",
    ];
    (prop::sample::select(templates.to_vec()), "[a-e]", "[a-e]", 0..99u8).prop_map(
        |(template, key, other, value)| {
            let word = |word| match word {
                "K" => key.clone(),
                "L" => other.clone(),
                "V" => value.to_string(),
                _ => word.to_owned(),
            };
            template.split(' ').map(word).collect::<Vec<_>>().join(" ") + "\r\n"
        },
    )
}

/// Each pipeline has a connection of its own, and is cut short after a command that may block.
fn replies_to(pipelines: &[Vec<String>], settings: Settings) -> Vec<String> {
    let mut server = Embedded::with_settings(settings);
    let mut connections = Vec::new();
    for pipeline in pipelines {
        let mut parts = pipeline.split_inclusive(|request| request.starts_with('B'));
        let connection = server.connect();
        server.write(connection, parts.next().unwrap().concat().as_bytes());
        server.settle();
        connections.push(connection);
    }
    connections.into_iter().map(|each| String::from_utf8(server.read(each)).unwrap()).collect()
}

proptest! {
    #![proptest_config(crate::base::seeded::cases(60))]

    #[test]
    fn in_strict_order_the_shard_count_changes_no_reply(
        pipelines in vec(vec(any_request(), 1..5), 1..40),
        shards in 2..6usize,
    ) {
        let strict = Settings { pipeline_order: PipelineOrder::Strict, ..Settings::default() };
        let expected = replies_to(&pipelines, Settings { shards: 1, ..strict.clone() });
        prop_assert_eq!(replies_to(&pipelines, Settings { shards, ..strict }), expected);
    }
}

#[test]
fn a_blocking_command_is_logged_in_its_plain_form_when_it_is_served() {
    on_any_shards(|client| {
        for (request, record) in [
            ("BLPOP a b 0", "LPOP b"),
            ("BRPOP a b 0", "RPOP b"),
            ("BLMPOP 0 2 a b RIGHT COUNT 5", "RPOP b 1"),
            ("BRPOPLPUSH b c 0", "RPOPLPUSH b c"),
            ("BLMOVE b c LEFT RIGHT 0", "LMOVE b c LEFT RIGHT"),
        ] {
            client.expect("RPUSH b x", 1);
            client.expect_effects(request, [record]);
            let mut waiter = client.another();
            waiter.expect_effects(request, []);
            client.expect_effects("RPUSH b x", ["RPUSH b x", record]);
        }
    });
}
