//! The commands that run a script or a function.

use super::host::ScriptHost;
use crate::base::number::parse_i64;
use crate::command::{Args, Command, Context, Error, Keys, Result};
use crate::script::{Arguments, Digest, Failure, Kind, Source};

const WRITING: &str = "noscript stale skip_monitor no_mandatory_keys movablekeys";
const READING: &str = "readonly noscript stale skip_monitor no_mandatory_keys movablekeys";
const WRITTEN_KEYS: &[Keys] = &[Keys::counted(2, "RW access update")];
const READ_KEYS: &[Keys] = &[Keys::counted(2, "RO access")];

pub const COMMANDS: &[Command] = &[
    Command::new("eval", -3, eval::<false>, WRITING, "@scripting").keys(WRITTEN_KEYS).script(),
    Command::new("eval_ro", -3, eval::<true>, READING, "@scripting").keys(READ_KEYS).script(),
    Command::new("evalsha", -3, evalsha::<false>, WRITING, "@scripting")
        .keys(WRITTEN_KEYS)
        .script(),
    Command::new("evalsha_ro", -3, evalsha::<true>, READING, "@scripting").keys(READ_KEYS).script(),
    Command::new("fcall", -3, fcall::<false>, WRITING, "@scripting").keys(WRITTEN_KEYS).script(),
    Command::new("fcall_ro", -3, fcall::<true>, READING, "@scripting").keys(READ_KEYS).script(),
];

fn eval<const READ_ONLY: bool>(cx: &mut Context, mut args: Args) -> Result {
    run_script(cx, Source::Text(args.bytes()?), args, READ_ONLY)
}

fn evalsha<const READ_ONLY: bool>(cx: &mut Context, mut args: Args) -> Result {
    let digest = Digest::parse(args.bytes()?).ok_or_else(Failure::no_script)?;
    run_script(cx, Source::Cached(digest), args, READ_ONLY)
}

fn run_script(cx: &mut Context, source: Source, mut args: Args, is_read_only: bool) -> Result {
    let (scripts, arguments) = (&cx.server.scripts, arguments(args.integer()?, &args)?);
    hosted(cx, Kind::Eval, arguments, is_read_only, |host| scripts.eval(host, source, arguments))
}

fn fcall<const READ_ONLY: bool>(cx: &mut Context, mut args: Args) -> Result {
    let (scripts, name) = (&cx.server.scripts, args.bytes()?);
    let key_count = parse_i64(args.bytes()?).ok_or(Error::new("ERR Bad number of keys provided"));
    let arguments = key_count.and_then(|count| arguments(count, &args)).map_err(|error| {
        if scripts.catalog().function(name).is_some() {
            error
        } else {
            Failure::no_function().into()
        }
    })?;
    hosted(cx, Kind::Function, arguments, READ_ONLY, |host| {
        scripts.call_function(host, name, arguments)
    })
}

/// A script's SELECT ends with it.
#[inline]
fn hosted(
    cx: &mut Context,
    kind: Kind,
    arguments: Arguments,
    is_read_only: bool,
    run: impl FnOnce(&mut ScriptHost) -> crate::script::Result<()>,
) -> Result {
    let (database, start) = (cx.keyspace.database(), cx.reply.len());
    let mut host = ScriptHost::running(cx, kind, arguments, is_read_only);
    let result = run(&mut host);
    let result = host.conclude(result, start);
    cx.keyspace.select(database);
    result
}

fn arguments<'a>(key_count: i64, rest: &Args<'a>) -> Result<Arguments<'a>> {
    match usize::try_from(key_count) {
        Ok(key_count) if key_count <= rest.len() => {
            Ok(Arguments { request: rest.request(), key_count })
        }
        Ok(_) => Err(Error::new("ERR Number of keys can't be greater than number of args")),
        Err(_) => Err(Error::new("ERR Number of keys can't be negative")),
    }
}
