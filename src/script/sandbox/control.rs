//! The functions that catch errors, compile code, start coroutines or steer the collector.

use crate::base::limits::MAX_SCRIPT_BYTES;
use crate::script::machine::{Frame, Native, Stack, Type};
use crate::script::run::STEPS_BETWEEN_CHECKS;

pub const GLOBALS: &[(&str, Native)] = &[
    ("pcall", pcall),
    ("xpcall", xpcall),
    ("load", load),
    ("loadstring", loadstring),
    ("collectgarbage", collectgarbage),
];

pub const COROUTINE: &[(&str, Native)] = &[("create", start_coroutine), ("wrap", start_coroutine)];

/// An error value as text, which it leaves on the stack. An error of a function written with
/// `mlua` is a userdata, whose text loses its label and its traceback.
pub fn error_text<'a>(frame: &mut Frame<'a>, index: i32) -> &'a [u8] {
    let is_wrapped = frame.stack.type_of(index) == Type::UserData;
    let text = frame.push_as_text(index);
    if !is_wrapped {
        return text;
    }
    let text = text.strip_prefix(b"runtime error: ").unwrap_or(text);
    &text[..memchr::memmem::find(text, b"\nstack traceback:").unwrap_or(text.len())]
}

/// An error reply is caught as its text.
fn pcall(frame: &mut Frame) -> i32 {
    let stack = frame.stack;
    stack.expect_any(1);
    stack.push_boolean(true);
    stack.insert(1);
    if try_call(frame, stack.top() - 2, Frame::ALL_RESULTS, 0) {
        return stack.top();
    }
    if stack.type_of(2) == Type::Table {
        stack.get_field(2, "err");
        if stack.bytes(3).is_some() { stack.replace(2) } else { stack.pop(1) }
    }
    unwrap_error(frame, 2);
    stack.push_boolean(false);
    stack.replace(1);
    2
}

fn xpcall(frame: &mut Frame) -> i32 {
    let stack = frame.stack;
    stack.expect_any(2);
    stack.set_top(2);
    stack.push_native(handle_error, 1);
    stack.insert(1);
    let has_returned = try_call(frame, 0, Frame::ALL_RESULTS, 1);
    stack.reserve(1);
    stack.push_boolean(has_returned);
    stack.replace(1);
    stack.top()
}

/// The handler of an error that the hook throws would run with the hook off, so it is skipped.
fn handle_error(frame: &mut Frame) -> i32 {
    if frame.run().stop.is_none() {
        unwrap_error(frame, 1);
        frame.stack.push_copy(Stack::captured(0));
        frame.stack.insert(1);
        frame.call(1, 1);
    }
    1
}

fn try_call(frame: &mut Frame, arguments: i32, results: i32, handler: i32) -> bool {
    let has_returned = frame.keeping_text(|frame| frame.try_call(arguments, results, handler));
    if !has_returned {
        frame.spend(100);
    }
    has_returned
}

/// `index` is the top.
fn unwrap_error(frame: &mut Frame, index: i32) {
    let stack = frame.stack;
    if stack.type_of(index) == Type::UserData {
        stack.push_bytes(error_text(frame, index));
        stack.replace(index);
        stack.set_top(index);
    }
}

fn loadstring(frame: &mut Frame) -> i32 {
    let stack = frame.stack;
    let source = stack.expect_bytes(1);
    let name = if stack.type_of(2) == Type::Nil { source } else { stack.expect_bytes(2) };
    if frame.compile(source, name) { 1 } else { refuse_chunk(stack) }
}

/// Gathers the whole source first, so that no script code runs within the parser.
fn load(frame: &mut Frame) -> i32 {
    let stack = frame.stack;
    stack.expect_function(1);
    let name = if stack.type_of(2) == Type::Nil { b"=(load)" } else { stack.expect_bytes(2) };
    let start = frame.text_end();
    let is_whole = loop {
        stack.push_copy(1);
        if !try_call(frame, 0, 1, 0) {
            break false;
        }
        match stack.bytes(-1) {
            Some([]) => break true,
            Some(_) if frame.text_end() - start > MAX_SCRIPT_BYTES => break true,
            Some(piece) => frame.append_text(piece),
            None if stack.type_of(-1) == Type::Nil => break true,
            None => {
                stack.push_bytes(b"reader function must return a string");
                break false;
            }
        }
        stack.pop(1);
    };
    if !is_whole {
        frame.run().workspace.text.truncate(start);
        return refuse_chunk(stack);
    }
    frame.push_text(start);
    if frame.compile(stack.expect_bytes(-1), name) { 1 } else { refuse_chunk(stack) }
}

/// Returns nil and the message on top.
fn refuse_chunk(stack: Stack) -> i32 {
    stack.push_nil();
    stack.insert(-2);
    2
}

fn collectgarbage(frame: &mut Frame) -> i32 {
    let stack = frame.stack;
    if stack.bytes(1) != Some(b"count") {
        frame.run().has_tuned_collector = true;
        frame.spend(stack.used_bytes() / 16);
    }
    frame.call_original()
}

/// Each coroutine counts its instructions from zero, so it might end before its first hook.
fn start_coroutine(frame: &mut Frame) -> i32 {
    frame.spend(STEPS_BETWEEN_CHECKS / 10);
    frame.call_original()
}
