//! Decides what becomes of each request: refused, queued in a transaction, run at once, or added
//! to the connection's window.
//!
//! Whatever touches no shard waits until the window is empty and then runs here, which keeps its
//! place in the pipeline. Only MULTI and queueing need not wait, since their replies are known.

use super::batch::{Batches, Shared, Target};
use super::connection::{Connection, Run};
use super::gate::is_http;
use crate::base::shard_set::ShardId;
use crate::base::ticks::Ticks;
use crate::command::table::{self, Flags, InTransaction, RecentCommand};
use crate::command::{Command, Context, Error, Executed, Invocation, Obstacle};
use crate::command::{count_refusal, execute_timed};
use crate::keyspace::Keyspace;
use crate::resp::Request;
use crate::server::Server;

pub struct Planner<'a> {
    pub connection: &'a mut Connection,
    pub batches: &'a mut Batches,
    pub keyspace: &'a mut Keyspace,
    pub server: &'a Server,
    pub recent: &'a mut RecentCommand,
    pub home: ShardId,
    pub is_strict: bool,
    pub obstacle: Option<&'a Obstacle>,
    /// Nothing about the server or the session stands between a command and its shard. Only an
    /// unusual request can change that.
    pub is_direct: bool,
    /// The target of the last call.
    pub last: Option<Target>,
}

#[derive(PartialEq, Eq)]
pub enum Step {
    /// It is in the window, or has been answered.
    Taken,
    TakenLast,
    /// It must wait until the window is empty.
    Left,
}

impl Planner<'_> {
    /// With an empty window, a request is always taken unless it is paused or waits for a load.
    #[inline(always)]
    pub fn take(&mut self, request: Request, shared: Option<&Shared>) -> Step {
        if request.len() == 0 {
            // That is how a replica that is loading shows that it is there.
            self.connection.session.replica.iter().for_each(|replica| replica.hear());
            return Step::Taken;
        }
        let command = match self.recent.resolve(request) {
            Ok(command) => command,
            Err(_) if is_http(request) => return self.drop_http(),
            Err(error) => {
                let step = self.refuse(table::find_row(request), error);
                return self.conclude(None, step);
            }
        };
        if self.is_direct && !command.is_shardless() {
            return self.add_call(command, request, shared);
        }
        let is_muted = self.connection.session.is_muted();
        self.connection.caller.is_muted = is_muted;
        let step = self.take_unusual(command, request, shared);
        if is_muted && !self.connection.window.is_empty() {
            self.connection.is_muted = true;
        }
        self.conclude(Some(command), step)
    }

    /// A window's replies are all muted or none is, so it ends where that changes.
    fn conclude(&mut self, command: Option<&Command>, step: Step) -> Step {
        let connection = &mut *self.connection;
        if step == Step::Left {
            return step;
        }
        connection.session.note_command(command);
        let is_unmuted = connection.is_muted && !connection.session.is_muted();
        self.review_directness();
        if is_unmuted || self.has_new_standing() { Step::TakenLast } else { step }
    }

    #[inline]
    pub fn review_directness(&mut self) {
        let Connection { session, caller, .. } = &*self.connection;
        self.is_direct = session.is_plain()
            & session.login.is_free()
            & self.obstacle.is_none()
            & !caller.standing.is_asking;
    }

    #[cold]
    pub fn refuse(&mut self, command: Option<&Command>, error: Error) -> Step {
        if !self.connection.window.is_empty() {
            return Step::Left;
        }
        let error = self.connection.session.refuse(command, error, self.server);
        if !self.connection.session.is_muted() {
            self.connection.output.tail().error(error.text());
        }
        self.connection.last_command = command.map(|command| command.name);
        count_refusal(self.server, self.home, command, error.text());
        Step::Taken
    }

    #[inline(never)]
    fn take_unusual(
        &mut self,
        command: &'static Command,
        request: Request,
        shared: Option<&Shared>,
    ) -> Step {
        if !self.connection.session.login.is_free()
            && let Some(step) = self.refuse_unless_permitted(command, request)
        {
            return step;
        }
        if matches!(self.obstacle, Some(Obstacle::Reloading)) && command.needs_data() {
            return Step::Left;
        }
        let session = &mut self.connection.session;
        let objection = session.objection_to(command);
        let objection = objection.or_else(|| self.obstacle?.objection_to(command, session));
        if self.keyspace.routing().is_some()
            && let Some(step) = self.redirect(command, request, objection.is_some())
        {
            return step;
        }
        if let Some(error) = objection {
            return self.refuse(Some(command), error);
        }
        if self.is_paused(command, request) {
            return Step::Left;
        }
        match (command.in_transaction, &mut self.connection.session.transaction) {
            (InTransaction::IsQueued, Some(transaction)) => {
                match transaction.queue(command, request, self.keyspace) {
                    Ok(()) => self.answer(command, Run::QUEUED),
                    Err(error) => self.refuse(Some(command), error),
                }
            }
            (InTransaction::Executes, Some(transaction)) if !transaction.is_spoiled() => {
                self.add_transaction(command, request)
            }
            (InTransaction::Begins, none @ None) if !self.server.monitors.has_any() => {
                let start = Ticks::now();
                *none = Some(Box::default());
                let call = Invocation { command, request, client: self.connection.caller.id };
                call.count_since(self.server, self.keyspace, start);
                self.server.core(self.home).counters.local_commands.add(1);
                self.answer(command, Run::OK)
            }
            _ if command.is_shardless() => self.run_here(command, request),
            _ => self.add_call(command, request, shared),
        }
    }

    /// Gives one of the fixed replies, in its turn.
    fn answer(&mut self, command: &'static Command, fixed: u16) -> Step {
        let connection = &mut *self.connection;
        connection.last_command = Some(command.name);
        match Run::fixed_reply(fixed) {
            _ if connection.session.is_muted() => {}
            Some(reply) if connection.window.is_empty() => connection.output.tail().raw(reply),
            _ => connection.window.note_call(fixed),
        }
        Step::Taken
    }

    fn run_here(&mut self, command: &'static Command, request: Request) -> Step {
        let connection = &mut *self.connection;
        if !connection.window.is_empty() {
            return Step::Left;
        }
        if connection.last_command.replace(command.name) != Some(command.name) {
            connection.publish_status();
        }
        connection.collect_mail(connection.session.output_limit(self.keyspace.settings()));
        let reply = connection.output.tail();
        reply.set_protocol(connection.session.protocol);
        self.keyspace.select(connection.session.database);
        let start = reply.len();
        let mut cx = Context::new(self.keyspace, reply, self.server, connection.caller);
        let executed = cx
            .with_session(Some(&mut connection.session), |cx| execute_timed(cx, command, request));
        // A subscription's acknowledgement is a push, and no push is muted.
        let is_push = command.serves_subscribers && command.flags.has(Flags::PUBSUB);
        if connection.session.is_muted() && !(is_push && matches!(executed, Executed::Replied)) {
            reply.truncate(start);
        }
        let counters = &self.server.core(self.home).counters;
        counters.local_commands.add(1);
        if command.bears_on_login() {
            self.follow_users(self.server.access.users.version());
        }
        let connection = &mut *self.connection;
        let limit = connection.session.output_limit(self.keyspace.settings());
        connection.collect_mail(limit);
        if connection.session.pending.is_some() {
            connection.is_muted = connection.session.is_muted();
            return Step::TakenLast;
        }
        let is_last = connection.is_backed_up(limit) || connection.session.login.is_locked;
        if is_last { Step::TakenLast } else { Step::Taken }
    }
}
