//! What scripts may reach of Lua: an allowed list of globals, all read-only, with native functions
//! in place of those that could pierce a proxy, run unchecked or keep a kill's error.

mod control;
mod pattern;
mod random;
mod strings;
mod tables;

pub use self::control::error_text;
use super::machine::{self, Frame, Native, Slot, Stack, Type};

/// The real table behind the globals' proxy.
const GLOBALS: Slot = Slot(machine::FIRST_FREE_SLOT);
/// What takes its place while a library's own code runs.
const LIBRARY_GLOBALS: Slot = Slot(GLOBALS.0 + 1);
const ENVIRONMENT_METATABLE: Slot = Slot(GLOBALS.0 + 2);
/// Lua's own `next`, and the one that sees through proxies.
const PLAIN_NEXT: Slot = Slot(GLOBALS.0 + 3);
const PROXY_NEXT: Slot = Slot(GLOBALS.0 + 4);
pub const FIRST_FREE_SLOT: u64 = GLOBALS.0 + 5;

/// By library. Each captures the function that it replaces.
const REPLACEMENTS: &[(&str, &[(&str, Native)])] = &[
    ("_G", control::GLOBALS),
    ("_G", tables::GLOBALS),
    ("coroutine", control::COROUTINE),
    ("math", random::MATH),
    ("string", strings::STRING),
    ("table", tables::TABLE),
];

/// The stack holds the two tables of `api::install` and nothing else.
pub fn install(frame: &mut Frame) {
    let stack = frame.stack;
    stack.get_field(Stack::GLOBALS, "next");
    stack.store(PLAIN_NEXT);
    for &(library, natives) in REPLACEMENTS {
        stack.get_field(Stack::GLOBALS, library);
        for &(name, native) in natives {
            stack.get_field(3, name);
            stack.push_native(native, 1);
            stack.set_field(name);
        }
        stack.pop(1);
    }
    stack.get_field(Stack::GLOBALS, "next");
    stack.store(PROXY_NEXT);

    if !frame.compile(include_bytes!("seal.lua"), b"=sandbox") {
        stack.throw();
    }
    stack.insert(1);
    stack.push_native(|frame| frame.stack.fail(&[tables::READ_ONLY]), 0);
    stack.push_native(refuse_missing, 0);
    stack.push_copy(Stack::REGISTRY);
    frame.call(5, 4);
    [LIBRARY_GLOBALS, GLOBALS, ENVIRONMENT_METATABLE]
        .into_iter()
        .for_each(|slot| stack.store(slot));
    stack.replace(Stack::GLOBALS);
}

/// Sets KEYS and ARGV to the two values that `push` pushes.
#[inline]
pub fn set_arguments(stack: Stack, push: impl FnOnce(Stack)) {
    stack.load(GLOBALS);
    push(stack);
    stack.push_bytes(b"ARGV");
    stack.insert(-2);
    stack.set(-4);
    stack.set_field("KEYS");
    stack.pop(1);
}

/// Calls the function on top with only a library's globals in sight.
pub fn call_as_library(frame: &mut Frame) {
    let stack = frame.stack;
    show(stack, LIBRARY_GLOBALS);
    let has_returned = frame.try_call(0, 0, 0);
    show(stack, GLOBALS);
    if !has_returned {
        stack.throw();
    }
}

/// Lets go of the last script's arguments, and finishes what a failed allocation may have cut short.
pub fn reset(stack: Stack) {
    set_arguments(stack, |stack| (0..2).for_each(|_| stack.push_nil()));
    show(stack, GLOBALS);
}

fn show(stack: Stack, globals: Slot) {
    stack.load(ENVIRONMENT_METATABLE);
    stack.load(globals);
    stack.set_field("__index");
    stack.pop(1);
}

fn refuse_missing(frame: &mut Frame) -> i32 {
    let stack = frame.stack;
    match stack.bytes(2) {
        Some(name) => {
            stack.fail(&[b"Script attempted to access nonexistent global variable '", name, b"'"])
        }
        None => stack.fail(&[b"the name of a global variable must be a string or number"]),
    }
}

/// Pushes the table behind the proxy at `index`. For any other value it pushes nothing.
#[inline]
fn push_original(stack: Stack, index: i32) -> bool {
    if !stack.has_metatable(index) || stack.type_of(index) != Type::Table {
        return false;
    }
    stack.push_copy(index);
    stack.get(Stack::REGISTRY);
    let is_proxy = stack.type_of(-1) == Type::Table;
    stack.pop((!is_proxy).into());
    is_proxy
}
