//! The sections on clients and on what they have done.

use std::sync::atomic::Ordering::Relaxed;

use super::report::Report;
use crate::acl::Reason;
use crate::command::Context;
use crate::command::client::count_blocked;
use crate::keyspace::Stats;
use crate::server::{Core, Topic};

pub fn clients(cx: &Context, report: &mut Report) {
    let homes = cx.server.shards.all().iter();
    let connected: usize = homes.map(|core| cx.server.clients.count_on(core)).sum();
    let (blocked, with_deadlines) = count_blocked(cx);
    report.field("connected_clients", connected);
    report.field("cluster_connections", cx.server.bus_load().0);
    report.field("maxclients", cx.settings().maxclients);
    report.field("blocked_clients", blocked);
    report.field("tracking_clients", cx.server.trackers.counts().0);
    report.field("clients_in_timeout_table", with_deadlines);
    report.field("total_blocking_keys", cx.keyspace.awaited_key_count());
    report.field("total_blocking_keys_on_nokey", cx.keyspace.count_awaited_for_removal());
}

pub fn stats(cx: &Context, report: &mut Report) {
    let cores = |figure| sum_over_cores(cx, figure);
    let shards = |figure: fn(&Stats) -> u64| {
        cx.keyspace.held_shards().map(|shard| figure(&shard.stats)).sum::<u64>()
    };
    report.field("total_connections_received", cores(|core| core.counters.connections.get()));
    report.field("total_commands_processed", cores(|core| core.counters.commands()));
    report.field("instantaneous_ops_per_sec", cores(|core| core.commands_per_second.load(Relaxed)));
    traffic(cx, report);
    report.field("rejected_connections", cores(|core| core.counters.rejected_connections.get()));
    super::replication::syncs(cx, report);
    report.field("expired_keys", shards(|stats| stats.expired));
    report.field("evicted_keys", shards(|stats| stats.evicted));
    report.field("evicted_clients", cores(|core| core.counters.evicted_clients.get()));
    report.field("keyspace_hits", shards(|stats| stats.hits));
    report.field("keyspace_misses", shards(|stats| stats.misses));
    for (name, topic) in
        ["pubsub_channels", "pubsub_patterns", "pubsubshard_channels"].into_iter().zip(Topic::ALL)
    {
        report.field(name, cx.server.subscriptions.name_count(topic));
    }
    report.fields("latest_fork_usec total_forks", 0);
    report.field("migrate_cached_sockets", cx.server.migrations.link_count());
    report.field("slave_expires_tracked_keys", cx.keyspace.own_deadline_count());
    report.field("active_defrag_key_hits", shards(|stats| stats.compacted));
    // Compaction moves every key that it looks at.
    report.field("active_defrag_key_misses", 0);
    let tracked = || cx.keyspace.held_shards().map(|shard| shard.readers.counts());
    report.field("tracking_total_keys", tracked().map(|(keys, _)| keys).sum::<usize>());
    report.field("tracking_total_items", tracked().map(|(_, items)| items).sum::<usize>());
    report.field("tracking_total_prefixes", cx.server.trackers.counts().1);
    report.field("unexpected_error_replies", super::replication::unexpected_errors(cx));
    report.field("total_error_replies", cores(|core| core.counters.error_replies.get()));
    report.field(
        "client_query_buffer_limit_disconnections",
        cores(|core| core.counters.input_limit_disconnections.get()),
    );
    report.field(
        "client_output_buffer_limit_disconnections",
        cores(|core| core.counters.output_limit_disconnections.get())
            + cx.server.replication.dropped_replicas.load(Relaxed) as u64,
    );
    denials(cx, report);
}

fn traffic(cx: &Context, report: &mut Report) {
    let cores = |figure| sum_over_cores(cx, figure);
    report.field("total_net_input_bytes", cores(|core| core.counters.input_bytes.get()));
    report.field("total_net_output_bytes", cores(|core| core.counters.output_bytes.get()));
    report.field("total_net_repl_input_bytes", cx.server.replication.received_bytes.get());
    report.field("total_net_repl_output_bytes", cores(|core| core.counters.replicated_bytes.get()));
    for (name, bytes) in [
        ("instantaneous_input_kbps", cores(|core| core.vitals.received_per_second.load(Relaxed))),
        ("instantaneous_output_kbps", cores(|core| core.vitals.sent_per_second.load(Relaxed))),
        (
            "instantaneous_input_repl_kbps",
            cores(|core| core.vitals.followed_per_second.load(Relaxed)),
        ),
        ("instantaneous_output_repl_kbps", cores(|core| core.vitals.fed_per_second.load(Relaxed))),
    ] {
        report.field(name, format_args!("{:.2}", bytes as f64 / 1024.0));
    }
}

fn denials(cx: &Context, report: &mut Report) {
    for (name, reason) in [
        ("acl_access_denied_auth", Reason::Authentication),
        ("acl_access_denied_cmd", Reason::Command),
        ("acl_access_denied_key", Reason::Key),
        ("acl_access_denied_channel", Reason::Channel),
    ] {
        report.field(name, cx.server.access.log.count(reason));
    }
}

fn sum_over_cores(cx: &Context, figure: fn(&Core) -> u64) -> u64 {
    cx.server.cores().iter().map(figure).sum()
}

#[cfg(test)]
mod tests {
    use crate::testing::on_any_shards;

    #[test]
    fn the_rates_of_traffic_tell_input_from_output() {
        let request = format!("SET a {}", "x".repeat(30_000));
        on_any_shards(|client| {
            client.wait_until(|client| {
                client.call(&request);
                let mut rate = |name| client.info(name).parse::<f64>().unwrap();
                let output = rate("instantaneous_output_kbps");
                output > 0.0 && rate("instantaneous_input_kbps") > output
            });
        });
    }

    #[test]
    fn counts_are_summed_over_the_shards() {
        on_any_shards(|client| {
            let mut other = client.another();
            other.send(&["MSET a 1 b 2", "GET a", "GET b", "GET c", "LPUSH a x", "PING"]);
            for (name, count) in [
                ("total_commands_processed", "6"),
                ("keyspace_hits", "2"),
                ("keyspace_misses", "1"),
                ("total_error_replies", "1"),
                ("connected_clients", "2"),
            ] {
                assert_eq!(client.info(name), count, "{name}");
            }
            drop(other);
            assert_eq!(client.info("connected_clients"), "1");
            assert_eq!(client.info("total_connections_received"), "2");
        });
    }
}
