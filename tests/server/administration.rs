//! CLIENT PAUSE and CLIENT KILL against clients that are busy on other cores.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use crate::harness::{Client, Reply, on_any_shards, on_any_transport, wait_until};

const WRITERS: [&[&str]; 4] = [
    &["INCR a", "INCR b", "INCR c", "INCR d"],
    &["INCR a"],
    &["MULTI", "INCR b", "INCR c", "EXEC"],
    &["EVAL \"return redis.call('INCR', 'd')\" 0"],
];

/// Repeats the requests until told to stop or disconnected, and gives the count of full rounds.
fn repeat(mut client: Client, requests: &[&str], is_over: &AtomicBool) -> usize {
    let pipeline = || requests.repeat(8).into_iter().map(String::from);
    let rounds =
        (0..).take_while(|_| !is_over.load(SeqCst) && client.try_pipeline(pipeline()).is_ok());
    rounds.count() * 8
}

/// Ends the writers also when the test fails.
struct Stop<'a>(&'a AtomicBool);

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.0.store(true, SeqCst);
    }
}

#[test]
fn nothing_is_written_between_a_pauses_reply_and_its_end_and_nothing_is_lost() {
    on_any_shards(&[], |server| {
        let (mut admin, is_over) = (server.client(), &AtomicBool::new(false));
        let [each, single, queued, scripted] = std::thread::scope(|scope| {
            let stop = Stop(is_over);
            let writers = WRITERS.map(|requests| {
                let client = server.client();
                scope.spawn(move || repeat(client, requests, is_over))
            });
            for _ in 0..30 {
                admin.run(["CLIENT PAUSE 20000 WRITE"]);
                let before = admin.call("MGET a b c d");
                wait_until(|| admin.info("blocked_clients") == WRITERS.len());
                assert_eq!(admin.call("MGET a b c d"), before);
                admin.run(["CLIENT UNPAUSE"]);
                wait_until(|| admin.call("MGET a b c d") != before);
            }
            drop(stop);
            writers.map(|writer| writer.join().unwrap())
        });
        let counts =
            [single, queued, queued, scripted].map(|own| Reply::Text((each + own).to_string()));
        assert_eq!(admin.call("MGET a b c d").items(), counts);
    });
}

#[test]
fn nothing_of_a_killed_client_runs_after_the_reply() {
    on_any_transport(&[], |server| {
        let (mut admin, is_over) = (server.client(), &AtomicBool::new(false));
        for round in 0..10 {
            std::thread::scope(|scope| {
                let _stop = Stop(is_over);
                is_over.store(false, SeqCst);
                let writers = WRITERS.map(|requests| {
                    let mut client = server.client();
                    client.run(["PING"]);
                    scope.spawn(move || repeat(client, requests, is_over))
                });
                let pause = (round % 2 == 0).then_some("CLIENT PAUSE 20000 WRITE");
                admin.run(pause);
                let requests = ["CLIENT KILL TYPE normal", "CLIENT UNPAUSE", "MGET a b c d"];
                let replies = admin.pipeline(requests.map(String::from));
                assert_eq!(replies[0].integer(), WRITERS.len());
                writers.into_iter().for_each(|writer| _ = writer.join().unwrap());
                assert_eq!(admin.call("MGET a b c d"), replies[2]);
                assert_eq!(admin.info("connected_clients"), 1);
            });
        }
    });
}

#[test]
fn a_client_that_does_not_read_is_killed_without_its_replies() {
    on_any_transport(&[], |server| {
        let (mut admin, mut deaf) = (server.client(), server.client());
        let id = deaf.call("CLIENT ID").integer();
        admin.run(["SETRANGE a 1000000 x"]);
        deaf.write("GET a\r\n".repeat(200));
        wait_until(|| admin.call(&format!("CLIENT LIST ID {id}")).text().contains("oll=1"));
        assert_eq!(admin.call(&format!("CLIENT KILL ID {id}")), ":1");
        assert!(deaf.read_to_end().len() < 100_000_000);
    });
}

#[test]
fn a_paused_client_outlasts_the_idle_timeout() {
    on_any_shards(&["--timeout", "1"], |server| {
        let (mut admin, mut paused) = (server.client(), server.client());
        admin.run(["CLIENT PAUSE 20000 WRITE"]);
        paused.write("SET a 1\r\n");
        wait_until(|| admin.info("blocked_clients") == 1);
        let mut idle = server.client();
        idle.run(["PING"]);
        wait_until(|| admin.info("connected_clients") == 2);
        admin.run(["CLIENT UNPAUSE"]);
        assert_eq!(paused.read(), "+OK");
    });
}
