//! A cluster's routes as the cores see them, and deleting the keys of slots that are lost.
//!
//! Any thread may publish routes. A core reads them with the settings, whenever it has taken
//! latches, so work that is under way ends by the old ones and all later work goes by the new.

use std::sync::Arc;

use super::place::Place;
use super::{Keyspace, Shards};
use crate::base::clock::Budget;
use crate::base::ids::DatabaseId;
use crate::base::lock::lock;
use crate::base::slot::Slot;
use crate::base::slot_set::SlotSet;
use crate::cluster::Routes;
use crate::collections::table::Element;

/// How many keys are deleted between two looks at the clock.
const DROPPED_STEP: usize = 32;

#[derive(Clone, Default)]
pub struct Routing {
    /// The slots in which any command simply runs.
    pub open: SlotSet,
    /// Those in which a read simply runs for a client that has said READONLY.
    pub open_to_readers: SlotSet,
    /// Those that still have keys from before they were lost.
    pub lost: SlotSet,
    pub routes: Arc<Routes>,
    /// Greater than that of any earlier one.
    pub number: u64,
}

impl Routing {
    fn derive_sets(&mut self) {
        let routes = &*self.routes;
        if routes.master.is_some() {
            self.lost = SlotSet::default();
        }
        let served = Slot::all().filter(|_| routes.is_up);
        self.open = served.clone().filter(|&slot| routes.is_own(slot)).collect();
        self.open_to_readers = served.filter(|&slot| routes.is_copied(slot)).collect();
        let unstable = routes.migrating.keys().chain(&routes.importing).copied();
        for slot in unstable.chain(self.lost.iter()) {
            self.open.remove(slot);
            self.open_to_readers.remove(slot);
        }
    }
}

impl Shards {
    /// Says whether they differ from the last.
    pub fn set_routes(&self, routes: Routes) -> bool {
        let is_new = self.routing().is_some_and(|routing| *routing.routes != routes);
        if is_new {
            self.change_routing(|routing| routing.routes = Arc::new(routes));
        }
        is_new
    }

    pub fn add_lost_slots(&self, slots: &SlotSet) {
        self.change_routing(|routing| slots.iter().for_each(|slot| _ = routing.lost.insert(slot)));
    }

    pub(super) fn routing(&self) -> Option<Arc<Routing>> {
        self.routing.as_ref().map(|routing| Arc::clone(&lock(routing)))
    }

    fn change_routing(&self, change: impl FnOnce(&mut Routing)) {
        let Some(mut shared) = self.routing.as_ref().map(lock) else { return };
        let routing = Arc::make_mut(&mut shared);
        change(routing);
        routing.derive_sets();
        routing.number += 1;
        self.settings_version.adjust(1, 0);
    }
}

impl Keyspace {
    /// As of the last `refresh`. There is one only with `cluster-enabled yes`.
    #[inline]
    pub fn routing(&self) -> Option<&Arc<Routing>> {
        self.scene.routing.as_ref()
    }

    /// Whether some keys are about to be deleted because another server has them or their slot.
    /// Every shard is held.
    pub fn has_leaving_keys(&self) -> bool {
        let has_keys = |slot| self.count_keys_in_slot(slot) > 0;
        self.has_transit() || self.shards.routing().is_some_and(|it| it.lost.iter().any(has_keys))
    }

    /// Deletes some keys of the lost slots of the core's own shard, which is held. Says whether it
    /// should be called again soon.
    pub fn drop_lost_keys(&mut self, budget: &Budget) -> bool {
        let may_write = self.pause().is_none() && !self.is_replica();
        let is_due = |routing: &&Arc<Routing>| may_write && !routing.lost.is_empty();
        let Some(routing) = self.routing().filter(is_due).cloned() else { return false };
        let (mut emptied, mut is_unfinished) = (Vec::new(), false);
        self.select(DatabaseId(0));
        for slot in routing.lost.iter() {
            if self.shards.slots.shard_of_slot(slot) == self.home {
                is_unfinished = !self.empty_slot(slot, budget);
                if is_unfinished {
                    break;
                }
                emptied.push(slot);
            }
        }
        if !emptied.is_empty() {
            self.shards.change_routing(|routing| {
                emptied.into_iter().for_each(|slot| routing.lost.remove(slot));
            });
        }
        is_unfinished
    }

    /// Says whether the budget was enough.
    fn empty_slot(&mut self, slot: Slot, budget: &Budget) -> bool {
        while self.count_keys_in_slot(slot) > 0 {
            let keys: Vec<_> = self.keys_in_slot(slot).take(DROPPED_STEP).map(Vec::from).collect();
            keys.iter().for_each(|key| self.place_of(key).drop_key(key));
            if budget.is_spent() {
                return false;
            }
        }
        true
    }
}

impl Place<'_> {
    /// The key lives on in another node, so no notification says that it was deleted.
    fn drop_key(&mut self, key: &[u8]) {
        let Some(position) = self.table().find(key) else { return };
        if self.scene.journal.is_on {
            self.scene.journal.record_removal(self.database, key);
        }
        let entry = self.take(position);
        let was_notifying = std::mem::replace(&mut self.scene.is_notifying, false);
        self.announce(entry.key(), super::Event::DELETE, 1);
        self.scene.is_notifying = was_notifying;
        self.shard.discard(entry);
    }
}
