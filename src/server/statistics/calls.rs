//! Each command's calls and their times.
//!
//! A core writes only its own table, with plain stores, and a reader adds all tables up. The figures
//! never fall: a reset notes their sums, which readers then take away.

use std::collections::BTreeMap;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use super::histogram::{Histogram, LiveHistogram};
use crate::base::lock::lock;
use crate::server::Server;

/// Commands and subcommands together.
pub const MAX_COMMAND_ROWS: usize = 512;

/// One core's records, by command number. Each is allocated at its command's first call.
pub struct CallTable(Box<[OnceLock<Box<CallRecord>>; MAX_COMMAND_ROWS]>);

#[derive(Default)]
pub struct CallRecord {
    name: &'static str,
    calls: AtomicU64,
    nanos: AtomicU64,
    rejected: AtomicU64,
    failed: AtomicU64,
    /// The count of calls up to which each is to be timed by itself.
    suspect_until: AtomicU64,
    times: LiveHistogram,
}

/// One command's figures on all cores, since the last reset.
#[derive(Clone, Copy, Default)]
pub struct CommandTotals {
    /// A subcommand's is like `config|get`.
    pub name: &'static str,
    pub calls: u64,
    pub time: Duration,
    /// Refused before they ran, and so not among `calls`.
    pub rejected: u64,
    /// Those of `calls` that were answered with an error.
    pub failed: u64,
}

#[derive(Default)]
pub(super) struct Sums {
    totals: BTreeMap<&'static str, CommandTotals>,
    histograms: BTreeMap<&'static str, Histogram>,
}

impl Server {
    /// The commands that have been called or rejected since the last reset, in the order of names.
    pub fn command_totals(&self) -> impl Iterator<Item = CommandTotals> + use<> {
        let at_reset = lock(&self.statistics.calls_at_reset);
        let mut all = self.sum_totals();
        for (name, totals) in &mut all {
            let Some(old) = at_reset.totals.get(name) else { continue };
            totals.calls = totals.calls.saturating_sub(old.calls);
            totals.time = totals.time.saturating_sub(old.time);
            totals.rejected = totals.rejected.saturating_sub(old.rejected);
            totals.failed = totals.failed.saturating_sub(old.failed);
        }
        all.into_values().filter(|totals| totals.calls + totals.rejected + totals.failed > 0)
    }

    /// The same, whatever resets there have been.
    pub fn command_totals_since_start(&self) -> Vec<CommandTotals> {
        self.sum_totals().into_values().collect()
    }

    /// The times of the commands that have any since the last reset.
    pub fn command_histograms(&self) -> BTreeMap<&'static str, Histogram> {
        let at_reset = lock(&self.statistics.calls_at_reset);
        let mut all = self.sum_histograms();
        all.retain(|name, histogram| {
            at_reset.histograms.get(name).into_iter().for_each(|old| histogram.subtract(old));
            histogram.count() > 0
        });
        all
    }

    pub(super) fn reset_calls(&self) {
        let mut at_reset = lock(&self.statistics.calls_at_reset);
        *at_reset = Sums { totals: self.sum_totals(), histograms: self.sum_histograms() };
    }

    fn sum_totals(&self) -> BTreeMap<&'static str, CommandTotals> {
        let mut all = BTreeMap::<_, CommandTotals>::new();
        for record in self.call_records() {
            let totals = all.entry(record.name).or_default();
            totals.name = record.name;
            totals.calls += record.calls.load(Relaxed);
            totals.time += Duration::from_nanos(record.nanos.load(Relaxed));
            totals.rejected += record.rejected.load(Relaxed);
            totals.failed += record.failed.load(Relaxed);
        }
        all
    }

    fn sum_histograms(&self) -> BTreeMap<&'static str, Histogram> {
        let mut all = BTreeMap::<_, Histogram>::new();
        self.call_records()
            .for_each(|record| all.entry(record.name).or_default().add(&record.times));
        all
    }

    fn call_records(&self) -> impl Iterator<Item = &CallRecord> {
        let places = self.cores().iter().flat_map(|core| core.calls.0.iter());
        places.filter_map(|place| place.get().map(Box::as_ref))
    }
}

impl Default for CallTable {
    fn default() -> Self {
        Self(Box::new([const { OnceLock::new() }; MAX_COMMAND_ROWS]))
    }
}

impl CallTable {
    #[inline]
    pub fn record(&self, number: u16, name: &'static str) -> &CallRecord {
        self.0[usize::from(number)]
            .get_or_init(|| Box::new(CallRecord { name, ..Default::default() }))
    }
}

impl CallRecord {
    /// Counts one or more calls that took `nanos` together.
    #[inline]
    pub fn add_calls(&self, calls: u64, nanos: u64, keeps_histogram: bool) {
        increase(&self.calls, calls);
        increase(&self.nanos, nanos);
        if keeps_histogram {
            self.times.add(if calls > 1 { nanos / calls } else { nanos }, calls);
        }
    }

    pub fn add_rejection(&self) {
        increase(&self.rejected, 1);
    }

    pub fn add_failure(&self) {
        increase(&self.failed, 1);
    }

    pub fn suspect_next(&self, calls: u64) {
        self.suspect_until.store(self.calls.load(Relaxed) + calls, Relaxed);
    }

    #[inline]
    pub fn is_suspect(&self) -> bool {
        self.calls.load(Relaxed) < self.suspect_until.load(Relaxed)
    }
}

/// With one writer, this needs no locked instruction.
#[inline]
pub(super) fn increase(figure: &AtomicU64, amount: u64) {
    figure.store(figure.load(Relaxed).wrapping_add(amount), Relaxed);
}
