//! The functions that ignore metatables, taught about proxies, and those that walk a table in C,
//! made to count their work.

use super::{PLAIN_NEXT, PROXY_NEXT, push_original};
use crate::script::machine::{Frame, Native, Stack, Type};

pub const READ_ONLY: &[u8] = b"Attempt to modify a readonly table";
/// The most values that fit a C function's stack.
const MAX_RESULTS: i64 = 8000;
/// A longer sort counts each comparison, because a crafted order makes it quadratic.
const UNWATCHED_SORT_ITEMS: usize = 1024;
/// A walk may pass this many more positions than the interpreter's memory could hold values.
const SPARE_POSITIONS: usize = 1 << 16;
const VALUE_BYTES: usize = 16;

pub const GLOBALS: &[(&str, Native)] = &[
    ("rawset", write),
    ("setmetatable", write),
    ("rawget", read),
    ("next", read),
    ("pairs", pairs),
    ("unpack", unpack),
];

pub const TABLE: &[(&str, Native)] = &[
    ("insert", insert),
    ("remove", remove),
    ("sort", sort),
    ("concat", concat),
    ("foreachi", walk),
    ("maxn", walk),
];

fn write(frame: &mut Frame) -> i32 {
    refuse_proxy(frame.stack);
    frame.call_original()
}

#[inline]
fn refuse_proxy(stack: Stack) {
    if push_original(stack, 1) {
        stack.push_bytes(READ_ONLY);
        stack.throw();
    }
}

fn read(frame: &mut Frame) -> i32 {
    if push_original(frame.stack, 1) {
        frame.stack.replace(1);
    }
    frame.call_original()
}

fn pairs(frame: &mut Frame) -> i32 {
    let stack = frame.stack;
    stack.expect_table(1);
    stack.load(if push_original(stack, 1) { PROXY_NEXT } else { PLAIN_NEXT });
    stack.push_copy(1);
    stack.push_nil();
    3
}

/// Lua's own counts the results in a C `int`, which can overflow.
fn unpack(frame: &mut Frame) -> i32 {
    let stack = frame.stack;
    stack.expect_table(1);
    let (first, last) =
        (stack.integer_or(2, 1) as i32, stack.integer_or(3, stack.len(1) as i64) as i32);
    let count = (i64::from(last) - i64::from(first) + 1).max(0);
    if count > MAX_RESULTS {
        stack.fail(&[b"too many results to unpack"]);
    }
    frame.spend(count as usize);
    frame.call_original()
}

fn insert(frame: &mut Frame) -> i32 {
    refuse_proxy(frame.stack);
    if frame.stack.top() == 3 {
        count_shift(frame);
    }
    frame.call_original()
}

fn remove(frame: &mut Frame) -> i32 {
    let stack = frame.stack;
    if stack.is_numeric(2) && stack.expect_integer(2) as i32 > 0 {
        count_shift(frame);
    }
    frame.call_original()
}

/// Counts the positions from the second argument to the table's end.
fn count_shift(frame: &mut Frame) {
    let stack = frame.stack;
    stack.expect_table(1);
    let position = i64::from(stack.expect_integer(2) as i32);
    count_positions(frame, (stack.len(1) as i64 - position).max(0) as usize);
}

fn concat(frame: &mut Frame) -> i32 {
    let (stack, results) = (frame.stack, frame.call_original());
    frame.spend(stack.len(-1) + stack.len(1));
    results
}

fn walk(frame: &mut Frame) -> i32 {
    frame.stack.expect_table(1);
    count_positions(frame, frame.stack.len(1));
    frame.call_original()
}

fn sort(frame: &mut Frame) -> i32 {
    let stack = frame.stack;
    stack.expect_table(1);
    if stack.len(1) > UNWATCHED_SORT_ITEMS && (stack.type_of(2) == Type::Nil || stack.is_native(2))
    {
        stack.set_top(2);
        stack.push_native(compare, 1);
    }
    walk(frame)
}

fn compare(frame: &mut Frame) -> i32 {
    let stack = frame.stack;
    frame.spend(10);
    if stack.type_of(Stack::captured(0)) == Type::Nil {
        stack.push_boolean(frame.is_less(1, 2));
    } else {
        stack.push_copy(Stack::captured(0));
        stack.insert(1);
        frame.call(2, 1);
    }
    1
}

/// A few well-placed keys give a table a length of billions, and a walk over it has no hook.
fn count_positions(frame: &mut Frame, positions: usize) {
    if positions > SPARE_POSITIONS
        && positions - SPARE_POSITIONS > frame.stack.used_bytes() / VALUE_BYTES
    {
        frame.stack.fail(&[b"the range of positions is far larger than the table"]);
    }
    frame.spend(positions);
}
