//! Blocked clients, queued by the keys that they wait for.
//!
//! A waiter is its client's command, kept to be run again. Whichever core changes one of its keys
//! runs it, under the same latches and before any other command. That core must hold all the
//! waiter's shards, so a write first asks [`Keyspace::reach_of_waiters`] which those may be.
//!
//! A waiter ends once, under its own lock: by being served, or from anywhere by `finish`. One that
//! was finished stays in its queues, ignored, until its home core withdraws it.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Unbounded};
use std::sync::{Arc, Mutex};

use ahash::HashMap;

use super::Keyspace;
use crate::base::clock::Timestamp;
use crate::base::ids::{Caller, ClientId, DatabaseId};
use crate::base::lock::lock;
use crate::base::shard_set::ShardSet;
use crate::resp::{OwnedRequest, Protocol, Reply};
use crate::value::{Stream, Type};

/// What a blocking command asks for.
pub struct Wait {
    pub keys: Vec<Box<[u8]>>,
    /// The command runs again when one of the keys changes and holds this type.
    pub kind: Type,
    /// The consumer group that it reads for. It then also runs again when one of the keys goes, takes
    /// another type or loses the group, but not while the group has had all of a key's entries.
    pub group: Option<Arc<[u8]>>,
    /// It writes to a key that it does not wait for.
    pub moves: bool,
    /// Its client caches what it reads.
    pub is_tracked: bool,
    pub deadline: Option<Timestamp>,
    pub request: OwnedRequest,
    /// How long the command ran before it blocked.
    pub spent_nanos: u64,
}

pub struct Waiter {
    pub wait: Wait,
    pub caller: Caller,
    pub database: DatabaseId,
    pub protocol: Protocol,
    /// The shards of all the command's keys.
    pub shards: ShardSet,
    /// Its place in the queue of each of its keys, once it is registered.
    turns: Mutex<Vec<u64>>,
    reply: Mutex<Option<Vec<u8>>>,
}

/// One shard's waiters.
#[derive(Default)]
pub struct Waiters {
    queues: HashMap<DatabaseId, HashMap<Box<[u8]>, Queue>>,
    /// Those whose first key is on this shard.
    by_client: HashMap<ClientId, Arc<Waiter>>,
    next_turn: u64,
    /// How many queued waiters span shards, and all the shards that any has spanned since there
    /// was none.
    spanning: usize,
    reach: ShardSet,
}

#[derive(Default)]
struct Queue {
    waiters: BTreeMap<Position, Arc<Waiter>>,
    is_signalled: bool,
}

/// A place in a queue. Each consumer group's waiters stand together, so that one step passes them
/// all. They compete only with each other, so their order among the rest does not matter.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    group: Option<Arc<[u8]>>,
    turn: u64,
}

impl Wait {
    /// Roughly the memory of a wait, with the queues that the shards keep for it.
    pub fn cost(keys: usize, request_bytes: usize) -> usize {
        const QUEUE_BYTES: usize = 640;
        keys * QUEUE_BYTES + 3 * request_bytes
    }
}

impl Waiter {
    pub fn new(
        wait: Wait,
        caller: Caller,
        database: DatabaseId,
        protocol: Protocol,
        shards: ShardSet,
    ) -> Arc<Self> {
        let (turns, reply) = Default::default();
        Arc::new(Self { wait, caller, database, protocol, shards, turns, reply })
    }

    /// Unless it has ended, lets `write` end it by writing a reply. Says whether that happened.
    pub fn finish(&self, write: impl FnOnce(&mut Reply)) -> bool {
        let mut outcome = lock(&self.reply);
        if outcome.is_some() {
            return false;
        }
        let mut reply = Reply::new(Vec::new(), self.protocol);
        write(&mut reply);
        *outcome = Some(reply.into_bytes()).filter(|bytes| !bytes.is_empty());
        outcome.is_some()
    }

    /// Unless it has ended, ends it with an empty reply: its client has gone. Says whether it did.
    pub fn abandon(&self) -> bool {
        let mut outcome = lock(&self.reply);
        let was_waiting = outcome.is_none();
        outcome.get_or_insert_default();
        was_waiting
    }

    pub fn has_ended(&self) -> bool {
        lock(&self.reply).is_some()
    }

    pub fn take_reply(&self) -> Option<Vec<u8>> {
        lock(&self.reply).as_mut().map(std::mem::take)
    }

    pub fn is_queued(&self) -> bool {
        !lock(&self.turns).is_empty()
    }

    fn position(&self, turn: u64) -> Position {
        Position { group: self.wait.group.clone(), turn }
    }

    fn is_mover(&self) -> bool {
        self.wait.moves && self.shards.len() > 1
    }
}

impl Queue {
    fn has_consumers(&self) -> bool {
        self.waiters.last_key_value().is_some_and(|(last, _)| last.group.is_some())
    }
}

