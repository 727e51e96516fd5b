//! Every metric, and where its value comes from. `docs/operations.md` lists them for users.

use super::health;
use super::sheet::{Family, Label, Sheet};
use crate::config::Settings;
use crate::keyspace::Figures;
use crate::server::{CommandTotals, Counter, Counters, Server, VERSION, process};
use crate::storage::Work;

pub fn measure(server: &Server) -> Sheet {
    let (mut sheet, settings) = (Sheet::default(), server.shards.copy_settings());
    cores(server, &mut sheet);
    shards(server, &mut sheet);
    program(server, &mut sheet);
    limits(&settings, &mut sheet);
    traffic(server, &mut sheet);
    commands(server, &mut sheet);
    storage(server, &settings, &mut sheet);
    snapshots(server, &mut sheet);
    replication(server, &mut sheet);
    sheet
}

fn cores(server: &Server, sheet: &mut Sheet) {
    let (cores, uptime) = (|| server.cores().iter(), server.started.elapsed());
    sheet
        .counter("shard_cpu_seconds", "CPU time of the shard's thread.")
        .by_shard(cores().map(|core| core.vitals.cpu_time().as_secs_f64()));
    sheet
        .gauge("shard_load_ratio", "The share of its latest time that the thread spent on a CPU.")
        .by_shard(cores().map(|core| f64::from(core.load()) / 100.0));
    sheet
        .gauge("shard_silence_seconds", "Time since the thread last ran its loop.")
        .by_shard(cores().map(|core| core.vitals.silence(uptime).unwrap_or(uptime).as_secs_f64()));
    sheet
        .gauge("shard_clients", "Connections that the thread serves.")
        .by_shard(server.shards.all().iter().map(|core| server.clients.count_on(core) as f64));
    sheet
        .gauge("shard_forwarded_ratio", "The share of its latest commands that were forwarded.")
        .by_shard(cores().map(|core| core.vitals.bulletin().forwarded_share));
    let commands = sheet.counter("shard_commands", "Commands that the thread ran, by their route.");
    for (shard, counters) in cores().map(|core| &core.counters).enumerate() {
        for (route, counter) in [
            ("local", &counters.local_commands),
            ("forwarded", &counters.forwarded_commands),
            ("spanning", &counters.spanning_commands),
        ] {
            let labels = [("shard", Label::Number(shard)), ("route", Label::Word(route))];
            commands.add(&labels, counter.since_start() as f64);
        }
    }
}

fn shards(server: &Server, sheet: &mut Sheet) {
    let shards: Vec<Figures> =
        server.cores().iter().map(|core| core.vitals.bulletin().shard).collect();
    let each = |figure: fn(&Figures) -> u64| shards.iter().map(move |shard| figure(shard) as f64);
    sheet.gauge("shard_keys", "Keys in all databases.").by_shard(each(|shard| shard.keys as u64));
    sheet
        .gauge("shard_expiring_keys", "Keys that have a deadline.")
        .by_shard(each(|shard| shard.keys_with_deadlines as u64));
    sheet
        .gauge("shard_memory_bytes", "The shard's part of used_memory.")
        .by_shard(each(|shard| shard.bytes as u64));
    sheet
        .counter("shard_hits", "Reads that found their key.")
        .by_shard(each(|shard| shard.stats.hits));
    sheet
        .counter("shard_misses", "Reads that did not find their key.")
        .by_shard(each(|shard| shard.stats.misses));
    sheet
        .counter("shard_expired_keys", "Keys removed at their deadline.")
        .by_shard(each(|shard| shard.stats.expired));
    sheet
        .counter("shard_evicted_keys", "Keys removed to keep to a limit.")
        .by_shard(each(|shard| shard.stats.evicted));
}

fn program(server: &Server, sheet: &mut Sheet) {
    sheet.gauge("build_info", "Slotwise's version.").add(&[("version", Label::Word(VERSION))], 1);
    sheet.gauge("healthy", "1 if /health answers 200.").set(health::check(server).is_ok());
    let uptime = server.started.elapsed();
    sheet.gauge("uptime_seconds", "Time since the start.").set(uptime.as_secs_f64());
    if let Some(time) = process::cpu_time() {
        let seconds = (time.user + time.system).as_secs_f64();
        sheet.counter("cpu_seconds", "CPU time of all the process's threads.").set(seconds);
    }
    if let Some(bytes) = process::resident_bytes() {
        sheet.gauge("resident_memory_bytes", "The process's resident memory.").set(bytes as f64);
    }
}

fn limits(settings: &Settings, sheet: &mut Sheet) {
    sheet.gauge("memory_limit_bytes", "maxmemory, or 0 for none.").set(settings.maxmemory as f64);
    sheet.gauge("keys_limit", "keys-limit, or 0 for none.").set(settings.keys_limit as f64);
    sheet.gauge("clients_limit", "maxclients.").set(settings.maxclients as f64);
}

