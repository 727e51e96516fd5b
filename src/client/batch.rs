//! Commands on their way to a shard, and their replies on the way back.
//!
//! A batch belongs to the core that fills it. Another core may run it, and then sends the same
//! batch back. Its buffers are used again, so a command costs no allocation.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use crate::acl::Version;
use crate::base::ids::{Caller, DatabaseId};
use crate::base::limits::BATCHES_IN_FLIGHT;
use crate::base::shard_set::{ShardId, ShardSet};
use crate::base::slot::Slot;
use crate::command::{Command, Session, Transaction};
use crate::keyspace::Waiter;
use crate::resp::{Protocol, Reply, Request, Span};

/// A spare batch with a buffer larger than this is freed.
const KEPT_BYTES: usize = 512 * 1024;

pub struct Batch {
    pub(super) origin: ShardId,
    pub(super) target: Target,
    /// Its place in its origin's [`Batches`].
    pub(super) index: usize,
    pub(super) requests: Requests,
    pub(super) calls: Vec<Call>,
    pub(super) parts: Vec<Part>,
    pub(super) reply: Reply,
    /// Where each call's reply ends. They are kept apart from the calls, so that the core that runs
    /// a batch only reads what the origin has written.
    pub(super) reply_ends: Vec<usize>,
    /// The first part that has not run.
    pub(super) next_part: usize,
    /// One of its calls may run so long that the core must serve its sockets meanwhile.
    pub(super) has_script: bool,
    /// Parts whose replies are not yet merged.
    unmerged: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Target {
    Shard(ShardId),
    /// It runs on its origin, each part under the latches that it names.
    Spanning,
}

#[derive(Default)]
pub struct Requests {
    bytes: Vec<u8>,
    /// Requests too large to be worth copying.
    shared: Vec<Shared>,
    spans: Vec<Span>,
}

#[derive(Clone)]
pub struct Shared {
    pub bytes: Bytes,
    /// Its buffer holds little else, so a stored string may keep it.
    pub is_alone: bool,
}

pub struct Call {
    pub command: &'static Command,
    pub database: DatabaseId,
    pub is_tracked: bool,
    /// That of all its keys, if the planner has found it.
    pub slot: Option<Slot>,
    pub cargo: Option<Box<Cargo>>,
    is_shared: bool,
    /// In `bytes`, or for a shared request its index.
    start: usize,
    first_span: usize,
    len: u32,
    words: u32,
}

/// What a call takes along from its connection.
pub struct Cargo {
    /// For EXEC.
    pub transaction: Option<Box<Transaction>>,
    /// It ends its window, and goes back to the connection when that is merged.
    pub session: Option<Session>,
}

/// The calls of one connection's window that are in this batch.
pub struct Part {
    pub caller: Caller,
    pub protocol: Protocol,
    pub is_no_touch: bool,
    /// The version of the users by which its calls were let pass.
    pub users: Version,
    pub shards: ShardSet,
    /// Its index among the legs of its window.
    pub leg: u16,
    pub calls: Range<usize>,
    /// The end of the calls that have run. The others are sent again.
    pub done: usize,
    pub reply_start: usize,
    /// The shards that the first call that did not run asked for.
    pub widened: Option<Box<ShardSet>>,
    /// That call asked to be tried again in a moment.
    pub is_postponed: bool,
    /// Its last call, if that blocked.
    pub waiter: Option<Arc<Waiter>>,
}

/// All of one core's batches: those being filled, those away, and spare ones.
pub struct Batches {
    home: ShardId,
    /// `None` while a batch is away.
    all: Vec<Option<Box<Batch>>>,
    spare: Vec<usize>,
    /// The batch being filled for each shard, and last the spanning one.
    open: Vec<Option<usize>>,
    opened: Vec<Target>,
    in_flight: Vec<usize>,
}

impl Requests {
    #[inline(always)]
    pub fn of(&self, call: &Call) -> Request<'_> {
        let bytes = match call.is_shared {
            true => &self.shared[call.start].bytes[..],
            false => &self.bytes[call.start..][..call.len as usize],
        };
        Request { bytes, spans: &self.spans[call.first_span..][..call.words as usize] }
    }

    pub fn donors(&self) -> impl Iterator<Item = &Bytes> {
        self.shared.iter().filter(|shared| shared.is_alone).map(|shared| &shared.bytes)
    }

    pub fn shared(&self, call: &Call) -> Option<Shared> {
        call.is_shared.then(|| self.shared[call.start].clone())
    }
}

impl Batch {
    /// Starts a part, to which `push` then adds.
    pub(super) fn open_part(
        &mut self,
        caller: Caller,
        session: &Session,
        protocol: Protocol,
        shards: ShardSet,
        leg: u16,
    ) {
        let (done, calls) = (self.calls.len(), self.calls.len()..self.calls.len());
        let (widened, waiter) = (None, None);
        self.parts.push(Part {
            caller,
            protocol,
            is_no_touch: session.client.modes.no_touch.is_on(),
            users: session.login.version,
            shards,
            leg,
            calls,
            done,
            reply_start: 0,
            widened,
            is_postponed: false,
            waiter,
        });
        self.unmerged += 1;
    }

