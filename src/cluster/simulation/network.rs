//! Connections between simulated hosts, with delay, loss and cuts.

use std::collections::BTreeMap;

use bytes::Bytes;

use super::World;
use crate::cluster::{Decoder, Ends, LinkId};

/// A host, and its name for a link.
pub type Port = (usize, LinkId);

pub struct Network {
    pub max_delay: i64,
    /// Of a thousand messages, how many vanish, and how many break their connection.
    pub loss: u32,
    pub breakage: u32,
    /// For each sender, the receivers that it cannot reach.
    cuts: Vec<Vec<bool>>,
    wires: BTreeMap<Port, Wire>,
}

/// One end of a connection.
struct Wire {
    far: Port,
    decoder: Decoder,
    /// When the last thing that was sent from here arrives, which nothing later may overtake.
    last_arrival: i64,
}

/// One that concerns an earlier life of its host has no effect.
pub enum Event {
    Tick { host: usize, life: u32 },
    Dial { from: Port, life: u32, to: Option<usize> },
    Arrival { at: Port, life: u32, bytes: Bytes },
    Reset { at: Port, life: u32 },
}

impl Network {
    pub fn new(size: usize) -> Self {
        let cuts = vec![vec![false; size]; size];
        Self { max_delay: 5, loss: 0, breakage: 0, cuts, wires: BTreeMap::new() }
    }

    pub fn carries(&self, from: usize, to: usize) -> bool {
        !self.cuts[from][to]
    }

    pub fn cut_one_way(&mut self, from: usize, to: usize) {
        self.cuts[from][to] = true;
    }

    /// These hosts reach only each other.
    pub fn isolate(&mut self, side: &[usize]) {
        for outside in (0..self.cuts.len()).filter(|host| !side.contains(host)) {
            for &inside in side {
                (self.cuts[inside][outside], self.cuts[outside][inside]) = (true, true);
            }
        }
    }

    pub fn heal(&mut self) {
        self.cuts.iter_mut().for_each(|row| row.fill(false));
    }
}

impl World {
    pub(super) fn handle(&mut self, event: Event) {
        let (Event::Tick { host, life }
        | Event::Dial { from: (host, _), life, .. }
        | Event::Arrival { at: (host, _), life, .. }
        | Event::Reset { at: (host, _), life }) = event;
        if self.hosts[host].life != life || self.hosts[host].member.is_none() {
            return;
        }
        match event {
            Event::Tick { .. } => self.tick(host),
            Event::Dial { from, to, .. } => self.establish(from, to),
            Event::Arrival { at, bytes, .. } => self.arrive(at, &bytes),
            Event::Reset { at, .. } => {
                self.network.wires.remove(&at);
                self.order(host, |member| member.closed(at.1));
            }
        }
    }

    pub(super) fn dial(&mut self, from: Port, ip: &str) {
        let (life, delay) = (self.hosts[from.0].life, self.delay());
        self.schedule(delay, Event::Dial { from, life, to: self.host_at(ip) });
    }

    pub(super) fn transmit(&mut self, from: Port, bytes: Bytes) {
        self.hosts[from.0].member.as_mut().unwrap().sent(from.1, bytes.len());
        let luck = self.random.u32(..1000);
        if luck < self.network.breakage {
            self.schedule(0, Event::Reset { at: from, life: self.hosts[from.0].life });
            self.hang_up(from);
        } else if luck >= self.network.breakage + self.network.loss {
            self.carry(from, |at, life| Event::Arrival { at, life, bytes });
        }
    }

    pub(super) fn hang_up(&mut self, from: Port) {
        self.carry(from, |at, life| Event::Reset { at, life });
        self.network.wires.remove(&from);
    }

    /// Half of the time the peers are not told, as when a machine loses its power.
    pub(super) fn drop_wires_of(&mut self, host: usize) {
        let ports: Vec<_> = self.network.wires.keys().filter(|at| at.0 == host).copied().collect();
        if self.random.bool() {
            ports.into_iter().for_each(|port| self.hang_up(port));
        }
        self.network.wires.retain(|at, wire| at.0 != host && wire.far.0 != host);
    }

    fn establish(&mut self, from: Port, to: Option<usize>) {
        let carries =
            |to: &usize| self.network.carries(from.0, *to) && self.network.carries(*to, from.0);
        let Some(to) = to.filter(carries).filter(|_| self.member(from.0).link(from.1).is_some())
        else {
            return;
        };
        if self.hosts[to].member.is_none() {
            return self.order(from.0, |member| member.closed(from.1));
        }
        let (caller, callee) = (self.hosts[from.0].ip, self.hosts[to].ip);
        let far = (to, self.order(to, |it| it.accepted(Ends { local: callee, remote: caller })));
        for (near, far) in [(from, far), (far, from)] {
            let wire = Wire { far, decoder: Decoder::new(false), last_arrival: 0 };
            self.network.wires.insert(near, wire);
        }
        self.order(from.0, |it| it.connected(from.1, Ends { local: caller, remote: callee }));
    }

    fn carry(&mut self, from: Port, event: impl FnOnce(Port, u32) -> Event) {
        let arrival = self.now.0 + self.delay();
        let Some(wire) = self.network.wires.get_mut(&from) else { return };
        wire.last_arrival = wire.last_arrival.max(arrival);
        let (far, delay) = (wire.far, wire.last_arrival - self.now.0);
        if self.network.carries(from.0, far.0) {
            self.schedule(delay, event(far, self.hosts[far.0].life));
        }
    }

    fn arrive(&mut self, at: Port, bytes: &[u8]) {
        let Some(wire) = self.network.wires.get_mut(&at) else { return };
        wire.decoder.push(bytes);
        let message = wire.decoder.next(0).unwrap().unwrap();
        self.audit.note_message(&message);
        self.order(at.0, |member| member.receive(at.1, message));
    }

    fn delay(&mut self) -> i64 {
        self.random.i64(1..=self.network.max_delay)
    }
}
