//! The `redis` table.

mod register;
mod replies;
mod results;

pub use self::register::{LOAD_TIME, Registrations};
pub use self::results::write_result;
use super::machine::{Frame, Native, Stack, Type};
use super::{Digest, Kind};
use crate::base::REDIS_VERSION;
use crate::base::c_text::until_nul;
use crate::base::limits::{MAX_REQUEST_BYTES, MAX_SCRIPT_LOG_BYTES};
use crate::base::number::DoubleText;
use crate::resp::Protocol;

/// What a command counts for, beside its bytes.
const COMMAND_STEPS: usize = 1000;

const FUNCTIONS: &[(&str, Native)] = &[
    ("call", call),
    ("pcall", pcall),
    ("error_reply", error_reply),
    ("status_reply", status_reply),
    ("sha1hex", sha1hex),
    ("setresp", setresp),
    ("set_repl", set_repl),
    ("acl_check_cmd", acl_check_cmd),
];

/// Effects are always what is replicated, and no debugger is ever attached.
const EVAL_FUNCTIONS: &[(&str, Native)] =
    &[("replicate_commands", answer::<true>), ("breakpoint", answer::<false>), ("debug", |_| 0)];

const LOG_LEVELS: &[(&str, u8)] =
    &[("LOG_DEBUG", 0), ("LOG_VERBOSE", 1), ("LOG_NOTICE", 2), ("LOG_WARNING", 3)];
const REPLICATION_TARGETS: &[(&str, u8)] =
    &[("REPL_NONE", 0), ("REPL_AOF", 1), ("REPL_SLAVE", 2), ("REPL_REPLICA", 2), ("REPL_ALL", 3)];

/// Pushes the `redis` table that scripts see, and the one that a library's own code sees.
pub fn install(stack: Stack, kind: Kind) {
    push_table(stack, FUNCTIONS);
    add_constants(stack, REPLICATION_TARGETS);
    if kind == Kind::Eval {
        add_functions(stack, EVAL_FUNCTIONS);
    }
    push_table(stack, &[("register_function", register::register_function)]);
}

fn push_table(stack: Stack, functions: &[(&str, Native)]) {
    stack.push_table(0, 0);
    add_functions(stack, functions);
    add_functions(stack, &[("log", log)]);
    add_constants(stack, LOG_LEVELS);
    stack.push_bytes(REDIS_VERSION.as_bytes());
    stack.set_field("REDIS_VERSION");
    let number =
        REDIS_VERSION.split('.').fold(0, |number, part| number << 8 | part.parse().unwrap_or(0u32));
    stack.push_number(number.into());
    stack.set_field("REDIS_VERSION_NUM");
}

fn add_functions(stack: Stack, functions: &[(&str, Native)]) {
    for &(name, native) in functions {
        stack.push_native(native, 0);
        stack.set_field(name);
    }
}

fn add_constants(stack: Stack, constants: &[(&str, u8)]) {
    for &(name, value) in constants {
        stack.push_number(value.into());
        stack.set_field(name);
    }
}

fn call(frame: &mut Frame) -> i32 {
    if run_command(frame) { 1 } else { frame.stack.throw() }
}

fn pcall(frame: &mut Frame) -> i32 {
    run_command(frame);
    1
}

/// Pushes the reply, and returns false if it is an error.
#[inline]
fn run_command(frame: &mut Frame) -> bool {
    let stack = frame.stack;
    if frame.run().loading.is_some() {
        stack.fail_with_reply("ERR redis.call/pcall can only be called inside a script invocation");
    }
    let refusal = read_request(frame).err();
    frame.spend(COMMAND_STEPS);
    stack.set_top(0);
    if let Some(refusal) = refusal {
        stack.push_bytes(refusal.as_bytes());
        stack.wrap_in_table("err");
        return false;
    }
    let run = frame.run();
    let (request, reply) = (run.workspace.request.as_request(), &mut run.workspace.reply);
    reply.truncate(0);
    reply.set_protocol(run.protocol);
    run.host.call(request, reply, run.activity);
    let (steps, is_error) = (request.bytes.len() + reply.len(), reply.bytes().starts_with(b"-"));
    replies::push_reply(stack, &mut reply.bytes());
    if run.activity.is_killed() {
        run.check();
    }
    frame.spend(steps);
    !is_error
}

#[inline]
fn read_request(frame: &mut Frame) -> Result<(), &'static str> {
    let (stack, run) = (frame.stack, frame.run());
    let (request, limit) = (&mut run.workspace.request, run.memory_limit.min(MAX_REQUEST_BYTES));
    request.clear();
    if stack.top() == 0 {
        return Err("ERR Please specify at least one argument for this redis lib call");
    }
    for index in 1..=stack.top() {
        let number;
        let word = match stack.type_of(index) {
            Type::String => stack.bytes(index).unwrap_or_default(),
            Type::Number => {
                number = DoubleText::new(stack.number(index));
                number.as_bytes()
            }
            _ => return Err("ERR Lua redis lib command arguments must be strings or integers"),
        };
        if request.as_request().bytes.len() + word.len() > limit {
            return Err(
                "ERR the command's arguments are larger than 'script-memory-limit' or 4 GB",
            );
        }
        if !request.make_room(word.len()) {
            return Err("ERR not enough memory for the command's arguments");
        }
        request.push(word);
    }
    Ok(())
}

