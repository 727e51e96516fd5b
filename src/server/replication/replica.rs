//! One replica, as its master sees it.
//!
//! Its connection stays with its core, which asks for more whenever the socket has taken the last
//! piece. First comes what has been queued for it, such as a snapshot, and then the stream.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread::Thread;
use std::time::{Duration, Instant};

use bytes::Bytes;

use crate::base::lock::lock;
use crate::config::{MasterAddress, Settings};
use crate::replication::{Feed, ReaderId, Reading};
use crate::server::Client;
use crate::storage::Omissions;

/// A replica that waits for its snapshot gets an empty line this often.
const KEEPALIVE_PERIOD: Duration = Duration::from_secs(1);

pub struct Replica {
    pub client: Arc<Client>,
    /// Where it can be reached, as far as it has said.
    pub address: MasterAddress,
    pub(super) wishes: Wishes,
    pub(super) arrived: Instant,
    state: Mutex<State>,
}

/// What a connection has said of itself before it asks for the stream.
#[derive(Clone, Default)]
pub struct Wishes {
    pub port: u16,
    pub host: Option<String>,
    /// It takes a snapshot whose end is marked instead of announced.
    pub takes_marks: bool,
    pub takes_new_ids: bool,
    /// It wants no stream.
    pub is_snapshot_only: bool,
    pub omissions: Omissions,
    /// It came with SYNC, and so is told no offset and reports none.
    pub is_silent: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    AwaitingCut,
    /// Its snapshot is being written, and none of it has been queued.
    AwaitingSnapshot,
    Receiving,
    /// The last of its snapshot has been queued.
    Finishing,
    Online,
}

pub(super) struct State {
    pub stage: Stage,
    pub reader: Option<ReaderId>,
    /// The stream must not follow a marked snapshot before the replica has found the mark.
    pub awaits_answer: bool,
    /// The thread that fills the queue.
    pub supplier: Option<Thread>,
    pub queued_bytes: usize,
    queue: VecDeque<Bytes>,
    acknowledged: Option<u64>,
    synced: Option<u64>,
    heard: Instant,
    /// When it last took something, or had nothing to take.
    served: Instant,
    over_limit_since: Option<Instant>,
}

pub enum Outflow {
    Queued(Bytes),
    Stream(Bytes),
    Nothing,
    /// The connection has had all that it asked for.
    Done,
    /// What it needs next is no longer there.
    Lost,
}

#[derive(Clone, Copy)]
pub struct ReplicaStatus {
    /// As INFO names it.
    pub stage: &'static str,
    pub is_online: bool,
    pub acknowledged: Option<u64>,
    pub synced: Option<u64>,
    pub silence: Duration,
    pub queued_bytes: usize,
}

impl Replica {
    pub(super) fn new(client: Arc<Client>, wishes: Wishes) -> Arc<Self> {
        let seen = client.peer.address.ip().map(|ip| ip.to_canonical().to_string());
        let host = wishes.host.clone().or(seen).unwrap_or_else(|| "localhost".into());
        let now = Instant::now();
        let state = Mutex::new(State {
            stage: Stage::AwaitingCut,
            reader: None,
            awaits_answer: false,
            supplier: None,
            queued_bytes: 0,
            queue: VecDeque::new(),
            acknowledged: None,
            synced: None,
            heard: now,
            served: now,
            over_limit_since: None,
        });
        let address = MasterAddress { host, port: wishes.port };
        Arc::new(Self { client, address, wishes, arrived: now, state })
    }

    /// Its core asks this when all that it was given before has been sent.
    pub fn next_output(&self, feed: &Feed) -> Outflow {
        let mut state = self.state();
        if let Some(bytes) = state.queue.pop_front() {
            (state.queued_bytes, state.served) = (state.queued_bytes - bytes.len(), Instant::now());
            state.supplier.iter().for_each(Thread::unpark);
            return Outflow::Queued(bytes);
        }
        if state.stage == Stage::Finishing {
            tracing::info!("Replica {} has been sent its snapshot", self.address);
            if self.wishes.is_snapshot_only {
                return Outflow::Done;
            }
            (state.stage, state.heard, state.supplier) = (Stage::Online, Instant::now(), None);
        }
        let reader = state.reader.filter(|_| state.stage == Stage::Online && !state.awaits_answer);
        match reader.map(|reader| feed.read(reader)) {
            Some(Reading::Bytes(bytes)) => Outflow::Stream(bytes),
            Some(Reading::Lost) => Outflow::Lost,
            Some(Reading::Nothing) | None => Outflow::Nothing,
        }
    }

    /// It has shown that it is there.
    pub fn hear(&self) {
        self.state().heard = Instant::now();
    }

    pub(super) fn acknowledge(&self, offset: u64, synced: Option<u64>) {
        let mut state = self.state();
        state.acknowledged = state.acknowledged.max(Some(offset));
        (state.synced, state.heard) = (state.synced.max(synced), Instant::now());
        state.awaits_answer &= !matches!(state.stage, Stage::Finishing | Stage::Online);
    }

    pub fn status(&self) -> ReplicaStatus {
        let state = self.state();
        let stage = match state.stage {
            Stage::AwaitingCut | Stage::AwaitingSnapshot => "wait_bgsave",
            Stage::Receiving | Stage::Finishing => "send_bulk",
            Stage::Online => "online",
        };
        let State { acknowledged, synced, queued_bytes, .. } = *state;
        let (is_online, silence) = (state.stage == Stage::Online, state.heard.elapsed());
        ReplicaStatus { stage, is_online, acknowledged, synced, silence, queued_bytes }
    }

    /// The bytes of the stream that it has yet to be sent.
    pub fn lag(&self, feed: &Feed) -> u64 {
        self.state().reader.and_then(|reader| feed.lag_of(reader)).unwrap_or(0)
    }

    /// Keeps a waiting replica from giving up. The error says why it is to be dropped.
    pub(super) fn review(&self, feed: &Feed, settings: &Settings) -> Result<(), Trouble> {
        let (mut state, now) = (self.state(), Instant::now());
        let lag = state.reader.map_or(Some(0), |reader| feed.lag_of(reader));
        let (lag, limit) =
            (lag.ok_or(Trouble::Behind)?, settings.client_output_buffer_limit.replica);
        if limit.soft == 0 || lag < limit.soft as u64 {
            state.over_limit_since = None;
        } else if (now - *state.over_limit_since.get_or_insert(now)).as_secs() > limit.soft_seconds
        {
            return Err(Trouble::Behind);
        }
        let is_idle = state.queue.is_empty();
        let since = match state.stage {
            Stage::Online if self.wishes.is_silent => now,
            Stage::Online => state.heard,
            Stage::AwaitingCut | Stage::AwaitingSnapshot if is_idle => {
                if now - state.served >= KEEPALIVE_PERIOD {
                    state.enqueue(Bytes::from_static(b"\n"));
                }
                now
            }
            Stage::Receiving if is_idle => now,
            _ => state.served,
        };
        if (now - since).as_secs() > settings.repl_timeout { Err(Trouble::Silent) } else { Ok(()) }
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }
}

impl State {
    /// The replica's core must then be woken.
    pub fn enqueue(&mut self, bytes: Bytes) {
        if self.queue.is_empty() {
            self.served = Instant::now();
        }
        self.queued_bytes += bytes.len();
        self.queue.push_back(bytes);
    }
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Trouble {
    #[error("it is further behind than its client-output-buffer-limit allows")]
    Behind,
    #[error("it has not been heard from for repl-timeout")]
    Silent,
}
