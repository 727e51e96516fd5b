//! Turns a command's reply into a Lua value. The server wrote the reply, so it is well formed and
//! shallow.

use crate::base::number::{parse_f64, parse_i64};
use crate::script::machine::Stack;

/// Pushes the reply that `wire` starts with, and moves past it.
pub fn push_reply(stack: Stack, wire: &mut &[u8]) {
    let end = wire.iter().position(|&byte| byte == b'\r').expect("a whole reply");
    let (kind, line) = (wire[0], &wire[1..end]);
    *wire = &wire[end + 2..];
    let wrapped = |name| {
        stack.push_bytes(line);
        stack.wrap_in_table(name);
    };
    match kind {
        b'+' => wrapped("ok"),
        b'-' => wrapped("err"),
        b'(' => wrapped("big_number"),
        b':' => stack.push_number(parse_i64(line).unwrap_or_default() as f64),
        b'_' => stack.push_nil(),
        b'#' => stack.push_boolean(line == b"t"),
        b',' => {
            stack.push_number(parse_f64(line).unwrap_or(f64::NAN));
            stack.wrap_in_table("double");
        }
        _ => match parse_i64(line).and_then(|len| usize::try_from(len).ok()) {
            Some(len) if matches!(kind, b'$' | b'=') => push_string(stack, wire, kind, len),
            Some(len) => push_aggregate(stack, wire, kind, len),
            None => stack.push_boolean(false),
        },
    }
}

fn push_string(stack: Stack, wire: &mut &[u8], kind: u8, len: usize) {
    let bytes = &wire[..len];
    *wire = &wire[len + 2..];
    if kind == b'$' {
        return stack.push_bytes(bytes);
    }
    stack.push_bytes(&bytes[4..]);
    stack.wrap_in_table("string");
    stack.push_bytes(&bytes[..3]);
    stack.set_field("format");
    stack.wrap_in_table("verbatim_string");
}

fn push_aggregate(stack: Stack, wire: &mut &[u8], kind: u8, len: usize) {
    stack.reserve(8);
    if matches!(kind, b'*' | b'>') {
        stack.push_table(len, 0);
        for position in 1..=len {
            push_reply(stack, wire);
            stack.set_item(-2, position as i32);
        }
        return;
    }
    stack.push_table(0, 0);
    for _ in 0..len {
        push_reply(stack, wire);
        if kind == b'~' {
            stack.push_boolean(true)
        } else {
            push_reply(stack, wire)
        }
        stack.set(-3);
    }
    match kind {
        b'~' => stack.wrap_in_table("set"),
        b'%' => stack.wrap_in_table("map"),
        _ => {
            // Scripts do not see attributes.
            stack.pop(1);
            push_reply(stack, wire);
        }
    }
}
