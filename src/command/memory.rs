//! MEMORY: what one key costs.

use super::{Args, Command, Context, Error, Keys, Result};
use crate::keyspace::Entry;

pub const COMMANDS: &[Command] = &[Command::container(
    "memory",
    &[
        Command::new("memory|usage", -3, usage, "readonly", "").keys(&[Keys::at(2, "RO")]).help(
            "<key> [SAMPLES <count>]",
            "Gives the bytes that the key and its value take. No sampling is needed to tell.",
        ),
        Command::help_row("memory|help", ""),
    ],
)];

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
