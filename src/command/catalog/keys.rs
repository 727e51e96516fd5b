//! COMMAND GETKEYS and GETKEYSANDFLAGS: the keys that a request would be routed by.

use super::description::write_names;
use crate::command::table::{self, Flags, KeyFlags};
use crate::command::{Args, Context, Error, Result};

pub fn getkeys(cx: &mut Context, args: Args) -> Result {
    let keys = keys_of(args)?;
    cx.reply.array(keys.len());
    keys.iter().for_each(|(key, _)| cx.reply.bulk(key));
    Ok(())
}

pub fn getkeysandflags(cx: &mut Context, args: Args) -> Result {
    let keys = keys_of(args)?;
    cx.reply.array(keys.len());
    for (key, flags) in keys {
        cx.reply.array(2);
        cx.reply.bulk(key);
        write_names(cx.reply, flags.names());
    }
    Ok(())
}

fn keys_of(args: Args<'_>) -> Result<Vec<(&[u8], KeyFlags)>> {
    const NOT_KEY: KeyFlags = KeyFlags::parse("not_key");
    const MAY_HAVE_NONE: Flags = Flags::parse("no_mandatory_keys");
    let request = args.as_request();
    let command = table::find_row(request).ok_or(Error::new("ERR Invalid command specified"))?;
    if command.keys.iter().all(|keys| keys.flags.has(NOT_KEY)) {
        return Err(Error::new("ERR The command has no key arguments"));
    }
    if !command.accepts(request.len()) {
        return Err(Error::new("ERR Invalid number of arguments specified for command"));
    }
    let mut found = Vec::new();
    if !command.keys.iter().any(|keys| keys.is_miscounted(request)) {
        command.for_each_key(request, |key, flags| found.push((key, flags)));
    }
    if found.is_empty() && !command.flags.has(MAY_HAVE_NONE) {
        return Err(Error::new("ERR Invalid arguments specified for command"));
    }
    Ok(found)
}

#[cfg(test)]
mod tests {
    use crate::testing::{Answer, error, on_any_shards, status};

    #[test]
    fn keys_are_found_wherever_the_request_puts_them() {
        on_any_shards(|client| {
            client.expect("COMMAND GETKEYS MSET a 1 b 2", ["a", "b"]);
            client.expect("COMMAND GETKEYS OBJECT ENCODING a", ["a"]);
            client.expect("COMMAND GETKEYS ZUNIONSTORE a 2 b c WEIGHTS 1 2", ["a", "b", "c"]);
            for (request, refusal) in [
                ("OBJECT nothing a", "ERR Invalid command specified"),
                ("PING a", "ERR The command has no key arguments"),
                ("GET a b", "ERR Invalid number of arguments specified for command"),
                ("ZUNIONSTORE a 2 b", "ERR Invalid arguments specified for command"),
            ] {
                client.expect(&format!("COMMAND GETKEYS {request}"), error(refusal));
            }
        });
    }

    #[test]
    fn set_reads_its_key_only_with_the_get_option() {
        on_any_shards(|client| {
            for (request, flags) in [("a get", "OW update"), ("a 1 NX get", "RW access update")] {
                let flags: Vec<_> = flags.split(' ').map(status).collect();
                let request = format!("COMMAND GETKEYSANDFLAGS SET {request}");
                client.expect(&request, [[Answer::from("a"), flags.into()]]);
            }
        });
    }
}
