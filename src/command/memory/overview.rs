//! MEMORY's reports on the whole server. All of them hold every shard.

use std::fmt::Write;
use std::sync::atomic::Ordering::Relaxed;

use crate::base::memory::allocator_version;
use crate::command::{Args, Context, Result};
use crate::keyspace::{Database, Shard};
use crate::server::process;

/// Less than this is not worth a remark from MEMORY DOCTOR.
const NOTABLE_BYTES: usize = 32 << 20;

#[derive(Default)]
pub struct Overview {
    pub used: usize,
    pub peak: usize,
    pub resident: Option<usize>,
    keys: usize,
    /// What the shards take when they are empty.
    pub fixed: usize,
    /// The index of each database that has keys, and the bytes of its tables.
    tables: Vec<(usize, usize)>,
    pub clients: usize,
    scripts: usize,
    /// The bytes of the largest shard, and the count of all.
    largest_shard: usize,
    shards: usize,
}

pub fn stats(cx: &mut Context, _: Args) -> Result {
    let overview = Overview::of(cx);
    let Overview { used, peak, keys, fixed, .. } = overview;
    let overhead = overview.overhead();
    let (backlog, replicas) = cx.server.replication_memory(cx.settings());
    let sizes = [
        ("peak.allocated", peak),
        ("total.allocated", used),
        ("startup.allocated", fixed),
        ("replication.backlog", backlog),
        ("clients.slaves", replicas),
        ("clients.normal", overview.clients),
        ("cluster.links", cx.server.bus_load().1),
        ("aof.buffer", cx.server.storage.log.unwritten_bytes() as usize),
        ("lua.caches", overview.scripts),
        ("functions.caches", cx.server.scripts.catalog().bytes()),
        ("overhead.total", overhead),
        ("keys.count", keys),
        ("keys.bytes-per-key", (used - fixed).checked_div(keys).unwrap_or(0)),
        ("dataset.bytes", used - overhead),
    ];
    let shares = [
        ("dataset.percentage", 100.0 * ratio(used - overhead, used - fixed)),
        ("peak.percentage", 100.0 * ratio(used, peak)),
    ];
    let of_process = if overview.resident.is_some() { 2 } else { 0 };
    cx.reply.map(sizes.len() + overview.tables.len() + shares.len() + of_process);
    sizes.into_iter().for_each(|(name, size)| cx.reply.field(name).integer(size));
    for (index, bytes) in overview.tables {
        cx.reply.bulk(format!("db.{index}"));
        cx.reply.map(2);
        cx.reply.field("overhead.hashtable.main").integer(bytes);
        cx.reply.field("overhead.hashtable.expires").integer(0);
    }
    shares.into_iter().for_each(|(name, share)| cx.reply.field(name).double(share));
    if let Some(resident) = overview.resident {
        cx.reply.field("fragmentation").double(ratio(resident, used));
        cx.reply.field("fragmentation.bytes").integer(resident as i64 - used as i64);
    }
    Ok(())
}

pub fn doctor(cx: &mut Context, _: Args) -> Result {
    let overview = Overview::of(cx);
    let findings = overview.findings();
    let verdict =
        if findings.is_empty() { "Nothing stands out.".into() } else { findings.join("\n") };
    cx.reply.verbatim(format!("The data takes {}.\n{verdict}\n", mebibytes(overview.used)));
    Ok(())
}

/// mimalloc counts its blocks only in debug builds, so these are the kernel's figures and ours.
pub fn malloc_stats(cx: &mut Context, _: Args) -> Result {
    let mut text = format!("allocator: mimalloc, version number {}\n", allocator_version());
    for (name, bytes) in [
        ("resident", process::resident_bytes()),
        ("resident at most", process::peak_resident_bytes()),
        ("resident in heap and stacks", process::anonymous_bytes()),
    ] {
        text.extend(bytes.map(|bytes| format!("{name}: {bytes} bytes\n")));
    }
    let mut shards: Vec<_> = cx.keyspace.held_shards().collect();
    shards.sort_by_key(|shard| shard.id);
    for shard in shards {
        _ = writeln!(text, "data of shard {}: {} bytes", shard.id.index(), shard.bytes());
    }
    cx.reply.verbatim(text);
    Ok(())
}

impl Overview {
    /// The part of the used memory that lies in no key or value.
    pub fn overhead(&self) -> usize {
        self.fixed + self.tables.iter().map(|(_, bytes)| bytes).sum::<usize>()
    }

