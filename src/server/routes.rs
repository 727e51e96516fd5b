//! How a change to the cluster reaches the cores. Any thread may call these, and neither waits.

use super::Server;
use crate::base::slot_set::SlotSet;
use crate::cluster::Routes;

impl Server {
    /// Every hold of a latch that begins after this goes by these routes. Callers take turns.
    pub fn publish_routes(&self, routes: Routes) {
        if self.shards.set_routes(routes) {
            self.hurry_shards();
        }
    }

    /// Has the keys of slots that are no longer this node's deleted in the background.
    pub fn drop_slots(&self, slots: &SlotSet) {
        if !slots.is_empty() {
            self.shards.add_lost_slots(slots);
            self.hurry_shards();
        }
    }
}
