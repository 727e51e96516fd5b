//! One node's part in the cluster's protocol, with no I/O.
//!
//! Its driver reports the time, links, messages and the state of replication, and operators give it
//! orders. The driver then takes an [`Output`], stores its file, and only after that carries out
//! its actions. So no vote or epoch is on the wire before it is on the disk.

mod election;
mod failure;
mod gossip;
mod handover;
mod handshake;
mod health;
mod links;
mod options;
mod orders;
mod ownership;
mod roles;
mod routing;
mod sending;
mod spares;

use std::collections::BTreeMap;

use bytes::Bytes;

pub use self::handover::Urgency;
pub use self::links::{Ends, LinkId};
pub use self::options::{Options, bus_port};
pub use self::orders::{Refusal, SlotOrder};
use super::id::NodeId;
use super::topology::Topology;
use super::wire::{Body, Header, Heartbeat, Kind, Message, Publication};
use crate::base::clock::Timestamp;
use crate::base::slot_set::SlotSet;

const TICK_MILLIS: i64 = 100;
/// While clients wait for a manual failover, the replica looks at its offset this often.
const HURRIED_TICK_MILLIS: i64 = 5;

pub struct Member {
    view: Topology,
    options: Options,
    random: fastrand::Rng,
    now: Timestamp,
    ticked: Timestamp,
    /// When a peer was last pinged out of turn.
    sampled: Timestamp,
    /// A peer has reached it since it started.
    knows_own_host: bool,
    links: links::Links,
    /// Slots whose owner has stopped claiming them. They stay with it until another does.
    disowned: SlotSet,
    /// Forgotten nodes, and until when rumours of them are ignored.
    bans: BTreeMap<NodeId, Timestamp>,
    health: health::Health,
    progress: Progress,
    election: Option<election::Election>,
    handover: Option<handover::Handover>,
    traffic: Traffic,
    /// For tests: messages of the kind with this number are received and then ignored.
    pub ignored_kind: Option<u16>,
    actions: Vec<Action>,
    due: Due,
}

/// The state of this node's replication.
#[derive(Clone, Copy, Default)]
pub struct Progress {
    pub offset: u64,
    /// When a replica last had word on a working link to its present master. Until it has had any,
    /// its offset is zero.
    pub fed: Option<Timestamp>,
    /// It holds only part of a snapshot.
    pub is_loading: bool,
}

pub struct Output {
    /// The new text of `nodes.conf`.
    pub file: Option<String>,
    pub actions: Vec<Action>,
}

#[derive(Debug)]
pub enum Action {
    /// The driver answers with `connected` or `closed`.
    Connect {
        link: LinkId,
        host: String,
        port: u16,
    },
    /// The driver answers with `sent`, as the bytes go.
    Send(LinkId, Bytes),
    Close(LinkId),
    /// For this node's subscribers.
    Deliver(Publication),
}

/// Counts of messages by their kind's number.
#[derive(Default)]
pub struct Traffic {
    pub sent: [u64; Kind::ALL.len()],
    pub received: [u64; Kind::ALL.len()],
    /// Links that were closed because too much waited to be sent.
    pub overflows: u64,
}

/// What changes have made necessary.
#[derive(Default)]
struct Due {
    save: bool,
    survey: bool,
    routes: bool,
    /// This node's own role or slots have changed, which all should hear at once.
    announcement: bool,
    /// An operator has named this node's master, perhaps the one that it had.
    relink: bool,
    /// Slots that another master has taken from this one, with whatever keys were left in them.
    lost: SlotSet,
}

impl Member {
    pub fn new(view: Topology, options: Options, random: fastrand::Rng, now: Timestamp) -> Self {
        let mut member = Self {
            view,
            options,
            random,
            now,
            ticked: Timestamp::default(),
            sampled: now,
            knows_own_host: false,
            links: links::Links::default(),
            disowned: SlotSet::default(),
            bans: BTreeMap::new(),
            health: health::Health::default(),
            progress: Progress::default(),
            election: None,
            handover: None,
            traffic: Traffic::default(),
            ignored_kind: None,
            actions: Vec::new(),
            due: Due::default(),
        };
        member.describe_myself();
        member.note_change();
        member
    }

    /// The only node of a cluster that has no bus, and is always up.
    pub fn emulated(options: Options, mut random: fastrand::Rng, now: Timestamp) -> Self {
        let view = Topology::alone(&mut random, now).with_every_slot();
        let mut member = Self::new(view, options, random, now);
        member.health.presume_up();
        member
    }