impl Waiters {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.queues.is_empty()
    }

    /// Says whether the key has waiters that were not signalled already.
    pub fn signal(&mut self, database: DatabaseId, key: &[u8]) -> bool {
        self.queue(database, key)
            .is_some_and(|queue| !std::mem::replace(&mut queue.is_signalled, true))
    }

    pub fn signal_all(&mut self, database: DatabaseId, ready: &mut Vec<(DatabaseId, Box<[u8]>)>) {
        for (key, queue) in self.queues.get_mut(&database).into_iter().flatten() {
            if !std::mem::replace(&mut queue.is_signalled, true) {
                ready.push((database, key.clone()));
            }
        }
    }

    fn queue(&mut self, database: DatabaseId, key: &[u8]) -> Option<&mut Queue> {
        self.queues.get_mut(&database)?.get_mut(key)
    }

    fn enqueue(&mut self, key: &[u8], waiter: &Arc<Waiter>) -> u64 {
        let queue = self.queues.entry(waiter.database).or_default().entry(key.into()).or_default();
        self.next_turn += 1;
        queue.waiters.insert(waiter.position(self.next_turn), Arc::clone(waiter));
        if waiter.shards.len() > 1 {
            self.spanning += 1;
            self.reach |= waiter.shards;
        }
        self.next_turn
    }

    fn dequeue(&mut self, key: &[u8], waiter: &Waiter, turn: u64) {
        let Some(queues) = self.queues.get_mut(&waiter.database) else { return };
        let Some(queue) = queues.get_mut(key) else { return };
        queue.waiters.remove(&waiter.position(turn));
        if queue.waiters.is_empty() {
            queues.remove(key);
        }
        if queues.is_empty() {
            self.queues.remove(&waiter.database);
        }
        self.spanning -= usize::from(waiter.shards.len() > 1);
        if self.spanning == 0 {
            self.reach = ShardSet::default();
        }
    }
}

impl Keyspace {
    /// Queues the waiter behind all that came before it. Its shards are held.
    pub fn register(&mut self, waiter: &Arc<Waiter>) {
        let turns = waiter.wait.keys.iter().map(|key| self.waiters_of(key).enqueue(key, waiter));
        *lock(&waiter.turns) = turns.collect();
        self.waiters_of(&waiter.wait.keys[0])
            .by_client
            .insert(waiter.caller.id, Arc::clone(waiter));
        self.shards.movers.adjust(usize::from(waiter.is_mover()), 0);
    }

    /// Takes the waiter out of its queues, if it is still in them. Its shards are held.
    pub fn withdraw(&mut self, waiter: &Arc<Waiter>) {
        let turns = std::mem::take(&mut *lock(&waiter.turns));
        if turns.is_empty() {
            return;
        }
        for (key, turn) in waiter.wait.keys.iter().zip(turns) {
            self.waiters_of(key).dequeue(key, waiter, turn);
        }
        let by_client = &mut self.waiters_of(&waiter.wait.keys[0]).by_client;
        if by_client.get(&waiter.caller.id).is_some_and(|known| Arc::ptr_eq(known, waiter)) {
            by_client.remove(&waiter.caller.id);
        }
        self.shards.movers.adjust(0, usize::from(waiter.is_mover()));
    }

    /// The waiters of the held shards that have not ended.
    pub fn waiters(&self) -> impl Iterator<Item = &Arc<Waiter>> {
        let all = self.held.iter().flat_map(|shard| shard.waiters.by_client.values());
        all.filter(|waiter| !waiter.has_ended())
    }

    pub fn waiter_of(&self, client: ClientId) -> Option<&Arc<Waiter>> {
        let known = self.held.iter().filter_map(|shard| shard.waiters.by_client.get(&client));
        known.into_iter().find(|waiter| !waiter.has_ended())
    }

    pub fn awaited_key_count(&self) -> usize {
        self.held.iter().flat_map(|shard| shard.waiters.queues.values()).map(HashMap::len).sum()
    }

    /// How many of those keys have a waiter that wakes when they go.
    pub fn count_awaited_for_removal(&self) -> usize {
        let databases = self.held.iter().flat_map(|shard| shard.waiters.queues.values());
        databases.flat_map(HashMap::values).filter(|queue| queue.has_consumers()).count()
    }

    /// All shards that serving the held shards' waiters may touch, if some of them are not held.
    #[inline]
    pub fn reach_of_waiters(&self) -> Option<ShardSet> {
        if self.held.iter().all(|shard| shard.waiters.spanning == 0) {
            return None;
        }
        let reach = self.held.iter().fold(self.held_set, |all, shard| all | shard.waiters.reach);
        (reach != self.held_set).then_some(reach)
    }

    /// Whether a client waits for a key of this name in any database.
    pub fn is_awaited(&self, key: &[u8]) -> bool {
        let queues = &self.held[self.held_index_of(key)].waiters.queues;
        queues.values().any(|queues| queues.contains_key(key))
    }

    pub(super) fn clear_signal(&mut self, database: DatabaseId, key: &[u8]) {
        if let Some(queue) = self.waiters_of(key).queue(database, key) {
            queue.is_signalled = false;
        }
    }

    /// The first waiter after `position` that the key, in the selected database, might satisfy.
    pub fn next_waiter(&mut self, key: &[u8], position: &mut Position) -> Option<Arc<Waiter>> {
        let (kind, database) = (self.peek(key).map(|entry| entry.kind()), self.database);
        loop {
            let queue = self.waiters_of(key).queue(database, key)?;
            if kind.is_none() && !queue.has_consumers() {
                return None;
            }
            let mut rest = queue.waiters.range((Excluded(&*position), Unbounded));
            let (found, waiter) = rest
                .find(|(place, waiter)| place.group.is_some() || kind == Some(waiter.wait.kind))?;
            let waiter = Arc::clone(waiter);
            *position = found.clone();
            if !position.group.as_ref().is_some_and(|group| self.is_caught_up(key, group)) {
                return Some(waiter);
            }
            position.turn = u64::MAX;
        }
    }

    /// Whether the key is a stream with such a group, which has had all its entries.
    fn is_caught_up(&mut self, key: &[u8], group: &[u8]) -> bool {
        let stream = self.peek(key).and_then(|entry| entry.typed::<Stream>().ok());
        stream.is_some_and(|stream| {
            let last = stream.group(group).map(|group| group.progress().last_delivered);
            last.is_some_and(|last| stream.after(last).next().is_none())
        })
    }

    fn waiters_of(&mut self, key: &[u8]) -> &mut Waiters {
        let index = self.held_index_of(key);
        &mut self.held[index].waiters
    }
}
