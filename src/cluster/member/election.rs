//! Replacing a failed master.
//!
//! A replica asks the masters for their votes in a new epoch. Each votes at most once in an epoch,
//! stores that before it answers, and refuses a replica whose idea of the slots is out of date. So
//! an epoch has at most one winner, whose claim beats every one that a majority has seen.
//!
//! Nothing makes sure that the winner has the most data. Replicas that have less only wait longer.

use std::collections::BTreeSet;

use super::{LinkId, Member};
use crate::base::clock::Timestamp;
use crate::base::throttle::warn_sparingly;
use crate::cluster::id::NodeId;
use crate::cluster::node::Node;
use crate::cluster::wire::{Body, Header};

/// Time for the voters to hear of the failure. Up to as much again is added at random.
const DELAY_MILLIS: i64 = 500;
/// For each replica of the same master that has more data.
const RANK_MILLIS: i64 = 1000;
/// For each other failed master whose replicas go first. Two elections in one epoch split the votes.
const TURN_MILLIS: i64 = 500;
const MIN_VOTING_MILLIS: i64 = 2000;

pub struct Election {
    start: Timestamp,
    rank: i64,
    /// `None` until the votes have been asked for.
    epoch: Option<u64>,
    voters: BTreeSet<NodeId>,
}

impl Election {
    pub fn at(start: Timestamp, rank: i64) -> Self {
        Self { start, rank, epoch: None, voters: BTreeSet::new() }
    }
}

impl Member {
    pub(super) fn campaign(&mut self) {
        let Some(master) = self.master_to_replace().map(|master| master.id) else { return };
        let voting_time = (2 * self.options.node_timeout).max(MIN_VOTING_MILLIS);
        let (rank, quorum) = (self.rank(master), self.view.quorum());
        let is_told = self.is_told_to_stand();
        // The voters refuse a second election for the same master that comes sooner.
        let Some(election) =
            self.election.as_mut().filter(|it| self.now.0 - it.start.0 <= 2 * voting_time)
        else {
            return self.schedule_election(master, rank);
        };
        if election.epoch.is_none() && rank > election.rank && !is_told {
            election.start.0 += (rank - election.rank) * RANK_MILLIS;
            election.rank = rank;
        }
        if !(0..=voting_time).contains(&(self.now.0 - election.start.0)) {
            return;
        }
        match election.epoch {
            None => {
                let epoch = self.view.current_epoch.saturating_add(1);
                tracing::info!("Asking for votes in epoch {epoch}");
                (election.epoch, self.view.current_epoch, self.due.save) =
                    (Some(epoch), epoch, true);
                self.broadcast(Body::VoteRequest, |_| true);
            }
            Some(epoch) if election.voters.len() >= quorum => {
                tracing::info!("Failover election won in epoch {epoch}");
                self.view.myself_mut().config_epoch = epoch;
                self.replace_master();
            }
            Some(_) => {}
        }
    }

    pub(super) fn count_vote(&mut self, header: &Header) {
        if let Some(election) = &mut self.election
            && election.epoch.is_some_and(|epoch| header.current_epoch >= epoch)
            && self.view.nodes[header.sender].is_voter()
        {
            election.voters.insert(header.sender);
            self.campaign();
        }
    }

    pub(super) fn consider_vote(&mut self, link: LinkId, request: &Header) {
        if !self.view.myself().is_voter() {
            return;
        }
        let (candidate, epoch) = (self.view.nodes[request.sender].label(), request.current_epoch);
        match self.master_to_vote_out(request) {
            Ok(master) => {
                tracing::info!("Voting for {candidate} in epoch {epoch}");
                (self.view.last_vote_epoch, self.due.save) = (epoch, true);
                self.view.nodes[master].history.voted_out = Some((self.now, request.sender, epoch));
                self.send(link, Body::Vote);
            }
            Err(cause) => warn_sparingly!("Not voting for {candidate} in epoch {epoch}: {cause}"),
        }
    }

    fn master_to_vote_out(&self, request: &Header) -> Result<NodeId, &'static str> {
        let master = request.master.and_then(|id| self.view.nodes.get(id));
        let master = master.ok_or("its master is unknown")?;
        // An operator need not wait, unless a rival may be about to win.
        let forbids = |(time, candidate, epoch)| {
            let has_rival = candidate != request.sender && epoch > master.config_epoch;
            self.millis_since(time) < 2 * self.options.node_timeout
                && (has_rival || !request.is_forced)
        };
        if request.current_epoch < self.view.current_epoch {
            Err("a later epoch has begun")
        } else if request.current_epoch <= self.view.last_vote_epoch {
            Err("this node has voted in it")
        } else if !request.is_forced && !master.has_failed() {
            Err("its master is up")
        } else if master.history.voted_out.is_some_and(forbids) {
            Err("this node has just voted on the same master")
        } else if self.newer_claims(request).next().is_some() {
            Err("some of its master's slots have a newer owner")
        } else {
            Ok(master.id)
        }
    }

    fn master_to_replace(&self) -> Option<&Node> {
        let master = self.view.master_of(self.view.myself())?;
        let is_wanted = master.has_failed() && !self.options.declines_failover;
        let may_stand = self.is_told_to_stand() || is_wanted && self.has_fresh_data();
        (may_stand && master.is_voter() && !self.progress.is_loading).then_some(master)
    }

    fn has_fresh_data(&self) -> bool {
        let is_within =
            |limit| self.progress.fed.is_some_and(|fed| self.millis_since(fed) <= limit);
        self.options.max_data_age.is_none_or(is_within)
    }

    /// How many of the master's other candidates have more of its data.
    fn rank(&self, master: NodeId) -> i64 {
        let rivals = self.view.replicas_of(master).filter(|node| !node.declines_failover);
        rivals.filter(|node| !node.has_failed() && node.offset > self.progress.offset).count()
            as i64
    }

    fn schedule_election(&mut self, master: NodeId, rank: i64) {
        let has_candidate = |id| self.view.replicas_of(id).any(|node| !node.has_failed());
        let failed = self.view.owners().filter(|node| node.has_failed() && node.id < master);
        let turn = failed.filter(|node| has_candidate(node.id)).count() as i64;
        let delay = DELAY_MILLIS
            + self.random.i64(0..DELAY_MILLIS)
            + rank * RANK_MILLIS
            + turn * TURN_MILLIS;
        tracing::info!(
            "Standing for election in {delay} ms, with rank {rank} at offset {}",
            self.progress.offset
        );
        self.election = Some(Election::at(self.in_millis(delay), rank));
        // The rivals rank themselves by this node's offset.
        self.tell_peers(|node| node.master() == Some(master));
    }
}
