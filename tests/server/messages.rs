//! Pub/sub between cores, and subscribers that fall behind.

use crate::harness::{Client, Reply, on_any_transport, wait_until};

fn publish_bytes(client: &mut Client, len: usize) -> Reply {
    client.write(format!("*3\r\n$7\r\nPUBLISH\r\n$4\r\nnews\r\n${len}\r\n{}\r\n", "x".repeat(len)));
    client.read()
}

#[test]
fn messages_keep_their_order_and_none_follows_an_unsubscribe() {
    on_any_transport(&[], |server| {
        let (mut publisher, mut subscriber) = (server.client(), server.client());
        std::thread::scope(|scope| {
            let publishing = scope.spawn(move || {
                for round in 0..300 {
                    publisher.pipeline(
                        (0..20).map(|number| format!("PUBLISH news {}", round * 20 + number)),
                    );
                }
            });
            while !publishing.is_finished() {
                assert_eq!(subscriber.call("SUBSCRIBE news").items()[0], "subscribe");
                subscriber.write("UNSUBSCRIBE news\r\n");
                let replies = std::iter::repeat_with(|| subscriber.read());
                let messages = replies.take_while(|reply| reply.items()[0] == "message");
                let numbers: Vec<_> =
                    messages.map(|message| message.items()[2].integer()).collect();
                assert!(numbers.windows(2).all(|pair| pair[1] == pair[0] + 1), "{numbers:?}");
                assert_eq!(subscriber.call("PING"), "+PONG");
            }
        });
    });
}

#[test]
fn a_subscription_holds_on_every_core_once_acknowledged() {
    on_any_transport(&[], |server| {
        let mut publishers: Vec<_> = (0..4).map(|_| server.client()).collect();
        let mut subscriber = server.client();
        for round in 0..100 {
            subscriber.call(&format!("SUBSCRIBE channel{round}"));
            assert_eq!(publishers[round % 4].call(&format!("PUBLISH channel{round} hello")), ":1");
            assert_eq!(subscriber.read().items()[2], "hello");
        }
    });
}

#[test]
fn a_slow_subscriber_is_dropped_and_the_others_get_everything() {
    on_any_transport(&["--client-output-buffer-limit", "pubsub 2mb 0 0"], |server| {
        let (mut publisher, mut slow, mut quick) =
            (server.client(), server.client(), server.client());
        slow.call("SUBSCRIBE news");
        quick.call("SUBSCRIBE news");
        wait_until(|| {
            let receivers = publish_bytes(&mut publisher, 500_000);
            assert_eq!(quick.read().items()[2].text().len(), 500_000);
            receivers == ":1"
        });
        assert_eq!(publisher.info("client_output_buffer_limit_disconnections"), 1);
    });
}

#[test]
fn a_subscriber_may_be_dropped_and_unblocked_at_once() {
    on_any_transport(&[], |server| {
        let (mut publisher, mut slow) = (server.client(), server.client());
        slow.write("HELLO 3\r\nSUBSCRIBE news\r\nBLPOP queue 0\r\n");
        wait_until(|| publisher.info("blocked_clients") == 1);
        assert_eq!(publish_bytes(&mut publisher, 20 << 20), ":1");
        publisher.call("MULTI");
        publish_bytes(&mut publisher, 15 << 20);
        publisher.pipeline(["RPUSH queue job", "EXEC"].map(String::from));
        wait_until(|| publisher.info("connected_clients") == 1);
    });
}
