//! A whole server with a thread for each shard and no sockets: for the scaling benchmark.

use std::net::{Ipv4Addr, SocketAddr};
use std::os::fd::RawFd;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::sync::{Arc, Mutex};
use std::task::Waker;
use std::thread;

use super::{Action, Batch, Embedded, Worker};
use crate::base::limits::{BATCHES_IN_FLIGHT, MAX_SHARDS};
use crate::base::lock::lock;
use crate::base::shard_set::ShardId;
use crate::server::{Peer, Server};

/// Requests in RESP, and the replies that they must get.
type Exchange<'a> = (&'a [u8], &'a [u8]);

/// Its cores plan, forward, run and merge as the real server's do, but poll instead of sleeping.
pub struct Threaded(Arc<Server>);

impl Threaded {
    /// A server with default settings but no `save` rules, and 1 to 256 shards.
    pub fn new(shards: usize) -> Self {
        let settings = Embedded::settings(shards.clamp(1, MAX_SHARDS));
        let wakers = vec![Waker::noop().clone(); settings.shards];
        Self(Server::new(settings, wakers, |_| false))
    }

    /// Plays each conversation on a connection of its own, one exchange at a time, and returns
    /// when all are over. Panics at a reply that is not the expected one.
    pub fn play(&self, conversations: &[Vec<Exchange>]) {
        let shards = self.0.shards.count();
        let (peers, channels): (Vec<_>, Vec<_>) =
            (0..shards).map(|_| sync_channel(2 * BATCHES_IN_FLIGHT * shards)).unzip();
        let (peers, unfinished) = (&peers[..], &AtomicUsize::new(conversations.len()));
        let places: &Vec<_> =
            &conversations.iter().map(|rest| Mutex::new(Place { rest, awaited: &[] })).collect();
        thread::scope(|scope| {
            for (index, incoming) in channels.into_iter().enumerate() {
                scope.spawn(move || {
                    let worker = Worker::new(Arc::clone(&self.0), ShardId::new(index));
                    Core { worker, peers, incoming, places, unfinished }.serve();
                });
            }
        });
    }
}

struct Core<'a, 'script> {
    worker: Worker,
    peers: &'a [SyncSender<Box<Batch>>],
    incoming: Receiver<Box<Batch>>,
    /// By descriptor. All cores share them, since a connection may change its core.
    places: &'a [Mutex<Place<'script>>],
    unfinished: &'a AtomicUsize,
}

/// How far a conversation has got.
#[repr(align(128))]
struct Place<'a> {
    rest: &'a [Exchange<'a>],
    awaited: &'a [u8],
}

impl Core<'_, '_> {
    fn serve(&mut self) {
        if self.worker.home.index() == 0 {
            (0..self.places.len()).for_each(|index| self.connect(index as RawFd));
        }
        let mut actions = Vec::new();
        while self.unfinished.load(Relaxed) > 0 {
            self.worker.begin_pass();
            self.worker.plan();
            self.trade_batches();
            self.worker.run(&mut |_| {});
            self.trade_batches();
            self.worker.merge();
            self.worker.swap_actions(&mut actions);
            if actions.is_empty() && !self.worker.has_work() {
                thread::yield_now();
            }
            actions.drain(..).for_each(|action| self.act(action));
        }
    }

    fn connect(&mut self, descriptor: RawFd) {
        let address = SocketAddr::from((Ipv4Addr::LOCALHOST, 0)).into();
        let peer = Peer { descriptor, address, local_address: address };
        assert!(self.worker.admit(peer), "more conversations than maxclients");
    }

    fn trade_batches(&mut self) {
        for (shard, batch) in self.worker.outbox() {
            assert!(self.peers[shard.index()].try_send(batch).is_ok(), "a core that has failed");
        }
        self.incoming.try_iter().for_each(|batch| self.worker.deliver(batch));
    }

    fn act(&mut self, action: Action) {
        match action {
            Action::Open(descriptor) => self.speak(descriptor),
            Action::Send(descriptor, bytes) => {
                let mut place = lock(&self.places[descriptor as usize]);
                let Some(awaited) = place.awaited.strip_prefix(&bytes[..]) else {
                    panic!("unexpected replies: {}", bytes.escape_ascii());
                };
                place.awaited = awaited;
                drop(place);
                self.worker.sent(descriptor, bytes.len(), false);
                self.speak(descriptor);
            }
            Action::Close(_) => _ = self.unfinished.fetch_update(Relaxed, Relaxed, one_fewer),
            Action::Release(descriptor) => self.worker.released(descriptor),
            Action::Listen(..) | Action::ExpectLarge(_) => {}
            Action::SendLast(..) | Action::AwaitSends => {}
        }
    }

    /// Begins the next exchange, unless one is under way.
    fn speak(&mut self, descriptor: RawFd) {
        let mut place = lock(&self.places[descriptor as usize]);
        if !place.awaited.is_empty() {
            return;
        }
        match place.rest.split_first() {
            Some((&(requests, awaited), rest)) => {
                *place = Place { rest, awaited };
                self.worker.receive(descriptor, requests);
            }
            None => self.worker.end_input(descriptor),
        }
    }
}

/// A core that panics takes the others with it, so that none waits for it for ever.
impl Drop for Core<'_, '_> {
    fn drop(&mut self) {
        self.unfinished.store(0, Relaxed);
    }
}

fn one_fewer(count: usize) -> Option<usize> {
    count.checked_sub(1)
}

#[cfg(test)]
mod tests {
    use super::{Exchange, Threaded};

    #[test]
    fn every_conversation_runs_to_its_end_and_the_data_stays() {
        for shards in [1, 3] {
            let server = Threaded::new(shards);
            let exchange: Exchange = (b"SETRANGE a 0 x\nSETRANGE b 1 y\n", b":1\r\n:2\r\n");
            server.play(&vec![vec![exchange; 20]; 7]);
            server.play(&[vec![(b"GET a\nDBSIZE\n", b"$1\r\nx\r\n:2\r\n")]]);
        }
    }

    #[test]
    #[should_panic(expected = "a scoped thread panicked")]
    fn a_wrong_reply_stops_every_core() {
        Threaded::new(2).play(&[vec![(b"GET a\n", b"$1\r\nx\r\n")]]);
    }
}