fn acl_check_cmd(frame: &mut Frame) -> i32 {
    let stack = frame.stack;
    if let Err(refusal) = read_request(frame) {
        stack.fail_with_reply(refusal);
    }
    let run = frame.run();
    let Some(is_permitted) = run.host.permits(run.workspace.request.as_request()) else {
        stack.fail_with_reply("ERR Invalid command passed to redis.acl_check_cmd()");
    };
    stack.push_boolean(is_permitted);
    1
}

fn answer<const VALUE: bool>(frame: &mut Frame) -> i32 {
    frame.stack.push_boolean(VALUE);
    1
}

fn error_reply(frame: &mut Frame) -> i32 {
    let stack = frame.stack;
    let Some(text) = only_string(stack) else { return 1 };
    let text = until_nul(text);
    let text = text.strip_prefix(b"-").unwrap_or(text);
    let (code, mut message) = match memchr::memchr(b' ', text) {
        Some(space) => (&text[..space], &text[space + 1..]),
        None => (&b"ERR"[..], text),
    };
    while let [b'\r' | b'\n', rest @ ..] | [rest @ .., b'\r' | b'\n'] = message {
        message = rest;
    }
    stack.push_joined(&[code, b" ", message]);
    stack.wrap_in_table("err");
    1
}

fn status_reply(frame: &mut Frame) -> i32 {
    if only_string(frame.stack).is_some() {
        frame.stack.wrap_in_table("ok");
    }
    1
}

/// The one argument, if it is a string. Otherwise it pushes an error reply.
fn only_string(stack: Stack<'_>) -> Option<&[u8]> {
    if stack.top() == 1 && stack.type_of(1) == Type::String {
        return stack.bytes(1);
    }
    stack.push_bytes(b"ERR wrong number or type of arguments");
    stack.wrap_in_table("err");
    None
}

fn sha1hex(frame: &mut Frame) -> i32 {
    let stack = frame.stack;
    if stack.top() != 1 {
        stack.fail_with_reply("ERR wrong number of arguments");
    }
    let text = stack.bytes(1).unwrap_or_default();
    frame.spend(text.len());
    stack.push_bytes(&Digest::of(text).0);
    1
}

fn setresp(frame: &mut Frame) -> i32 {
    let stack = frame.stack;
    if stack.top() != 1 {
        stack.fail_with_reply("ERR redis.setresp() requires one argument.");
    }
    frame.run().protocol = match stack.number(1) as i32 {
        2 => Protocol::Resp2,
        3 => Protocol::Resp3,
        _ => stack.fail_with_reply("ERR RESP version must be 2 or 3."),
    };
    0
}

fn set_repl(frame: &mut Frame) -> i32 {
    let stack = frame.stack;
    if stack.top() != 1 {
        stack.fail_with_reply("ERR redis.set_repl() requires one argument.");
    }
    let targets = stack.number(1) as i32;
    if !(0..=3).contains(&targets) {
        stack.fail_with_reply(
            "ERR Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.",
        );
    }
    frame.run().host.direct_writes(targets & 1 != 0, targets & 2 != 0);
    0
}

fn log(frame: &mut Frame) -> i32 {
    let stack = frame.stack;
    if stack.top() < 2 {
        stack.fail_with_reply("ERR redis.log() requires two arguments or more.");
    }
    if !stack.is_numeric(1) {
        stack.fail_with_reply("ERR First argument must be a number (log level).");
    }
    let level = stack.number(1) as i32;
    if !(0..=3).contains(&level) {
        stack.fail_with_reply("ERR Invalid debug level.");
    }
    let start = frame.text_end();
    for (index, word) in (2..=stack.top()).filter_map(|index| Some((index, stack.bytes(index)?))) {
        frame.append_text(if index == 2 { b"" } else { b" " });
        frame.append_text(word);
    }
    let text = &mut frame.run().workspace.text;
    write_log(level, &text[start..]);
    text.truncate(start);
    frame.spend(COMMAND_STEPS);
    0
}

/// Control characters become spaces, so that a script cannot forge a line of the log.
fn write_log(level: i32, text: &[u8]) {
    let line = || {
        String::from_utf8_lossy(&text[..text.len().min(MAX_SCRIPT_LOG_BYTES)])
            .replace(char::is_control, " ")
    };
    match level {
        0 => tracing::trace!("{}", line()),
        1 => tracing::debug!("{}", line()),
        2 => tracing::info!("{}", line()),
        _ => tracing::warn!("{}", line()),
    }
}
