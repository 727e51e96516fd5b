use crate::testing::{Answer, OK, TestClient, error, on_any_shards, status};

fn acknowledgement(verb: &str, name: &str, count: i64) -> Answer {
    [verb.into(), name.into(), Answer::from(count)].into()
}

/// The events that the requests cause, as `event key`.
fn events(listener: &mut TestClient, requests: &[&str]) -> Vec<String> {
    let mut client = listener.another();
    requests.iter().for_each(|request| _ = client.call(request));
    let describe = |message: Vec<Answer>| {
        format!("{} {}", message[2].text().replace("__keyevent@0__:", ""), message[3].text())
    };
    listener.replies().iter().map(|message| describe(message.items())).collect()
}

#[test]
fn channels_patterns_and_shard_channels_are_apart() {
    on_any_shards(|publisher| {
        let mut subscriber = publisher.another();
        subscriber.send(&["SUBSCRIBE news", "PSUBSCRIBE n*", "SSUBSCRIBE news"]);
        let acknowledgements =
            [("subscribe", "news", 1), ("psubscribe", "n*", 2), ("ssubscribe", "news", 1)];
        assert_eq!(
            subscriber.replies(),
            acknowledgements.map(|(verb, name, count)| acknowledgement(verb, name, count))
        );
        publisher.expect("PUBLISH news 1", 2);
        publisher.expect("SPUBLISH news 2", 1);
        publisher.expect(
            "PUBSUB NUMSUB news none",
            ["news".into(), Answer::from(1), "none".into(), 0.into()],
        );
        publisher.expect("PUBSUB CHANNELS n*", ["news"]);
        let messages: [Answer; 3] = [
            ["message", "news", "1"].into(),
            ["pmessage", "n*", "news", "1"].into(),
            ["smessage", "news", "2"].into(),
        ];
        assert_eq!(subscriber.replies(), messages);
        drop(subscriber);
        publisher.expect("PUBLISH news 3", 0);
        publisher.expect("PUBSUB NUMPAT", 0);
    });
}

#[test]
fn a_resp2_subscriber_may_do_little_else() {
    on_any_shards(|client| {
        client.call("SUBSCRIBE news");
        client.expect("PING", ["pong", ""]);
        let allowed = "(P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET";
        client.expect(
            "GET a",
            error(&format!("ERR Can't execute 'get': only {allowed} are allowed in this context")),
        );
        client.expect("UNSUBSCRIBE", acknowledgement("unsubscribe", "news", 0));
        client.expect("PING", status("PONG"));
    });
}

#[test]
fn a_message_to_oneself_follows_the_reply_that_caused_it() {
    on_any_shards(|client| {
        client.send(&["HELLO 3", "SUBSCRIBE news"]);
        client.replies();
        client.send(&["PUBLISH news 1", "MULTI", "PUBLISH news 2", "UNSUBSCRIBE", "EXEC"]);
        let wire = String::from_utf8(client.raw_replies()).unwrap().replace("\r\n", " ");
        let message = |text| format!(">3 $7 message $4 news $1 {text} ");
        let executed = "+OK +QUEUED +QUEUED *2 :1 >3 $11 unsubscribe $4 news :0 ";
        assert_eq!(wire, format!(":1 {}{executed}{}", message(1), message(2)));
    });
}

#[test]
fn every_class_of_event_is_announced() {
    on_any_shards(|listener| {
        listener.expect("CONFIG SET notify-keyspace-events AEmn", OK);
        listener.call("PSUBSCRIBE __keyevent@0__:*");
        for (requests, expected) in [
            (&["SET a 1 EX 100", "SET a 2 NX", "GET b"][..], "new a,set a,expire a,keymiss b"),
            (&["RENAME a b", "DEL b a"], "rename_from a,new b,rename_to b,del b"),
            (
                &["RPUSH l x", "LMOVE l m LEFT LEFT", "DEL m"],
                "new l,rpush l,new m,lpush m,lpop l,del l,del m",
            ),
            (
                &["HSET h f v", "SADD s x", "SADD s x", "ZADD z 1 x"],
                "new h,hset h,new s,sadd s,new z,zadd z",
            ),
            (&["XADD x 1-1 f v", "XGROUP CREATE x g 0"], "new x,xadd x,xgroup-create x"),
            (&["SET a 1 PXAT 1", "DEL a"], "new a,set a,expire a,expired a"),
            (
                &["FLUSHALL", "CONFIG SET keys-limit 1", "SET a 1", "SET b 1"],
                "new a,set a,new b,set b,evicted a",
            ),
        ] {
            assert_eq!(events(listener, requests).join(","), expected);
        }
    });
}

#[test]
fn an_untouched_key_announces_its_expiry() {
    on_any_shards(|client| {
        let mut listener = client.another();
        client.expect("CONFIG SET notify-keyspace-events Egx", OK);
        client.expect("CONFIG GET notify-keyspace-events", ["notify-keyspace-events", "gxE"]);
        listener.call("SUBSCRIBE __keyevent@0__:expired");
        client.expect("SET a 1 PX 10", OK);
        listener.wait_until(|listener| {
            listener.replies() == [["message", "__keyevent@0__:expired", "a"].into()]
        });
    });
}
