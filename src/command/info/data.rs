//! The sections on the data: where it lies, and how much of it there is.

use super::report::Report;
use crate::base::shard_set::ShardId;
use crate::base::slot::Slot;
use crate::command::Context;

pub fn shards(cx: &Context, report: &mut Report) {
    let mut shards: Vec<_> = cx.keyspace.held_shards().collect();
    shards.sort_by_key(|shard| shard.id);
    for shard in shards {
        let counters = &cx.server.core(shard.id).counters;
        let line = format!(
            "slots={},keys={},memory={},clients={},\
             local_commands={},forwarded_commands={},spanning_commands={},load={}",
            describe_slots(cx, shard.id),
            shard.keys(),
            shard.bytes(),
            cx.server.clients.count_on(shard.id),
            counters.local_commands.get(),
            counters.forwarded_commands.get(),
            counters.spanning_commands.get(),
            cx.server.core(shard.id).load(),
        );
        report.field(format_args!("shard{}", shard.id.index()), line);
    }
}

/// A shard's range. In a cluster its slots are scattered, so it is the count of those in use.
fn describe_slots(cx: &Context, shard: ShardId) -> String {
    let mut slots = cx.server.shards.slots.slots_of(shard);
    if let Some(routes) = cx.keyspace.routing().map(|routing| &routing.routes) {
        return slots
            .filter(|&slot| routes.is_own(slot) || routes.is_copied(slot))
            .count()
            .to_string();
    }
    let first = slots.next().map_or(0, Slot::index);
    format!("{first}-{}", slots.last().map_or(first, Slot::index))
}

pub fn keyspace(cx: &Context, report: &mut Report) {
    for index in 0..cx.settings().databases {
        let (mut keys, mut expires, mut sampled, mut ttl_sum) = (0, 0, 0, 0);
        for part in cx.keyspace.held_shards().map(|shard| &shard.databases()[index]) {
            keys += part.keys();
            expires += part.keys_with_deadlines();
            // A shard whose cron has not yet looked has no average to add.
            if part.average_ttl() > 0 {
                sampled += part.keys_with_deadlines() as i128;
                ttl_sum += part.keys_with_deadlines() as i128 * i128::from(part.average_ttl());
            }
        }
        if keys > 0 {
            let ttl = ttl_sum.checked_div(sampled).unwrap_or(0);
            let line = format!("keys={keys},expires={expires},avg_ttl={ttl}");
            report.field(format_args!("db{index}"), line);
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::on_any_shards;

    #[test]
    fn a_database_has_one_line_whichever_shards_its_keys_lie_on() {
        on_any_shards(|client| {
            client.send(&[
                "MSET a 1 b 2",
                "SELECT 3",
                "SET a 1",
                "SETEX b 1000 2",
                "SETEX c 1000 3",
            ]);
            assert_eq!(client.another().info("db0"), "keys=2,expires=0,avg_ttl=0");
            client.replies();
            client.wait_until(|client| !client.info("db3").ends_with("avg_ttl=0"));
            let line = client.info("db3");
            let ttl = line.strip_prefix("keys=3,expires=2,avg_ttl=").unwrap();
            assert!((900_000..=1_000_000).contains(&ttl.parse::<i64>().unwrap()), "{line}");
        });
    }

    #[test]
    fn each_shard_shows_its_slots_and_its_work() {
        on_any_shards(|client| {
            client.call("SET a 1");
            let text = client.call("INFO shards").text();
            let (start, end) = match text.lines().count() - 1 {
                1 => ("shard0:slots=0-16383,keys=1,", "local_commands=1,forwarded_commands=0"),
                _ => ("shard3:slots=12288-16383,keys=1,", "local_commands=0,forwarded_commands=1"),
            };
            let last = text.lines().last().unwrap();
            assert!(last.starts_with(start) && last.contains(end), "{text}");
        });
    }
}
