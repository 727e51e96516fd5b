//! The section on the server's files.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::report::Report;
use crate::base::clock;
use crate::command::Context;
use crate::storage::{Status, Work};

pub fn persistence(cx: &Context, report: &mut Report) {
    let (storage, status) = (&cx.server.storage, cx.server.storage.status());
    report.field("loading", u8::from(storage.loading.is_on()));
    report.field("async_loading", 0);
    let copied_bytes = status.task.as_ref().map_or(0, |task| task.snapshot.copied_bytes());
    report.field("current_cow_size", copied_bytes);
    snapshots(cx, &status, report);
    log(cx, &status, report);
    report.fields("module_fork_in_progress module_fork_last_cow_size", 0);
    if storage.loading.is_on() {
        loading(cx, report);
    }
}

fn snapshots(cx: &Context, status: &Status, report: &mut Report) {
    let (task, loading) =
        (status.task_of(Work::Save).or(status.task_of(Work::Sync)), &cx.server.storage.loading);
    report.field("rdb_changes_since_last_save", cx.keyspace.total_changes() - status.saved_changes);
    report.field("rdb_bgsave_in_progress", u8::from(task.is_some()));
    report.field("rdb_last_save_time", status.last_save.0 / 1000);
    report.field("rdb_last_bgsave_status", verdict(status.saves.failures == 0));
    report.field("rdb_last_bgsave_time_sec", seconds(status.saves.last_duration));
    report.field("rdb_current_bgsave_time_sec", seconds(task.map(|task| task.started.elapsed())));
    report.field("rdb_saves", status.saves.count);
    report.field("rdb_last_cow_size", status.saves.last_copied_bytes);
    report.field("rdb_last_load_keys_expired", loading.expired_keys.load(Relaxed));
    report.field("rdb_last_load_keys_loaded", loading.loaded_keys.load(Relaxed));
}

fn log(cx: &Context, status: &Status, report: &mut Report) {
    let (task, log) = (status.task_of(Work::Rewrite), &cx.server.storage.log);
    let (is_on, rewrites) = (cx.settings().appendonly, &status.rewrites);
    let lacks_base = status.lacks_log_base(cx.settings()) && !cx.server.storage.loading.is_on();
    let is_scheduled = u8::from(rewrites.is_scheduled || lacks_base && task.is_none());
    report.field("aof_enabled", u8::from(is_on));
    report.field("aof_rewrite_in_progress", u8::from(task.is_some()));
    report.field("aof_rewrite_scheduled", is_scheduled);
    report.field("aof_last_rewrite_time_sec", seconds(rewrites.last_duration));
    report.field("aof_current_rewrite_time_sec", seconds(task.map(|task| task.started.elapsed())));
    report.field("aof_last_bgrewrite_status", verdict(rewrites.failures == 0));
    report.field("aof_rewrites", rewrites.count);
    report.field("aof_rewrites_consecutive_failures", rewrites.failures);
    report.field("aof_last_write_status", verdict(log.refusal().is_none()));
    report.field("aof_last_cow_size", rewrites.last_copied_bytes);
    if is_on {
        report.field("aof_current_size", log.total_bytes());
        report.field("aof_base_size", status.log_base_bytes);
        report.field("aof_pending_rewrite", is_scheduled);
        report.field("aof_buffer_length", log.unwritten_bytes());
    }
}

fn loading(cx: &Context, report: &mut Report) {
    let loading = &cx.server.storage.loading;
    let started = Duration::from_millis(loading.started.load(Relaxed) as u64);
    let elapsed = clock::since_epoch().saturating_sub(started);
    let (total, read) = (loading.total_bytes.load(Relaxed), loading.read_bytes.load(Relaxed));
    let share = read as f64 / total.max(1) as f64;
    report.field("loading_start_time", started.as_secs());
    report.field("loading_total_bytes", total);
    report.field("loading_loaded_bytes", read);
    report.field("loading_loaded_perc", format_args!("{:.2}", share * 100.0));
    if read > 0 {
        report.field("loading_eta_seconds", (elapsed.as_secs_f64() * (1.0 / share - 1.0)) as u64);
    }
}

fn verdict(is_ok: bool) -> &'static str {
    if is_ok { "ok" } else { "err" }
}

fn seconds(duration: Option<Duration>) -> i64 {
    duration.map_or(-1, |duration| duration.as_secs() as i64)
}
