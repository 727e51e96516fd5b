//! Turns a script's result into a reply. Metatables are ignored, so no script code runs meanwhile.

use crate::base::c_text::until_nul;
use crate::base::limits::MAX_SCRIPT_REPLY_DEPTH;
use crate::base::number::truncate;
use crate::resp::{Protocol, Reply};
use crate::script::machine::{Frame, Stack, Type};

/// Writes the value on top of the stack to the host's reply. It gives up once that overflows.
pub fn write_result(frame: &mut Frame) {
    write_value(frame, 0);
}

fn reply<'a>(frame: &'a mut Frame) -> &'a mut Reply {
    frame.run().host.reply()
}

/// Pops the value.
fn write_value(frame: &mut Frame, depth: usize) {
    let (stack, protocol) = (frame.stack, frame.run().protocol);
    let (index, reply) = (stack.top(), reply(frame));
    match stack.type_of(index) {
        _ if !reply.has_room_for(1) => {}
        Type::String => reply.bulk(stack.bytes(index).unwrap_or_default()),
        Type::Number => reply.integer(truncate(stack.number(index))),
        Type::Boolean if protocol == Protocol::Resp3 => reply.boolean(stack.is_true(index)),
        Type::Boolean if stack.is_true(index) => reply.integer(1),
        Type::Table if depth == MAX_SCRIPT_REPLY_DEPTH => {
            reply.error("ERR reached lua stack limit")
        }
        Type::Table => {
            stack.reserve(16);
            if !write_tagged(stack, index, reply) {
                write_aggregate(frame, index, depth + 1);
            }
        }
        _ => reply.null(),
    }
    stack.set_top(index - 1);
}

/// Writes a table that stands for one plain value, if it is one.
fn write_tagged(stack: Stack, table: i32, reply: &mut Reply) -> bool {
    let text = |table, name| {
        (stack.get_field(table, name) == Type::String).then(|| stack.bytes(-1)).flatten()
    };
    if let Some(error) = text(table, "err") {
        if reply.make_room(error.len()) {
            reply.error(until_nul(error));
        }
    } else if let Some(status) = text(table, "ok") {
        if reply.make_room(status.len()) {
            reply.status(until_nul(status));
        }
    } else if stack.get_field(table, "double") == Type::Number {
        reply.double(stack.number(-1));
    } else if let Some(digits) = text(table, "big_number") {
        let harmless = |&byte: &u8| if matches!(byte, b'\r' | b'\n') { b' ' } else { byte };
        reply.big_number(&digits.iter().map(harmless).collect::<Vec<_>>());
    } else if stack.get_field(table, "verbatim_string") == Type::Table
        && let inner = stack.top()
        && let (Some(format), Some(string)) = (text(inner, "format"), text(inner, "string"))
    {
        let format = until_nul(format);
        reply.verbatim_as(
            std::array::from_fn(|index| format.get(index).copied().unwrap_or(b' ')),
            string,
        );
    } else {
        stack.set_top(table);
        return false;
    }
    true
}

fn write_aggregate(frame: &mut Frame, table: i32, depth: usize) {
    let stack = frame.stack;
    for (name, has_values) in [("map", true), ("set", false)] {
        if stack.get_field(table, name) == Type::Table {
            return write_entries(frame, table + 1, has_values, depth);
        }
        stack.pop(1);
    }
    let has_item = |position: &i32| {
        stack.get_item(table, *position);
        let is_there = stack.type_of(-1) != Type::Nil;
        stack.pop(1);
        is_there
    };
    let len = (1..i32::MAX).take_while(has_item).count();
    reply(frame).array(len);
    for position in 1..=len {
        stack.get_item(table, position as i32);
        if !write_member(frame, depth) {
            return;
        }
    }
}

fn write_entries(frame: &mut Frame, table: i32, has_values: bool, depth: usize) {
    let (stack, mut len) = (frame.stack, 0);
    stack.push_nil();
    while stack.next(table) {
        stack.pop(1);
        len += 1;
    }
    if has_values {
        reply(frame).map(len)
    } else {
        reply(frame).set(len)
    }
    stack.push_nil();
    while stack.next(table) {
        stack.push_copy(-2);
        if !write_member(frame, depth) {
            return;
        }
        if has_values { write_value(frame, depth) } else { stack.pop(1) }
    }
}

/// False once the reply has overflowed. Tables that hold each other can unfold without end.
fn write_member(frame: &mut Frame, depth: usize) -> bool {
    frame.spend(10);
    write_value(frame, depth);
    !reply(frame).has_overflowed()
}
