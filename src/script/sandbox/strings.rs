//! The string functions whose time their arguments' sizes do not bound.

use std::ops::Range;

use super::pattern::{Capture, Matcher};
use crate::base::c_text::until_nul;
use crate::script::machine::{Frame, Native, Stack, Type};

pub const STRING: &[(&str, Native)] = &[
    ("find", find),
    ("match", first_match),
    ("gmatch", gmatch),
    ("gfind", gmatch),
    ("gsub", gsub),
    ("rep", rep),
];

/// Where `gsub` has its replacement.
const REPLACEMENT: i32 = 3;

fn find(frame: &mut Frame) -> i32 {
    let stack = frame.stack;
    let (subject, pattern, from) = search_arguments(stack);
    let push_bounds = |found: Range<usize>| {
        stack.push_number(found.start as f64 + 1.0);
        stack.push_number(found.end as f64);
        2
    };
    if stack.is_true(4) || !until_nul(pattern).iter().any(|byte| b"^$*+?.([%-".contains(byte)) {
        let offset = memchr::memmem::find(&subject[from..], pattern);
        frame.spend(offset.unwrap_or(subject.len() - from) / 16 + pattern.len());
        return offset.map_or_else(
            || push_nil(stack),
            |offset| push_bounds(from + offset..from + offset + pattern.len()),
        );
    }
    let (mut matcher, is_anchored) = matcher(subject, pattern);
    let Some(found) = search(frame, &mut matcher, from, is_anchored) else {
        return push_nil(stack);
    };
    push_bounds(found.clone())
        + if matcher.captures().is_empty() { 0 } else { push_captures(stack, &matcher, found) }
}

fn first_match(frame: &mut Frame) -> i32 {
    let stack = frame.stack;
    let (subject, pattern, from) = search_arguments(stack);
    let (mut matcher, is_anchored) = matcher(subject, pattern);
    match search(frame, &mut matcher, from, is_anchored) {
        Some(found) => push_captures(stack, &matcher, found),
        None => push_nil(stack),
    }
}

fn gmatch(frame: &mut Frame) -> i32 {
    let stack = frame.stack;
    stack.expect_bytes(1);
    stack.expect_bytes(2);
    stack.set_top(2);
    stack.push_number(0.0);
    stack.push_native(next_match, 3);
    1
}

fn next_match(frame: &mut Frame) -> i32 {
    let (stack, [subject, pattern, from]) = (frame.stack, [0, 1, 2].map(Stack::captured));
    let mut matcher = Matcher::new(stack.expect_bytes(subject), stack.expect_bytes(pattern));
    let Some(found) = search(frame, &mut matcher, stack.number(from) as usize, false) else {
        return 0;
    };
    stack.push_number((found.end + usize::from(found.is_empty())) as f64);
    stack.replace(from);
    push_captures(stack, &matcher, found)
}

fn gsub(frame: &mut Frame) -> i32 {
    let stack = frame.stack;
    let (subject, pattern) = (stack.expect_bytes(1), stack.expect_bytes(2));
    let most = stack.integer_or(4, i32::MAX.into()) as i32;
    if !matches!(
        stack.type_of(REPLACEMENT),
        Type::Number | Type::String | Type::Function | Type::Table
    ) {
        stack.refuse_argument(REPLACEMENT, c"string/function/table expected");
    }
    let (mut matcher, is_anchored) = matcher(subject, pattern);
    let most = if is_anchored { most.min(1) } else { most };
    let (start, mut copied, mut from, mut count) = (frame.text_end(), 0, 0, 0);
    while count < most
        && let Some(found) = search(frame, &mut matcher, from, is_anchored)
    {
        frame.append_text(&subject[copied..found.start]);
        (copied, from, count) = (found.end, found.end + usize::from(found.is_empty()), count + 1);
        match stack.bytes(REPLACEMENT) {
            Some(template) => append_template(frame, &matcher, found, template),
            None => append_computed(frame, &matcher, found),
        }
    }
    frame.append_text(&subject[copied..]);
    frame.push_text(start);
    stack.push_number(count.into());
    2
}

