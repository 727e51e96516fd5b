//! What a server refuses because of its role.
//!
//! A replica refuses writes under the latches, where its role cannot change. So a write that was
//! planned while it was a master is never acknowledged after it has ceased to be one.

use crate::command::table::{Command, Flags};
use crate::command::{Context, Error, Result};
use crate::keyspace::Keyspace;
use crate::resp::Request;
use crate::script;

pub const READ_ONLY: Error = Error::new("READONLY You can't write against a read only replica.");
pub const MASTER_DOWN: Error =
    Error::new("MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.");
pub const NO_REPLICAS: Error = Error::new("NOREPLICAS Not enough good replicas to write.");

#[inline]
pub fn is_read_only(keyspace: &Keyspace) -> bool {
    keyspace.is_replica() && keyspace.settings().replica_read_only && !keyspace.is_repeating()
}

impl Context<'_> {
    /// Whether a call on a replica is to be tried again, since a master's snapshot has begun to load
    /// after it was planned.
    #[inline]
    pub(in crate::command) fn awaits_data(&self, command: &Command) -> bool {
        self.server.storage.loading.is_on()
            && self.server.storage.loading.is_worth_waiting_for()
            && !command.is_shardless()
            && command.needs_data()
    }

    /// For a command on a replica.
    #[inline]
    pub(in crate::command) fn replica_refusal(&self, command: &Command) -> Option<Error> {
        if command.flags.has(Flags::WRITE) && is_read_only(self.keyspace) {
            return Some(READ_ONLY);
        }
        let is_early = self.server.storage.loading.is_on() && !command.is_shardless();
        (is_early && command.needs_data()).then_some(Error::LOADING)
    }

    /// For a command whose row does not say that it writes, such as a script, when it comes to that.
    pub(in crate::command) fn permit_first_write(&self) -> Result {
        let unstored = || self.server.storage.write_refusal(self.settings()).map(Error::from);
        self.write_refusal().or_else(unstored).map_or(Ok(()), Err)
    }

    fn write_refusal(&self) -> Option<Error> {
        if is_read_only(self.keyspace) {
            return Some(READ_ONLY);
        }
        self.server.lacks_replicas(self.settings()).then_some(NO_REPLICAS)
    }

    /// For a script that is about to start.
    #[inline]
    pub(in crate::command) fn script_refusal(&self, flags: Option<script::Flags>) -> Option<Error> {
        let is_stale = self.server.is_stale(self.settings());
        match flags {
            _ if self.keyspace.is_repeating() => None,
            None => is_stale.then_some(MASTER_DOWN),
            Some(flags) if is_stale && !flags.allows_stale_data() => Some(Error::new(
                "MASTERDOWN Link with MASTER is down, replica-serve-stale-data is set to 'no' and \
                 'allow-stale' flag is not set on the script.",
            )),
            Some(flags) if flags.forbids_writes() => None,
            Some(_) if is_read_only(self.keyspace) => {
                Some(Error::new("READONLY Can not run script with write flag on readonly replica"))
            }
            Some(_) => self.write_refusal(),
        }
    }

    /// Follows a client's write on a writable replica.
    #[cold]
    pub(in crate::command) fn note_own_write(&mut self, command: &Command, request: Request) {
        command.for_each_key(request, |key, _| self.keyspace.note_own_write(key));
    }
}
