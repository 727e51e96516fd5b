//! When a master that has been told FAILOVER hands over, and to whom.

use std::time::Instant;

use crate::config::MasterAddress;

pub struct Failover {
    /// With none, the first replica to catch up takes over.
    pub target: Option<MasterAddress>,
    pub deadline: Option<Instant>,
    /// At the deadline the target takes over although it lacks some writes.
    pub is_forced: bool,
}

/// A replica, and the offset that it has acknowledged.
pub type Candidate = (MasterAddress, u64);

#[derive(Debug, PartialEq, Eq)]
pub enum FailoverStep {
    Wait,
    HandOver(MasterAddress),
    GiveUp,
}

impl Failover {
    /// Writes are paused, and the stream ends at `offset`.
    pub fn next_step(&self, now: Instant, offset: u64, replicas: &[Candidate]) -> FailoverStep {
        let is_ready = |(address, acknowledged): &&Candidate| {
            *acknowledged >= offset && self.target.as_ref().is_none_or(|target| target.is(address))
        };
        if let Some((address, _)) = replicas.iter().find(is_ready) {
            return FailoverStep::HandOver(address.clone());
        }
        match &self.target {
            _ if self.deadline.is_none_or(|deadline| now < deadline) => FailoverStep::Wait,
            Some(target) if self.is_forced => FailoverStep::HandOver(target.clone()),
            _ => FailoverStep::GiveUp,
        }
    }
}
