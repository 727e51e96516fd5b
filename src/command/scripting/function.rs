//! FUNCTION: the libraries that FCALL's functions come from.

use super::host::ScriptHost;
use super::{TO_ANY_SHARD, busy_reply, is_flush_mode};
use crate::base::glob;
use crate::command::table::AddsKeys;
use crate::command::table::tips::{EVERY_SHARD, UNORDERED};
use crate::command::{Args, Command, Context, Error, Result};
use crate::persist::rdb;
use crate::resp::{Reply, Request};
use crate::script::{Kind, Library, RestorePolicy};

pub const COMMANDS: &[Command] = &[Command::container(
    "function",
    &[
        Command::new("function|delete", 3, delete, "write noscript", "@scripting")
            .whole_keyspace()
            .tips(EVERY_SHARD)
            .help("<library>", "Removes a library and its functions."),
        Command::new("function|dump", 2, dump, "noscript", "@scripting")
            .help("", "Gives every library in a payload for RESTORE."),
        Command::new("function|flush", -2, flush, "write noscript", "@scripting")
            .whole_keyspace()
            .tips(EVERY_SHARD)
            .help("[ASYNC|SYNC]", "Removes every library."),
        Command::new("function|kill", 2, kill, "noscript allow_busy", "@scripting")
            .tips(TO_ANY_SHARD)
            .help("", "Ends the running function, unless it has written."),
        Command::new("function|list", -2, list, "noscript", "@scripting")
            .tips(UNORDERED)
            .help("[LIBRARYNAME <pattern>] [WITHCODE]", "Describes libraries and their functions."),
        loading(Command::new("function|load", -3, load, "write denyoom noscript", "@scripting"))
            .help("[REPLACE] <code>", "Adds a library, and gives its name."),
        loading(Command::new(
            "function|restore",
            -3,
            restore,
            "write denyoom noscript",
            "@scripting",
        ))
        .help("<payload> [APPEND|REPLACE|FLUSH]", "Adds the libraries of a DUMP, all or none."),
        Command::new("function|stats", 2, stats, "noscript allow_busy", "@scripting")
            .tips("nondeterministic_output request_policy:all_shards response_policy:special")
            .help("", "Shows the running function, and counts libraries and functions."),
        Command::help_row("function|help", "@scripting"),
    ],
)];

/// Loading runs a library's own code, which may take long enough to need killing.
const fn loading(row: Command) -> Command {
    row.whole_keyspace().script().adds_keys(AddsKeys::No).tips(EVERY_SHARD)
}

fn delete(cx: &mut Context, mut args: Args) -> Result {
    let server = cx.server;
    server.scripts.delete_library(&mut ScriptHost::new(cx, Kind::Function), args.bytes()?)?;
    cx.keyspace.count_change();
    cx.reply.ok();
    Ok(())
}

fn dump(cx: &mut Context, _: Args) -> Result {
    let catalog = cx.server.scripts.catalog();
    let sources = catalog.libraries().map(|library| &*library.source);
    cx.reply.bulk(rdb::dump_libraries(sources, cx.settings().rdbcompression));
    Ok(())
}

fn flush(cx: &mut Context, args: Args) -> Result {
    if args.len() > 1 {
        return Err(Error::subcommand_usage(args.request()));
    }
    if !is_flush_mode(args) {
        return Err(Error::new("ERR FUNCTION FLUSH only supports SYNC|ASYNC option"));
    }
    remove_libraries(cx)?;
    cx.keyspace.count_change();
    cx.reply.ok();
    Ok(())
}

pub fn remove_libraries(cx: &mut Context) -> Result {
    let server = cx.server;
    Ok(server.scripts.flush_libraries(&mut ScriptHost::new(cx, Kind::Function))?)
}

/// Changes nothing unless all of them compile.
pub fn replace_libraries(cx: &mut Context, sources: &[Vec<u8>]) -> Result {
    let (server, payload) =
        (cx.server, rdb::dump_libraries(sources.iter().map(Vec::as_slice), false));
    let mut host = ScriptHost::new(cx, Kind::Function);
    Ok(server.scripts.restore_libraries(&mut host, &payload, RestorePolicy::Flush)?)
}

fn kill(cx: &mut Context, _: Args) -> Result {
    super::kill(cx, Kind::Function)
}

