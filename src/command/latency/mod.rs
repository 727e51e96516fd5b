//! LATENCY: the spikes that the latency monitor has noted, and each command's times.

mod prose;

use super::error::quotable;
use super::{Args, Command, Context, Error, Result, table};
use crate::base::clock;
use crate::base::spikes::{Cause, History};
use crate::resp::Reply;
use crate::server::Histogram;

pub const COMMANDS: &[Command] = &[Command::container(
    "latency",
    &[
        Command::new("latency|doctor", 2, doctor, FLAGS, "")
            .tips(REPORT)
            .help("", "Sums up the spikes, with advice."),
        Command::new("latency|graph", 3, graph, FLAGS, "")
            .tips(REPORT)
            .help("<event>", "Draws the event's spikes."),
        Command::new("latency|histogram", -2, histogram, FLAGS, "").tips(REPORT).help(
            "[<command> ...]",
            "Counts the calls of these commands, or of all, by the time that they took.",
        ),
        Command::new("latency|history", 3, history, FLAGS, "")
            .tips(REPORT)
            .help("<event>", "Gives the time and the milliseconds of each of the event's spikes."),
        Command::new("latency|latest", 2, latest, FLAGS, "")
            .tips(REPORT)
            .help("", "Gives each event's last spike and its worst."),
        Command::new("latency|reset", -2, reset, FLAGS, "")
            .tips("request_policy:all_nodes response_policy:agg_sum")
            .help("[<event> ...]", "Forgets the spikes of these events, or of all."),
        Command::help_row("latency|help", ""),
    ],
)];

const FLAGS: &str = "admin noscript loading stale";
const REPORT: &str = "nondeterministic_output request_policy:all_nodes response_policy:special";
const FIRST_BUCKET_NANOS: u64 = 1024;

fn doctor(cx: &mut Context, _: Args) -> Result {
    let threshold = cx.settings().latency_monitor_threshold;
    cx.reply.verbatim(prose::diagnosis(&cx.server.shards.spikes.histories(), threshold));
    Ok(())
}

fn graph(cx: &mut Context, mut args: Args) -> Result {
    let name = args.bytes()?;
    let (cause, history) = find(cx, name).ok_or_else(|| {
        Error::from_parts(&[b"ERR No samples available for event '", quotable(name, 128), b"'"])
    })?;
    cx.reply.verbatim(prose::graph(cause, &history, clock::since_epoch().as_secs()));
    Ok(())
}

fn histogram(cx: &mut Context, args: Args) -> Result {
    let mut all = cx.server.command_histograms();
    let chosen: Vec<_> = if args.is_empty() {
        all.into_iter().collect()
    } else {
        let rows = args.filter_map(table::find_by_full_name).flat_map(Command::with_subcommands);
        rows.filter_map(|row| all.remove_entry(row.name)).collect()
    };
    cx.reply.map(chosen.len());
    for (name, histogram) in chosen {
        cx.reply.bulk(name);
        write_histogram(cx.reply, &histogram);
    }
    Ok(())
}

fn history(cx: &mut Context, mut args: Args) -> Result {
    let samples = find(cx, args.bytes()?).map(|(_, history)| history.samples).unwrap_or_default();
    cx.reply.array(samples.len());
    for spike in samples {
        cx.reply.array(2);
        cx.reply.integer(spike.second);
        cx.reply.integer(spike.millis);
    }
    Ok(())
}

fn latest(cx: &mut Context, _: Args) -> Result {
    let histories = cx.server.shards.spikes.histories();
    let rows = histories.iter().filter_map(|(cause, history)| {
        let last = history.samples.back()?;
        Some((cause.name(), [last.second, last.millis, history.worst_millis]))
    });
    cx.reply.array(rows.clone().count());
    for (name, figures) in rows {
        cx.reply.array(4);
        cx.reply.bulk(name);
        figures.into_iter().for_each(|figure| cx.reply.integer(figure));
    }
    Ok(())
}

