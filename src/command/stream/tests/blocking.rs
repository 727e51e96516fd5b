use super::*;
use crate::testing::{NULL, error, on_any_shards};

/// A new connection whose request has blocked.
fn blocked(client: &TestClient, request: &str) -> TestClient {
    let mut waiter = client.another();
    waiter.send(&[request]);
    assert_eq!(waiter.replies(), [], "{request}");
    waiter
}

fn consumer(client: &TestClient, name: &str) -> TestClient {
    blocked(client, &format!("XREADGROUP GROUP g {name} COUNT 1 BLOCK 0 STREAMS a b > >"))
}

fn with_empty_groups(test: impl Fn(&mut TestClient)) {
    on_any_shards(|client| {
        ["a", "b"].into_iter().for_each(|key| fill_with_group(client, key, 0));
        test(client);
    });
}

fn served(key: &str, number: u64) -> [Answer; 1] {
    [[section(key, [number])].into()]
}

#[test]
fn every_reader_gets_what_came_after_it_blocked() {
    on_any_shards(|client| {
        fill(client, "a", 2);
        fill(client, "c", 2);
        for (key, number) in [("a", 3), ("b", 1), ("c", 3)] {
            let readers =
                [(); 3].map(|()| blocked(client, "XREAD BLOCK 0 STREAMS a b c a $ $ $ 9"));
            add(client, key, number);
            readers.into_iter().for_each(|mut it| assert_eq!(it.replies(), served(key, number)));
        }
    });
}

#[test]
fn a_reader_outlasts_its_key_and_keeps_its_position() {
    on_any_shards(|client| {
        fill(client, "a", 2);
        let mut reader = blocked(client, "XREAD BLOCK 0 STREAMS a b $ $");
        for request in ["DEL a", "SET a text", "DEL a", "XADD a 1 n 1", "XADD a MAXLEN 0 3 n 3"] {
            client.call(request);
        }
        assert_eq!(reader.replies(), []);
        fill(client, "c", 3);
        client.expect("RENAME c a", OK);
        assert_eq!(reader.replies(), served("a", 3));
    });
}

#[test]
fn a_wait_comes_between_the_replies_around_it_and_can_time_out() {
    with_empty_groups(|client| {
        let mut reader = client.another();
        reader.send(&["XLEN a", "XREAD BLOCK 0 STREAMS a b 0 0", "XLEN b"]);
        assert_eq!(reader.replies(), [0.into()]);
        add(client, "b", 1);
        assert_eq!(reader.replies(), [[section("b", [1])].into(), 1.into()]);
        reader.send(&["XREADGROUP GROUP g ann BLOCK 1 STREAMS a >"]);
        reader.wait_until(|reader| reader.replies() == [NULL]);
    });
}

#[test]
fn consumers_are_served_in_the_order_of_their_coming() {
    with_empty_groups(|client| {
        let mut consumers = ["cy", "ann", "bob"].map(|name| consumer(client, name));
        for (turn, (key, number)) in [("b", 1), ("a", 1), ("b", 2)].into_iter().enumerate() {
            add(client, key, number);
            assert_eq!(consumers[turn].replies(), served(key, number));
            assert!(consumers.iter_mut().all(|consumer| consumer.replies().is_empty()));
        }
        assert_eq!(pending(client, "b g - + 9"), ["1-0 cy 1", "2-0 bob 1"]);
    });
}

#[test]
fn an_entry_does_not_wake_the_consumers_behind_the_one_that_takes_it() {
    with_empty_groups(|client| {
        let (mut ann, mut bob) = (consumer(client, "ann"), consumer(client, "bob"));
        // A read would make the consumer anew.
        client.expect("XGROUP DELCONSUMER a g bob", 0);
        add(client, "a", 1);
        assert_eq!(ann.replies(), served("a", 1));
        assert_eq!(client.call("XINFO CONSUMERS a g").items().len(), 1);
        add(client, "a", 2);
        assert_eq!(bob.replies(), served("a", 2));
    });
}

#[test]
fn each_group_gets_the_entry() {
    with_empty_groups(|client| {
        client.expect("XGROUP CREATE a h $", OK);
        let (mut first, mut second) = (consumer(client, "ann"), consumer(client, "bob"));
        let mut other = blocked(client, "XREADGROUP GROUP h ann BLOCK 0 STREAMS a >");
        add(client, "a", 1);
        assert_eq!([first.replies(), other.replies()], [served("a", 1), served("a", 1)]);
        assert_eq!(second.replies(), []);
    });
}

#[test]
fn a_consumer_that_has_hung_up_takes_nothing() {
    with_empty_groups(|client| {
        let (ann, mut bob) = (consumer(client, "ann"), consumer(client, "bob"));
        drop(ann);
        add(client, "b", 1);
        add(client, "a", 1);
        assert_eq!(bob.replies(), served("b", 1));
        assert!(pending(client, "a g - + 9").is_empty());
    });
}

#[test]
fn a_consumer_is_released_when_its_group_goes() {
    let no_group = |key| {
        let ending = "or consumer group 'g' in XREADGROUP with GROUP option";
        error(&format!("NOGROUP No such key '{key}' {ending}"))
    };
    let wrong_type = error("WRONGTYPE Operation against a key holding the wrong kind of value");
    for (request, expected) in [
        ("DEL b", no_group("b")),
        ("PEXPIRE b 1", no_group("b")),
        ("RENAME b c", no_group("b")),
        ("MOVE b 1", no_group("b")),
        ("XGROUP DESTROY b g", no_group("b")),
        ("FLUSHALL", no_group("a")),
        ("SWAPDB 0 1", no_group("a")),
        ("SET b text", wrong_type),
    ] {
        with_empty_groups(|client| {
            let consumers = ["ann", "bob"].map(|name| consumer(client, name));
            client.call(request);
            for mut consumer in consumers {
                let mut replies = Vec::new();
                consumer.wait_until(|consumer| {
                    replies = consumer.replies();
                    !replies.is_empty()
                });
                assert_eq!(replies, std::slice::from_ref(&expected), "{request}");
            }
        });
    }
}

#[test]
fn managing_a_group_leaves_its_consumers_asleep() {
    with_empty_groups(|client| {
        add(client, "a", 1);
        client.expect("XGROUP SETID a g $", OK);
        let mut ann = consumer(client, "ann");
        client.expect("XGROUP DELCONSUMER a g ann", 0);
        client.expect("XGROUP SETID a g 0", OK);
        client.expect("XINFO CONSUMERS a g", entries([]));
        assert_eq!(ann.replies(), []);
        add(client, "a", 2);
        assert_eq!(ann.replies(), served("a", 1));
    });
}
