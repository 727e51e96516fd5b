//! Whether a request may run on this node, by Redis Cluster's rules.
//!
//! The routes alone settle most requests, so no latch is needed for `judge`. In a slot that is
//! moving between two nodes the answer depends on which of the keys are here, and `judge_by_keys`
//! looks at them under the slot's latch.

use crate::base::ids::Standing;
use crate::base::slot::Slot;
use crate::cluster::{NodeIndex, Routes};
use crate::command::gate::declared_flags;
use crate::command::table::{Command, Flags};
use crate::command::{Error, Transaction};
use crate::keyspace::Keyspace;
use crate::resp::Request;
use crate::script::Scripts;

/// What is routed as one.
#[derive(Clone, Copy)]
pub enum Subject<'a> {
    Request(&'a Command, Request<'a>),
    Transaction(&'a Transaction),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    /// It names no key, and any node runs it.
    Anywhere,
    Here(Slot),
    DependsOnKeys(Slot),
    Refused(Refusal),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Refusal {
    CrossSlot,
    TryAgain,
    Down,
    DownForWrites,
    Unserved,
    Moved(Slot, NodeIndex),
    Ask(Slot, NodeIndex),
}

impl Subject<'_> {
    pub fn judge(self, keyspace: &Keyspace, scripts: &Scripts, standing: Standing) -> Verdict {
        let Some(routing) = keyspace.routing() else { return Verdict::Anywhere };
        let Some((slot, is_alone)) = self.first_slot() else { return Verdict::Anywhere };
        if is_alone && routing.open.contains(slot) {
            return Verdict::Here(slot);
        }
        let (routes, settings) = (&*routing.routes, keyspace.settings());
        let Some(owner) = routes.owner(slot) else { return Verdict::Refused(Refusal::Unserved) };
        if !is_alone {
            return Verdict::Refused(Refusal::CrossSlot);
        }
        let is_message = matches!(self, Self::Request(command, _) if command.is_shardless());
        let is_allowed_when_down = match is_message {
            true => settings.cluster_allow_pubsubshard_when_down,
            false => settings.cluster_allow_reads_when_down,
        };
        if !routes.is_up && !is_allowed_when_down {
            return Verdict::Refused(Refusal::Down);
        }
        if !routes.is_up && self.writes(scripts) {
            return Verdict::Refused(Refusal::DownForWrites);
        }
        let is_importing = routes.importing.contains(&slot);
        let is_leaving = destination(routes, slot).is_some();
        let is_migrate = matches!(self, Self::Request(command, _) if command.name == "migrate");
        let is_asked = is_importing && (standing.is_asking || self.asks());
        let may_read_copy = (standing.reads_replicas || is_message) && routes.is_copied(slot);
        if is_migrate && (is_importing || is_leaving) {
            Verdict::Here(slot)
        } else if !is_message && (is_asked || is_leaving) {
            Verdict::DependsOnKeys(slot)
        } else if is_asked || routes.is_own(slot) || may_read_copy && !self.writes(scripts) {
            Verdict::Here(slot)
        } else {
            Verdict::Refused(Refusal::Moved(slot, owner))
        }
    }

    /// Never `DependsOnKeys`. The shards of the keys are held.
    pub fn judge_by_keys(
        self,
        keyspace: &Keyspace,
        scripts: &Scripts,
        standing: Standing,
    ) -> Verdict {
        let verdict = self.judge(keyspace, scripts, standing);
        let (Verdict::DependsOnKeys(slot), Some(routing)) = (verdict, keyspace.routing()) else {
            return verdict;
        };
        let (mut first, mut has_several, mut has_present, mut has_missing) =
            (None, false, false, false);
        self.for_each_request(|command, request| {
            command.for_each_key(request, |key, _| {
                has_several |= *first.get_or_insert(key) != key;
                // A key on its way out is this node's until it has arrived, even if it has expired.
                let is_present = keyspace.revisit(key).is_some() || keyspace.is_in_transit(key);
                *(if is_present { &mut has_present } else { &mut has_missing }) = true;
            });
        });
        match destination(&routing.routes, slot) {
            _ if !has_missing => Verdict::Here(slot),
            Some(node) if !has_present => Verdict::Refused(Refusal::Ask(slot, node)),
            None if !has_several => Verdict::Here(slot),
            _ => Verdict::Refused(Refusal::TryAgain),
        }
    }

    /// The slot of its first key or shard channel, and whether all the others have the same.
    #[inline]
    pub fn first_slot(self) -> Option<(Slot, bool)> {
        let (mut first, mut is_alone) = (None, true);
        let mut note = |name: &[u8]| {
            let slot = Slot::of(name);
            is_alone &= *first.get_or_insert(slot) == slot;
        };
        self.for_each_request(|command, request| {
            command.for_each_key(request, |key, _| note(key));
            let channels = command.keys.iter().filter(|_| command.is_shardless());
            let indexes = channels.flat_map(|channels| channels.indexes(request));
            indexes.filter_map(|index| request.get(index)).for_each(&mut note);
        });
        first.map(|slot| (slot, is_alone))
    }

    /// A script counts only if it declares flags. Otherwise its commands are judged one by one.
    fn writes(self, scripts: &Scripts) -> bool {
        let mut writes = false;
        self.for_each_request(|command, request| {
            writes |= command.flags.has(Flags::WRITE)
                || declared_flags(scripts, command, request)
                    .is_some_and(|flags| !flags.forbids_writes());
        });
        writes
    }

    fn asks(self) -> bool {
        matches!(self, Self::Request(command, _) if command.flags.has(Flags::ASKING))
    }
}

