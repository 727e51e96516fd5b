//! `redis.register_function`, which a library's own code calls.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::base::limits::{MAX_FUNCTIONS, MAX_LIBRARIES_BYTES};
use crate::script::catalog::{self, Function};
use crate::script::machine::{Frame, Slot, Stack, Type};
use crate::script::{Flags, shebang};

/// How long a library's own code may run.
pub const LOAD_TIME: Duration = Duration::from_millis(500);

pub struct Registrations {
    /// Holds a table, which gets each callback under its function's name.
    callbacks: Slot,
    /// By name in lower case.
    functions: BTreeMap<Vec<u8>, Function>,
    bytes: usize,
}

/// The arguments of one call, all of which stay on the stack.
#[derive(Clone, Copy)]
struct Declaration<'a> {
    name: &'a [u8],
    callback: i32,
    description: Option<&'a [u8]>,
    flags: Flags,
}

impl Registrations {
    pub fn new(callbacks: Slot) -> Self {
        Self { callbacks, functions: BTreeMap::new(), bytes: 0 }
    }

    pub fn into_functions(self) -> Vec<Function> {
        self.functions.into_values().collect()
    }

    fn add(
        &mut self,
        Declaration { name, description, flags, .. }: Declaration,
    ) -> Result<(), &'static str> {
        if !shebang::is_valid_name(name) {
            return Err(shebang::INVALID_NAME);
        }
        let lowered = name.to_ascii_lowercase();
        if self.functions.contains_key(&lowered) {
            return Err("ERR Function already exists in the library");
        }
        let function =
            Function { name: name.into(), description: description.map(Box::from), flags };
        self.bytes += function.bytes();
        if self.bytes > MAX_LIBRARIES_BYTES || self.functions.len() == MAX_FUNCTIONS {
            return Err(catalog::FULL);
        }
        self.functions.insert(lowered, function);
        Ok(())
    }
}

pub fn register_function(frame: &mut Frame) -> i32 {
    if let Err(refusal) = register(frame) {
        frame.stack.fail_with_reply(refusal);
    }
    0
}

fn register(frame: &mut Frame) -> Result<(), &'static str> {
    let stack = frame.stack;
    let (registrations, _) = frame
        .run()
        .loading
        .as_mut()
        .ok_or("ERR redis.register_function can only be called on FUNCTION LOAD command")?;
    let declaration = match stack.top() {
        1 => named(stack)?,
        2 => positional(stack)?,
        _ => return Err("ERR wrong number of arguments to redis.register_function"),
    };
    registrations.add(declaration)?;
    stack.load(registrations.callbacks);
    stack.push_bytes(declaration.name);
    stack.push_copy(declaration.callback);
    stack.set(-3);
    Ok(())
}

fn positional(stack: Stack<'_>) -> Result<Declaration<'_>, &'static str> {
    let name =
        stack.bytes(1).ok_or("ERR first argument to redis.register_function must be a string")?;
    if stack.type_of(2) != Type::Function {
        return Err("ERR second argument to redis.register_function must be a function");
    }
    Ok(Declaration { name, callback: 2, description: None, flags: Flags::default() })
}

fn named(stack: Stack<'_>) -> Result<Declaration<'_>, &'static str> {
    const NAME: i32 = 2;
    const CALLBACK: i32 = 3;
    const DESCRIPTION: i32 = 4;
    if stack.type_of(1) != Type::Table {
        return Err(
            "ERR calling redis.register_function with a single argument is only applicable to \
            Lua table (representing named arguments).",
        );
    }
    let mut flags = Flags::default();
    stack.set_top(DESCRIPTION);
    stack.push_nil();
    while stack.next(1) {
        let key = stack
            .bytes(-2)
            .ok_or("ERR named argument key given to redis.register_function is not a string")?;
        let is = |name: &str| key.eq_ignore_ascii_case(name.as_bytes());
        if is("function_name") {
            stack.bytes(-1).ok_or(
                "ERR function_name argument given to redis.register_function must be a string",
            )?;
            stack.replace(NAME);
        } else if is("description") {
            stack.bytes(-1).ok_or(
                "ERR description argument given to redis.register_function must be a string",
            )?;
            stack.replace(DESCRIPTION);
        } else if is("callback") {
            if stack.type_of(-1) != Type::Function {
                return Err(
                    "ERR callback argument given to redis.register_function must be a function",
                );
            }
            stack.replace(CALLBACK);
        } else if is("flags") {
            flags = pop_flags(stack)?;
        } else {
            return Err("ERR unknown argument given to redis.register_function");
        }
    }
    let name =
        stack.bytes(NAME).ok_or("ERR redis.register_function must get a function name argument")?;
    if stack.type_of(CALLBACK) == Type::Nil {
        return Err("ERR redis.register_function must get a callback argument");
    }
    Ok(Declaration { name, callback: CALLBACK, description: stack.bytes(DESCRIPTION), flags })
}

fn pop_flags(stack: Stack) -> Result<Flags, &'static str> {
    if stack.type_of(-1) != Type::Table {
        return Err(
            "ERR flags argument to redis.register_function must be a table representing function flags",
        );
    }
    let mut flags = Flags::default();
    for position in 1.. {
        stack.get_item(-1, position);
        if stack.type_of(-1) == Type::Nil {
            break;
        }
        let name = stack.bytes(-1).unwrap_or_default();
        flags =
            flags.with(|known| known.eq_ignore_ascii_case(name)).ok_or("ERR unknown flag given")?;
        stack.pop(1);
    }
    stack.pop(2);
    Ok(flags)
}
