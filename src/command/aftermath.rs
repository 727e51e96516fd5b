//! What follows a command, under its latches and before any other: notifications, invalidations,
//! and the commands of the blocked clients that it has satisfied.

use std::sync::Arc;

use super::execute::{Executed, call_waiter};
use super::timing::count_waiter;
use super::{Context, table};
use crate::base::ids::{ClientId, DatabaseId};
use crate::base::ticks::Ticks;
use crate::keyspace::{Event, Keyspace, Position, Waiter};
use crate::server::{Notice, Server, Topic};

/// `author` is the client whose command made the changes, if one did.
#[inline]
pub fn settle(keyspace: &mut Keyspace, server: &Server, author: Option<ClientId>) {
    if keyspace.has_aftermath() {
        settle_all(keyspace, server, author);
    }
}

/// Runs a waiter's command again. If it blocks again, it keeps its place and its deadline.
pub fn retry(keyspace: &mut Keyspace, server: &Server, waiter: &Arc<Waiter>) {
    keyspace.select(waiter.database);
    let request = waiter.wait.request.as_request();
    if keyspace.has_transit() && awaits_transit(keyspace, waiter) {
        return;
    }
    let (start, mut has_run) = (Ticks::now(), false);
    // Its home core may not have heard of a hang-up yet, and what it took would be lost.
    let has_left =
        || server.is_killed(waiter.caller.id) || (server.has_hung_up)(waiter.caller.descriptor);
    let is_over = if !waiter.has_ended() && has_left() {
        waiter.abandon()
    } else {
        waiter.finish(|reply| match table::resolve(request) {
            Ok(command) => {
                let mut cx = Context::new(keyspace, reply, server, waiter.caller);
                // MONITOR showed the command when it blocked.
                cx.is_observed = false;
                cx.track_reads(waiter.wait.is_tracked);
                has_run = !matches!(call_waiter(&mut cx, command, request), Executed::Rejected);
            }
            Err(error) => reply.error(error.text()),
        })
    };
    if is_over && has_run {
        count_waiter(server, keyspace, waiter, Ticks::now().nanos_since(start));
    }
    if is_over || waiter.has_ended() {
        keyspace.withdraw(waiter);
    }
    if is_over {
        server.tell(waiter.caller, Notice::Unblocked);
    }
}

/// If so, it is tried again when the key has left or has stayed.
#[cold]
fn awaits_transit(keyspace: &mut Keyspace, waiter: &Arc<Waiter>) -> bool {
    let (request, mut awaits) = (waiter.wait.request.as_request(), false);
    if let Some(command) = table::find_row(request).filter(|command| command.may_write()) {
        command.for_each_key(request, |key, _| {
            awaits = awaits || keyspace.defer_to_transit(key, waiter)
        });
    }
    awaits
}

pub fn notify(
    keyspace: &Keyspace,
    server: &Server,
    notifications: Vec<(DatabaseId, Box<[u8]>, Event)>,
) {
    let classes = keyspace.settings().notify_keyspace_events;
    for (database, key, event) in notifications {
        let mut number = itoa::Buffer::new();
        let (number, name) = (number.format(database.0).as_bytes(), event.name.as_bytes());
        if classes.has(b'K') {
            server.publish(Topic::Channel, &[b"__keyspace@", number, b"__:", &key].concat(), name);
        }
        if classes.has(b'E') {
            server.publish(Topic::Channel, &[b"__keyevent@", number, b"__:", name].concat(), &key);
        }
    }
}

/// Serving waiters changes more keys, so this goes on until nothing is left.
#[cold]
fn settle_all(keyspace: &mut Keyspace, server: &Server, mut author: Option<ClientId>) {
    let selected = keyspace.database();
    while let Some(aftermath) = keyspace.take_aftermath() {
        notify(keyspace, server, aftermath.notifications);
        if !aftermath.invalidations.is_empty() {
            server.invalidate(&aftermath.invalidations, author);
        }
        if aftermath.is_flushed {
            server.invalidate_all();
        }
        aftermath
            .ready
            .iter()
            .for_each(|(database, key)| serve_waiters(keyspace, server, *database, key));
        author = None;
    }
    keyspace.select(selected);
}

/// First come, first served.
fn serve_waiters(keyspace: &mut Keyspace, server: &Server, database: DatabaseId, key: &[u8]) {
    keyspace.select(database);
    let mut position = Position::default();
    while let Some(waiter) = keyspace.next_waiter(key, &mut position) {
        if keyspace.held().covers(waiter.shards) {
            retry(keyspace, server, &waiter);
        } else {
            server.tell(waiter.caller, Notice::Retry);
        }
    }
}