    /// Copies the request, unless `shared` holds its bytes.
    #[inline(always)]
    pub(super) fn push(
        &mut self,
        command: &'static Command,
        database: DatabaseId,
        request: Request,
        shared: Option<Shared>,
    ) -> &mut Call {
        let requests = &mut self.requests;
        let is_shared = shared.is_some();
        let start = if let Some(shared) = shared {
            requests.shared.push(shared);
            requests.shared.len() - 1
        } else {
            requests.bytes.extend_from_slice(request.bytes);
            requests.bytes.len() - request.bytes.len()
        };
        let first_span = requests.spans.len();
        requests.spans.extend_from_slice(request.spans);
        self.has_script |= command.is_script;
        if let Some(part) = self.parts.last_mut() {
            part.calls.end += 1;
        }
        let (index, cargo) = (self.calls.len(), None);
        self.calls.push(Call {
            command,
            database,
            is_tracked: false,
            slot: None,
            cargo,
            is_shared,
            start,
            first_span,
            len: request.bytes.len() as u32,
            words: request.len() as u32,
        });
        &mut self.calls[index]
    }

    /// Makes room to note the replies of calls that are about to run.
    #[inline]
    pub(super) fn expect_replies(&mut self) {
        if self.reply_ends.len() < self.calls.len() {
            self.reply_ends.resize(self.calls.len(), 0);
        }
    }

    fn new(origin: ShardId, index: usize) -> Box<Self> {
        let (requests, calls, parts, reply, reply_ends) = Default::default();
        let target = Target::Spanning;
        Box::new(Self {
            origin,
            target,
            index,
            requests,
            calls,
            parts,
            reply,
            reply_ends,
            next_part: 0,
            has_script: false,
            unmerged: 0,
        })
    }

    fn clear(&mut self) {
        let Requests { bytes, shared, spans } = &mut self.requests;
        let largest = bytes.capacity().max(self.reply.bytes_mut().capacity());
        if largest.max(spans.capacity() * size_of::<Span>()) > KEPT_BYTES {
            *self = *Self::new(self.origin, self.index);
            return;
        }
        bytes.clear();
        shared.clear();
        spans.clear();
        self.calls.clear();
        self.parts.clear();
        self.reply.truncate(0);
        (self.next_part, self.has_script) = (0, false);
    }
}

impl Batches {
    pub fn new(home: ShardId, shards: usize) -> Self {
        let (all, spare, opened) = Default::default();
        Self { home, all, spare, open: vec![None; shards + 1], opened, in_flight: vec![0; shards] }
    }

    /// The batch being filled for `target`.
    #[inline(always)]
    pub fn open(&mut self, target: Target) -> &mut Batch {
        let index = self.open[self.lane(target)].unwrap_or_else(|| self.start(target));
        self.get(index)
    }

    /// A batch that is being filled, or that has come back.
    #[inline(always)]
    pub fn get(&mut self, index: usize) -> &mut Batch {
        self.all[index].as_mut().expect("a batch that is at home")
    }

    #[inline]
    pub fn at(&self, index: usize) -> &Batch {
        self.all[index].as_ref().expect("a batch that is at home")
    }

    /// Hands out the open batches. One whose shard has many already stays open, and grows.
    pub fn seal(&mut self, mut send: impl FnMut(Box<Batch>)) {
        let mut opened = std::mem::take(&mut self.opened);
        opened.retain(|&target| {
            let lane = self.lane(target);
            if let Some(in_flight) = self.in_flight.get_mut(lane) {
                if *in_flight == BATCHES_IN_FLIGHT {
                    return true;
                }
                *in_flight += 1;
            }
            self.open[lane].take().and_then(|index| self.all[index].take()).map(&mut send);
            false
        });
        self.opened = opened;
    }

    /// Whether `seal` would hand out a batch.
    pub fn can_seal(&self) -> bool {
        let is_full = |target| self.in_flight.get(self.lane(target)) == Some(&BATCHES_IN_FLIGHT);
        self.opened.iter().any(|&target| !is_full(target))
    }

    pub fn take_back(&mut self, batch: Box<Batch>) -> &Batch {
        if let Target::Shard(shard) = batch.target {
            self.in_flight[shard.index()] -= 1;
        }
        let index = batch.index;
        self.all[index].insert(batch)
    }

    /// One of the batch's parts has been merged. After the last, the batch is spare.
    pub fn release_part(&mut self, index: usize) {
        let batch = self.get(index);
        batch.unmerged -= 1;
        if batch.unmerged == 0 {
            batch.clear();
            self.spare.push(index);
        }
    }

    pub fn are_all_spare(&self) -> bool {
        self.spare.len() == self.all.len()
    }

    /// Frees the spare batches' buffers.
    pub fn trim(&mut self) {
        for &index in &self.spare {
            self.all[index] = Some(Batch::new(self.home, index));
        }
    }

    fn start(&mut self, target: Target) -> usize {
        let index = self.spare.pop().unwrap_or_else(|| {
            self.all.push(Some(Batch::new(self.home, self.all.len())));
            self.all.len() - 1
        });
        self.get(index).target = target;
        self.opened.push(target);
        let lane = self.lane(target);
        *self.open[lane].insert(index)
    }

    #[inline]
    fn lane(&self, target: Target) -> usize {
        match target {
            Target::Shard(shard) => shard.index(),
            Target::Spanning => self.in_flight.len(),
        }
    }
}
