//! One connection's state.

use std::os::fd::RawFd;
use std::sync::Arc;

use bytes::BytesMut;
use smallvec::SmallVec;

use super::hold::Hold;
use super::moving::Leaning;
use super::output::Output;
use super::tunnel::Tunnel;
use crate::base::clock::Timestamp;
use crate::base::ids::Caller;
use crate::base::limits::{INPUT_PAUSE_BYTES, MAX_MAIL_BYTES, OUTPUT_PAUSE_BYTES};
use crate::base::memory::within_cap;
use crate::command::Session;
use crate::config::{OutputLimit, Settings};
use crate::keyspace::Waiter;
use crate::resp::{Parser, declared_len};
use crate::server::Client;

pub struct Connection {
    pub caller: Caller,
    pub session: Session,
    pub input: BytesMut,
    /// The address of `input`, if that was allocated for the one request that it begins with.
    pub fitted_start: usize,
    /// How much of that request it was allocated for.
    pub fitted_len: usize,
    pub parser: Parser,
    pub window: Window,
    pub output: Output,
    pub tunnel: Option<Box<Tunnel>>,
    /// What the replies of its last window took in their batches.
    pub last_reply_bytes: usize,
    pub waiter: Option<Arc<Waiter>>,
    pub hold: Option<Box<Hold>>,
    pub leaning: Leaning,
    pub last_active: Timestamp,
    pub last_command: Option<&'static str>,
    /// Since when its unsent output has been over the soft limit.
    pub over_limit_since: Option<Timestamp>,
    /// The input holds no whole request.
    pub is_starved: bool,
    /// It is on the worker's list to be planned.
    pub is_ready: bool,
    /// No more input will come. What has come still runs.
    pub has_ended: bool,
    /// Its replies can no longer be sent, and are dropped.
    pub is_deaf: bool,
    /// CLIENT REPLY has turned off the replies of its window, and of a wait that ends it.
    pub is_muted: bool,
    has_lost_mail: bool,
    /// A retry was asked for before its waiter had come back.
    pub wants_retry: bool,
    pub is_listening: bool,
    /// Its last window ended because strict order allows no second shard.
    pub prefers_spanning: bool,
}

/// The commands that a connection has under way. It has one window at a time, which keeps each
/// key's commands in order.
#[derive(Default)]
pub struct Window {
    /// Its part in each batch.
    pub legs: SmallVec<[Leg; 2]>,
    /// Which leg each reply comes from, in order.
    pub runs: SmallVec<[Run; 4]>,
    pub merged_runs: usize,
    /// Legs whose batches are away.
    pub awaited: usize,
}

#[derive(Clone, Copy)]
pub struct Leg {
    pub batch: usize,
    pub part: usize,
    /// The first call whose reply is not yet merged.
    pub next_call: usize,
}

#[derive(Clone, Copy)]
pub struct Run {
    /// An index, or for replies that were known at once, [`Run::OK`] or [`Run::QUEUED`].
    pub leg: u16,
    pub calls: u16,
}

impl Run {
    pub const OK: u16 = u16::MAX;
    pub const QUEUED: u16 = u16::MAX - 1;
    const NONE: u16 = u16::MAX - 2;

    #[inline]
    pub fn fixed_reply(leg: u16) -> Option<&'static [u8]> {
        match leg {
            Self::OK => Some(b"+OK\r\n"),
            Self::QUEUED => Some(b"+QUEUED\r\n"),
            _ => None,
        }
    }
}

/// A core's connections, by their sockets' descriptors.
#[derive(Default)]
pub struct Connections {
    by_descriptor: Vec<Option<Box<Connection>>>,
    len: usize,
}

impl Connection {
    pub fn new(client: Arc<Client>) -> Box<Self> {
        Box::new(Self {
            caller: client.caller(),
            last_active: client.connected,
            session: Session::new(client),
            input: BytesMut::new(),
            fitted_start: 0,
            fitted_len: 0,
            parser: Parser::default(),
            window: Window::default(),
            output: Output::default(),
            tunnel: None,
            last_reply_bytes: 0,
            waiter: None,
            hold: None,
            leaning: Leaning::default(),
            last_command: None,
            over_limit_since: None,
            is_starved: true,
            is_ready: false,
            has_ended: false,
            is_deaf: false,
            is_muted: false,
            has_lost_mail: false,
            wants_retry: false,
            is_listening: true,
            prefers_spanning: false,
        })
    }

    /// Whether its commands wait for the client to read. A limit that the operator set is let to
    /// be reached instead.
    #[inline]
    pub fn is_backed_up(&self, limit: &OutputLimit) -> bool {
        self.output.unsent_bytes() > OUTPUT_PAUSE_BYTES.max(limit.hard).max(limit.soft)
    }

