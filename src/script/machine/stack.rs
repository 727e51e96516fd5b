//! The operations on a Lua stack that run no script code.

use std::ffi::{CStr, c_int};
use std::marker::PhantomData;

use mlua::ffi;

/// The stack of the running native function, whose first argument is at 1 and whose top is at -1.
/// The rules in the parent module's description bind its users.
#[derive(Clone, Copy)]
pub struct Stack<'a>(pub(super) *mut ffi::lua_State, pub(super) PhantomData<&'a ()>);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Type {
    /// Also a missing argument.
    Nil,
    Boolean,
    Number,
    String,
    Table,
    Function,
    UserData,
    Other,
}

/// A place in the registry, which scripts cannot see.
#[derive(Clone, Copy)]
pub struct Slot(pub u64);

impl Slot {
    /// Negative, because `mlua` uses the positive keys.
    pub(super) fn key(self) -> f64 {
        -1.0 - self.0 as f64
    }
}

macro_rules! operations {
    ($state:ident; $($(#[$doc:meta])* fn $name:ident($($argument:ident: $type:ty),*) $(-> $result:ty)? $body:block)*) => {
        impl<'a> Stack<'a> {$(
            $(#[$doc])*
            #[inline]
            pub fn $name(self, $($argument: $type),*) $(-> $result)? {
                let $state = self.0;
                // SAFETY: a `Stack` exists only within a protected call on this live state, so an
                // error has somewhere to jump, and its users keep the parent module's rules.
                unsafe { $body }
            }
        )*}
    };
}

operations! { state;
    fn top() -> i32 { ffi::lua_gettop(state) }
    fn set_top(top: i32) { ffi::lua_settop(state, top) }
    fn pop(count: i32) { ffi::lua_pop(state, count) }
    /// Moves the top value down to `index`.
    fn insert(index: i32) { ffi::lua_insert(state, index) }
    /// Pops a value over the one at `index`.
    fn replace(index: i32) { ffi::lua_replace(state, index) }
    /// Makes room for values beyond the twenty that every function may push.
    fn reserve(count: i32) { ffi::luaL_checkstack_(state, count, c"too many values".as_ptr()) }

    fn push_nil() { ffi::lua_pushnil(state) }
    fn push_boolean(value: bool) { ffi::lua_pushboolean(state, value.into()) }
    fn push_number(number: f64) { ffi::lua_pushnumber(state, number) }
    fn push_bytes(bytes: &[u8]) {
        let start = if bytes.is_empty() { c"".as_ptr() } else { bytes.as_ptr().cast() };
        ffi::lua_pushlstring_(state, start, bytes.len())
    }
    fn push_copy(index: i32) { ffi::lua_pushvalue(state, index) }
    fn push_table(items: usize, fields: usize) {
        let hint = |count| c_int::try_from(count).unwrap_or(0);
        ffi::lua_createtable(state, hint(items), hint(fields))
    }
    /// Pushes `file:line: ` for the caller of the running function.
    fn push_position() { ffi::luaL_where(state, 1) }
    /// Joins the strings on top.
    fn concatenate(count: i32) { ffi::lua_concat(state, count) }

    fn type_of(index: i32) -> Type {
        match ffi::lua_type(state, index) {
            ffi::LUA_TNONE | ffi::LUA_TNIL => Type::Nil,
            ffi::LUA_TBOOLEAN => Type::Boolean,
            ffi::LUA_TNUMBER => Type::Number,
            ffi::LUA_TSTRING => Type::String,
            ffi::LUA_TTABLE => Type::Table,
            ffi::LUA_TFUNCTION => Type::Function,
            ffi::LUA_TUSERDATA => Type::UserData,
            _ => Type::Other,
        }
    }
    fn type_name(index: i32) -> &'static [u8] {
        CStr::from_ptr(ffi::luaL_typename(state, index)).to_bytes()
    }
    fn is_true(index: i32) -> bool { ffi::lua_toboolean(state, index) != 0 }
    fn is_native(index: i32) -> bool { ffi::lua_iscfunction(state, index) != 0 }
    fn is_numeric(index: i32) -> bool { ffi::lua_isnumber(state, index) != 0 }
    /// Zero for what is not numeric.
    fn number(index: i32) -> f64 { ffi::lua_tonumber(state, index) }
    /// A string, or a number, which is turned into one in place.
    fn bytes(index: i32) -> Option<&'a [u8]> {
        let mut len = 0;
        let start = ffi::lua_tolstring(state, index, &mut len);
        (!start.is_null()).then(|| std::slice::from_raw_parts(start.cast(), len))
    }
    fn len(index: i32) -> usize { ffi::lua_objlen(state, index) }

    fn expect_any(index: i32) { ffi::luaL_checkany(state, index) }
    fn expect_table(index: i32) { ffi::luaL_checktype(state, index, ffi::LUA_TTABLE) }
    fn expect_function(index: i32) { ffi::luaL_checktype(state, index, ffi::LUA_TFUNCTION) }
    fn expect_integer(index: i32) -> i64 { ffi::luaL_checkinteger(state, index) }
    fn integer_or(index: i32, default: i64) -> i64 { ffi::luaL_optinteger(state, index, default) }
    fn expect_bytes(index: i32) -> &'a [u8] {
        let mut len = 0;
        let start = ffi::luaL_checklstring(state, index, &mut len);
        std::slice::from_raw_parts(start.cast(), len)
    }
    fn refuse_argument(index: i32, reason: &CStr) -> ! {
        ffi::luaL_argerror(state, index, reason.as_ptr());
        unreachable!("a Lua error does not return")
    }
    /// Throws the top value.
    fn throw() -> ! { ffi::lua_error(state) }

    /// Replaces the key on top with its value in `table`. Like the next four, it ignores
    /// metatables.
    fn get(table: i32) { ffi::lua_rawget_(state, table) }
    fn get_item(table: i32, index: i32) { ffi::lua_rawgeti_(state, table, index) }
    /// Pops a value and its key into `table`.
    fn set(table: i32) { ffi::lua_rawset(state, table) }
    fn set_item(table: i32, index: i32) { ffi::lua_rawseti_(state, table, index) }
    /// Pops a key, and pushes the next key and its value if there is one.
    fn next(table: i32) -> bool { ffi::lua_next(state, table) != 0 }
    fn has_metatable(index: i32) -> bool {
        let has_one = ffi::lua_getmetatable(state, index) != 0;
        ffi::lua_pop(state, has_one.into());
        has_one
    }

    fn collect_garbage() { ffi::lua_gc(state, ffi::LUA_GCCOLLECT, 0); }
    /// Undoes what `collectgarbage` can do to the collector's pace.
    fn reset_collector() {
        ffi::lua_gc(state, ffi::LUA_GCSETPAUSE, 200);
        ffi::lua_gc(state, ffi::LUA_GCSETSTEPMUL, 200);
        ffi::lua_gc(state, ffi::LUA_GCRESTART, 0);
    }
    fn used_bytes() -> usize { ffi::lua_gc(state, ffi::LUA_GCCOUNT, 0) as usize * 1024 }

    /// The source's name and the line of the function `level` calls up, if it is written in Lua.
    fn place(level: i32) -> Option<(&'a [u8], i32)> {
        let mut record: ffi::lua_Debug = std::mem::zeroed();
        let is_known = ffi::lua_getstack(state, level, &mut record) != 0
            && ffi::lua_getinfo(state, c"Sl".as_ptr(), &mut record) != 0
            && record.currentline > 0;
        is_known.then(|| (CStr::from_ptr(record.source).to_bytes(), record.currentline))
    }
}

