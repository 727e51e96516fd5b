//! Tests of a pause or a kill that meets another core halfway, with two cores stepped by hand.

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
    let server = Arc::new(Server::new(Embedded::settings(2), wakers, |_| false));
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
