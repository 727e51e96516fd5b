//! Whole clusters in one thread, on a virtual clock. A seed decides everything, so a failure replays.
//!
//! Each [`Host`] runs the real state machine, and keeps only its `nodes.conf` through a restart.
//! The network carries real bytes. Unlike TCP it can also lose a message and go on.

mod audit;
mod network;
mod storms;
mod tests;

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};

use self::audit::Audit;
use self::network::{Event, Network};
use super::id::NodeId;
use super::node::{Address, Role};
use super::wire::Publication;
use super::{Action, Member, Options, Output, Progress, Topology};
use crate::base::clock::Timestamp;
use crate::base::slot::{SLOT_COUNT, Slot};
use crate::config::Settings;

pub struct World {
    pub now: Timestamp,
    pub random: fastrand::Rng,
    pub hosts: Vec<Host>,
    pub network: Network,
    pub audit: Audit,
    /// By their time, and then in the order in which they were made.
    events: BTreeMap<(i64, u64), Event>,
    event_count: u64,
}

pub struct Host {
    /// `None` while it is down.
    pub member: Option<Member>,
    pub options: Options,
    pub ip: IpAddr,
    pub disk: String,
    /// Stands for its data. A master that serves takes one write a tick.
    pub progress: Progress,
    pub upstream: Option<Address>,
    pub delivered: Vec<Publication>,
    /// How often it has started.
    life: u32,
}

impl World {
    /// Fresh nodes that know nothing of each other.
    pub fn new(seed: u64, size: usize, node_timeout: u64) -> Self {
        let settings = Settings { cluster_node_timeout: node_timeout, ..Settings::default() };
        let host = |index: usize| Host {
            member: None,
            options: Options::new(&settings),
            ip: Ipv4Addr::new(10, 0, 0, index as u8 + 1).into(),
            disk: String::new(),
            progress: Progress::default(),
            upstream: None,
            delivered: Vec::new(),
            life: 0,
        };
        let mut world = Self {
            now: Timestamp(1_700_000_000_000),
            random: fastrand::Rng::with_seed(seed),
            hosts: (0..size).map(host).collect(),
            network: Network::new(size),
            audit: Audit::default(),
            events: BTreeMap::new(),
            event_count: 0,
        };
        (0..size).for_each(|index| world.start(index));
        world
    }

    /// A working cluster, set up as `redis-cli` would. Host `i` follows host `i % masters`.
    pub fn cluster(seed: u64, masters: usize, size: usize, node_timeout: u64) -> Self {
        let mut world = Self::new(seed, size, node_timeout);
        for index in 0..size {
            world.order(index, |member| member.set_config_epoch(index as u64 + 1)).unwrap();
        }
        for index in 0..masters {
            let share = index * SLOT_COUNT / masters..(index + 1) * SLOT_COUNT / masters;
            world.order(index, |member| member.add_slots(share.filter_map(Slot::new))).unwrap();
        }
        (1..size).for_each(|index| world.meet(index, 0));
        world.settle();
        for index in masters..size {
            let master = world.id(index % masters);
            world.order(index, |member| member.replicate(master.bytes(), false)).unwrap();
        }
        world.settle();
        world
    }

    pub fn member(&self, index: usize) -> &Member {
        self.hosts[index].member.as_ref().expect("a host that is up")
    }

    pub fn id(&self, index: usize) -> NodeId {
        self.member(index).view().me
    }

    pub fn role(&self, index: usize) -> Role {
        self.member(index).view().myself().role
    }

    pub fn running(&self) -> impl Iterator<Item = usize> {
        (0..self.hosts.len()).filter(|&index| self.hosts[index].member.is_some())
    }

    pub fn start(&mut self, index: usize) {
        let (host, mut random) = (&mut self.hosts[index], self.random.fork());
        let view = match host.disk.as_str() {
            "" => Topology::alone(&mut random, self.now),
            text => Topology::from_file(text, false, &mut random, self.now).unwrap(),
        };
        host.member = Some(Member::new(view, host.options.clone(), random, self.now));
        (host.life, host.progress.fed, host.upstream) = (host.life + 1, None, None);
        let (life, phase) = (host.life, self.random.i64(0..100));
        self.schedule(phase, Event::Tick { host: index, life });
        self.order(index, |_| ());
    }

