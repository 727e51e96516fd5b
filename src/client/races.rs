//! Tests of a pause, a kill or a change of users that meets another core halfway, with two cores stepped by hand.

use std::net::{Ipv4Addr, SocketAddr};
use std::os::fd::RawFd;
use std::sync::Arc;
use std::task::Waker;

use super::{Action, Batch, Embedded, Worker};
use crate::base::shard_set::ShardId;
use crate::server::{Peer, Server};

/// Each core has one client, whose descriptor is the core's index. The key `a` is on the second.
fn cores() -> [Worker; 2] {
    let wakers = vec![Waker::noop().clone(); 2];
    let server = Server::new(Embedded::settings(2), wakers, |_| false);
    [0, 1].map(|index| {
        let mut worker = Worker::new(Arc::clone(&server), ShardId::new(index));
        let address = SocketAddr::from((Ipv4Addr::LOCALHOST, 1)).into();
        assert!(worker.admit(Peer { descriptor: index as RawFd, address, local_address: address }));
        worker
    })
}

/// Gives what the core has sent to its client.
fn pass(worker: &mut Worker, input: &str) -> String {
    worker.begin_pass();
    if !input.is_empty() {
        worker.receive(worker.home.index() as RawFd, input.as_bytes());
    }
    while worker.has_work() {
        worker.plan();
        worker.run(&mut |_| {});
        worker.merge();
    }
    let mut output = String::new();
    for action in std::mem::take(&mut worker.actions) {
        if let Action::Send(descriptor, bytes) = action {
            output += &String::from_utf8_lossy(&bytes);
            worker.sent(descriptor, bytes.len(), false);
        }
    }
    output
}

fn take_batch(worker: &mut Worker) -> Box<Batch> {
    worker.outbox().next().expect("a batch for the other core").1
}

/// Has the second core run a batch of the first's, and gives what the first then sends.
fn forward(batch: Box<Batch>, first: &mut Worker, second: &mut Worker) -> String {
    second.deliver(batch);
    pass(second, "");
    first.deliver(take_batch(second));
    pass(first, "")
}

#[test]
fn a_pause_is_answered_once_every_core_knows_and_stops_a_batch_on_its_way() {
    for (write, early, late) in [
        ("GET a\r\nINCR a\r\n", "$-1\r\n", ":1\r\n"),
        ("MULTI\r\nINCR a\r\nEXEC\r\n", "+OK\r\n+QUEUED\r\n", "*1\r\n:1\r\n"),
    ] {
        let [mut first, mut second] = cores();
        let mut replies = pass(&mut first, write);
        let batch = take_batch(&mut first);
        assert_eq!(pass(&mut second, "CLIENT PAUSE 100000 WRITE\r\n"), "");
        assert_eq!(pass(&mut second, ""), "");
        replies += &pass(&mut first, "");
        assert_eq!(pass(&mut second, ""), "+OK\r\n");
        replies += &forward(batch, &mut first, &mut second);
        assert_eq!(replies, early);
        assert!(first.held.is_empty() && !first.has_work());
        assert_eq!(pass(&mut second, "EXISTS a\r\nCLIENT UNPAUSE\r\n"), ":0\r\n+OK\r\n");
        pass(&mut first, "");
        assert_eq!(forward(take_batch(&mut first), &mut first, &mut second), late);
    }
}

#[test]
fn a_killed_clients_batch_on_its_way_does_not_run() {
    let [mut first, mut second] = cores();
    pass(&mut first, "INCR a\r\n");
    let batch = take_batch(&mut first);
    assert_eq!(pass(&mut second, "CLIENT KILL ID 1\r\n"), ":1\r\n");
    assert_eq!(forward(batch, &mut first, &mut second), "");
    assert!(first.connections.is_empty() && first.batches.are_all_spare());
    assert_eq!(pass(&mut second, "EXISTS a\r\n"), ":0\r\n");
}

#[test]
fn a_client_is_killed_at_any_step_of_its_move() {
    for killing_step in 0..3 {
        let [mut first, mut second] = cores();
        let (server, connection) = (Arc::clone(&first.server), first.connections.get(0).unwrap());
        let client = Arc::clone(&connection.session.client);
        connection.leaning.destination = Some(second.home);
        first.advance(0);
        for step in 0..3 {
            assert!(step != killing_step || server.kill(&client));
            match step {
                0 => first.begin_pass(),
                1 => first.released(0),
                _ => second.begin_pass(),
            }
        }
        assert!(second.connections.get(0).is_none() && !server.shards.has_killed());
        assert_eq!([first.home, second.home].map(|core| server.clients.count_on(core)), [0, 1]);
    }
}

/// Has the second core make a change of users, which is answered only after a pass of the first.
fn change_users(change: &str, first: &mut Worker, second: &mut Worker) -> String {
    assert_eq!(pass(second, change) + &pass(second, ""), "");
    let output = pass(first, "");
    assert_eq!(pass(second, ""), "+OK\r\n");
    output
}

#[test]
fn a_batch_on_its_way_runs_only_what_its_user_still_may() {
    let refusal =
        |name| format!("NOPERM User default has no permissions to run the '{name}' command\r\n");
    let (denied, aborted) = (refusal("incr"), "-EXECABORT Transaction discarded because of: ");
    for (rule, input, expected) in [
        ("-incr", "INCR a\r\nGET a\r\nINCR a\r\nGET a\r\n", format!("-{denied}$-1\r\n").repeat(2)),
        (
            "-exec",
            "MULTI\r\nINCR a\r\nEXEC\r\n",
            format!("+OK\r\n+QUEUED\r\n{aborted}{}", refusal("exec")),
        ),
    ] {
        let [mut first, mut second] = cores();
        let mut replies = pass(&mut first, input);
        let mut batch = Some(take_batch(&mut first));
        replies +=
            &change_users(&format!("ACL SETUSER default {rule}\r\n"), &mut first, &mut second);
        while let Some(next) = batch {
            replies += &forward(next, &mut first, &mut second);
            batch = first.outbox().next().map(|(_, batch)| batch);
        }
        assert_eq!(replies, expected);
        assert_eq!(pass(&mut second, "EXISTS a\r\n"), ":0\r\n");
        assert!(pass(&mut second, "ACL LOG\r\n").contains(&rule[1..]));
    }
}

#[test]
fn a_client_that_has_finished_writing_still_has_its_changes_made_and_answered() {
    let [mut first, mut second] = cores();
    let mut replies = pass(&mut second, "ACL SETUSER ann\r\nACL DELUSER ann\r\n");
    second.end_input(1);
    for _ in 0..3 {
        pass(&mut first, "");
        replies += &pass(&mut second, "");
    }
    assert_eq!(replies, "+OK\r\n:1\r\n");
}

#[test]
fn a_call_that_a_pause_sent_back_meets_the_rules_of_its_second_try() {
    let [mut first, mut second] = cores();
    pass(&mut first, "INCR a\r\n");
    let batch = take_batch(&mut first);
    pass(&mut second, "CLIENT PAUSE 100000 WRITE\r\n");
    pass(&mut second, "");
    pass(&mut first, "");
    assert_eq!(pass(&mut second, "") + &forward(batch, &mut first, &mut second), "+OK\r\n");
    change_users("ACL SETUSER default resetkeys\r\n", &mut first, &mut second);
    assert_eq!(pass(&mut second, "CLIENT UNPAUSE\r\n") + &pass(&mut first, ""), "+OK\r\n");
    let reply = forward(take_batch(&mut first), &mut first, &mut second);
    assert_eq!(reply, "-NOPERM No permissions to access a key\r\n");
}