    /// A connection that cannot run its commands is still read: its client may have to finish
    /// writing before it reads, and a blocked one may hang up.
    pub fn wants_input(&self, limit: &OutputLimit) -> bool {
        self.input.len() <= INPUT_PAUSE_BYTES
            || self.is_starved
            || self.waiter.is_some()
            || matches!(self.hold.as_deref(), Some(Hold::Pending(_)))
            || self.is_backed_up(limit)
    }

    /// Otherwise its input is whole commands that only wait for their turn, and is not read further.
    #[cold]
    pub fn is_input_stuck(&self, settings: &Settings) -> bool {
        self.wants_input(self.session.output_limit(settings))
            || declared_len(&self.input, settings.proto_max_bulk_len).is_some()
    }

    pub fn is_waiting(&self) -> bool {
        self.waiter.is_some() || self.hold.is_some()
    }

    pub fn is_over(&mut self, limit: &OutputLimit, now: Timestamp) -> bool {
        let unsent = self.output.unsent_bytes();
        if limit.soft == 0 || unsent < limit.soft {
            self.over_limit_since = None;
        } else if (now.0 - self.over_limit_since.get_or_insert(now).0) / 1000
            > i64::try_from(limit.soft_seconds).unwrap_or(i64::MAX)
        {
            return true;
        }
        self.has_lost_mail || limit.hard != 0 && unsent >= limit.hard
    }

    /// Runs none of its commands that are not yet under way.
    pub fn stop_running(&mut self) {
        self.session.is_closing = true;
        (self.input, self.parser) = Default::default();
    }

    /// Closes it without sending what is left.
    pub fn abort(&mut self) {
        self.stop_running();
        self.is_deaf = true;
    }

    /// Closes it, and tells the client why unless an earlier reply is outstanding. Says whether
    /// it told.
    pub fn close_with(&mut self, error: &str) -> bool {
        let is_next = self.window.is_empty() && !self.is_waiting();
        let may_tell = is_next && self.output.unsent_bytes() == 0;
        if may_tell {
            self.stop_running();
            self.output.tail().error(error);
        } else {
            self.abort();
        }
        may_tell
    }

    /// Shows other clients how it stands.
    pub fn publish_status(&self) {
        let mut status = self.session.client.status();
        (status.database, status.protocol) = (self.session.database, self.session.protocol);
        (status.last_active, status.last_command) = (self.last_active, self.last_command);
        (status.input_bytes, status.input_capacity) = (self.input.len(), self.input_capacity());
        status.output_bytes = self.output.unsent_bytes();
        status.queued =
            self.session.transaction.as_ref().map(|queue| (queue.len(), queue.memory()));
    }

    /// Moves its mail to its output. It has no window, so an invalidation never overtakes the reply
    /// that it makes stale.
    #[inline]
    pub fn collect_mail(&mut self, limit: &OutputLimit) {
        if !self.session.client.mailbox.is_filled() || self.session.is_closing {
            return;
        }
        let backlog =
            if limit.hard == 0 { within_cap(MAX_MAIL_BYTES).max(limit.soft) } else { usize::MAX };
        match self.session.client.mailbox.take(limit.hard) {
            Ok(mail) if self.output.unsent_bytes() == 0 => self.output.push(mail),
            Ok(mail) if self.output.unsent_bytes() <= backlog => self.output.add(&mail),
            _ => self.has_lost_mail = true,
        }
    }
}

impl Window {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.legs.is_empty()
    }

    /// With several legs each call is a run of its own: the processor cannot guess whether a key
    /// has the shard of the one before, and a wrong guess costs more than a copy.
    #[inline]
    pub fn note_call(&mut self, leg: u16) {
        let only_leg = if self.legs.len() == 1 { leg } else { Run::NONE };
        match self.runs.last_mut() {
            Some(run) if run.leg == only_leg => run.calls += 1,
            _ => self.runs.push(Run { leg, calls: 1 }),
        }
    }
}

impl Connections {
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn insert(&mut self, connection: Box<Connection>) {
        let index = connection.caller.descriptor as usize;
        if index >= self.by_descriptor.len() {
            self.by_descriptor.resize_with(index + 1, || None);
        }
        self.by_descriptor[index] = Some(connection);
        self.len += 1;
    }

    #[inline]
    pub fn get(&mut self, descriptor: RawFd) -> Option<&mut Connection> {
        self.by_descriptor.get_mut(descriptor as usize)?.as_deref_mut()
    }

    /// The caller's connection, unless that has closed.
    #[inline]
    pub fn of(&mut self, caller: Caller) -> Option<&mut Connection> {
        self.get(caller.descriptor).filter(|connection| connection.caller.id == caller.id)
    }

    pub fn remove(&mut self, descriptor: RawFd) -> Option<Box<Connection>> {
        self.len -= 1;
        self.by_descriptor[descriptor as usize].take()
    }

    pub fn descriptors(&self) -> Vec<RawFd> {
        self.by_descriptor.iter().flatten().map(|connection| connection.caller.descriptor).collect()
    }
}
