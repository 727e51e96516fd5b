//! Lua's C interface, which costs a script's calls no allocation and no lock.
//!
//! Lua reports an error, a failed allocation too, by a `longjmp` to the nearest protected call.
//! [`Machine::enter`] makes one, and only within it is there a [`Frame`] or a [`Stack`]. The
//! compiler cannot check three rules for the code that uses them, all of it private to `script`:
//!
//! - While it calls their methods it owns nothing that has a destructor. Buffers belong to the
//!   [`Run`], which lies below the protected call.
//! - It gives table operations only tables, and reserves room to push more than twenty values.
//! - It uses a string's bytes only while the string is on the stack.

mod stack;

use std::cell::Cell;
use std::ffi::{c_char, c_int, c_void};
use std::marker::PhantomData;
use std::ptr;

use mlua::{Lua, ffi};

pub use self::stack::{Slot, Stack, Type};
use super::run::{Run, STEPS_BETWEEN_CHECKS};
use crate::base::limits::MAX_SCRIPT_BYTES;

const ENTRY: Slot = Slot(0);
const HANDLER: Slot = Slot(1);
/// Slots from this one on are for the machine's users.
pub const FIRST_FREE_SLOT: u64 = 2;
/// The compiler can be stopped after each piece of source.
const SOURCE_PIECE_BYTES: usize = 16 * 1024;

thread_local! {
    /// The `Run` of the innermost `Machine::enter` on this thread.
    static RUN: Cell<*mut c_void> = const { Cell::new(ptr::null_mut()) };
}

/// A function that Lua can call. It returns how many values on top of the stack are its results.
pub type Native = fn(&mut Frame) -> i32;
type Body<'a> = &'a mut dyn FnMut(&mut Frame);

pub struct Machine {
    lua: Lua,
    state: *mut ffi::lua_State,
    memory_limit: usize,
}

// SAFETY: `state` belongs to `lua`, which is `Send`, and is used only through `&mut self`.
unsafe impl Send for Machine {}

/// One call of a native function. Whatever can run script code borrows it mutably, so that no two
/// frames hold the `Run` at once.
pub struct Frame<'a> {
    pub stack: Stack<'a>,
    run: *mut Run<'a>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    Returned,
    /// The handler has seen the error.
    Threw,
    /// Lua could not call the handler to its end.
    Overflowed,
    OutOfMemory,
}

impl Machine {
    /// `handler` is called with each error that no script catches, before the stack unwinds.
    pub fn new(lua: Lua, handler: Native) -> mlua::Result<Self> {
        let mut state = ptr::null_mut();
        // SAFETY: `exec_raw` protects the closure, which owns nothing and leaves the stack as it
        // was. No coroutine runs, so `main` is the main thread, which lives as long as `lua`.
        unsafe {
            lua.exec_raw::<()>((), |main| {
                let stack = Stack(main, PhantomData);
                ffi::lua_pushcfunction(main, run_body);
                stack.store(ENTRY);
                stack.push_native(handler, 0);
                stack.store(HANDLER);
                stack.hook_every(STEPS_BETWEEN_CHECKS);
                state = main;
            })?;
        }
        Ok(Self { lua, state, memory_limit: 0 })
    }

    /// Runs `body` on an empty stack, within a protected call.
    pub fn enter(&mut self, run: &mut Run, mut body: Body) -> Ending {
        if self.memory_limit != run.memory_limit {
            self.memory_limit = run.memory_limit;
            _ = self.lua.set_memory_limit(run.memory_limit);
        }
        let (state, stack) = (self.state, Stack(self.state, PhantomData));
        let (top, outer) = (stack.top(), RUN.replace(ptr::from_mut(run).cast()));
        stack.load(HANDLER);
        stack.load(ENTRY);
        // SAFETY: nothing outside the protected call allocates, and `body` and `run` outlive it.
        let status = unsafe {
            ffi::lua_pushlightuserdata(state, (&raw mut body).cast());
            ffi::lua_pcall(state, 1, 0, top + 1)
        };
        stack.set_top(top);
        RUN.set(outer);
        if run.watch.is_some() {
            stack.hook_every(STEPS_BETWEEN_CHECKS);
        }
        match status {
            0 => Ending::Returned,
            ffi::LUA_ERRRUN => Ending::Threw,
            ffi::LUA_ERRMEM => Ending::OutOfMemory,
            _ => Ending::Overflowed,
        }
    }

    pub fn clear(&mut self, slot: Slot) {
        let stack = Stack(self.state, PhantomData);
        stack.load(slot);
        let is_filled = stack.type_of(-1) != Type::Nil;
        stack.pop(1);
        // Overwriting a key allocates nothing, and so needs no protection.
        if is_filled {
            stack.push_nil();
            stack.store(slot);
        }
    }

    pub fn used_bytes(&mut self) -> usize {
        Stack(self.state, PhantomData).used_bytes()
    }
}

impl Stack<'_> {
    /// Sets this coroutine's count of instructions between hooks, which its children inherit.
    pub fn hook_every(self, instructions: usize) {
        // SAFETY: the state is live, and neither call can fail.
        unsafe {
            if ffi::lua_gethookcount(self.0) != instructions as c_int {
                ffi::lua_sethook(self.0, Some(hook), ffi::LUA_MASKCOUNT, instructions as c_int);
            }
        }
    }

    /// Pushes a function that captures the `captures` values on top, which it replaces.
    pub fn push_native(self, native: Native, captures: i32) {
        // SAFETY: as for the other operations. `run_native` finds the pointer as its first upvalue.
        unsafe {
            ffi::lua_pushlightuserdata(self.0, native as *mut c_void);
            self.insert(-1 - captures);
            ffi::lua_pushcclosure(self.0, run_native, captures + 1);
        }
    }
}

