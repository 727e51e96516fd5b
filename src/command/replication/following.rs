//! Carries out a master's orders: finds their shards, and runs them under those shards' latches.

use std::sync::atomic::Ordering::Relaxed;

use crate::base::ids::{Caller, UserId};
use crate::base::shard_set::{ShardId, ShardSet};
use crate::command::effects::call_logged;
use crate::command::replay::describe;
use crate::command::table::{self, Command, Flags, RecentCommand};
use crate::command::{Context, Executed, Stopwatch, settle};
use crate::config::{PipelineOrder, Settings};
use crate::keyspace::Keyspace;
use crate::replication::{Boundary, Stretch};
use crate::resp::{Reply, Request};
use crate::server::{Delivery, Mishap, Route, Server};

/// Fewer orders are not worth the waking of several cores.
const PARALLEL_ORDERS: usize = 128;
/// Orders whose cache misses overlap.
const PREFETCHED_ORDERS: usize = 8;
/// Parts of the errors that no difference in the data explains.
const NOT_UNDERSTOOD: [&str; 7] =
    ["syntax", "nknown", "nsupported", "wrong number", "payload", "Bad data", "DB index"];

/// The delivery ends before the unit of the first order that cannot be carried out, and comes with
/// the reason.
pub fn route_stretch(
    mut stretch: Stretch,
    server: &Server,
    settings: &Settings,
    master: Caller,
) -> (Delivery, Option<String>) {
    let (mut routes, mut shards) =
        (Vec::<Route>::with_capacity(stretch.orders.len()), ShardSet::default());
    let (mut recent, mut refusal) = (RecentCommand::default(), None);
    let mut is_parallel = stretch.orders.len() >= PARALLEL_ORDERS
        && settings.pipeline_order == PipelineOrder::Relaxed;
    let is_storing = server.shards.log.is_on();
    for (index, order) in stretch.orders.iter().enumerate() {
        let request = stretch.request(order);
        let command = match recent.resolve(request) {
            Ok(command) if may_be_ordered(command) => command,
            found => {
                let cause =
                    found.map_or_else(|error| reason(error.text()), |_| "it is no write".into());
                refusal = Some(complaint(request, &cause));
                break;
            }
        };
        let shard = only_shard(command, request, server, &mut shards);
        // The append-only file must get a transaction in one piece.
        let parts_unit = |shard| {
            routes.last().is_some_and(|last| last.shard != shard)
                && stretch.orders[index - 1].unit == order.unit
        };
        is_parallel &= shard.is_some_and(|shard| !(is_storing && parts_unit(shard)));
        routes.push(Route { command: command.number, shard: shard.unwrap_or_default() });
    }
    if refusal.is_some() {
        stretch.cut_before(routes.len());
        routes.truncate(stretch.orders.len());
    }
    let (is_parallel, master) = (
        is_parallel && shards.len() > 1,
        Caller { user: UserId::SERVER, is_muted: true, ..master },
    );
    (Delivery { stretch, routes, shards, is_parallel, master }, refusal)
}

/// Comes first in every hold of latches on a replica.
pub fn catch_up(keyspace: &mut Keyspace, server: &Server) {
    let Some((delivery, shards)) = server.due_delivery(keyspace.held()) else { return };
    let is_own =
        |index: &usize| !delivery.is_parallel || shards.contains(delivery.routes[*index].shard);
    let orders: Vec<_> = (0..delivery.routes.len()).filter(is_own).collect();
    // A blocked client must not see some of the held shards at the stretch's end, and others before.
    let is_level =
        keyspace.held().iter().all(|it| shards.contains(it) || !delivery.shards.contains(it));
    let mut reply = Reply::default();
    keyspace.set_following(true);
    let mut cx = Context::new(keyspace, &mut reply, server, delivery.master);
    cx.nested_since = Some(0);
    let mut run =
        Run { delivery: &delivery, stopwatch: Stopwatch::start(server), unit: None, is_level };
    let mishap = run.all(&mut cx, &orders).err();
    run.stopwatch.stop(keyspace);
    keyspace.end_unit();
    keyspace.set_following(false);
    // What the next delivery announces must not overtake this one's notifications.
    settle(keyspace, server, None);
    keyspace.commit_log();
    server.core(keyspace.home()).counters.forwarded_commands.add(orders.len());
    server.note_applied(&delivery, shards, mishap);
}

struct Run<'a> {
    delivery: &'a Delivery,
    stopwatch: Stopwatch<'a>,
    /// That of the last order.
    unit: Option<Boundary>,
    /// Blocked clients can be served between two units.
    is_level: bool,
}