impl<'a> Subject<'a> {
    #[inline]
    fn for_each_request(self, mut visit: impl FnMut(&'a Command, Request<'a>)) {
        match self {
            Self::Request(command, request) => visit(command, request),
            Self::Transaction(queue) => {
                queue.requests().for_each(|(command, request)| visit(command, request))
            }
        }
    }
}

impl Refusal {
    /// `keyspace` has the routes that it was made by.
    pub fn error(self, keyspace: &Keyspace, standing: Standing) -> Error {
        let redirect = |code, slot, node| {
            let endpoint = keyspace.routing().expect("a cluster node").routes.endpoint(node);
            let host = endpoint.host(keyspace.settings().cluster_preferred_endpoint_type);
            Error::from(format!("{code} {slot} {host}:{}", endpoint.port_for(standing.is_tls)))
        };
        Error::new(match self {
            Self::Moved(slot, node) => return redirect("MOVED", slot, node),
            Self::Ask(slot, node) => return redirect("ASK", slot, node),
            Self::CrossSlot => "CROSSSLOT Keys in request don't hash to the same slot",
            Self::TryAgain => "TRYAGAIN Multiple keys request during rehashing of slot",
            Self::Down => "CLUSTERDOWN The cluster is down",
            Self::DownForWrites => "CLUSTERDOWN The cluster is down and only accepts read commands",
            Self::Unserved => "CLUSTERDOWN Hash slot not served",
        })
    }

    pub fn error_in_script(self) -> Error {
        Error::new(match self {
            Self::Down => "ERR Script attempted to execute a command while the cluster is down",
            Self::DownForWrites => {
                "ERR Script attempted to execute a write command while the cluster is down and readonly"
            }
            _ => "ERR Script attempted to access a non local key in a cluster node",
        })
    }
}

impl Error {
    /// Whether it is a `Refusal`'s. Cluster clients act on those, so EXEC passes them on as they are.
    pub fn is_from_routing(&self) -> bool {
        let codes = ["MOVED ", "ASK ", "CROSSSLOT ", "TRYAGAIN ", "CLUSTERDOWN "];
        codes.iter().any(|code| self.text().starts_with(code.as_bytes()))
    }
}

/// Where the keys of one of this node's slots are going.
fn destination(routes: &Routes, slot: Slot) -> Option<NodeIndex> {
    routes.migrating.get(&slot).copied().filter(|_| routes.is_own(slot))
}