fn reset(cx: &mut Context, args: Args) -> Result {
    let is_named = |cause: Cause| args.clone().any(|name| name == cause.name().as_bytes());
    cx.reply.integer(cx.server.shards.spikes.forget(|cause| args.is_empty() || is_named(cause)));
    Ok(())
}

fn find(cx: &Context, name: &[u8]) -> Option<(Cause, History)> {
    let mut histories = cx.server.shards.spikes.histories().into_iter();
    histories.find(|(cause, _)| cause.name().as_bytes() == name)
}

/// Buckets double in width. Their bounds are those of Redis, which exporters use as labels.
fn write_histogram(reply: &mut Reply, histogram: &Histogram) {
    let bound = |nanos: u64| {
        let power = (nanos + 1).next_power_of_two().max(FIRST_BUCKET_NANOS);
        (power + power / 128 - 1) / 1000
    };
    let counts = histogram.cumulative().map(|(nanos, count)| (bound(nanos), count));
    let mut buckets = std::collections::BTreeMap::new();
    buckets.extend(counts);
    reply.map(2);
    reply.field("calls").integer(histogram.count());
    reply.field("histogram_usec").map(buckets.len());
    for (micros, count) in buckets {
        reply.integer(micros);
        reply.integer(count);
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{Answer, TestClient, error, on_any_shards, with_settings};

    /// Each command's name and count, which its last bucket must have too.
    fn counts(client: &mut TestClient, names: &str) -> String {
        let describe = |pair: &[Answer]| {
            let [calls, count, label, buckets] = &pair[1].items()[..] else { panic!("{pair:?}") };
            assert_eq!([calls.text(), label.text()], ["calls", "histogram_usec"]);
            assert_eq!(buckets.items().last(), Some(count));
            format!("{}={}", pair[0].text(), count.integer())
        };
        let items = client.call(&format!("LATENCY HISTOGRAM {names}")).items();
        items.chunks(2).map(describe).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn histograms_are_chosen_by_name_and_cover_all_shards() {
        on_any_shards(|client| {
            client.send(&["SET a 1", "SET b 1", "SET c 1", "CLIENT ID", "CLIENT GETNAME"]);
            client.replies();
            assert_eq!(counts(client, ""), "client|getname=1 client|id=1 set=3");
            assert_eq!(counts(client, "set"), "set=3");
            assert_eq!(counts(client, "SET nothing get Client|ID set"), "set=3 client|id=1");
            assert_eq!(counts(client, "client"), "client|getname=1 client|id=1");
            client.call("CONFIG RESETSTAT");
            client.call("CONFIG SET latency-tracking no");
            client.call("SET a 1");
            assert_eq!(counts(client, ""), "config|resetstat=1");
        });
    }

    #[test]
    fn a_slow_command_is_a_spike_while_the_monitor_is_on() {
        with_settings(&[("enable-debug-command", "yes")], |client| {
            client.call("DEBUG SLEEP 0.01");
            assert_eq!(client.call("LATENCY LATEST").items(), []);
            assert!(client.call("LATENCY DOCTOR").text().contains("monitor is off"));
            client.call("CONFIG SET latency-monitor-threshold 5");
            client.call("DEBUG SLEEP 0.01");
            let latest = client.call("LATENCY LATEST").items()[0].items();
            assert!(latest[0] == "command".into() && latest[3].integer() >= 9, "{latest:?}");
            assert!(!client.call("LATENCY HISTORY command").items().is_empty());
            assert!(client.call("LATENCY GRAPH command").text().starts_with("command - high "));
            assert!(client.call("LATENCY DOCTOR").text().contains("SLOWLOG GET"));
            client.call("CONFIG SET latency-monitor-threshold 0");
            client.expect("LATENCY RESET nothing command", 1);
            assert_eq!(client.call("LATENCY HISTORY command").items(), []);
            let refusal = error("ERR No samples available for event 'command'");
            client.expect("LATENCY GRAPH command", refusal);
        });
    }
}