    pub fn of(cx: &Context) -> Self {
        let shards = || cx.keyspace.held_shards();
        let used: usize = shards().map(Shard::bytes).sum();
        let in_databases: usize = shards().flat_map(Shard::databases).map(Database::bytes).sum();
        let tables = (0..cx.settings().databases).filter_map(|index| {
            let parts = || shards().map(|shard| &shard.databases()[index]);
            let has_keys = parts().any(|part| part.keys() > 0);
            has_keys.then(|| (index, parts().map(Database::table_bytes).sum()))
        });
        let clients = cx.server.clients.all().into_iter().map(|client| {
            let status = client.status();
            status.input_capacity
                + status.output_bytes
                + status.queued.map_or(0, |(_, bytes)| bytes)
        });
        Self {
            used,
            peak: cx.server.peak_bytes.fetch_max(used, Relaxed).max(used),
            resident: process::resident_bytes(),
            keys: shards().map(Shard::keys).sum(),
            fixed: used - in_databases,
            tables: tables.collect(),
            clients: clients.sum(),
            scripts: cx.server.scripts.usage().script_bytes,
            largest_shard: shards().map(Shard::bytes).max().unwrap_or(0),
            shards: shards().count(),
        }
    }

    fn findings(&self) -> Vec<String> {
        let is_far_above = |bytes: usize, usual: usize| bytes > usual + usual / 2 + NOTABLE_BYTES;
        let resident = self.resident.unwrap_or(0);
        let checks = [
            (
                is_far_above(self.peak, self.used).then_some(self.peak),
                "The data once took",
                "Plan the machine's memory for that.",
            ),
            (
                is_far_above(resident, self.used + self.clients).then_some(resident),
                "The process holds",
                "Compaction gives back what deletions have left, unless values are over 32 KiB. \
                 MEMORY PURGE gives back empty pages at once.",
            ),
            (
                is_far_above(self.largest_shard, self.used / self.shards)
                    .then_some(self.largest_shard),
                "One shard holds",
                "A large key or a much used hash tag does that. See INFO shards.",
            ),
            (
                (self.clients > NOTABLE_BYTES).then_some(self.clients),
                "Clients' buffers take",
                "CLIENT LIST shows whose, and client-output-buffer-limit bounds unread replies.",
            ),
            (
                (self.scripts > NOTABLE_BYTES).then_some(self.scripts),
                "Cached scripts take",
                "Pass values to a script as arguments instead of writing them into its text.",
            ),
        ];
        let describe = |(bytes, fact, advice): (Option<usize>, &str, &str)| {
            Some(format!("{fact} {}. {advice}", mebibytes(bytes?)))
        };
        checks.into_iter().filter_map(describe).collect()
    }
}

pub fn ratio(part: usize, whole: usize) -> f64 {
    part as f64 / whole.max(1) as f64
}

fn mebibytes(bytes: usize) -> String {
    format!("{:.1} MiB", ratio(bytes, 1 << 20))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{OK, on_any_shards};

    #[test]
    fn the_parts_add_up_to_used_memory() {
        on_any_shards(|client| {
            let empty = client.info("used_memory");
            client.send(&["MSET a 1 b 2", "SELECT 3", "SETRANGE c 99999 x"]);
            client.replies();
            let items = client.call("MEMORY STATS").items();
            let field = |name: &str| {
                items.chunks(2).find(|pair| pair[0].text() == name).unwrap()[1].clone()
            };
            let size = |name| field(name).integer();
            assert_eq!(size("startup.allocated").to_string(), empty);
            assert_eq!(size("total.allocated").to_string(), client.info("used_memory"));
            assert_eq!(size("overhead.total") + size("dataset.bytes"), size("total.allocated"));
            let tables = ["db.0", "db.3"].map(|name| field(name).items()[1].integer());
            assert_eq!(size("startup.allocated") + tables[0] + tables[1], size("overhead.total"));
            assert_eq!(size("keys.count"), 3);
            assert!((100_000..250_000).contains(&size("dataset.bytes")));
            assert!(client.call("MEMORY DOCTOR").text().starts_with("The data takes 0."));
            assert!(client.call("MEMORY MALLOC-STATS").text().contains("\ndata of shard 0: "));
            client.expect("MEMORY PURGE", OK);
        });
    }

    #[test]
    fn the_doctor_remarks_only_on_what_is_large() {
        let sound = || Overview {
            used: 400 << 20,
            peak: 500 << 20,
            resident: Some(450 << 20),
            largest_shard: 110 << 20,
            shards: 4,
            ..Overview::default()
        };
        assert_eq!(sound().findings(), [""; 0]);
        for (overview, start) in [
            (Overview { peak: 1 << 30, ..sound() }, "The data once took 1024.0 MiB."),
            (Overview { resident: Some(1 << 30), ..sound() }, "The process holds 1024.0 MiB."),
            (Overview { largest_shard: 300 << 20, ..sound() }, "One shard holds 300.0 MiB."),
            (Overview { clients: 40 << 20, ..sound() }, "Clients' buffers take 40.0 MiB."),
        ] {
            assert!(
                matches!(&overview.findings()[..], [only] if only.starts_with(start)),
                "{start}"
            );
        }
    }
}
