//! A blocked connection, from its home core's side: its deadline, its reply, and its hanging up.

use std::os::fd::RawFd;
use std::sync::Arc;

use super::hold::Hold;
use super::run::Job;
use super::worker::Worker;
use crate::base::ids::Caller;
use crate::command::{count_failure, count_waiter, table};
use crate::resp::Reply;
use crate::server::ROLE_CHANGED;

impl Worker {
    /// Follows the merge of a window, whose last call may have blocked.
    #[inline]
    pub(super) fn begin_wait(&mut self, descriptor: RawFd) {
        let Some(connection) = self.connections.get(descriptor) else { return };
        let Some(waiter) = &connection.waiter else { return };
        self.block_deadlines.extend(waiter.wait.deadline.map(|deadline| (deadline, descriptor)));
        // Another core may have asked for a retry, or served it, before its batch came back.
        if std::mem::take(&mut connection.wants_retry) {
            self.jobs.push_back(Job::Retry(Arc::clone(waiter)));
        }
        self.end_wait(descriptor);
    }

    pub(super) fn resume(&mut self, caller: Caller) {
        if self.connections.of(caller).is_some() {
            self.end_wait(caller.descriptor);
            self.advance(caller.descriptor);
        }
    }

    pub(super) fn retry(&mut self, caller: Caller) {
        let Some(connection) = self.connections.of(caller) else { return };
        connection.wants_retry = connection.waiter.is_none();
        self.jobs.extend(connection.waiter.clone().map(Job::Retry));
    }

    pub(super) fn time_out_blocked(&mut self) {
        while let Some(&(deadline, descriptor)) = self.block_deadlines.first()
            && deadline < self.keyspace.now()
        {
            self.block_deadlines.pop_first();
            if let Some(waiter) =
                self.connections.get(descriptor).and_then(|connection| connection.waiter.as_ref())
            {
                if waiter.finish(Reply::null_array) {
                    count_waiter(&self.server, &self.keyspace, waiter, 0);
                }
                self.end_wait(descriptor);
                self.advance(descriptor);
            }
        }
    }

    /// A client that has gone must take nothing, and none of its later commands run.
    #[inline]
    pub(super) fn abandon_wait(&mut self, descriptor: RawFd) {
        let Some(connection) = self.connections.get(descriptor) else { return };
        if !(connection.has_ended || connection.is_deaf || connection.session.is_closing) {
            return;
        }
        self.abandon_hold(descriptor);
        let Some(connection) = self.connections.get(descriptor) else { return };
        if let Some(waiter) = &connection.waiter {
            waiter.abandon();
            connection.stop_running();
            self.end_wait(descriptor);
        }
    }

    /// If the connection's waiter has ended, takes its reply. An abandoned one has none.
    fn end_wait(&mut self, descriptor: RawFd) {
        let Some(connection) = self.connections.get(descriptor) else { return };
        let Some(reply) = connection.waiter.as_ref().and_then(|waiter| waiter.take_reply()) else {
            return;
        };
        let Some(waiter) = connection.waiter.take() else { return };
        let is_dismissed =
            reply.get(1..).is_some_and(|text| text.starts_with(ROLE_CHANGED.as_bytes()));
        if reply.is_empty() || is_dismissed {
            connection.stop_running();
        }
        if is_dismissed && let Some(command) = table::find_row(waiter.wait.request.as_request()) {
            count_waiter(&self.server, &self.keyspace, &waiter, 0);
            count_failure(&self.server, self.home, command);
        }
        connection.last_active = self.keyspace.now();
        let log = &self.server.shards.log;
        let has_data = !matches!(&reply[..], [] | [b'-' | b'_', ..] | [_, b'-', ..]);
        if log.is_on() && has_data {
            self.hold(descriptor, Hold::Unlogged(log.end(), reply));
        } else if !connection.is_muted && !connection.is_deaf {
            connection.output.add(&reply);
        }
        if let Some(deadline) = waiter.wait.deadline {
            self.block_deadlines.remove(&(deadline, descriptor));
        }
        if waiter.is_queued() {
            self.jobs.push_back(Job::Withdraw(waiter));
        }
    }
}
