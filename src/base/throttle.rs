//! Keeps the warnings that clients can cause at will from filling the log.

use std::fmt;
use std::sync::Mutex;
use std::time::Instant;

use super::limits::{WARNING_PERIOD, WARNINGS_IN_A_PERIOD};
use super::lock::lock;

/// Like `tracing::warn!`, with a limit for each place where it stands. Past that its lines have the
/// level `verbose`.
macro_rules! warn_sparingly {
    ($($message:tt)+) => {{
        static THROTTLE: $crate::base::throttle::Throttle = $crate::base::throttle::Throttle::new();
        THROTTLE.warn(format_args!($($message)+))
    }};
}
pub(crate) use warn_sparingly;

pub struct Throttle(Mutex<Period>);

struct Period {
    start: Option<Instant>,
    warnings: u64,
}

#[derive(Debug, PartialEq, Eq)]
enum Verdict {
    Shown,
    /// The first of its period, after this many were left out.
    ShownAfter(u64),
    ShownLast,
    LeftOut,
}

impl Throttle {
    pub const fn new() -> Self {
        Self(Mutex::new(Period { start: None, warnings: 0 }))
    }

    #[cold]
    pub fn warn(&self, message: fmt::Arguments) {
        match self.judge(Instant::now()) {
            Verdict::Shown => tracing::warn!("{message}"),
            Verdict::ShownAfter(count) => {
                tracing::warn!("{message} ({count} such lines were left out)")
            }
            Verdict::ShownLast => {
                tracing::warn!("{message} (more such lines are left out for a while)")
            }
            Verdict::LeftOut => tracing::debug!("{message}"),
        }
    }

    fn judge(&self, now: Instant) -> Verdict {
        let mut period = lock(&self.0);
        if period.start.is_none_or(|start| now - start >= WARNING_PERIOD) {
            let left_out = period.warnings.saturating_sub(WARNINGS_IN_A_PERIOD);
            *period = Period { start: Some(now), warnings: 1 };
            return if left_out > 0 { Verdict::ShownAfter(left_out) } else { Verdict::Shown };
        }
        period.warnings += 1;
        match period.warnings {
            ..WARNINGS_IN_A_PERIOD => Verdict::Shown,
            WARNINGS_IN_A_PERIOD => Verdict::ShownLast,
            _ => Verdict::LeftOut,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_is_cut_off_and_the_next_period_tells_its_size() {
        let (throttle, start) = (Throttle::new(), Instant::now());
        assert!((1..WARNINGS_IN_A_PERIOD).all(|_| throttle.judge(start) == Verdict::Shown));
        assert_eq!(throttle.judge(start), Verdict::ShownLast);
        assert!((0..7).all(|_| throttle.judge(start + WARNING_PERIOD / 2) == Verdict::LeftOut));
        assert_eq!(throttle.judge(start + WARNING_PERIOD), Verdict::ShownAfter(7));
        assert_eq!(throttle.judge(start + WARNING_PERIOD * 2), Verdict::Shown);
    }
}
