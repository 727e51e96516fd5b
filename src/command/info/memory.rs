//! The memory section. `used_memory` is what `maxmemory` limits: keys, values and their tables.
//!
//! There are no `allocator_` fields: mimalloc counts live blocks only in its debug builds, and its
//! count of committed memory does not fall when it gives pages back.

use super::report::Report;
use crate::command::Context;
use crate::command::memory::{Overview, ratio};
use crate::config::EvictionPolicy;
use crate::keyspace::Shard;
use crate::server::process;

pub fn memory(cx: &Context, report: &mut Report) {
    let (settings, shards) = (cx.settings(), || cx.keyspace.held_shards());
    let overview = Overview::of(cx);
    let Overview { used, peak, resident, .. } = overview;
    report.size("used_memory", used);
    if let Some(resident) = resident {
        report.size("used_memory_rss", resident);
    }
    report.size("used_memory_peak", peak);
    report.field("used_memory_peak_perc", format_args!("{:.2}%", 100.0 * ratio(used, peak)));
    parts(&overview, report);
    if let Some(total) = process::system_bytes() {
        report.size("total_system_memory", total);
    }
    scripts(cx, report);
    report.size("maxmemory", settings.maxmemory);
    let policy = settings.maxmemory_policy.unwrap_or(EvictionPolicy::NoEviction);
    report.field("maxmemory_policy", policy.name());
    report.field("keys_limit", settings.keys_limit);
    if let Some(resident) = resident {
        report.field("mem_fragmentation_ratio", format_args!("{:.2}", ratio(resident, used)));
        report.field("mem_fragmentation_bytes", resident as i64 - used as i64);
    }
    let (backlog, replicas) = cx.server.replication_memory(settings);
    report.field("mem_not_counted_for_evict", 0);
    report.field("mem_replication_backlog", backlog);
    report.field("mem_total_replication_buffers", backlog + replicas);
    report.field("mem_clients_slaves", replicas);
    report.field("mem_cluster_links", cx.server.bus_load().1);
    report.field("mem_aof_buffer", 0);
    report.field("mem_allocator", "mimalloc");
    report.field("active_defrag_running", usize::from(shards().any(Shard::is_compacting)));
    report.field("lazyfree_pending_objects", shards().map(Shard::debris_len).sum::<usize>());
    report.field("lazyfreed_objects", shards().map(|shard| shard.stats.freed_lazily).sum::<u64>());
}

fn parts(overview: &Overview, report: &mut Report) {
    let dataset = overview.used - overview.overhead();
    let percent = 100.0 * ratio(dataset, overview.used - overview.fixed);
    report.field("used_memory_overhead", overview.overhead());
    report.field("used_memory_startup", overview.fixed);
    report.field("used_memory_dataset", dataset);
    report.field("used_memory_dataset_perc", format_args!("{percent:.2}%"));
    report.field("mem_clients_normal", overview.clients);
}

fn scripts(cx: &Context, report: &mut Report) {
    let (usage, catalog) = (cx.server.scripts.usage(), cx.server.scripts.catalog());
    report.size("used_memory_lua", usage.eval_interpreter_bytes);
    report.field("used_memory_vm_eval", usage.eval_interpreter_bytes);
    report.field("used_memory_scripts_eval", usage.script_bytes);
    report.field("number_of_cached_scripts", usage.scripts);
    report.field("number_of_functions", catalog.function_count());
    report.field("number_of_libraries", catalog.libraries().len());
    report.field("used_memory_vm_functions", usage.function_interpreter_bytes);
    report.size(
        "used_memory_vm_total",
        usage.eval_interpreter_bytes + usage.function_interpreter_bytes,
    );
    report.field("used_memory_functions", catalog.bytes());
    report.size("used_memory_scripts", usage.script_bytes + catalog.bytes());
}

#[cfg(test)]
mod tests {
    use crate::testing::{OK, TestClient, on_any_shards};

    #[test]
    fn used_memory_follows_the_data_and_the_peak_stays() {
        let bytes = |client: &mut TestClient, name| client.info(name).parse::<usize>().unwrap();
        on_any_shards(|client| {
            let empty = bytes(client, "used_memory");
            client.expect("SETRANGE b 99999 x", 100_000);
            let full = bytes(client, "used_memory");
            assert!((100_000..250_000).contains(&(full - empty)), "{empty} {full}");
            let dataset = bytes(client, "used_memory_dataset");
            assert!(dataset >= 100_000, "{dataset}");
            assert_eq!(dataset + bytes(client, "used_memory_overhead"), full);
            client.expect("FLUSHALL", OK);
            assert_eq!(bytes(client, "used_memory"), empty);
            assert_eq!(bytes(client, "used_memory_peak"), full);
        });
    }
}
