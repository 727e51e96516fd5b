//! SHUTDOWN.

use super::{Args, Command, Context, Error, Result};

pub const COMMANDS: &[Command] = &[Command::new(
    "shutdown",
    -1,
    shutdown,
    "admin noscript loading stale no_multi allow_busy",
    "",
)];

/// With no replica to wait for and no file to write, NOW and FORCE ask for what happens anyway.
fn shutdown(cx: &mut Context, mut args: Args) -> Result {
    let (mut saves, mut discards, mut hurries, mut aborts) = (false, false, false, false);
    while let Some(option) = args.keyword() {
        match &*option {
            b"save" => saves = true,
            b"nosave" => discards = true,
            b"now" | b"force" => hurries = true,
            b"abort" => aborts = true,
            _ => return Err(Error::SYNTAX),
        }
    }
    if saves && discards || aborts && (saves || discards || hurries) {
        return Err(Error::SYNTAX);
    }
    if aborts {
        return Err(Error::new(match cx.server.is_stopping() {
            true => "ERR The shutdown is too far along to be aborted.",
            false => "ERR No shutdown in progress.",
        }));
    }
    if saves {
        return Err(Error::new(
            "ERR Slotwise writes no snapshots, so it keeps running. \
             SHUTDOWN NOSAVE stops it and loses the data.",
        ));
    }
    let session = cx.session()?;
    session.is_closing = true;
    tracing::info!("{} asked for a shutdown", session.client.peer.address);
    cx.server.stop();
    Ok(())
}

#[cfg(test)]
mod tests {
    use crate::testing::{Answer, NULL, OK, error, on_any_shards};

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
            let answer = client.call("SHUTDOWN SAVE");
            assert!(matches!(answer, Answer::Error(text) if text.contains("no snapshots")));
            client.expect("SHUTDOWN ABORT", error("ERR No shutdown in progress."));
        });
    }
}
