//! SCRIPT: the cache of EVAL's scripts.

use super::host::ScriptHost;
use super::{TO_ANY_SHARD, is_flush_mode};
use crate::command::table::tips::EVERY_NODE;
use crate::command::{Args, Command, Context, Error, Result};
use crate::script::{Digest, Kind};

pub const COMMANDS: &[Command] = &[Command::container(
    "script",
    &[
        Command::new("script|debug", 3, debug, "noscript", "@scripting")
            .help("NO", "Confirms that scripts run without a debugger."),
        Command::new("script|exists", -3, exists, "noscript", "@scripting")
            .tips("request_policy:all_shards response_policy:agg_logical_and")
            .help("<sha1> [<sha1> ...]", "Tells which of these scripts are cached."),
        Command::new("script|flush", -2, flush, "noscript", "@scripting")
            .whole_keyspace()
            .tips(EVERY_NODE)
            .help("[ASYNC|SYNC]", "Empties the cache."),
        Command::new("script|kill", 2, kill, "noscript allow_busy", "@scripting")
            .tips(TO_ANY_SHARD)
            .help("", "Ends the running script, unless it has written."),
        Command::new("script|load", 3, load, "noscript stale", "@scripting")
            .whole_keyspace()
            .script()
            .tips(EVERY_NODE)
            .help("<script>", "Caches a script without running it, and gives its SHA-1."),
        Command::help_row("script|help", "@scripting"),
    ],
)];

fn debug(cx: &mut Context, mut args: Args) -> Result {
    match args.keyword().as_deref() {
        Some(b"no") => cx.reply.ok(),
        Some(b"yes" | b"sync") => return Err(Error::new("ERR this server has no Lua debugger")),
        _ => return Err(Error::new("ERR Use SCRIPT DEBUG YES/SYNC/NO")),
    }
    Ok(())
}

fn exists(cx: &mut Context, args: Args) -> Result {
    cx.reply.array(args.len());
    for word in args {
        cx.reply.integer(
            Digest::parse(word).is_some_and(|digest| cx.server.scripts.has_script(&digest)),
        );
    }
    Ok(())
}

fn flush(cx: &mut Context, args: Args) -> Result {
    if !is_flush_mode(args) {
        return Err(Error::new("ERR SCRIPT FLUSH only support SYNC|ASYNC option"));
    }
    let server = cx.server;
    server.scripts.flush_scripts(&mut ScriptHost::new(cx, Kind::Eval))?;
    cx.reply.ok();
    Ok(())
}

fn kill(cx: &mut Context, _: Args) -> Result {
    super::kill(cx, Kind::Eval)
}

fn load(cx: &mut Context, mut args: Args) -> Result {
    let server = cx.server;
    let digest = server.scripts.load_script(&mut ScriptHost::new(cx, Kind::Eval), args.bytes()?)?;
    cx.reply.bulk(digest.0);
    Ok(())
}
