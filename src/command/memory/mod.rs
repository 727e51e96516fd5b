//! MEMORY: what one key costs, and what the whole server holds.

mod overview;

use std::sync::atomic::Ordering::SeqCst;

pub(super) use self::overview::{Overview, ratio};
use super::{Args, Command, Context, Error, Keys, Result};
use crate::command::table::tips::EVERY_SHARD;
use crate::keyspace::Entry;
use crate::server::Notice;

pub const COMMANDS: &[Command] = &[Command::container(
    "memory",
    &[
        Command::new("memory|doctor", 2, overview::doctor, "", "")
            .whole_keyspace()
            .tips(REPORT)
            .help("", "Remarks on what stands out in the use of memory."),
        Command::new("memory|malloc-stats", 2, overview::malloc_stats, "", "")
            .whole_keyspace()
            .tips(REPORT)
            .help("", "Gives the memory of the process and of each shard."),
        Command::new("memory|purge", 2, purge, "", "")
            .tips(EVERY_SHARD)
            .help("", "Gives empty pages back to the system."),
        Command::new("memory|stats", 2, overview::stats, "", "")
            .whole_keyspace()
            .tips(REPORT)
            .help("", "Splits the memory in use into its parts."),
        Command::new("memory|usage", -3, usage, "readonly", "").keys(&[Keys::at(2, "RO")]).help(
            "<key> [SAMPLES <count>]",
            "Gives the bytes that the key and its value take. No sampling is needed to tell.",
        ),
        Command::help_row("memory|help", ""),
    ],
)];

const REPORT: &str = "nondeterministic_output request_policy:all_shards response_policy:special";

/// Only a heap's own thread can release its pages, so each core does that in its next pass.
fn purge(cx: &mut Context, _: Args) -> Result {
    for core in cx.server.cores().iter().filter(|core| !core.must_purge.swap(true, SeqCst)) {
        core.inbox.post(Notice::Purge);
    }
    cx.reply.ok();
    Ok(())
}

fn usage(cx: &mut Context, mut args: Args) -> Result {
    let key = args.key()?;
    while !args.is_empty() {
        if !args.accept("samples") || args.integer()? < 0 {
            return Err(Error::SYNTAX);
        }
    }
    match cx.keyspace.peek(key) {
        Some(entry) => cx.reply.integer(size_of::<Entry>() + entry.heap_bytes()),
        None => cx.reply.null(),
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use crate::testing::{NULL, TestClient, error, on_any_shards};

    #[test]
    fn usage_grows_by_as_much_as_used_memory_does() {
        let measure = |client: &mut TestClient| {
            let used: i64 = client.info("used_memory").parse().unwrap();
            (used, client.call("MEMORY USAGE a SAMPLES 1").integer())
        };
        on_any_shards(|client| {
            client.expect("MEMORY USAGE a", NULL);
            client.call("SADD a first");
            let before = measure(client);
            client.call(&(0..1000).fold("SADD a".to_owned(), |text, n| format!("{text} m{n}")));
            let after = measure(client);
            assert!(after.1 > 10_000);
            assert_eq!(after.0 - before.0, after.1 - before.1);
            client.expect("MEMORY USAGE a SAMPLES -1", error("ERR syntax error"));
        });
    }
}