fn traffic(server: &Server, sheet: &mut Sheet) {
    let total = |counter: fn(&Counters) -> &Counter| {
        server.cores().iter().map(|core| counter(&core.counters).since_start()).sum::<u64>() as f64
    };
    sheet.counter("connections", "Connections accepted.").set(total(|core| &core.connections));
    sheet
        .counter("rejected_connections", "Connections turned away.")
        .set(total(|core| &core.rejected_connections));
    sheet.counter("received_bytes", "Bytes from clients.").set(total(|core| &core.input_bytes));
    sheet.counter("sent_bytes", "Bytes to clients.").set(total(|core| &core.output_bytes));
    sheet.counter("error_replies", "Errors replied.").set(total(|core| &core.error_replies));
    let dropped = sheet.counter("dropped_clients", "Clients disconnected at a buffer's limit.");
    let buffer = |name| [("buffer", Label::Word(name))];
    dropped.add(&buffer("input"), total(|core| &core.input_limit_disconnections));
    dropped.add(&buffer("output"), total(|core| &core.output_limit_disconnections));
}

fn commands(server: &Server, sheet: &mut Sheet) {
    let all = server.command_totals_since_start();
    let fill = |family: &mut Family, figure: fn(&CommandTotals) -> f64| {
        for totals in &all {
            family.add(&[("command", Label::Word(totals.name))], figure(totals));
        }
    };
    fill(sheet.counter("command_calls", "Calls that ran."), |totals| totals.calls as f64);
    fill(sheet.counter("command_seconds", "Time in calls."), |totals| totals.time.as_secs_f64());
    fill(sheet.counter("command_failures", "Calls that failed."), |totals| totals.failed as f64);
    fill(sheet.counter("command_rejections", "Calls refused."), |totals| totals.rejected as f64);
}

fn storage(server: &Server, settings: &Settings, sheet: &mut Sheet) {
    let storage = &server.storage;
    sheet.gauge("loading", "1 while the data is being loaded.").set(storage.loading.is_on());
    sheet
        .gauge("refusing_writes", "1 while writes are refused because they cannot be stored.")
        .set(storage.write_refusal(settings).is_some());
    sheet.gauge("aof_enabled", "1 with appendonly.").set(settings.appendonly);
    let bytes = if settings.appendonly { storage.log.total_bytes() } else { 0 };
    sheet.gauge("aof_size_bytes", "The size of the append-only files.").set(bytes as f64);
}

fn snapshots(server: &Server, sheet: &mut Sheet) {
    let bulletins = server.cores().iter().map(|core| core.vitals.bulletin());
    let changes: u64 = bulletins.map(|bulletin| bulletin.shard.stats.changes).sum();
    let status = server.storage.status();
    sheet
        .gauge("unsaved_changes", "Changes since the last snapshot.")
        .set(changes.saturating_sub(status.saved_changes) as f64);
    sheet
        .gauge("last_save_timestamp_seconds", "The time of the last snapshot, or of the start.")
        .set((status.last_save.0 / 1000) as f64);
    let kinds = [("save", Work::Save, &status.saves), ("rewrite", Work::Rewrite, &status.rewrites)];
    let label = |name| [("work", Label::Word(name))];
    let running = sheet.gauge("storage_running", "1 during a background save or rewrite.");
    for (name, work, _) in kinds {
        running.add(&label(name), status.task_of(work).is_some());
    }
    let failures = sheet.gauge("storage_failures", "Failures since that work last succeeded.");
    for (name, _, history) in kinds {
        failures.add(&label(name), history.failures);
    }
}

fn replication(server: &Server, sheet: &mut Sheet) {
    let (offset, replicas) = (server.replication_offset(), server.replicas());
    sheet.gauge("replica", "1 on a replica.").set(server.is_replica());
    sheet.gauge("master_link_up", "1 while a replica follows its master.").set(server.is_link_up());
    sheet
        .gauge("replication_offset_bytes", "The stream so far, made or applied.")
        .set(offset as f64);
    sheet.gauge("replicas", "Replicas that are connected.").set(replicas.len() as f64);
    let slowest = replicas.iter().filter_map(|replica| replica.status().acknowledged).min();
    sheet
        .gauge("replica_lag_bytes", "What the slowest replica has yet to acknowledge.")
        .set(slowest.map_or(0, |slowest| offset.saturating_sub(slowest)) as f64);
    let syncs = sheet.counter("syncs", "Synchronisations that replicas were granted.");
    let counters = &server.replication;
    for (kind, counter) in [("full", &counters.full_syncs), ("partial", &counters.partial_syncs)] {
        syncs.add(&[("kind", Label::Word(kind))], counter.since_start() as f64);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;
    use std::task::Waker;

    use super::*;

    #[test]
    fn the_manual_lists_exactly_the_metrics_that_are_served() {
        let server = Server::new(Settings::default(), vec![Waker::noop().clone()], |_| false);
        let page = measure(&server).encode();
        let served: BTreeSet<_> = (page.lines())
            .filter_map(|line| line.strip_prefix("# TYPE slotwise_")?.split_once(' '))
            .map(|(name, kind)| format!("{name}{}", if kind == "counter" { "_total" } else { "" }))
            .collect();
        let manual = include_str!("../../docs/operations.md");
        let section = manual.split("\n## ").find(|text| text.starts_with("Metrics\n")).unwrap();
        let listed: BTreeSet<_> = (section.lines())
            .filter_map(|line| line.strip_prefix("| `")?.split('|').next())
            .flat_map(|names| names.split('`').step_by(2).filter(|name| !name.is_empty()))
            .map(|name| name.split('{').next().unwrap().to_owned())
            .collect();
        assert_eq!(served, listed);
    }
}