fn append_template(frame: &mut Frame, matcher: &Matcher, found: Range<usize>, mut template: &[u8]) {
    let stack = frame.stack;
    while let Some(escape) = memchr::memchr(b'%', template) {
        frame.append_text(&template[..escape]);
        match template.get(escape + 1).copied().unwrap_or(0) {
            b'0' => frame.append_text(&matcher.subject[found.clone()]),
            digit @ b'1'..=b'9' => {
                push_capture(stack, matcher, usize::from(digit - b'1'), found.clone());
                frame.append_text(stack.expect_bytes(-1));
                stack.pop(1);
            }
            byte => frame.append_text(&[byte]),
        }
        template = template.get(escape + 2..).unwrap_or_default();
    }
    frame.append_text(template);
}

/// Asks the replacement, which is a function or a table.
fn append_computed(frame: &mut Frame, matcher: &Matcher, found: Range<usize>) {
    let stack = frame.stack;
    if stack.type_of(REPLACEMENT) == Type::Function {
        stack.push_copy(REPLACEMENT);
        let count = push_captures(stack, matcher, found.clone());
        frame.keeping_text(|frame| frame.call(count, 1));
    } else {
        push_capture(stack, matcher, 0, found.clone());
        frame.keeping_text(|frame| frame.index(REPLACEMENT));
    }
    match stack.bytes(-1) {
        Some(text) => frame.append_text(text),
        None if !stack.is_true(-1) => frame.append_text(&matcher.subject[found]),
        None => stack.fail(&[b"invalid replacement value (a ", stack.type_name(-1), b")"]),
    }
    stack.pop(1);
}

fn rep(frame: &mut Frame) -> i32 {
    let stack = frame.stack;
    let (piece, count) = (stack.expect_bytes(1), stack.expect_integer(2) as i32);
    let (start, len) = (frame.text_end(), piece.len().saturating_mul(count.max(0) as usize));
    frame.expect_room(len.saturating_add(start + stack.used_bytes()));
    frame.spend(len / 16);
    let text = &mut frame.run().workspace.text;
    text.reserve(len);
    text.extend_from_slice(&piece[..piece.len().min(len)]);
    while let missing @ 1.. = start + len - text.len() {
        text.extend_from_within(start..start + missing.min(text.len() - start));
    }
    frame.push_text(start);
    1
}

/// The subject, the pattern and the offset to start from.
fn search_arguments(stack: Stack<'_>) -> (&[u8], &[u8], usize) {
    let (subject, pattern, position) =
        (stack.expect_bytes(1), stack.expect_bytes(2), stack.integer_or(3, 1));
    let len = subject.len() as i64;
    let from = if position < 0 { position + len } else { position - 1 };
    (subject, pattern, from.clamp(0, len) as usize)
}

/// A matcher, and whether the pattern is anchored.
fn matcher<'a>(subject: &'a [u8], pattern: &'a [u8]) -> (Matcher<'a>, bool) {
    let unanchored = pattern.strip_prefix(b"^");
    (Matcher::new(subject, unanchored.unwrap_or(pattern)), unanchored.is_some())
}

fn search(
    frame: &mut Frame,
    matcher: &mut Matcher,
    from: usize,
    is_anchored: bool,
) -> Option<Range<usize>> {
    let last = if is_anchored { from } else { matcher.subject.len() };
    let run = frame.run();
    let found = matcher.search(from..last + 1, &mut |steps| run.spend(steps));
    frame.throw_if_stopped();
    found.unwrap_or_else(|message| frame.stack.fail(&[message.as_bytes()]))
}

/// Pushes every capture, or the whole match if there is none.
fn push_captures(stack: Stack, matcher: &Matcher, found: Range<usize>) -> i32 {
    let count = matcher.captures().len().max(1);
    stack.reserve(count as i32 + 4);
    (0..count).for_each(|index| push_capture(stack, matcher, index, found.clone()));
    count as i32
}

fn push_capture(stack: Stack, matcher: &Matcher, index: usize, found: Range<usize>) {
    match matcher.captures().get(index) {
        Some(&Capture::Text(start, end)) => stack.push_bytes(&matcher.subject[start..end]),
        Some(&Capture::Position(at)) => stack.push_number(at as f64 + 1.0),
        Some(Capture::Open(_)) => stack.fail(&[b"unfinished capture"]),
        None if index == 0 => stack.push_bytes(&matcher.subject[found]),
        None => stack.fail(&[b"invalid capture index"]),
    }
}

fn push_nil(stack: Stack) -> i32 {
    stack.push_nil();
    1
}
