//! All that a server holds for scripts.
//!
//! Interpreters sit in stations: one for the whole server, used under every latch, and one for
//! each core, used by that core alone. So a station's mutex is never waited for. What other cores
//! ask of a running script lies outside it.

use std::sync::atomic::{
    AtomicU64, AtomicUsize, Ordering::Acquire, Ordering::Relaxed, Ordering::Release,
};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use super::cache::Cache;
use super::catalog::Catalog;
use super::eval::EvalEngine;
use super::functions::FunctionEngine;
use super::interpreter::Job;
use super::machine::Slot;
use super::{Activity, Host, Kill, Kind, Result, sandbox};
use crate::base::limits::SCRIPT_CACHE_BYTES;
use crate::base::lock::lock;
use crate::resp::OwnedRequest;

pub struct Scripts {
    pub(super) cache: Cache,
    catalog: Mutex<Arc<Catalog>>,
    catalog_version: AtomicU64,
    /// The whole server's comes first.
    stations: Box<[Station]>,
    next_slot: AtomicU64,
}

/// What INFO reports.
pub struct Usage {
    pub scripts: usize,
    pub script_bytes: usize,
    pub eval_interpreter_bytes: usize,
    pub function_interpreter_bytes: usize,
}

#[derive(Default)]
#[repr(align(128))]
struct Station {
    engines: Mutex<Engines>,
    activity: Activity,
    eval_bytes: AtomicUsize,
    function_bytes: AtomicUsize,
}

/// Scripts and functions share no Lua state.
#[derive(Default)]
pub(super) struct Engines {
    pub eval: EvalEngine,
    pub functions: FunctionEngine,
}

impl Scripts {
    pub fn new(cores: usize) -> Self {
        Self {
            cache: Cache::new(SCRIPT_CACHE_BYTES),
            catalog: Mutex::default(),
            catalog_version: 0.into(),
            stations: (0..=cores).map(|_| Station::default()).collect(),
            next_slot: sandbox::FIRST_FREE_SLOT.into(),
        }
    }

    pub fn catalog(&self) -> Arc<Catalog> {
        lock(&self.catalog).clone()
    }

    /// Kills every running script of this kind that has not written.
    pub fn kill(&self, kind: Kind) -> Kill {
        self.stations
            .iter()
            .map(|station| station.activity.kill(kind))
            .fold(Kill::NothingRuns, Kill::max)
    }

    /// The request and the start of the described function that has run longest.
    pub fn running_function(&self) -> Option<(OwnedRequest, Instant)> {
        let running = self.stations.iter().filter_map(|station| station.activity.description());
        running.min_by_key(|(_, started)| *started)
    }

    pub fn usage(&self) -> Usage {
        let (scripts, script_bytes) = self.cache.size();
        let stations = || self.stations.iter();
        Usage {
            scripts,
            script_bytes,
            eval_interpreter_bytes: stations()
                .map(|station| station.eval_bytes.load(Relaxed))
                .sum(),
            function_interpreter_bytes: stations()
                .map(|station| station.function_bytes.load(Relaxed))
                .sum(),
        }
    }

    /// Gives `work` the host's station, where it shows as a running script of this kind.
    #[inline]
    pub(super) fn at_station<T>(
        &self,
        host: &mut dyn Host,
        kind: Kind,
        work: impl FnOnce(&mut Engines, &mut Job) -> Result<T>,
    ) -> Result<T> {
        let station = &self.stations[host.core().map_or(0, |core| core.index() + 1)];
        let mut engines =
            station.engines.try_lock().map_err(|_| "BUSY Another script is running.")?;
        let _running = station.activity.begin(kind);
        let result = work(&mut engines, &mut Job { host, activity: &station.activity });
        match kind {
            Kind::Eval => station.eval_bytes.store(engines.eval.used_bytes(), Relaxed),
            Kind::Function => station.function_bytes.store(engines.functions.used_bytes(), Relaxed),
        }
        result
    }

    pub(super) fn new_slot(&self) -> Slot {
        Slot(self.next_slot.fetch_add(1, Relaxed))
    }

    #[inline]
    pub(super) fn catalog_version(&self) -> u64 {
        self.catalog_version.load(Acquire)
    }

    /// The catalog is copied only if a snapshot or an interpreter holds it.
    pub(super) fn edit_catalog<T>(&self, edit: impl FnOnce(&mut Catalog) -> T) -> T {
        let outcome = edit(Arc::make_mut(&mut lock(&self.catalog)));
        self.catalog_version.fetch_add(1, Release);
        outcome
    }
}
