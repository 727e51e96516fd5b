//! What a write leaves in the log of changes.
//!
//! A write that has changed something is logged as it was asked for. One whose result depends on
//! the time, on chance or on what it waited for says what it did instead.

use super::Context;
use super::execute::{Executed, call};
use super::table::{Command, Flags};
use crate::resp::{OwnedRequest, Request};

impl Context<'_> {
    #[inline]
    pub fn is_logging(&self) -> bool {
        self.keyspace.is_logging()
    }

    /// Logs records that were gathered while a value was borrowed.
    pub fn log_effects(&mut self, records: Vec<OwnedRequest>) {
        records.iter().for_each(|record| self.log_effect(record.as_request().words()));
    }

    /// Logs this command in place of the request. A handler may log several.
    #[inline]
    pub fn log_effect<W: AsRef<[u8]>>(&mut self, words: impl IntoIterator<Item = W>) {
        if self.is_logging() {
            self.has_logged = true;
            self.keyspace.log(words);
        }
    }
}

/// Runs a handler, and logs what it did if there is a log.
#[inline(never)]
pub fn call_logged(cx: &mut Context, command: &Command, request: Request) -> Executed {
    if !cx.is_logging() || !command.flags.has(Flags::WRITE) {
        return call(cx, command, request);
    }
    let changes = cx.keyspace.changes();
    cx.has_logged = false;
    let executed = call(cx, command, request);
    let has_changed = cx.keyspace.changes() != changes;
    if has_changed && !cx.has_logged {
        cx.keyspace.log_request(request);
    }
    cx.keyspace.log_default_deadlines(has_changed);
    executed
}

/// Runs a command that is not inside another, whose records are replayed whole or not at all.
pub fn call_as_unit(cx: &mut Context, command: &Command, request: Request) -> Executed {
    cx.keyspace.begin_unit();
    let executed = call_logged(cx, command, request);
    cx.keyspace.end_unit();
    executed
}

#[cfg(test)]
mod tests {
    use crate::testing::{on_any_shards, with_settings};

    #[test]
    fn only_a_write_that_changes_something_is_logged() {
        on_any_shards(|client| {
            assert_eq!(client.effects("SADD a x"), ["SADD a x"]);
            for request in ["SADD a x", "SMEMBERS a", "INCR a", "DEL b"] {
                assert_eq!(client.effects(request), [""; 0], "{request}");
            }
        });
    }

    #[test]
    fn several_writes_of_a_script_or_a_transaction_are_one_unit() {
        on_any_shards(|client| {
            let script = "redis.call('incr','a') redis.call('select',2) redis.call('incr','b')";
            assert_eq!(
                client.effects(&format!("EVAL \"{script}\" 0")),
                ["MULTI", "incr a", "SELECT 2", "incr b", "EXEC"]
            );
            assert_eq!(client.effects("MULTI\r\nINCR a\r\nGET b\r\nEXEC"), ["INCR a"]);
            assert_eq!(
                client.effects("MULTI\r\nINCR a\r\nINCR b\r\nEXEC"),
                ["MULTI", "INCR a", "INCR b", "EXEC"]
            );
        });
    }

    #[test]
    fn expiries_and_evictions_are_logged_as_deletions() {
        with_settings(&[("keys-limit", "1"), ("enable-debug-command", "yes")], |client| {
            client.call("DEBUG SET-ACTIVE-EXPIRE 0");
            client.call("SET a 1 PX 1");
            let mut effects = Vec::new();
            client.wait_until(|client| {
                effects = client.effects("GET a");
                !effects.is_empty()
            });
            assert_eq!(effects, ["DEL a"]);
            client.call("INCR b");
            assert_eq!(client.effects("INCR c"), ["INCR c", "DEL b"]);
        });
    }

    #[test]
    fn a_default_deadline_is_logged_with_its_write() {
        with_settings(&[("default-ttl", "100s")], |client| {
            let effects = client.effects("SADD a x");
            let deadline = format!("PEXPIREAT a {}", client.call("PEXPIRETIME a").integer());
            assert_eq!(effects, ["MULTI", "SADD a x", &deadline, "EXEC"]);
            assert_eq!(client.effects("SADD a y"), ["SADD a y"]);
        });
    }
}
