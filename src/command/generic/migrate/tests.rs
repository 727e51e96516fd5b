//! MIGRATE against a target that the test plays, so that it decides when keys arrive.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::Duration;

use crate::base::slot::Slot;
use crate::cluster::{Endpoint, NodeIndex, Routes};
use crate::testing::{Answer, NULL, OK, TestClient, error, on_any_shards, status, with_settings};

const UNREAD: &str = "IOERR error or timeout reading to target instance";

struct Target {
    listener: TcpListener,
    link: Option<BufReader<TcpStream>>,
}

impl Target {
    fn new() -> Self {
        Self { listener: TcpListener::bind("127.0.0.1:0").unwrap(), link: None }
    }

    fn migrate(&self, rest: &str) -> String {
        format!("MIGRATE 127.0.0.1 {} {rest}", self.listener.local_addr().unwrap().port())
    }

    fn accept(&mut self) {
        let (socket, _) = self.listener.accept().unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
        self.link = Some(BufReader::new(socket));
    }

    /// The next request, with `_` for a payload.
    fn read(&mut self) -> String {
        let link = self.link.as_mut().unwrap();
        let length = |link: &mut BufReader<_>| -> usize {
            link.lines().next().unwrap().unwrap()[1..].parse().unwrap()
        };
        let words = (0..length(link)).map(|index| {
            let mut word = vec![0; length(link) + 2];
            link.read_exact(&mut word).unwrap();
            if index == 3 { "_".into() } else { String::from_utf8_lossy(&word).trim().to_owned() }
        });
        words.collect::<Vec<_>>().join(" ")
    }

    fn answer(&mut self, reply: &str) {
        write!(self.link.as_mut().unwrap().get_mut(), "{reply}\r\n").unwrap();
    }

    #[track_caller]
    fn serve(&mut self, request: &str, reply: &str) {
        assert_eq!(self.read(), request);
        self.answer(reply);
    }

    /// Takes a new connection as far as its first key.
    fn welcome(&mut self) {
        self.accept();
        self.serve("SELECT 0", "+OK");
    }
}

#[track_caller]
fn await_replies<const N: usize>(client: &mut TestClient, expected: [Answer; N]) {
    let mut replies = Vec::new();
    client.wait_until(|client| {
        replies.extend(client.replies());
        replies.len() >= N
    });
    assert_eq!(replies, expected);
}

#[test]
fn only_the_keys_that_arrive_are_deleted_and_logged() {
    on_any_shards(|client| {
        let mut target = Target::new();
        client.expect("MSET a 1 b 2 c 3", OK);
        let log = client.start_log();
        client.send(&[target.migrate("'' 2 30000 REPLACE KEYS a b d a c"), "MGET a b c".into()]);
        target.accept();
        target.serve("SELECT 2", "+OK");
        target.serve("RESTORE a 0 _ REPLACE", "+OK");
        target.serve("RESTORE b 0 _ REPLACE", "-OOM full");
        target.serve("RESTORE c 0 _ REPLACE", "+OK");
        let refusal = error("ERR Target instance replied with error: OOM full");
        await_replies(client, [refusal, [NULL, "2".into(), NULL].into()]);
        assert_eq!(TestClient::records_in(&log), ["DEL a c"]);

        client.expect("EXPIRE b 1000", 1);
        client.send(&[target.migrate("b 2 30000 COPY")]);
        let ttl: i64 = target.read().split(' ').nth(2).unwrap().parse().unwrap();
        assert!((900_000..=1_000_000).contains(&ttl), "{ttl}");
        client.another().expect("INCR b", 3);
        target.answer("+OK");
        await_replies(client, [OK]);
        client.expect("GET b", "3");
        assert_eq!(client.info("migrate_cached_sockets"), "1");
    });
}

#[test]
fn a_key_on_its_way_takes_no_write_even_if_its_sender_has_gone() {
    for write in [
        "SET a 2",
        "MSET b 2 a 2",
        "MULTI\r\nSELECT 0\r\nSET a 2\r\nEXEC",
        "EVAL \"redis.call('set','a',2)\" 0",
        "FLUSHDB\r\nSET a 2",
        "SELECT 1\r\nSET a 2\r\nCOPY a a DB 0 REPLACE",
    ] {
        on_any_shards(|client| {
            let (mut target, mut sender, mut writer) =
                (Target::new(), client.another(), client.another());
            client.expect("SET a 1", OK);
            sender.send(&[target.migrate("a 0 30000")]);
            target.welcome();
            let id = client.call("CLIENT ID").integer() + 1;
            client.expect(&format!("CLIENT KILL ID {id}"), 1);
            assert!(!sender.is_open());
            writer.send(&[write]);
            client.expect("GET a", "1");
            client.expect("INCR c", 1);
            target.serve("RESTORE a 0 _", "+OK");
            client.wait_until(|client| client.call("GET a") == "2".into());
            client.expect("INCR a", 3);
        });
    }
}

#[test]
fn a_blocked_client_moves_nothing_into_a_key_on_its_way() {
    on_any_shards(|client| {
        let (mut target, mut mover, mut sender) =
            (Target::new(), client.another(), client.another());
        client.expect("RPUSH b old", 1);
        mover.send(&["BLMOVE a b LEFT RIGHT 0"]);
        sender.send(&[target.migrate("b 0 30000")]);
        target.welcome();
        client.expect("RPUSH a new", 1);
        assert_eq!(mover.replies(), []);
        target.serve("RESTORE b 0 _", "+OK");
        await_replies(&mut mover, ["new".into()]);
        client.expect("LRANGE b 0 -1", ["new"]);
    });
}

