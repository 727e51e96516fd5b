//! DEBUG: a look inside one key for everybody, and levers for tests where the operator allows.

mod digest;
mod object;
mod populate;
mod protocol;
mod reload;

use std::time::Duration;

use super::cluster::levers;
use super::error::quotable;
use super::table::KeyFlags;
use super::{Args, Command, Context, Error, Result};
use crate::base::limits::MAX_SCRIPT_LOG_BYTES;
use crate::cluster::Member;
use crate::config::DebugAccess;
use crate::resp::Request;

pub const COMMANDS: &[Command] =
    &[Command::new("debug", -2, debug, "admin noscript loading stale", "")
        .find_keys_with(|request, visit| {
            if is_object(request) {
                visit(2, const { KeyFlags::parse("RO") });
            }
        })
        .whole_keyspace_if(|request| !is_object(request))];

/// These stay out of the table, because to Redis's clients DEBUG has no subcommands.
const ACTIONS: Command = Command::container(
    "debug",
    &[
        Command::new("debug|change-repl-id", 2, change_repl_id, "", "").help(
            "",
            "Gives the data a new history, so that the next synchronisation is a full one.",
        ),
        Command::new("debug|clusterlink", 5, levers::clusterlink, "", "")
            .help("KILL <TO|FROM|ALL> <node-id|ALL>", "Closes links of the cluster's bus."),
        Command::new("debug|digest", 2, digest::digest, "", "")
            .help("", "Gives a checksum of all data, the same as Redis would."),
        Command::new("debug|digest-value", -2, digest::digest_value, "", "")
            .help("[<key> ...]", "Gives a checksum of each key's value."),
        Command::new(
            "debug|drop-cluster-packet-filter",
            3,
            levers::drop_cluster_packet_filter,
            "",
            "",
        )
        .help("<type>", "Ignores the bus's messages of one type. -1 ends that."),
        Command::new("debug|log", 3, log, "", "").help("<message>", "Writes a line to the log."),
        Command::new("debug|object", 3, object::object, "", "")
            .help("<key>", "Describes how the key's value is stored."),
        Command::new("debug|populate", -3, populate::populate, "", "").help(
            "<count> [<prefix> [<size>]]",
            "Adds those of the strings key:0, key:1 and so on that are missing.",
        ),
        Command::new("debug|protocol", 3, protocol::protocol, "", "")
            .help("<type>", "Answers with a sample of one of RESP3's types."),
        Command::new("debug|reload", -2, reload::reload, "", "").help(
            "[MERGE] [NOFLUSH] [NOSAVE]",
            "Saves a snapshot, empties the server, and loads the snapshot.",
        ),
        Command::new("debug|loadaof", 2, reload::loadaof, "", "")
            .help("", "Empties the server, and loads the append-only file."),
        Command::new("debug|set-active-expire", 3, set_active_expire, "", "")
            .help("<0|1>", "With 0, an expired key is removed only when a command meets it."),
        Command::new("debug|sleep", 3, sleep, "", "").help(
            "<seconds>",
            "Holds up every shard, and a cluster's bus, for this long. Fractions are allowed.",
        ),
        Command::new("debug|help", 2, help, "", "").help("", "Shows this list."),
    ],
);

const NOT_ALLOWED: Error = Error::new(
    "ERR DEBUG command not allowed. If the enable-debug-command option is set to \"local\", you \
     can run it from a local connection, otherwise you need to set this option in the \
     configuration file, and then restart the server.",
);

fn debug(cx: &mut Context, mut args: Args) -> Result {
    let request = args.request();
    if !is_object(request) && !is_trusted(cx, cx.settings().enable_debug_command) {
        return Err(NOT_ALLOWED);
    }
    match ACTIONS.subcommand(args.bytes()?) {
        Some(action) if action.accepts(request.len()) => (action.handler)(cx, args),
        _ => Err(Error::subcommand_usage(request)),
    }
}

fn change_repl_id(cx: &mut Context, _: Args) -> Result {
    cx.server.shards.feed.change_id();
    cx.reply.ok();
    Ok(())
}

fn help(cx: &mut Context, _: Args) -> Result {
    ACTIONS.write_help(cx.reply);
    Ok(())
}

fn log(cx: &mut Context, mut args: Args) -> Result {
    tracing::warn!("DEBUG LOG: {}", quotable(args.bytes()?, MAX_SCRIPT_LOG_BYTES).escape_ascii());
    cx.reply.ok();
    Ok(())
}

fn set_active_expire(cx: &mut Context, mut args: Args) -> Result {
    cx.keyspace.set_active_expiry(args.integer()? != 0);
    cx.reply.ok();
    Ok(())
}

fn sleep(cx: &mut Context, mut args: Args) -> Result {
    let time = Duration::try_from_secs_f64(args.double()?.max(0.0));
    let time = time.or(Err(Error::TIMEOUT_OUT_OF_RANGE))?;
    // It stands in for a node that hangs, so a cluster's peers must hear nothing either.
    if cx.server.with_member(|_| std::thread::sleep(time)).is_none() {
        std::thread::sleep(time);
    }
    cx.server.with_member(Member::notice_stall);
    cx.reply.ok();
    Ok(())
}

pub(super) fn is_populate(command: &Command, request: Request) -> bool {
    command.name == "debug" && is_action(request, b"populate")
}

fn is_object(request: Request) -> bool {
    is_action(request, b"object")
}

fn is_action(request: Request, name: &[u8]) -> bool {
    request.get(1).is_some_and(|word| word.eq_ignore_ascii_case(name))
}

pub(super) fn is_trusted(cx: &Context, access: DebugAccess) -> bool {
    match access {
        DebugAccess::No => false,
        DebugAccess::Yes => true,
        DebugAccess::Local => {
            let client = cx.server.clients.get(cx.caller.id);
            client.is_some_and(|client| client.peer.is_local())
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{Answer, OK, error, on_any_shards, with_settings};

    #[test]
    fn only_object_is_open_by_default() {
        on_any_shards(|client| {
            client.expect("DEBUG OBJECT a", error("ERR no such key"));
            for action in ["SLEEP 0", "HELP", "nothing"] {
                let answer = client.call(&format!("DEBUG {action}"));
                assert!(matches!(answer, Answer::Error(text) if text.contains("not allowed")));
            }
        });
    }

    #[test]
    fn actions_check_their_arguments() {
        with_settings(&[("enable-debug-command", "local")], |client| {
            client.expect("DEBUG SLEEP 0.001", OK);
            client.expect("DEBUG SLEEP inf", error("ERR timeout is out of range"));
            let usage =
                "ERR unknown subcommand or wrong number of arguments for 'object'. Try DEBUG HELP.";
            client.expect("debug object", error(usage));
        });
    }

    #[test]
    fn without_active_expiry_an_expired_key_stays() {
        with_settings(&[("enable-debug-command", "yes"), ("hz", "500")], |client| {
            client.expect("DEBUG SET-ACTIVE-EXPIRE 0", OK);
            client.expect("SET a 1 PX 1", OK);
            client.expect("SET b 1 PX 30", OK);
            client.wait_until(|client| client.call("EXISTS b") == 0.into());
            client.expect("DBSIZE", 1);
            client.expect("DEBUG SET-ACTIVE-EXPIRE 1", OK);
            client.wait_until(|client| client.call("DBSIZE") == 0.into());
        });
    }
}