    pub fn view(&self) -> &Topology {
        &self.view
    }

    pub fn options(&self) -> &Options {
        &self.options
    }

    pub fn traffic(&self) -> &Traffic {
        &self.traffic
    }

    /// What follows happens at this time, and with replication this far.
    pub fn observe(&mut self, now: Timestamp, progress: Progress) {
        (self.now, self.progress) = (self.now.max(now), progress);
        self.view.myself_mut().offset = progress.offset;
    }

    pub fn next_tick(&self) -> Timestamp {
        let pause = if self.is_catching_up() { HURRIED_TICK_MILLIS } else { TICK_MILLIS };
        Timestamp(self.ticked.0 + pause)
    }

    /// Does what is due by the clock. The driver first passes on all that has arrived, so that a
    /// stall of its own does not look like the peers' silence.
    pub fn tick(&mut self) {
        if self.now < self.next_tick() {
            return;
        }
        self.notice_stall();
        self.ticked = self.now;
        self.bans.retain(|_, end| *end > self.now);
        self.expire_handshakes();
        self.tend_links();
        self.probe_peers();
        self.tend_handover();
        self.campaign();
        self.offer_spare();
        self.judge();
    }

    pub fn receive(&mut self, link: LinkId, Message { header, body }: Message) {
        if !self.links.hear(link, self.now) {
            return;
        }
        if let Some(count) = self.traffic.received.get_mut(usize::from(body.number())) {
            *count += 1;
        }
        if self.ignored_kind == Some(body.number()) {
            return;
        }
        let is_known = self.identify(link, &header, &body);
        if is_known {
            self.take_header(&header);
        }
        match body {
            Body::Heartbeat(kind, heartbeat) => {
                if is_known {
                    self.take_heartbeat(link, kind, &header, heartbeat);
                }
                self.answer(link, kind, &header, is_known);
            }
            _ if !is_known => {}
            Body::Fail(id) => self.take_verdict(header.sender, id),
            Body::Publish(publication) => self.actions.push(Action::Deliver(publication)),
            Body::VoteRequest => self.consider_vote(link, &header),
            Body::Vote => self.count_vote(&header),
            Body::Update(claim) => self.take_update(&claim),
            Body::HandoverRequest => self.begin_yielding(header.sender),
            Body::Foreign(_) => {}
        }
    }

    pub fn take_output(&mut self) -> Output {
        self.digest();
        if std::mem::take(&mut self.due.announcement) {
            self.tell_peers(|_| true);
        }
        let file = std::mem::take(&mut self.due.save).then(|| self.view.to_file());
        Output { file, actions: std::mem::take(&mut self.actions) }
    }

    fn take_header(&mut self, header: &Header) {
        if header.current_epoch > self.view.current_epoch {
            self.view.current_epoch = header.current_epoch;
            self.due.save = true;
        }
        let sender = &mut self.view.nodes[header.sender];
        (sender.contact.heard, sender.offset) = (self.now, header.offset);
        self.take_final_offset(header);
    }

    fn take_heartbeat(&mut self, link: LinkId, kind: Kind, header: &Header, beat: Heartbeat) {
        if self.links.is_outbound(link) && kind == Kind::Pong {
            self.take_answer(header.sender);
        } else if !self.links.is_outbound(link) && kind != Kind::Pong {
            self.take_address(link, header);
        }
        if !self.is_overtaken(header) {
            self.take_role(header);
            self.compare_slots(link, header);
            self.break_tie(header);
            self.take_names(header, &beat);
        }
        beat.rumours.into_iter().for_each(|rumour| self.take_rumour(header.sender, rumour));
        beat.bans.into_iter().for_each(|(id, seconds)| self.take_ban(id, seconds));
    }

    /// The topology has changed.
    fn note_change(&mut self) {
        (self.due.save, self.due.survey, self.due.routes) = (true, true, true);
    }

    /// Draws the conclusions from a run of changes.
    pub fn digest(&mut self) {
        if self.due.survey {
            self.leave_chain();
            self.view.align_groups();
            self.due.survey = false;
            self.survey();
        }
    }

    fn millis_since(&self, time: Timestamp) -> i64 {
        self.now.0 - time.0
    }

    fn in_millis(&self, millis: i64) -> Timestamp {
        Timestamp(self.now.0 + millis)
    }
}
