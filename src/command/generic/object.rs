//! OBJECT: how a key is stored and how it has been used.

use crate::command::table::tips::VARIES;
use crate::command::{Args, Command, Context, Keys, Result};
use crate::keyspace::{Entry, Keyspace};
use crate::resp::Reply;

pub const COMMANDS: &[Command] = &[Command::container(
    "object",
    &[
        row("object|encoding", encoding)
            .help("<key>", "Names the form that the value is stored in."),
        row("object|freq", freq).help("<key>", "Gives the key's LFU counter, under an LFU policy."),
        row("object|idletime", idletime)
            .help("<key>", "Gives the seconds since the key's last use."),
        row("object|refcount", refcount).help("<key>", "Gives 1, since keys never share a value."),
        Command::help_row("object|help", "@keyspace"),
    ],
)];

const SWITCHING: &str = "Please note that when switching between policies at runtime LRU and LFU \
    data will take some time to adjust.";

const fn row(name: &'static str, handler: fn(&mut Context, Args) -> Result) -> Command {
    const KEY: &[Keys] = &[Keys::at(2, "RO")];
    Command::new(name, 3, handler, "readonly", "@keyspace").keys(KEY).tips(VARIES)
}

fn encoding(cx: &mut Context, args: Args) -> Result {
    describe(cx, args, |_, entry, reply| {
        reply.bulk(entry.encoding());
        Ok(())
    })
}

fn freq(cx: &mut Context, args: Args) -> Result {
    describe(cx, args, |keyspace, entry, reply| {
        let cause = "An LFU maxmemory policy is not selected, access frequency not tracked.";
        reply.integer(keyspace.frequency(entry).ok_or_else(|| format!("ERR {cause} {SWITCHING}"))?);
        Ok(())
    })
}

fn idletime(cx: &mut Context, args: Args) -> Result {
    describe(cx, args, |keyspace, entry, reply| {
        let cause = "An LFU maxmemory policy is selected, idle time not tracked.";
        let millis =
            keyspace.idle_millis(entry).ok_or_else(|| format!("ERR {cause} {SWITCHING}"))?;
        reply.integer(millis / 1000);
        Ok(())
    })
}

fn refcount(cx: &mut Context, args: Args) -> Result {
    describe(cx, args, |_, _, reply| {
        reply.integer(1);
        Ok(())
    })
}

fn describe(
    cx: &mut Context,
    mut args: Args,
    write: impl FnOnce(&Keyspace, &Entry, &mut Reply) -> Result,
) -> Result {
    let key = args.key()?;
    cx.keyspace.inspect(key);
    match cx.keyspace.revisit(key) {
        Some(entry) => write(cx.keyspace, entry, cx.reply)?,
        None => cx.reply.null(),
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use crate::testing::{NULL, on_any_shards};

    #[test]
    fn strings_have_the_encodings_of_redis() {
        on_any_shards(|client| {
            client.expect("OBJECT ENCODING a", NULL);
            for (request, encoding) in [
                ("SET a -12".to_owned(), "int"),
                ("APPEND a 3".to_owned(), "raw"),
                ("INCR a".to_owned(), "int"),
                ("INCRBYFLOAT a 1".to_owned(), "embstr"),
                ("SET a 012".to_owned(), "embstr"),
                (format!("SET a {}", "x".repeat(44)), "embstr"),
                (format!("SET a {}", "x".repeat(45)), "raw"),
            ] {
                client.call(&request);
                client.expect("OBJECT ENCODING a", encoding);
            }
        });
    }
}