impl<'a> Frame<'a> {
    pub const ALL_RESULTS: i32 = ffi::LUA_MULTRET;

    #[inline]
    pub fn run(&mut self) -> &mut Run<'a> {
        // SAFETY: the run outlives the protected call, and outer frames are inside one of the
        // methods below, so they hold no reference to it.
        unsafe { &mut *self.run }
    }

    /// Calls the function below the `arguments` on top.
    #[inline]
    pub fn call(&mut self, arguments: i32, results: i32) {
        // SAFETY: as for the operations of `Stack`.
        unsafe { ffi::lua_call(self.stack.0, arguments, results) }
    }

    /// Like `call`, but leaves an error on top and returns false. A `handler` of 0 is none.
    pub fn try_call(&mut self, arguments: i32, results: i32, handler: i32) -> bool {
        // SAFETY: as for the operations of `Stack`.
        unsafe { ffi::lua_pcall(self.stack.0, arguments, results, handler) == 0 }
    }

    /// Hands this very call to the first captured value, a C function without upvalues.
    #[inline]
    pub fn call_original(&mut self) -> i32 {
        // SAFETY: the function gets a stack of arguments, as it would from Lua.
        unsafe {
            ffi::lua_tocfunction(self.stack.0, Stack::captured(0))
                .map_or(0, |original| original(self.stack.0))
        }
    }

    /// Replaces the key on top with its value in `table`, which may come from a metatable.
    pub fn index(&mut self, table: i32) {
        // SAFETY: as for the operations of `Stack`.
        unsafe { ffi::lua_gettable_(self.stack.0, table) }
    }

    pub fn is_less(&mut self, left: i32, right: i32) -> bool {
        // SAFETY: as for the operations of `Stack`.
        unsafe { ffi::lua_lessthan(self.stack.0, left, right) != 0 }
    }

    /// Pushes what `tostring` gives.
    pub fn push_as_text(&mut self, index: i32) -> &'a [u8] {
        // SAFETY: as for the operations of `Stack`.
        unsafe { ffi::luaL_tolstring(self.stack.0, index, &mut 0) };
        self.stack.bytes(-1).unwrap_or_default()
    }

    /// Pushes the function that `source` spells, or a message and returns false.
    ///
    /// Bytecode is refused, since Lua does not verify it. The collector is stopped meanwhile,
    /// since the parser does not keep the chunk's name alive.
    pub fn compile(&mut self, source: &[u8], name: &[u8]) -> bool {
        let stack = self.stack;
        let refusal = match source {
            [0x1b, ..] => Some("bytecode cannot be loaded"),
            _ if source.len() > MAX_SCRIPT_BYTES => Some("the source is too long"),
            _ => None,
        };
        if let Some(refusal) = refusal {
            stack.push_bytes(refusal.as_bytes());
            return false;
        }
        stack.push_bytes(name);
        let mut reader = Reader { rest: source, run: self.run() };
        // SAFETY: the name is a Lua string on the stack, so it ends in a zero. `lua_load` protects
        // itself, and `reader` outlives it.
        let status = unsafe {
            let name = ffi::lua_tostring(stack.0, -1);
            ffi::lua_gc(stack.0, ffi::LUA_GCSTOP, 0);
            let status = ffi::lua_load(stack.0, read_source, (&raw mut reader).cast(), name);
            ffi::lua_gc(stack.0, ffi::LUA_GCRESTART, 0);
            status
        };
        stack.replace(-2);
        self.run().has_run_out |= status == ffi::LUA_ERRMEM;
        self.throw_if_stopped();
        status == 0
    }

    /// Only for a function that Lua calls within `Machine::enter`.
    fn of(state: *mut ffi::lua_State) -> Self {
        let run = RUN.get().cast::<Run>();
        assert!(!run.is_null(), "Lua runs only within `Machine::enter`");
        Self { stack: Stack(state, PhantomData), run }
    }
}

struct Reader<'a, 'run> {
    rest: &'a [u8],
    run: &'a mut Run<'run>,
}

unsafe extern "C-unwind" fn read_source(
    _: *mut ffi::lua_State,
    reader: *mut c_void,
    len: *mut usize,
) -> *const c_char {
    // SAFETY: `compile` passes its reader, and Lua a place for the length.
    let (reader, len) = unsafe { (&mut *reader.cast::<Reader>(), &mut *len) };
    let (piece, rest) = reader.rest.split_at(reader.rest.len().min(SOURCE_PIECE_BYTES));
    reader.rest = rest;
    *len = if reader.run.spend(piece.len() * 8) { piece.len() } else { 0 };
    piece.as_ptr().cast()
}

unsafe extern "C-unwind" fn run_body(state: *mut ffi::lua_State) -> c_int {
    // SAFETY: only `enter` can reach this function, and it passes its `Body`.
    let body = unsafe { &mut *ffi::lua_touserdata(state, 1).cast::<Body>() };
    let mut frame = Frame::of(state);
    frame.stack.set_top(0);
    body(&mut frame);
    0
}

unsafe extern "C-unwind" fn run_native(state: *mut ffi::lua_State) -> c_int {
    // SAFETY: `push_native` stored a `Native` there, and scripts cannot change upvalues.
    let native = unsafe {
        std::mem::transmute::<*mut c_void, Native>(ffi::lua_touserdata(
            state,
            ffi::lua_upvalueindex(1),
        ))
    };
    native(&mut Frame::of(state))
}

unsafe extern "C-unwind" fn hook(state: *mut ffi::lua_State, _: *mut ffi::lua_Debug) {
    Frame::of(state).spend(STEPS_BETWEEN_CHECKS);
}
