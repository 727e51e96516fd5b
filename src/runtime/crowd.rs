//! Notices when a core serves many clients, and then has it wake less often.
//!
//! A thread that wakes normally takes its CPU at once. If a client runs on that CPU, each of its
//! writes is then served alone, at the price of two context switches. While many connections are
//! active, the core asks for `SCHED_BATCH`, which has the same share of the CPU but waits its turn,
//! and so finds several requests at each waking. On a CPU of its own this changes nothing, and
//! [`Gathering`] does the like.

use std::time::{Duration, Instant};

use super::gathering::Gathering;

const PERIOD: Duration = Duration::from_millis(20);
/// Connections that must send something within one period.
const CROWD: usize = 8;

pub struct Crowd {
    period: u32,
    period_start: Instant,
    senders: usize,
    receives: usize,
    gathering: Gathering,
    is_yielding: bool,
    /// The operator has chosen no scheduling policy.
    may_choose: bool,
}

impl Default for Crowd {
    fn default() -> Self {
        // SAFETY: the call takes no pointer.
        let may_choose = unsafe { libc::sched_getscheduler(0) } == libc::SCHED_OTHER;
        Self {
            period: 1,
            period_start: Instant::now(),
            senders: 0,
            receives: 0,
            gathering: Gathering::Off,
            is_yielding: false,
            may_choose,
        }
    }
}

impl Crowd {
    /// `last_period` belongs to the connection, and starts at 0.
    #[inline]
    pub fn note_input(&mut self, last_period: &mut u32) {
        self.receives += 1;
        self.senders += usize::from(std::mem::replace(last_period, self.period) != self.period);
    }

    /// How many completions the wait that follows should gather, if several.
    pub fn begin_wait(&mut self, now: Instant) -> Option<usize> {
        if matches!(self.gathering, Gathering::TrialDue { .. }) {
            self.begin_period(now);
        }
        self.gathering.begin_wait()
    }

    /// Must be called on the core's thread.
    pub fn review(&mut self, now: Instant) {
        self.gathering.end_wait(self.senders);
        let is_over = now - self.period_start >= PERIOD;
        let is_crowded = self.senders >= CROWD || self.is_yielding && !is_over;
        if is_over {
            self.gathering = Gathering::after(self.senders, self.receives);
            self.begin_period(now);
        }
        if self.may_choose && is_crowded != std::mem::replace(&mut self.is_yielding, is_crowded) {
            let policy = if is_crowded { libc::SCHED_BATCH } else { libc::SCHED_OTHER };
            // SAFETY: the parameters are plain integers, for which zero is valid, and outlive the call.
            self.may_choose =
                unsafe { libc::sched_setscheduler(0, policy, &std::mem::zeroed()) } == 0;
        }
    }

    fn begin_period(&mut self, now: Instant) {
        (self.period, self.period_start) = (self.period.wrapping_add(1), now);
        (self.senders, self.receives) = (0, 0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What the waits gather after a period of `receives` on so many connections, if `at_work` of
    /// those send while nobody is answered.
    fn gathered(connections: usize, receives: usize, at_work: usize) -> Option<usize> {
        let mut crowd = Crowd { may_choose: false, ..Crowd::default() };
        let (mut periods, now) = (vec![0; connections], crowd.period_start + PERIOD);
        (0..receives).for_each(|number| crowd.note_input(&mut periods[number % connections]));
        crowd.review(now);
        periods.iter_mut().for_each(|period| crowd.note_input(period));
        crowd.begin_wait(now)?;
        for period in &mut periods[..at_work] {
            (0..3).for_each(|_| crowd.note_input(period));
        }
        crowd.review(now);
        let count = crowd.begin_wait(now);
        crowd.review(now + PERIOD);
        crowd.review(now + 2 * PERIOD);
        assert_eq!(crowd.begin_wait(now + 2 * PERIOD), None, "the traffic has ended");
        count
    }

    #[test]
    fn a_core_waits_for_only_some_of_the_clients_that_are_at_work() {
        assert_eq!(gathered(50, 1000, 11), Some(5));
        assert_eq!(gathered(50, 1000, 50), Some(12));
        assert_eq!(gathered(500, 1000, 500), Some(16));
    }

    #[test]
    fn few_clients_and_light_traffic_are_never_kept_waiting() {
        assert_eq!(gathered(19, 1000, 19), None);
        assert_eq!(gathered(50, 199, 50), None);
        assert_eq!(gathered(50, 1000, 3), None);
    }
}
