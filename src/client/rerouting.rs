//! A core's part in a cluster: requests that are routed before they reach a shard, and the clients
//! that a change of routes leaves at the wrong node.

use super::batch::{Call, Cargo};
use super::planner::{Planner, Step};
use super::worker::Worker;
use crate::base::clock::Budget;
use crate::base::shard_set::ShardSet;
use crate::base::slot::Slot;
use crate::command::table::InTransaction;
use crate::command::{self, Command, Subject, Transaction, Verdict};
use crate::resp::Request;
use crate::server::Topic;

impl Planner<'_> {
    /// On a cluster node, deals with a request that belongs elsewhere, unless it is going to a shard
    /// and will be judged there. Such an error comes before any other objection.
    #[inline(never)]
    pub fn redirect(
        &mut self,
        command: &'static Command,
        request: Request,
        has_objection: bool,
    ) -> Option<Step> {
        let is_stopped = has_objection || self.is_paused(command, request);
        let (queue, standing) =
            (&self.connection.session.transaction, self.connection.caller.standing);
        let is_queued = queue.is_some() && command.in_transaction == InTransaction::IsQueued;
        let (subject, stays) = match queue {
            Some(queue) if command.in_transaction == InTransaction::Executes => {
                (Subject::Transaction(queue), queue.is_spoiled())
            }
            _ => (Subject::Request(command, request), is_queued || command.is_shardless()),
        };
        match (stays || is_stopped)
            .then(|| subject.judge(self.keyspace, &self.server.scripts, standing))?
        {
            Verdict::Refused(refusal) => {
                Some(self.refuse(Some(command), refusal.error(self.keyspace, standing)))
            }
            Verdict::DependsOnKeys(_) if !is_stopped => Some(match is_queued {
                true => self.queue_at_shard(command, request),
                false => self.add_transaction(command, request),
            }),
            _ => None,
        }
    }

    /// In a cluster this also finds the `slot` of all its keys, which is then not computed again.
    #[inline]
    pub fn shards_of(
        &self,
        command: &Command,
        request: Request,
        slot: &mut Option<Slot>,
    ) -> ShardSet {
        if self.keyspace.routing().is_some()
            && !command.is_script
            && !command.needs_every_shard(request)
            && let Some((first, true)) = Subject::Request(command, request).first_slot()
        {
            return ShardSet::of(self.server.shards.slots.shard_of_slot(*slot.insert(first)));
        }
        command.shards(request, self.keyspace)
    }

    /// Whether the client has said something that its later commands must be planned anew for.
    #[inline]
    pub fn has_new_standing(&self) -> bool {
        self.keyspace.routing().is_some()
            && self.connection.session.standing() != self.connection.caller.standing
    }

    /// The session goes along, so that the command can be queued where its keys can be seen.
    fn queue_at_shard(&mut self, command: &'static Command, request: Request) -> Step {
        let step = self.add_call(command, request, None);
        let Some(target) = self.last.filter(|_| step != Step::Left) else { return step };
        if let Some(call) = self.batches.open(target).calls.last_mut()
            && call.cargo.is_none()
        {
            self.connection.session.note_command(Some(command));
            let session = Some(self.connection.session.lend());
            call.cargo = Some(Box::new(Cargo { transaction: None, session }));
        }
        Step::TakenLast
    }
}

impl Call {
    /// The transaction that it is only to be queued in, or refused by.
    pub fn open_transaction(&mut self) -> Option<&mut Transaction> {
        self.cargo.as_mut()?.session.as_mut()?.transaction.as_deref_mut()
    }
}

impl Worker {
    /// The core's own shard is held. Says whether work is left.
    pub(super) fn follow_routes(&mut self) -> bool {
        let Some(routing) = self.keyspace.routing() else { return false };
        let is_new = std::mem::replace(&mut self.cron.routing, routing.number) != routing.number;
        // A read may begin to wait while the cluster is down.
        if is_new || !routing.routes.is_up {
            command::redirect_waiters(&mut self.keyspace, &self.server);
        }
        if is_new {
            self.end_foreign_subscriptions();
        }
        !self.server.storage.loading.is_on() && self.keyspace.drop_lost_keys(&Budget::slice())
    }

    /// It is repeated now and then, for the sessions that were away from their cores.
    pub(super) fn end_foreign_subscriptions(&mut self) {
        let Some(routing) = self.keyspace.routing() else { return };
        if self.server.subscriptions.name_count(Topic::ShardChannel) == 0 {
            return;
        }
        for descriptor in self.connections.descriptors() {
            if let Some(connection) = self.connections.get(descriptor) {
                connection.session.leave_foreign_channels(routing, &self.server);
            }
        }
    }
}
