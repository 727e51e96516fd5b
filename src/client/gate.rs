//! What a connection and its requests must pass before they are served: protected mode,
//! authentication, and its user's rules.

use super::connection::Connection;
use super::planner::{Planner, Step};
use super::worker::Worker;
use crate::acl::{Scene, Version};
use crate::base::limits::MAX_UNAUTHENTICATED_OUTPUT_BYTES;
use crate::command::table::Flags;
use crate::command::{Command, Context, Denial, Error};
use crate::resp::{ProtocolError, Reply, Request, check_unauthenticated};

impl Worker {
    /// Gives a new connection its first user, or else protected mode's error as its only reply.
    pub(super) fn welcome(&self, mut connection: Box<Connection>) -> Box<Connection> {
        connection.session.log_in_by_default(&self.server);
        let peer = &connection.session.client.peer;
        if let Some(error) = self.server.access.objection_to(peer, self.settings()) {
            self.counters().rejected_connections.add(1);
            connection.stop_running();
            connection.output.tail().error(error);
        }
        connection
    }
}

impl Planner<'_> {
    /// A round reads the users' version after its input has come. So every request that was sent
    /// after a change had been acknowledged meets the new rules, on whichever core.
    #[inline]
    pub fn follow_users(&mut self, version: Version) {
        let Connection { session, caller, .. } = &mut *self.connection;
        session.follow_users(version, self.server);
        caller.user = session.login.user;
        if self.keyspace.routing().is_some() {
            caller.standing = session.standing();
        }
        self.review_directness();
    }

    /// How many requests of a connection that has not authenticated may be planned now: the one that
    /// has been screened here, or none.
    #[cold]
    pub fn screen(&mut self) -> usize {
        let connection = &mut *self.connection;
        if connection.output.unsent_bytes() > MAX_UNAUTHENTICATED_OUTPUT_BYTES {
            let address = connection.session.client.peer.address;
            tracing::debug!("closing {address}: it has not authenticated, and reads no replies");
            self.server.core(self.home).counters.output_limit_disconnections.add(1);
            connection.abort();
            return 0;
        }
        let max_bulk = self.keyspace.settings().proto_max_bulk_len;
        let screened = check_unauthenticated(&connection.input, max_bulk);
        screened.map_err(|error| self.refuse_input(error)).is_ok().into()
    }

    #[cold]
    pub fn refuse_input(&mut self, error: ProtocolError) {
        let step = self.refuse(None, format!("ERR Protocol error: {error}").into());
        self.connection.session.is_closing = step == Step::Taken;
    }

    pub fn refuse_unless_permitted(
        &mut self,
        command: &'static Command,
        request: Request,
    ) -> Option<Step> {
        let connection = &*self.connection;
        let session = &connection.session;
        if session.login.is_locked && !command.flags.has(Flags::NO_AUTH) {
            return Some(self.refuse(Some(command), Error::new("NOAUTH Authentication required.")));
        }
        let denial = Denial::of(session.login.restricted.as_ref()?, command, request)?;
        // A request that is left comes here again, and must be recorded only once.
        if connection.window.is_empty() {
            connection.publish_status();
            self.keyspace.select(session.database);
            let mut reply = Reply::new(Vec::new(), session.protocol);
            let cx = Context::new(self.keyspace, &mut reply, self.server, connection.caller);
            let scene =
                if session.transaction.is_some() { Scene::Transaction } else { Scene::TopLevel };
            denial.record(&cx, scene, command.name);
        }
        let error = denial.error();
        Some(self.refuse(Some(command), error))
    }

    /// Closes the connection with no reply, before the request's body can be taken for commands.
    #[cold]
    pub fn drop_http(&mut self) -> Step {
        self.server.access.warn_of_http(&self.connection.session.client.peer, self.keyspace.now());
        self.connection.abort();
        Step::TakenLast
    }
}

/// Whether it is a line that a browser sends before any text that a web page chooses.
#[cold]
pub fn is_http(request: Request) -> bool {
    let word = request.get(0).unwrap_or_default();
    word.eq_ignore_ascii_case(b"post") || word.eq_ignore_ascii_case(b"host:")
}

#[cfg(test)]
mod tests {
    use crate::command::table;
    use crate::testing::{Answer, NULL, OK, error, on_any_shards, status, with_settings};

