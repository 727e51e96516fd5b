//! Replica migration: a master that has lost all its replicas gets one from a master that has most.
//!
//! Every replica works out the same answer, the one with the lowest id, so only that one moves.

use std::collections::BTreeMap;

use super::Member;
use crate::cluster::id::NodeId;

/// After a failover, the old master's other replicas get this long to find the new one.
const ORPHAN_MILLIS: i64 = 5000;

impl Member {
    pub(super) fn offer_spare(&mut self) {
        let Some(master) = self.view.myself().master() else { return };
        let working = self.view.replicas_of(master).filter(|node| node.is_up()).count();
        let is_spare = working > self.options.migration_barrier.max(1);
        if !is_spare || !self.options.allows_replica_migration || !self.is_up() {
            return self.view.nodes.iter_mut().for_each(|node| node.history.orphaned = None);
        }
        let mut replicas: BTreeMap<NodeId, Vec<NodeId>> = BTreeMap::new();
        for node in self.view.nodes.iter().filter(|node| !node.has_failed()) {
            if let Some(master) = self.view.master_of(node).filter(|it| !it.has_failed()) {
                replicas.entry(master.id).or_default().push(node.id);
            }
        }
        let mut orphan = None;
        for node in self.view.nodes.iter_mut() {
            let is_wanting = node.history.wants_replica && node.is_voter() && !node.has_failed();
            if !is_wanting || replicas.contains_key(&node.id) {
                node.history.orphaned = None;
            } else if self.now.0 - node.history.orphaned.get_or_insert(self.now).0 > ORPHAN_MILLIS {
                orphan = orphan.or(Some(node.id));
            }
        }
        let most = replicas.values().map(Vec::len).max().unwrap_or(0);
        let chosen = replicas.values().filter(|all| all.len() == most).flatten().min();
        if let Some(orphan) = orphan.filter(|_| chosen == Some(&self.view.me)) {
            tracing::info!("Master {orphan} has no replica left, and this one can be spared");
            self.follow(orphan);
        }
    }
}
