//! The channels that carry batches between cores: one each way for every pair.
//!
//! A core has at most `BATCHES_IN_FLIGHT` of its own at a peer and as many of the peer's to give
//! back, so a channel is never full and sending never waits.

use std::sync::Arc;

use glommio::channels::spsc_queue::{self, Consumer, Producer};

use super::doorbell::Doorbell;
use crate::base::limits::BATCHES_IN_FLIGHT;
use crate::client::{Batch, Worker};

/// One core's ends.
#[derive(Default)]
pub struct Mesh {
    /// By the peer's index. The core's own is `None`.
    outgoing: Vec<Option<Link>>,
    incoming: Vec<Consumer<Box<Batch>>>,
}

struct Link {
    channel: Producer<Box<Batch>>,
    doorbell: Arc<Doorbell>,
}

impl Mesh {
    pub fn connect(doorbells: &[Arc<Doorbell>]) -> Vec<Self> {
        let mut meshes: Vec<Self> = doorbells.iter().map(|_| Self::default()).collect();
        for sender in 0..doorbells.len() {
            for (receiver, doorbell) in doorbells.iter().enumerate() {
                let link = (sender != receiver).then(|| {
                    let (channel, consumer) = spsc_queue::make(2 * BATCHES_IN_FLIGHT + 1);
                    meshes[receiver].incoming.push(consumer);
                    Link { channel, doorbell: Arc::clone(doorbell) }
                });
                meshes[sender].outgoing.push(link);
            }
        }
        meshes
    }

    pub fn send(&self, worker: &mut Worker) {
        for (shard, batch) in worker.outbox() {
            let link = self.outgoing[shard.index()].as_ref().expect("another core");
            assert!(link.channel.try_push(batch).is_none(), "a channel that is full");
            link.doorbell.ring();
        }
    }

    pub fn receive(&self, worker: &mut Worker) {
        for channel in &self.incoming {
            while let Some(batch) = channel.try_pop() {
                worker.deliver(batch);
            }
        }
    }
}