    const LOCKED: &[(&str, &str)] = &[("requirepass", "pw")];
    const NO_AUTH: &str = "NOAUTH Authentication required.";

    #[test]
    fn only_four_commands_are_open_before_authentication() {
        with_settings(LOCKED, |first| {
            let (mut open, mut tried) = (Vec::new(), 0);
            for row in table::rows().filter(|row| row.subcommands.is_empty() || row.arity != -2) {
                let padding = " 1".repeat(row.arity.unsigned_abs() - usize::from(row.depth));
                match first.another().call(&(row.name.replace('|', " ") + &padding)) {
                    Answer::Error(text) if text.ends_with(NO_AUTH) => {}
                    _ => open.push(row.name),
                }
                tried += 1;
            }
            open.sort_unstable();
            assert_eq!(open, ["auth", "hello", "quit", "reset"]);
            assert!(tried > 280, "{tried}");
        });
    }

    #[test]
    fn reset_locks_the_rest_of_its_pipeline() {
        with_settings(LOCKED, |client| {
            client.send(&[
                "GET a",
                "AUTH pw",
                "GET a",
                "RESET",
                "GET a",
                "HELLO 2 AUTH default no",
            ]);
            let wrong = error("WRONGPASS invalid username-password pair or user is disabled.");
            let expected = [error(NO_AUTH), OK, NULL, status("RESET"), error(NO_AUTH), wrong];
            assert_eq!(client.replies(), expected);
            let hello = client.call("HELLO 3");
            assert!(matches!(hello, Answer::Error(text) if text.starts_with("NOAUTH HELLO must")));
        });
    }

    #[test]
    fn a_new_password_binds_only_those_who_come_later() {
        on_any_shards(|client| {
            client.expect("CONFIG SET requirepass pw", OK);
            client.expect("GET a", NULL);
            let mut later = client.another();
            later.expect("GET a", error(NO_AUTH));
            client.expect(r#"CONFIG SET requirepass """#, OK);
            later.expect("GET a", NULL);
            client.expect("ACL SETUSER default off", OK);
            later.expect("GET a", error(NO_AUTH));
        });
    }

    #[test]
    fn requests_are_small_until_authentication() {
        with_settings(LOCKED, |first| {
            for (start, kind) in [("*11\r\n", "multibulk"), ("*2\r\n$1\r\na\r\n$16385\r\n", "bulk")]
            {
                for before in ["", "AUTH pw\r\nRESET\r\n"] {
                    let mut client = first.another();
                    client.send_raw(format!("{before}{start}").as_bytes());
                    let refusal = format!("ERR Protocol error: unauthenticated {kind} length");
                    assert_eq!(client.replies().last(), Some(&error(&refusal)));
                    assert!(!client.is_open());
                }
            }
            let set = format!("*3\r\n$3\r\nSET\r\n$1\r\na\r\n$20000\r\n{}\r\n", "x".repeat(20_000));
            first.send_raw(format!("AUTH pw\r\n{set}").as_bytes());
            assert_eq!(first.replies(), [OK, OK]);
        });
    }

    #[test]
    fn protected_mode_turns_other_machines_away_until_there_is_a_password() {
        on_any_shards(|client| {
            let mut remote = client.remote();
            remote.send(&["SET a 1"]);
            let replies = remote.replies();
            assert!(matches!(&replies[..], [Answer::Error(text)] if text.starts_with("DENIED ")));
            assert!(!remote.is_open());
            assert_eq!(client.info("rejected_connections"), "1");
            client.expect("CONFIG SET protected-mode no", OK);
            client.remote().expect("GET a", NULL);
            client.expect("CONFIG SET protected-mode yes requirepass pw", OK);
            client.remote().expect("AUTH pw", OK);
        });
    }

    #[test]
    fn the_body_of_an_http_request_never_runs() {
        on_any_shards(|first| {
            for start in ["POST / HTTP/1.1", "PUT / HTTP/1.1\r\nHost: localhost"] {
                let mut client = first.another();
                client.send(&[start, "", "SET a 1"]);
                assert_eq!((client.replies(), client.is_open()), (Vec::new(), false));
            }
            first.expect("GET a", NULL);
        });
    }
}
