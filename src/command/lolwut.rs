//! LOLWUT: a small picture, and the version.

use super::{Args, Command, Context, Result};
use crate::server::{REDIS_VERSION, VERSION};

pub const COMMANDS: &[Command] = &[Command::new("lolwut", -1, lolwut, "readonly fast", "")];

fn lolwut(cx: &mut Context, mut args: Args) -> Result {
    if args.len() >= 2 && args.accept("version") {
        args.integer()?;
    }
    let shards = "[::::]".repeat(cx.server.shards.count());
    cx.reply.verbatim(format!(
        "{shards}\nA slot for every key, and every key in its slot.\n\
         Slotwise {VERSION}, answering as Redis ver. {REDIS_VERSION}\n"
    ));
    Ok(())
}

#[cfg(test)]
mod tests {
    use crate::testing::{error, on_any_shards};

    #[test]
    fn it_ends_with_the_version_that_clients_look_for() {
        on_any_shards(|client| {
            assert!(client.call("LOLWUT VERSION 5 1 2").text().ends_with("Redis ver. 7.2.4\n"));
            client.expect("LOLWUT VERSION x", error("ERR value is not an integer or out of range"));
        });
    }
}