impl<'a> Run<'a> {
    fn all(&mut self, cx: &mut Context, orders: &[usize]) -> Result<(), Mishap> {
        let mut groups = orders.chunks(PREFETCHED_ORDERS).peekable();
        let mut hint = cx.keyspace.prefetched_keys();
        groups.peek().into_iter().for_each(|group| self.prefetch(cx.keyspace, group));
        while let Some(group) = groups.next() {
            cx.keyspace.prefetch_entries();
            groups.peek().into_iter().for_each(|group| self.prefetch(cx.keyspace, group));
            for &order in group {
                let keys = usize::from(self.call(order).0.only_key.is_some());
                self.one(cx, order, hint..hint + keys).map_err(|cause| Mishap { order, cause })?;
                hint += keys;
            }
        }
        Ok(())
    }

    #[inline]
    fn one(
        &mut self,
        cx: &mut Context,
        index: usize,
        hints: std::ops::Range<usize>,
    ) -> Result<(), String> {
        let (order, (command, request)) = (&self.delivery.stretch.orders[index], self.call(index));
        if self.unit.replace(order.unit) != Some(order.unit) {
            cx.keyspace.end_unit();
            if self.is_level {
                settle(cx.keyspace, cx.server, None);
            }
            cx.keyspace.begin_unit();
        }
        cx.keyspace.select(order.database);
        cx.keyspace.expect_keys(hints);
        cx.reply.truncate(0);
        self.stopwatch.begin(cx, command, request);
        let executed = call_logged(cx, command, request);
        self.stopwatch.end(cx, request, 0);
        if matches!(executed, Executed::Replied) { Ok(()) } else { judge_failure(cx, request) }
    }

    fn prefetch(&self, keyspace: &mut Keyspace, orders: &[usize]) {
        for &index in orders {
            let (command, request) = self.call(index);
            if let Some(key) = command.only_key {
                let database = self.delivery.stretch.orders[index].database;
                keyspace.prefetch_slots(database, request.get(key.into()).unwrap_or_default());
            }
        }
    }

    #[inline]
    fn call(&self, index: usize) -> (&'static Command, Request<'a>) {
        let Delivery { stretch, routes, .. } = self.delivery;
        (table::by_number(routes[index].command), stretch.request(&stretch.orders[index]))
    }
}

/// A master passes on only what has worked, so a failure means that the data would differ. On a
/// writable replica it may do so already.
#[cold]
fn judge_failure(cx: &Context, request: Request) -> Result<(), String> {
    let error = cx.reply.bytes().get(1..).unwrap_or_default().trim_ascii_end();
    let complaint = complaint(request, &reason(error));
    let says = |words: &str| memchr::memmem::find(error, words.as_bytes()).is_some();
    let is_misunderstood = NOT_UNDERSTOOD.into_iter().any(says);
    if cx.settings().replica_read_only || is_misunderstood {
        return Err(complaint);
    }
    if cx.server.replication.tolerated_errors.fetch_add(1, Relaxed).count_ones() <= 1 {
        tracing::warn!("This writable replica differs from its master: {complaint}");
    }
    Ok(())
}

fn may_be_ordered(command: &Command) -> bool {
    command.flags.has(Flags::WRITE.with(Flags::READ_ONLY))
        || command.is_script
        || matches!(command.name, "publish" | "spublish" | "script|load" | "script|flush")
}

/// Adds the request's shards to `all`. One without a key goes to the first.
#[inline]
fn only_shard(
    command: &Command,
    request: Request,
    server: &Server,
    all: &mut ShardSet,
) -> Option<ShardId> {
    let slots = &server.shards.slots;
    if let Some(key) = command.only_key.and_then(|index| request.get(index.into())) {
        let shard = slots.shard_of(key);
        all.insert(shard);
        return Some(shard);
    }
    if command.is_script || command.needs_every_shard(request) {
        *all = server.shards.all();
        return None;
    }
    let mut shards = ShardSet::default();
    command.for_each_key(request, |key, _| shards.insert(slots.shard_of(key)));
    let first = shards.iter().next().unwrap_or_default();
    *all |= shards | ShardSet::of(first);
    (shards.len() <= 1).then_some(first)
}

fn complaint(request: Request, cause: &str) -> String {
    let name = describe(request.get(0).unwrap_or_default()).to_uppercase();
    format!("the master sent {name}, which cannot be applied here: {cause}")
}

/// An error's text, without the arguments that it may repeat.
fn reason(error: &[u8]) -> String {
    describe(&error[..memchr::memmem::find(error, b", with args").unwrap_or(error.len())])
}
