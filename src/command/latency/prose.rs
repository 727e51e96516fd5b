//! The latency monitor's reports for people.

use std::collections::BTreeMap;
use std::fmt::Write;

use crate::base::spikes::{Cause, History};

const BAR_WIDTH: u64 = 50;

/// A bar for each spike, the oldest first. `now` is in seconds since the Unix epoch.
pub fn graph(cause: Cause, history: &History, now: u64) -> String {
    let times = || history.samples.iter().map(|spike| spike.millis);
    let (high, low) = (times().max().unwrap_or(0), times().min().unwrap_or(0));
    let (name, worst) = (cause.name(), history.worst_millis);
    let mut text = format!("{name} - high {high} ms, low {low} ms (all time high {worst} ms)\n");
    for spike in &history.samples {
        let bar = "#".repeat((spike.millis * BAR_WIDTH).div_ceil(high.max(1)) as usize);
        let age = rounded_age(now.saturating_sub(spike.second));
        _ = writeln!(text, "{age:>4} ago {:>6} ms {bar}", spike.millis);
    }
    text
}

pub fn diagnosis(histories: &BTreeMap<Cause, History>, threshold: u64) -> String {
    let mut text = match threshold {
        0 => "The latency monitor is off. To turn it on, set latency-monitor-threshold to the \
              milliseconds that you count as too long.\n"
            .into(),
        _ if histories.is_empty() => format!("Nothing has taken {threshold} ms or more.\n"),
        _ => format!("The latency monitor notes work that takes {threshold} ms or more.\n"),
    };
    for (&cause, History { samples, worst_millis }) in histories {
        let count = samples.len() as u64;
        let mean = samples.iter().map(|spike| spike.millis).sum::<u64>() / count.max(1);
        _ = writeln!(
            text,
            "\n{}: {count} on record, {mean} ms on average, {worst_millis} ms at worst.\n{}",
            cause.name(),
            advice(cause)
        );
    }
    text
}

fn advice(cause: Cause) -> &'static str {
    match cause {
        Cause::Command => {
            "SLOWLOG GET names the calls that passed slowlog-log-slower-than. A command holds up its \
             shards while it runs, so prefer SCAN and ranges to reading a large value whole."
        }
        Cause::FastCommand => {
            "These commands do little work, so their thread probably had to wait for a CPU or for \
             memory. Check for swapping, a CPU quota, and more shards than free CPUs."
        }
        Cause::Expiry | Cause::Eviction | Cause::Freeing | Cause::Compaction => {
            "This work is done in slices of a millisecond. A longer one means that a very large \
             string was freed, or that the thread had to wait for a CPU or for memory."
        }
        Cause::Snapshot => {
            "A snapshot is copied in slices of a millisecond. A longer one means that the thread had \
             to wait for a CPU or for memory. Saving needs a CPU of its own."
        }
        Cause::LogWrite => {
            "Replies wait until the append-only file has been written. Check what else uses its disk."
        }
        Cause::LogSync => {
            "Replies wait for the disk under appendfsync always. With everysec they do not, and a \
             power cut can lose about a second of writes."
        }
    }
}

fn rounded_age(seconds: u64) -> String {
    let units = [(24 * 60 * 60, 'd'), (60 * 60, 'h'), (60, 'm')];
    let (length, unit) =
        units.into_iter().find(|&(length, _)| seconds >= length).unwrap_or((1, 's'));
    format!("{}{unit}", seconds / length)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::spikes::Spike;

    #[test]
    fn bars_are_in_proportion_to_the_highest() {
        let samples =
            [(0, 500), (7195, 20)].map(|(second, millis)| Spike { second, millis }).into();
        let text = graph(Cause::Expiry, &History { samples, worst_millis: 900 }, 7200);
        let expected = [
            "expire-cycle - high 500 ms, low 20 ms (all time high 900 ms)",
            &format!("  2h ago    500 ms {}", "#".repeat(50)),
            "  5s ago     20 ms ##",
        ];
        assert_eq!(text.lines().collect::<Vec<_>>(), expected);
    }
}
