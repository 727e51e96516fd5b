//! Random runs of faults, after which the cluster must come together again by itself.

use super::World;
use crate::base::slot::Slot;
use crate::cluster::{SlotOrder, Urgency};

const TIMEOUT: u64 = 1000;

/// `SEEDS=1000 cargo test --lib cluster::simulation` tries more.
fn seeds(usual: u64) -> impl Iterator<Item = u64> {
    let count = std::env::var("SEEDS").map_or(usual, |count| count.parse().unwrap());
    (0..count).inspect(|seed| println!("seed {seed}"))
}

impl World {
    fn any_host(&mut self) -> usize {
        self.random.usize(..self.hosts.len())
    }

    fn strike(&mut self) {
        let (host, other) = (self.any_host(), self.any_host());
        let is_up = self.hosts[host].member.is_some();
        match self.random.u32(..10) {
            0 | 1 if is_up => self.crash(host),
            2 if is_up => {
                self.crash(host);
                self.start(host);
            }
            3 => self.network.isolate(&[host]),
            4 => {
                let side: Vec<_> = (0..self.hosts.len() / 2).map(|_| self.any_host()).collect();
                self.network.heal();
                self.network.isolate(&side);
            }
            5 => self.network.cut_one_way(host, other),
            6 if is_up => {
                let urgency = if self.random.bool() { Urgency::Orderly } else { Urgency::Force };
                _ = self.order(host, |member| member.fail_over(urgency));
            }
            7 => self.start_all(),
            _ => self.network.heal(),
        }
    }

    /// The orders that take an epoch without votes.
    fn meddle(&mut self) {
        let (host, other) = (self.any_host(), self.any_host());
        if self.hosts[host].member.is_none() || self.hosts[other].member.is_none() {
            return;
        }
        let slots = &self.member(other).view().myself().slots;
        match slots.iter().nth(1).filter(|_| self.member(host).view().myself().is_voter()) {
            Some(slot) if host != other => self.move_slot(slot, other, host),
            _ => _ = self.order(host, |member| member.fail_over(Urgency::Takeover)),
        }
    }

    /// As `redis-cli` does it. A step that is refused ends it.
    pub fn move_slot(&mut self, slot: Slot, source: usize, target: usize) {
        let (from, to) = (self.id(source), self.id(target));
        let steps = [
            (target, SlotOrder::Importing(from.bytes())),
            (source, SlotOrder::Migrating(to.bytes())),
            (target, SlotOrder::Node(to.bytes())),
            (source, SlotOrder::Node(to.bytes())),
        ];
        for (host, step) in steps {
            if self.order(host, |member| member.set_slot(slot, step, false)).is_err() {
                _ = self.order(target, |member| member.set_slot(slot, SlotOrder::Stable, false));
                return;
            }
        }
    }

    fn start_all(&mut self) {
        for index in 0..self.hosts.len() {
            if self.hosts[index].member.is_none() {
                self.start(index);
            }
        }
    }

    fn storm(&mut self, blows: usize, blow: impl Fn(&mut Self)) {
        self.network.max_delay = [5, 50, 300][self.random.usize(..3)];
        (self.network.loss, self.network.breakage) = (self.random.u32(..50), self.random.u32(..20));
        for _ in 0..blows {
            blow(self);
            let pause = self.random.i64(0..3 * TIMEOUT as i64);
            self.run_for(pause);
        }
        (self.network.max_delay, self.network.loss, self.network.breakage) = (5, 0, 0);
        self.network.heal();
        self.start_all();
        self.settle();
    }
}

#[test]
fn no_slot_has_two_masters_in_one_epoch_and_the_cluster_converges() {
    let mut votes = 0;
    for seed in seeds(8) {
        let (masters, size) = [(3, 6), (3, 9), (4, 7), (5, 10)][seed as usize % 4];
        let mut world = World::cluster(seed, masters, size, TIMEOUT);
        world.storm(20, World::strike);
        votes += world.audit.vote_count();
    }
    assert!(votes > 20, "the storms caused only {votes} votes");
}

#[test]
fn the_cluster_converges_even_if_an_operator_takes_epochs_during_the_faults() {
    for seed in seeds(4) {
        let mut world = World::cluster(seed, 3, 7, TIMEOUT);
        world.audit.allows_collisions = true;
        world.storm(
            20,
            |world| if world.random.u32(..3) == 0 { world.meddle() } else { world.strike() },
        );
    }
}

#[test]
fn a_hundred_nodes_get_over_crashes_and_a_partition() {
    let mut world = World::cluster(1, 50, 100, 5000);
    (world.network.max_delay, world.network.loss) = (30, 5);
    [0, 1, 2].into_iter().for_each(|host| world.crash(host));
    world.network.isolate(&[3, 4, 60, 61]);
    let is_replaced =
        |world: &World| (50..55).all(|host| world.member(host).view().myself().is_voter());
    world.run_until(60_000, is_replaced);
    assert!(!world.member(3).is_up() && !world.member(4).is_up());
    world.network.loss = 0;
    world.network.heal();
    world.start_all();
    world.settle();
    for host in 0..5 {
        assert_eq!(world.member(host).view().myself().master(), Some(world.id(host + 50)));
    }
}

#[test]
fn a_seed_decides_the_whole_run() {
    let disks = || {
        let mut world = World::cluster(7, 3, 6, TIMEOUT);
        world.storm(4, World::strike);
        world.hosts.into_iter().map(|host| host.disk).collect::<Vec<_>>()
    };
    assert_eq!(disks(), disks());
}
