//! A failover that an operator asks for, which loses no write.
//!
//! The replica asks its master to pause writes. The master then marks its messages, which makes
//! the offset in them final. Once the replica has that much, it stands for election.

use super::election::Election;
use super::{Member, Refusal};
use crate::base::clock::Timestamp;
use crate::cluster::id::NodeId;
use crate::cluster::wire::{Body, Header, Kind};

/// After this the replica gives up. The master waits twice as long, since the news of a victory at
/// the last moment must still find it paused.
const HANDOVER_MILLIS: i64 = 5000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Urgency {
    Orderly,
    /// Without the master.
    Force,
    /// Without the master, and without votes.
    Takeover,
}

pub struct Handover {
    end: Timestamp,
    stage: Stage,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    /// The master waits for its writes to stop, and then has this offset.
    Yielding {
        heir: NodeId,
        offset: Option<u64>,
    },
    /// The replica waits to hear that offset, and then to reach it.
    CatchingUp {
        offset: Option<u64>,
    },
    Standing,
}

impl Member {
    pub fn fail_over(&mut self, urgency: Urgency) -> Result<(), Refusal> {
        let myself = self.view.myself();
        if !myself.is_replica() {
            return Err(Refusal::NotReplica);
        }
        let master = self.view.master_of(myself).ok_or(Refusal::MasterUnknown)?;
        let link = master.contact.outbound.filter(|_| master.contact.is_connected);
        let end = self.in_millis(HANDOVER_MILLIS);
        match urgency {
            Urgency::Orderly => {
                let link = link.filter(|_| !master.has_failed()).ok_or(Refusal::MasterDown)?;
                tracing::info!("Manual failover: asking the master to pause its writes");
                self.handover = Some(Handover { end, stage: Stage::CatchingUp { offset: None } });
                self.send(link, Body::HandoverRequest);
            }
            Urgency::Force => self.stand(end),
            Urgency::Takeover => {
                self.take_next_epoch();
                self.replace_master();
            }
        }
        Ok(())
    }

    /// Until when this master's writes are to be paused. The driver answers with `paused`.
    pub fn pause(&self) -> Option<Timestamp> {
        let handover = self.handover.as_ref()?;
        matches!(handover.stage, Stage::Yielding { .. }).then_some(handover.end)
    }

    /// No write runs before `end`, and replication has come to `last`.
    pub fn paused(&mut self, end: Timestamp, last: u64) {
        if let Some(handover) = self.handover.as_mut().filter(|handover| handover.end == end)
            && let Stage::Yielding { heir, offset: offset @ None } = &mut handover.stage
        {
            *offset = Some(last);
            let heir = *heir;
            self.remind(heir);
        }
    }

    pub(super) fn begin_yielding(&mut self, heir: NodeId) {
        let node = &self.view.nodes[heir];
        if node.master() == Some(self.view.me) && self.view.myself().is_master() {
            tracing::info!("Manual failover: pausing writes for replica {}", node.label());
            let stage = Stage::Yielding { heir, offset: None };
            self.handover = Some(Handover { end: self.in_millis(2 * HANDOVER_MILLIS), stage });
        }
    }

    /// A replica that hears it now must have time to finish before the pause ends.
    pub(super) fn final_offset(&self) -> Option<u64> {
        match self.handover {
            Some(Handover { end, stage: Stage::Yielding { offset, .. } }) => {
                offset.filter(|_| self.in_millis(HANDOVER_MILLIS) <= end)
            }
            _ => None,
        }
    }

    pub(super) fn take_final_offset(&mut self, header: &Header) {
        if let Some(Handover { stage: Stage::CatchingUp { offset }, .. }) = &mut self.handover
            && header.is_paused
            && self.view.myself().master() == Some(header.sender)
        {
            *offset = Some(offset.unwrap_or(0).max(header.offset));
            self.tend_handover();
        }
    }

    pub(super) fn tend_handover(&mut self) {
        let Some(Handover { end, stage }) = self.handover else { return };
        match stage {
            _ if self.now > end => {
                tracing::warn!("Manual failover timed out.");
                self.handover = None;
                // Its votes were given on the promise that the master is paused.
                self.election.take_if(|_| stage == Stage::Standing);
            }
            Stage::Yielding { heir, .. } if self.final_offset().is_some() => self.remind(heir),
            // A greater offset is one in another stream, as from before the master's restart.
            Stage::CatchingUp { offset: Some(offset) }
                if self.progress.fed.is_some() && self.progress.offset == offset =>
            {
                self.stand(end);
            }
            _ => {}
        }
    }

    pub(super) fn is_catching_up(&self) -> bool {
        matches!(self.handover, Some(Handover { stage: Stage::CatchingUp { .. }, .. }))
    }

    /// After a stall, votes are read before the tick that would end the handover.
    pub(super) fn is_told_to_stand(&self) -> bool {
        matches!(self.handover, Some(Handover { stage: Stage::Standing, end }) if self.now <= end)
    }

    fn stand(&mut self, end: Timestamp) {
        self.handover = Some(Handover { end, stage: Stage::Standing });
        self.election = Some(Election::at(self.now, 0));
        self.campaign();
    }

    fn remind(&mut self, heir: NodeId) {
        let contact = self.view.nodes.get(heir).map(|node| &node.contact);
        if let Some(link) = contact.and_then(|contact| contact.inbound.or(contact.outbound)) {
            self.beat(link, Kind::Pong);
        }
    }
}
