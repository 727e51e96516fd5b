//! Lets a core that serves many clients wake once for several requests.
//!
//! To wake a core costs it, and the sender's CPU, about as much as the request itself. So a core in
//! heavy traffic sleeps until several completions are there, and for [`PATIENCE`] at most.
//!
//! That must not hold up clients that send nothing more until they are answered, and the number of
//! open connections does not tell how many are at work: one thread may take turns through a pool. So
//! the number is measured. One wait in each period is a trial, for twice the most, and the others
//! wait for half as many requests as connections sent something during it. With fewer than four,
//! every request wakes the core. It also waits for a quarter of the period's senders at most, so that
//! the rest have something to do while it works.

use std::time::Duration;

pub const PATIENCE: Duration = Duration::from_micros(200);
/// Waiting for more saves next to nothing.
const MOST: usize = 16;
/// Fewer connections lose more by waiting than the core saves.
const LEAST_SENDERS: usize = 20;
/// In a period. With fewer, too few would come during one wait.
const LEAST_RECEIVES: usize = 200;

#[derive(Clone, Copy)]
pub enum Gathering {
    Off,
    TrialDue { most: usize },
    OnTrial { most: usize },
    For(usize),
}

impl Gathering {
    /// Follows a period with so much traffic.
    pub fn after(senders: usize, receives: usize) -> Self {
        if senders < LEAST_SENDERS || receives < LEAST_RECEIVES {
            return Self::Off;
        }
        Self::TrialDue { most: MOST.min(senders / 4) }
    }

    /// How many completions the next wait is for, unless it is an ordinary one.
    pub fn begin_wait(&mut self) -> Option<usize> {
        match *self {
            Self::Off | Self::OnTrial { .. } => None,
            Self::For(count) => Some(count),
            Self::TrialDue { most } => {
                *self = Self::OnTrial { most };
                Some(2 * most)
            }
        }
    }

    /// `senders` is the number of connections that were heard since a trial began.
    pub fn end_wait(&mut self, senders: usize) {
        if let Self::OnTrial { most } = *self {
            *self = match senders / 2 {
                0 | 1 => Self::Off,
                half => Self::For(half.min(most)),
            };
        }
    }
}
