//! What other cores can see of a running script, and how they kill it, without its interpreter.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::time::Instant;

use crate::base::lock::lock;
use crate::resp::OwnedRequest;

const WRITTEN: u8 = 4;
const KILLED: u8 = 8;
const DESCRIBED: u8 = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Eval = 1,
    Function = 2,
}

/// The outcome of a request to kill. Of several scripts' outcomes, the greatest counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kill {
    NothingRuns,
    OtherKind,
    HasWritten,
    Killed,
}

/// A kill and a first write change one word, so exactly one of them wins.
#[derive(Default)]
pub struct Activity {
    /// A `Kind` and the flags above, or 0 while nothing runs.
    state: AtomicU8,
    description: Mutex<Option<(OwnedRequest, Instant)>>,
}

/// A script runs until this is dropped.
pub struct Running<'a>(&'a Activity);

impl Activity {
    /// False if the script has been killed, and so must not write.
    #[inline]
    pub fn begin_write(&self) -> bool {
        let mark = |state| (state & KILLED == 0).then_some(state | WRITTEN);
        self.state.load(Relaxed) & WRITTEN != 0
            || self.state.fetch_update(Relaxed, Relaxed, mark).is_ok()
    }

    /// Gives FUNCTION STATS the request that runs, and when it began.
    pub fn describe(&self, request: OwnedRequest, started: Instant) {
        *lock(&self.description) = Some((request, started));
        self.state.fetch_or(DESCRIBED, Relaxed);
    }

    pub(super) fn description(&self) -> Option<(OwnedRequest, Instant)> {
        lock(&self.description).clone()
    }

    pub(super) fn begin(&self, kind: Kind) -> Running<'_> {
        self.state.store(kind as u8, Relaxed);
        Running(self)
    }

    pub(super) fn is_killed(&self) -> bool {
        self.state.load(Relaxed) & KILLED != 0
    }

    pub(super) fn kill(&self, kind: Kind) -> Kill {
        let mark = |state| (state & (kind as u8 | WRITTEN) == kind as u8).then_some(state | KILLED);
        match self.state.fetch_update(Relaxed, Relaxed, mark) {
            Ok(_) => Kill::Killed,
            Err(0) => Kill::NothingRuns,
            Err(state) if state & WRITTEN != 0 => Kill::HasWritten,
            Err(_) => Kill::OtherKind,
        }
    }
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        if self.0.state.load(Relaxed) & DESCRIBED != 0 {
            *lock(&self.0.description) = None;
        }
        self.0.state.store(0, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_of_a_kill_and_a_write_excludes_the_other() {
        let activity = Activity::default();
        let running = activity.begin(Kind::Eval);
        assert_eq!(activity.kill(Kind::Function), Kill::OtherKind);
        assert_eq!(activity.kill(Kind::Eval), Kill::Killed);
        assert!(!activity.begin_write());
        drop(running);
        assert_eq!(activity.kill(Kind::Eval), Kill::NothingRuns);
        let _running = activity.begin(Kind::Eval);
        assert!(activity.begin_write());
        assert_eq!(activity.kill(Kind::Eval), Kill::HasWritten);
    }
}
