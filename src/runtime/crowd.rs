//! Keeps a core that serves many clients from interrupting the programs that it shares a CPU with.
//!
//! A thread that wakes normally takes its CPU at once. If a client runs on that CPU, each of its
//! writes is then served alone, at the price of two context switches. While many connections are
//! active, the core asks for `SCHED_BATCH`, which has the same share of the CPU but waits its turn,
//! and so finds several requests at each waking. On a CPU of its own this changes nothing.

use std::time::{Duration, Instant};

const PERIOD: Duration = Duration::from_millis(20);
/// Connections that must send something within one period.
const CROWD: usize = 8;

pub struct Crowd {
    period: u32,
    period_start: Instant,
    senders: usize,
    is_yielding: bool,
    /// The operator has chosen no scheduling policy.
    may_choose: bool,
}

impl Default for Crowd {
    fn default() -> Self {
        // SAFETY: the call takes no pointer.
        let may_choose = unsafe { libc::sched_getscheduler(0) } == libc::SCHED_OTHER;
        Self { period: 1, period_start: Instant::now(), senders: 0, is_yielding: false, may_choose }
    }
}

impl Crowd {
    /// `last_period` belongs to the connection, and starts at 0.
    #[inline]
    pub fn note_input(&mut self, last_period: &mut u32) {
        self.senders += usize::from(std::mem::replace(last_period, self.period) != self.period);
    }

    /// Must be called on the core's thread.
    pub fn review(&mut self, now: Instant) {
        let is_over = now - self.period_start >= PERIOD;
        let is_crowded = self.senders >= CROWD || self.is_yielding && !is_over;
        if is_over {
            (self.period, self.period_start, self.senders) = (self.period.wrapping_add(1), now, 0);
        }
        if self.may_choose && is_crowded != std::mem::replace(&mut self.is_yielding, is_crowded) {
            let policy = if is_crowded { libc::SCHED_BATCH } else { libc::SCHED_OTHER };
            // SAFETY: the parameters are plain integers, for which zero is valid, and outlive the call.
            self.may_choose =
                unsafe { libc::sched_setscheduler(0, policy, &std::mem::zeroed()) } == 0;
        }
    }
}