    pub fn crash(&mut self, index: usize) {
        self.hosts[index].member = None;
        self.drop_wires_of(index);
    }

    pub fn meet(&mut self, index: usize, other: usize) {
        let other = &self.hosts[other];
        let address = Address { host: other.ip.to_string(), ..other.options.address.clone() };
        self.order(index, |member| member.meet(address)).unwrap();
    }

    pub fn configure(&mut self, index: usize, change: impl FnOnce(&mut Options)) {
        change(&mut self.hosts[index].options);
        let options = self.hosts[index].options.clone();
        self.order(index, |member| member.configure(options));
    }

    /// Lets a running host do something, and is its driver.
    pub fn order<R>(&mut self, index: usize, work: impl FnOnce(&mut Member) -> R) -> R {
        let host = &mut self.hosts[index];
        let member = host.member.as_mut().expect("a host that is up");
        let is_starved = host.upstream.is_some() && host.progress.fed.is_none();
        member.observe(self.now, if is_starved { Progress::default() } else { host.progress });
        let result = work(member);
        if let Some(end) = member.pause() {
            member.paused(end, host.progress.offset);
        }
        let Output { file, actions } = member.take_output();
        if let Some(text) = file {
            self.audit.note_claim(member.view());
            host.disk = text;
            let upstream = member.upstream();
            if upstream != host.upstream && upstream != Some(Address::default()) {
                (host.upstream, host.progress.fed) = (upstream, None);
            }
        }
        for action in actions {
            match action {
                Action::Connect { link, host, .. } => self.dial((index, link), &host),
                Action::Send(link, bytes) => self.transmit((index, link), bytes),
                Action::Close(link) => self.hang_up((index, link)),
                Action::Deliver(publication) => self.hosts[index].delivered.push(publication),
            }
        }
        result
    }

    pub fn run_for(&mut self, millis: i64) {
        let end = self.now.0 + millis;
        while let Some(entry) = self.events.first_entry().filter(|entry| entry.key().0 <= end) {
            let ((time, _), event) = entry.remove_entry();
            self.now = Timestamp(time);
            self.handle(event);
        }
        self.now = Timestamp(end);
    }

    /// Returns the milliseconds that it took.
    #[track_caller]
    pub fn run_until(&mut self, limit: i64, condition: impl Fn(&Self) -> bool) -> i64 {
        let start = self.now.0;
        while !condition(self) {
            assert!(self.now.0 - start < limit, "it never happened: {:?}", self.disagreement());
            self.run_for(100);
        }
        self.now.0 - start
    }

    #[track_caller]
    pub fn settle(&mut self) {
        let limit = 30 * self.hosts[0].options.node_timeout + 20_000;
        self.run_until(limit, |world| world.disagreement().is_none());
    }

    fn schedule(&mut self, delay: i64, event: Event) {
        self.event_count += 1;
        self.events.insert((self.now.0 + delay, self.event_count), event);
    }

    fn tick(&mut self, index: usize) {
        let host = &self.hosts[index];
        let member = self.member(index);
        let source = host.upstream.as_ref().and_then(|master| self.host_at(&master.host));
        let source = source.filter(|&source| {
            let is_master = |it: &Member| Some(it.view().me) == member.view().myself().master();
            self.hosts[source].member.as_ref().is_some_and(is_master)
                && self.network.carries(source, index)
        });
        let mut progress = host.progress;
        if let Some(source) = source {
            (progress.offset, progress.fed) = (self.hosts[source].progress.offset, Some(self.now));
        } else if member.is_up() && member.pause().is_none() && member.view().myself().is_voter() {
            progress.offset += 1;
        }
        self.hosts[index].progress = progress;
        let next = self.order(index, |member| {
            member.tick();
            member.next_tick()
        });
        let life = self.hosts[index].life;
        self.schedule(next.0 - self.now.0, Event::Tick { host: index, life });
    }

    fn host_at(&self, ip: &str) -> Option<usize> {
        let ip: IpAddr = ip.parse().ok()?;
        self.hosts.iter().position(|host| host.ip == ip)
    }
}