fn list(cx: &mut Context, mut args: Args) -> Result {
    let (mut has_code, mut pattern) = (false, None);
    while let Some(option) = args.keyword() {
        match &*option {
            b"withcode" if !has_code => has_code = true,
            b"libraryname" if pattern.is_none() => {
                pattern =
                    Some(args.next().ok_or(Error::new("ERR library name argument was not given"))?);
            }
            _ => {
                return Err(Error::quoting("ERR Unknown argument ", option.original, ""));
            }
        }
    }
    let catalog = cx.server.scripts.catalog();
    let is_wanted = |name| pattern.is_none_or(|pattern| glob::matches_ignoring_case(pattern, name));
    let libraries: Vec<_> =
        catalog.libraries().filter(|library| is_wanted(&library.name)).collect();
    cx.reply.array(libraries.len());
    libraries.into_iter().for_each(|library| describe(cx.reply, library, has_code));
    Ok(())
}

fn describe(reply: &mut Reply, library: &Library, has_code: bool) {
    reply.map(3 + usize::from(has_code));
    reply.field("library_name").bulk(&library.name);
    ["engine", "LUA", "functions"].into_iter().for_each(|word| reply.bulk(word));
    reply.array(library.functions.len());
    for function in &library.functions {
        reply.map(3);
        reply.field("name").bulk(&function.name);
        reply.field("description").bulk_or_null(function.description.as_ref());
        reply.field("flags").set(function.flags.names().count());
        function.flags.names().for_each(|name| reply.status(name));
    }
    if has_code {
        reply.field("library_code").bulk(&library.source);
    }
}

fn load(cx: &mut Context, mut args: Args) -> Result {
    expect_memory(cx)?;
    let (server, options) = (cx.server, args.split_off(args.len() - 1)?);
    if let Some(unknown) = options.clone().find(|word| !word.eq_ignore_ascii_case(b"replace")) {
        return Err(Error::quoting("ERR Unknown option given: ", unknown, ""));
    }
    let name = server.scripts.load_library(
        &mut ScriptHost::new(cx, Kind::Function),
        args.bytes()?,
        !options.is_empty(),
    )?;
    cx.keyspace.count_change();
    cx.reply.bulk(name);
    Ok(())
}

fn restore(cx: &mut Context, mut args: Args) -> Result {
    expect_memory(cx)?;
    if args.len() > 2 {
        return Err(Error::subcommand_usage(args.request()));
    }
    let (server, payload) = (cx.server, args.bytes()?);
    let policy = match args.keyword().as_deref() {
        None | Some(b"append") => RestorePolicy::Append,
        Some(b"replace") => RestorePolicy::Replace,
        Some(b"flush") => RestorePolicy::Flush,
        _ => {
            return Err(Error::new(
                "ERR Wrong restore policy given, value should be either FLUSH, APPEND or REPLACE.",
            ));
        }
    };
    server.scripts.restore_libraries(&mut ScriptHost::new(cx, Kind::Function), payload, policy)?;
    cx.keyspace.count_change();
    if let Some(newer) = rdb::Payload::verify(payload).filter(rdb::Payload::is_newer_than_ours) {
        log_in_our_version(cx, newer, args.request());
    }
    cx.reply.ok();
    Ok(())
}

/// Every library of the payload has been read once, so none fails here.
fn log_in_our_version(cx: &mut Context, payload: rdb::Payload, request: Request) {
    let sources: Vec<_> = payload.libraries().map_while(std::result::Result::ok).collect();
    let ours = rdb::dump_libraries(sources.iter().map(Vec::as_slice), cx.settings().rdbcompression);
    cx.log_effect(request.words().take(2).chain([&*ours]).chain(request.get(3)));
}

fn expect_memory(cx: &Context) -> Result {
    if cx.is_out_of_memory { Err(Error::OUT_OF_MEMORY) } else { Ok(()) }
}

fn stats(cx: &mut Context, _: Args) -> Result {
    if cx.server.busy_reply().is_some_and(|reply| reply == busy_reply(Kind::Eval)) {
        return Err(Error::new(busy_reply(Kind::Eval)));
    }
    let (reply, catalog) = (&mut *cx.reply, cx.server.scripts.catalog());
    reply.map(2);
    reply.bulk("running_script");
    match cx.server.scripts.running_function() {
        Some((request, started)) => {
            let request = request.as_request();
            let called = request.get(1).unwrap_or_default();
            reply.map(3);
            reply
                .field("name")
                .bulk(catalog.function(called).map_or(called, |(_, function)| &function.name));
            reply.field("command").array(request.len());
            request.words().for_each(|word| reply.bulk(word));
            reply.field("duration_ms").integer(started.elapsed().as_millis());
        }
        None => reply.null(),
    }
    reply.field("engines").map(1);
    reply.field("LUA").map(2);
    reply.field("libraries_count").integer(catalog.libraries().len());
    reply.field("functions_count").integer(catalog.function_count());
    Ok(())
}