#[test]
fn in_a_cluster_the_writers_that_waited_are_sent_after_the_key() {
    with_settings(&[("cluster-enabled", "yes")], |client| {
        let (mut target, mut writer, mut routes) =
            (Target::new(), client.another(), Routes::default());
        let other = routes.add_node(Endpoint { ip: "::1".into(), port: 1, ..Endpoint::default() });
        routes.is_up = true;
        routes.assign(Slot::of(b"a"), NodeIndex::MYSELF);
        client.server().publish_routes(routes.clone());
        client.expect("SET a 1", OK);
        routes.migrating.insert(Slot::of(b"a"), other);
        client.server().publish_routes(routes);
        client.send(&[target.migrate("'' 0 30000 KEYS a {a}gone")]);
        target.welcome();
        writer.send(&["GET a", "INCR a"]);
        target.serve("RESTORE-ASKING a 0 _", "+OK");
        await_replies(&mut writer, ["1".into(), error("ASK 15495 ::1:1")]);
        await_replies(client, [OK]);
        client.expect(&target.migrate("a 0 30000"), status("NOKEY"));
    });
}

#[test]
fn nothing_is_deleted_during_a_pause() {
    on_any_shards(|client| {
        let (mut target, mut sender) = (Target::new(), client.another());
        client.expect("MSET a 1 b 2", OK);
        sender.send(&[target.migrate("'' 0 30000 KEYS a b")]);
        target.welcome();
        client.expect("CLIENT PAUSE 100000 WRITE", OK);
        target.serve("RESTORE a 0 _", "+OK");
        target.serve("RESTORE b 0 _", "nonsense");
        client.wait_until(|client| client.server().migrations.is_idle());
        client.expect("MGET a b", ["1", "2"]);
        client.expect("CLIENT UNPAUSE", OK);
        await_replies(&mut sender, [error(UNREAD)]);
        client.expect("MGET a b", [NULL, "2".into()]);
    });
}

#[test]
fn a_server_that_has_become_a_replica_deletes_nothing() {
    on_any_shards(|client| {
        let (mut target, mut sender) = (Target::new(), client.another());
        client.expect("SET a 1", OK);
        sender.send(&[target.migrate("a 0 30000")]);
        target.welcome();
        let port = target.listener.local_addr().unwrap().port();
        client.expect(&format!("REPLICAOF 127.0.0.1 {port}"), OK);
        target.serve("RESTORE a 0 _", "+OK");
        await_replies(
            &mut sender,
            [error("ERR this server's role has changed, so it has kept the keys")],
        );
        client.expect("GET a", "1");
    });
}

#[test]
fn a_target_that_fails_leaves_the_key_here() {
    on_any_shards(|client| {
        let mut target = Target::new();
        client.expect("SET a 1", OK);
        client.send(&[target.migrate("a 0 30000 AUTH2 ann keys")]);
        target.accept();
        target.serve("AUTH ann keys", "-WRONGPASS no");
        await_replies(client, [error("ERR Target instance replied with error: WRONGPASS no")]);

        // A connection that has had a password is not lent to a command with none.
        client.send(&[target.migrate("a 0 30000")]);
        target.welcome();
        target.serve("RESTORE a 0 _", "-BUSYKEY taken");
        await_replies(client, [error("ERR Target instance replied with error: BUSYKEY taken")]);

        // One that the target has closed meanwhile is replaced, but only once.
        target.link = None;
        client.send(&[target.migrate("a 0 30000")]);
        target.welcome();
        assert_eq!(target.read(), "RESTORE a 0 _");
        target.link = None;
        await_replies(client, [error(UNREAD)]);

        client.send(&[target.migrate("a 0 20")]);
        client.wait_until(|client| matches!(&client.replies()[..], [Answer::Error(text)] if text.starts_with("IOERR")));
        client.send(&["MIGRATE 127.0.0.1 65536 a 0 20", "INCR a"]);
        await_replies(client, [error("IOERR error or timeout connecting to the client"), 2.into()]);
    });
}

#[test]
fn requests_are_checked_and_passwords_hidden() {
    on_any_shards(|client| {
        let target = Target::new();
        client.expect(&target.migrate("a 0 1 AUTH2 ann"), error("ERR syntax error"));
        client
            .expect(&target.migrate("a x 1"), error("ERR value is not an integer or out of range"));
        let not_empty =
            "ERR When using MIGRATE KEYS option, the key argument must be set to the empty string";
        client.expect(&target.migrate("a 0 1 KEYS b"), error(not_empty));
        client.expect("COMMAND GETKEYS MIGRATE h 1 '' 0 1 AUTH keys KEYS a b", ["a", "b"]);
        client.send(&["MULTI".into(), target.migrate("a 0 1"), "EXEC".into()]);
        assert!(
            matches!(&client.replies()[2].items()[0], Answer::Error(text) if text.contains("transaction"))
        );
        client.expect("CONFIG SET slowlog-log-slower-than 0", OK);
        client.expect(&target.migrate("a 0 1 AUTH secret AUTH2 secret secret"), status("NOKEY"));
        let entry = format!("{:?}", client.call("SLOWLOG GET 1"));
        assert!(entry.contains("AUTH2") && !entry.contains("secret"), "{entry}");
    });
}
