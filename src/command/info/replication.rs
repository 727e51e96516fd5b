//! The section on masters and replicas, whose fields Sentinel reads.

use std::sync::atomic::Ordering::Relaxed;

use super::report::Report;
use crate::command::Context;
use crate::config::MasterAddress;
use crate::replication::ReplicationId;
use crate::server::{LinkStage, LinkStatus};

pub fn replication(cx: &Context, report: &mut Report) {
    let (settings, feed) = (cx.settings(), cx.server.shards.feed.figures());
    report.field("role", if cx.keyspace.is_replica() { "slave" } else { "master" });
    if let Some(master) = &settings.replicaof {
        link(cx, master, feed.offset, report);
    }
    replicas(cx, report);
    report.field("master_failover_state", cx.server.failover_state());
    report.field("master_replid", feed.id);
    report.field("master_replid2", feed.previous.map_or(ReplicationId::NONE, |(id, _)| id));
    report.field("master_repl_offset", feed.offset);
    report.field("second_repl_offset", feed.previous.map_or(-1, |(_, end)| end as i64 + 1));
    report.field("repl_backlog_active", u8::from(feed.start.is_some()));
    report.field("repl_backlog_size", settings.repl_backlog_size);
    report.field("repl_backlog_first_byte_offset", feed.start.map_or(0, |start| start + 1));
    report.field("repl_backlog_histlen", feed.start.map_or(0, |start| feed.offset - start));
}

/// Its part of the statistics.
pub fn syncs(cx: &Context, report: &mut Report) {
    let replication = &cx.server.replication;
    report.field("sync_full", replication.full_syncs.get());
    report.field("sync_partial_ok", replication.partial_syncs.get());
    report.field("sync_partial_err", replication.refused_partial_syncs.get());
}

pub fn unexpected_errors(cx: &Context) -> usize {
    cx.server.replication.tolerated_errors.load(Relaxed)
}

fn link(cx: &Context, master: &MasterAddress, offset: u64, report: &mut Report) {
    let (settings, link) = (cx.settings(), cx.server.link_status());
    report.field("master_host", &master.host);
    report.field("master_port", master.port);
    report.field("master_link_status", if link.is_up { "up" } else { "down" });
    let silence = if link.is_up { link.silent_for.as_secs() as i64 } else { -1 };
    report.field("master_last_io_seconds_ago", silence);
    report.field("master_sync_in_progress", u8::from(link.stage == LinkStage::Synchronising));
    report.field(
        "slave_read_repl_offset",
        if link.is_up { link.progress.read_offset } else { offset },
    );
    report.field("slave_repl_offset", offset);
    if link.stage == LinkStage::Synchronising {
        transfer(&link, report);
    }
    if !link.is_up {
        let seconds = link.down_for.map_or(-1, |time| time.as_secs() as i64);
        report.field("master_link_down_since_seconds", seconds);
        report.field("master_link_halted", u8::from(link.stage == LinkStage::Halted));
    }
    if let Some(error) = link.error {
        report.field("master_link_error", error.replace(char::is_control, " "));
    }
    report.field("slave_priority", settings.replica_priority);
    report.field("slave_read_only", u8::from(settings.replica_read_only));
    report.field("replica_announced", u8::from(settings.replica_announced));
}

/// As in Redis, the size of a diskless transfer shows as 0.
fn transfer(link: &LinkStatus, report: &mut Report) {
    let (read, total) = (link.progress.snapshot_bytes, link.progress.snapshot_total.unwrap_or(0));
    let percent = if total == 0 { 0.0 } else { read as f64 * 100.0 / total as f64 };
    report.field("master_sync_total_bytes", total);
    report.field("master_sync_read_bytes", read);
    report.field("master_sync_left_bytes", total.saturating_sub(read));
    report.field("master_sync_perc", format_args!("{percent:.2}"));
    report.field("master_sync_last_io_seconds_ago", link.silent_for.as_secs());
}

fn replicas(cx: &Context, report: &mut Report) {
    let replicas = cx.server.replicas();
    report.field("connected_slaves", replicas.len());
    if let Some(good) = cx.server.good_replicas(cx.settings()) {
        report.field("min_slaves_good_slaves", good);
    }
    for (index, replica) in replicas.iter().enumerate() {
        let (MasterAddress { host, port }, status) = (&replica.address, replica.status());
        let (stage, offset) = (status.stage, status.acknowledged.unwrap_or(0));
        let lag = if status.is_online { status.silence.as_secs() } else { 0 };
        let line = format_args!("ip={host},port={port},state={stage},offset={offset},lag={lag}");
        report.field(format_args!("slave{index}"), line);
    }
}