impl Stack<'_> {
    pub const REGISTRY: i32 = ffi::LUA_REGISTRYINDEX;
    pub const GLOBALS: i32 = ffi::LUA_GLOBALSINDEX;

    /// The index of a value that the running function was made with, counted from 0.
    pub const fn captured(position: i32) -> i32 {
        ffi::lua_upvalueindex(position + 2)
    }

    /// Pushes a field of the table at the positive index `table`.
    #[inline]
    pub fn get_field(self, table: i32, name: &str) -> Type {
        self.push_bytes(name.as_bytes());
        self.get(table);
        self.type_of(-1)
    }

    /// Pops a value into the table below it.
    #[inline]
    pub fn set_field(self, name: &str) {
        self.push_bytes(name.as_bytes());
        self.insert(-2);
        self.set(-3);
    }

    /// Replaces the top value with a table that has it as its one field.
    #[inline]
    pub fn wrap_in_table(self, name: &str) {
        self.push_table(0, 1);
        self.insert(-2);
        self.set_field(name);
    }

    #[inline]
    pub fn load(self, slot: Slot) {
        self.push_number(slot.key());
        self.get(Self::REGISTRY);
    }

    /// Pops a value into the registry.
    pub fn store(self, slot: Slot) {
        self.push_number(slot.key());
        self.insert(-2);
        self.set(Self::REGISTRY);
    }

    pub fn push_joined(self, parts: &[&[u8]]) {
        parts.iter().for_each(|part| self.push_bytes(part));
        self.concatenate(parts.len() as i32);
    }

    /// Throws a message that starts with the caller's position, as Lua's own functions do.
    pub fn fail(self, parts: &[&[u8]]) -> ! {
        self.push_position();
        self.push_joined(parts);
        self.concatenate(2);
        self.throw()
    }

    /// Throws an error reply, as the `redis` functions do.
    pub fn fail_with_reply(self, text: &str) -> ! {
        self.push_bytes(text.as_bytes());
        self.wrap_in_table("err");
        self.throw()
    }
}
