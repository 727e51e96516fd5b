//! SHUTDOWN.

use super::{Args, Command, Context, Error, Pending, Result};
use crate::config::ShutdownOptions;

pub const COMMANDS: &[Command] = &[Command::new(
    "shutdown",
    -1,
    shutdown,
    "admin noscript loading stale no_multi allow_busy",
    "",
)];

fn shutdown(cx: &mut Context, mut args: Args) -> Result {
    let [mut saves, mut discards, mut hurries, mut forces, mut aborts] = [false; 5];
    while let Some(option) = args.keyword() {
        match &*option {
            b"save" => saves = true,
            b"nosave" => discards = true,
            b"now" => hurries = true,
            b"force" => forces = true,
            b"abort" => aborts = true,
            _ => return Err(Error::SYNTAX),
        }
    }
    if saves && discards || aborts && (saves || discards || hurries || forces) {
        return Err(Error::SYNTAX);
    }
    if aborts && cx.server.abort_shutdown() {
        cx.reply.ok();
        return Ok(());
    }
    if aborts {
        return Err(Error::new(match cx.server.is_stopping() || cx.server.is_settling() {
            true => "ERR The shutdown is too far along to be aborted.",
            false => "ERR No shutdown in progress.",
        }));
    }
    let busy = cx.server.busy_reply();
    if let Some(reply) = busy.clone().filter(|_| !discards) {
        return Err(reply.into());
    }
    tracing::info!("{} asked for a shutdown", cx.session()?.client.peer.address);
    let (failures, saves) = (cx.server.failed_shutdowns(), (saves || discards).then_some(saves));
    cx.server.request_shutdown(ShutdownOptions {
        saves,
        is_forced: forces || busy.is_some(),
        is_hurried: hurries,
    });
    if cx.server.is_stopping() {
        cx.session()?.is_closing = true;
        return Ok(());
    }
    cx.wait_for(Pending::Shutdown { failures })
}

#[cfg(test)]
mod tests {
    use crate::testing::{NULL, OK, error, on_any_shards};

    #[test]
    fn earlier_commands_are_answered_and_later_ones_do_not_run() {
        on_any_shards(|client| {
            let mut other = client.another();
            client.send(&["SET a 1", "SHUTDOWN nosave NOW FORCE", "SET b 1"]);
            assert_eq!(client.replies(), [OK]);
            assert!(!client.is_open());
            other.expect("GET b", NULL);
            other.expect(
                "SHUTDOWN ABORT",
                error("ERR The shutdown is too far along to be aborted."),
            );
        });
    }

    #[test]
    fn a_refused_shutdown_leaves_the_server_running() {
        on_any_shards(|client| {
            for options in ["soon", "SAVE NOSAVE", "ABORT NOW"] {
                client.expect(&format!("SHUTDOWN {options}"), error("ERR syntax error"));
            }
            client.expect("SHUTDOWN ABORT", error("ERR No shutdown in progress."));
        });
    }
}
