//! The log, on standard output, at a level that CONFIG SET can change.

use std::sync::OnceLock;

use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Registry, fmt, reload};

use crate::config::LogLevel;

static FILTER: OnceLock<reload::Handle<Targets, Registry>> = OnceLock::new();

pub fn start(level: LogLevel) {
    let (filter, handle) = reload::Layer::new(targets(level));
    let lines = fmt::layer().with_target(false).log_internal_errors(false);
    if tracing_subscriber::registry().with(filter).with(lines).try_init().is_ok() {
        _ = FILTER.set(handle);
    }
}

pub fn set_level(level: LogLevel) {
    if let Some(handle) = FILTER.get() {
        _ = handle.reload(targets(level));
    }
}

fn targets(level: LogLevel) -> Targets {
    let level = match level {
        LogLevel::Debug => LevelFilter::TRACE,
        LogLevel::Verbose => LevelFilter::DEBUG,
        LogLevel::Notice => LevelFilter::INFO,
        LogLevel::Warning => LevelFilter::WARN,
        LogLevel::Nothing => LevelFilter::OFF,
    };
    Targets::new().with_target("slotwise", level).with_default(level.min(LevelFilter::ERROR))
}
