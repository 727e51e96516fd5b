//! Connections that wait for something other than a key or their batches.

use std::os::fd::RawFd;
use std::time::Duration;

use super::worker::Worker;
use crate::base::clock::Timestamp;
use crate::base::ids::ClientId;
use crate::command::Pending;
use crate::keyspace::LogOffset;
use crate::resp::{Protocol, Reply};
use crate::server::{Interruption, ROLE_CHANGED, Server, Stall};
use crate::storage::Verdict;

/// How long a postponed command waits before it is tried again.
const POSTPONEMENT: Duration = Duration::from_millis(1);

pub enum Hold {
    /// The rest of its window is sent again at this time.
    Postponed(Timestamp),
    /// The reply of a blocked command, which goes once the log has been stored this far.
    Unlogged(LogOffset, Vec<u8>),
    Pending(Box<Pending>),
    /// It has this turn among its core's paused connections, which are not reviewed one by one.
    Paused(u64),
}

impl Hold {
    fn deadline(&self) -> Option<Timestamp> {
        match self {
            Self::Postponed(time) => Some(*time),
            Self::Unlogged(..) | Self::Paused(_) => None,
            Self::Pending(pending) => pending.deadline().map(|time| time.after(POSTPONEMENT)),
        }
    }
}

impl Worker {
    /// The next call of this leg of its window has not run.
    pub(super) fn postpone(&mut self, descriptor: RawFd, leg: usize) {
        if self.is_leg_paused(descriptor, leg) {
            return self.set_aside(descriptor);
        }
        self.try_again_soon(descriptor);
    }

    /// The connection goes on in a moment.
    pub(super) fn try_again_soon(&mut self, descriptor: RawFd) {
        self.hold(descriptor, Hold::Postponed(self.keyspace.now().after(POSTPONEMENT)));
    }

    /// None of the connection's commands runs until this is over.
    pub(super) fn hold(&mut self, descriptor: RawFd, hold: Hold) {
        let Some(connection) = self.connections.get(descriptor) else { return };
        if let Hold::Pending(pending) = &hold
            && let Some(stall) = pending.stall()
        {
            self.server.stalls.begin(connection.caller.id, stall);
        }
        connection.hold = Some(Box::new(hold));
        let caller = connection.caller;
        if !self.release(descriptor) {
            self.held.push(caller);
        }
    }

    #[inline]
    pub(super) fn review_holds(&mut self) {
        self.hold_deadline = None;
        for caller in std::mem::take(&mut self.held) {
            if self.connections.of(caller).is_none() {
                continue;
            }
            if self.release(caller.descriptor) {
                self.advance(caller.descriptor);
            } else {
                self.held.push(caller);
            }
        }
    }

    /// Ends the hold if it is over, and says whether it is.
    fn release(&mut self, descriptor: RawFd) -> bool {
        let Some(connection) = self.connections.get(descriptor) else { return true };
        let Some(hold) = connection.hold.as_deref_mut() else { return true };
        let (deadline, now) = (hold.deadline(), self.keyspace.now());
        let is_late = deadline.is_some_and(|deadline| deadline <= now);
        let mut reply = Reply::new(Vec::new(), Protocol::Resp2);
        let is_over = match hold {
            // A wall clock that was set back must not put it off.
            Hold::Postponed(time) => is_late || *time > now.after(POSTPONEMENT),
            Hold::Pending(pending) => {
                answer(pending, &self.server, connection.caller.id, is_late, &mut reply)
            }
            Hold::Paused(_) => false,
            Hold::Unlogged(offset, bytes) => {
                match self.server.storage.log.store(*offset, self.keyspace.settings().appendfsync) {
                    Verdict::Pending => {}
                    Verdict::Stored => *reply.bytes_mut() = std::mem::take(bytes),
                    Verdict::Failed(error) => reply.error(error),
                }
                reply.len() > 0
            }
        };
        if !is_over {
            self.hold_deadline = self.hold_deadline.into_iter().chain(deadline).min();
            return false;
        }
        if let Some(error) = reply.bytes().strip_prefix(b"-") {
            self.server.count_error(self.home, error);
            if error.starts_with(ROLE_CHANGED.as_bytes()) {
                connection.stop_running();
            }
        }
        (connection.hold, connection.last_active) = (None, now);
        if !connection.is_muted && !connection.is_deaf {
            connection.output.add(reply.bytes());
        }
        true
    }
}

/// Writes the reply of a wait that is over or that CLIENT UNBLOCK has ended, and says if it did.
fn answer(
    pending: &Pending,
    server: &Server,
    id: ClientId,
    is_late: bool,
    reply: &mut Reply,
) -> bool {
    let is_interrupted = matches!(server.stalls.of(id), Some(Stall::Interrupted(_)));
    let is_over = pending.answer(server, is_late || is_interrupted, reply);
    if is_over && server.stalls.end(id) == Some(Stall::Interrupted(Interruption::Error)) {
        reply.truncate(0);
        reply.error(Interruption::ERROR);
    }
    is_over
}
