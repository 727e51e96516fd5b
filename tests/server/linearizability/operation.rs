//! What a client may ask, and its inline text.

use std::fmt::{self, Display, Formatter};
use std::time::Duration;

/// Of four shards, each has one of the strings and one of the lists.
pub const STRINGS: [Key; 4] = ['a', 'b', 'c', 'd'];
pub const LISTS: [Key; 4] = ['e', 'f', 'g', 'h'];
pub const BLOCKING_TIMEOUT: Duration = Duration::from_millis(10);

/// Runs each argument as a command, so it declares none of its keys.
const INTERPRETER: &str = "local replies = {} \
    for index, line in ipairs(ARGV) do \
        local words = {} \
        for word in line:gmatch('%S+') do words[#words + 1] = word end \
        replies[index] = redis.pcall(unpack(words)) \
    end \
    return replies";

pub type Key = char;
pub type Value = u64;

/// What must take effect at one instant.
#[derive(Clone, Debug)]
pub enum Operation {
    Single(Command),
    Transaction(Vec<Command>),
    Watch(Vec<Key>),
}

#[derive(Clone, Debug)]
pub enum Command {
    Get(Key),
    Set(Key, Value),
    Incr(Key),
    Mget(Vec<Key>),
    Mset(Vec<Key>, Value),
    Msetnx(Vec<Key>, Value),
    Del(Vec<Key>),
    Exists(Vec<Key>),
    Rename(Key, Key),
    Rpush(Key, Value),
    Lpop(Key),
    Lrange(Key),
    Lmove(Key, Key),
    Blpop(Vec<Key>),
    Blmove(Key, Key),
    Eval(Vec<Command>),
}

impl Operation {
    /// The reply to the last of them is the operation's.
    pub fn requests(&self) -> Vec<String> {
        match self {
            Self::Single(command) => vec![command.to_string()],
            Self::Transaction(commands) => {
                let queued = commands.iter().map(Command::to_string);
                ["MULTI".into()].into_iter().chain(queued).chain(["EXEC".into()]).collect()
            }
            Self::Watch(keys) => vec![format!("WATCH{}", spaced(keys, ""))],
        }
    }

    pub fn may_block(&self) -> bool {
        matches!(self, Self::Single(Command::Blpop(_) | Command::Blmove(..)))
    }
}

impl Display for Operation {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        out.write_str(&self.requests().join("; ").replace(INTERPRETER, "..."))
    }
}

impl Display for Command {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        let timeout = BLOCKING_TIMEOUT.as_secs_f64();
        match self {
            Self::Get(key) => write!(out, "GET {key}"),
            Self::Set(key, value) => write!(out, "SET {key} {value}"),
            Self::Incr(key) => write!(out, "INCR {key}"),
            Self::Mget(keys) => write!(out, "MGET{}", spaced(keys, "")),
            Self::Mset(keys, value) => write!(out, "MSET{}", spaced(keys, &format!(" {value}"))),
            Self::Msetnx(keys, value) => {
                write!(out, "MSETNX{}", spaced(keys, &format!(" {value}")))
            }
            Self::Del(keys) => write!(out, "DEL{}", spaced(keys, "")),
            Self::Exists(keys) => write!(out, "EXISTS{}", spaced(keys, "")),
            Self::Rename(from, to) => write!(out, "RENAME {from} {to}"),
            Self::Rpush(key, value) => write!(out, "RPUSH {key} {value}"),
            Self::Lpop(key) => write!(out, "LPOP {key}"),
            Self::Lrange(key) => write!(out, "LRANGE {key} 0 -1"),
            Self::Lmove(from, to) => write!(out, "LMOVE {from} {to} LEFT RIGHT"),
            Self::Blpop(keys) => write!(out, "BLPOP{} {timeout}", spaced(keys, "")),
            Self::Blmove(from, to) => write!(out, "BLMOVE {from} {to} LEFT RIGHT {timeout}"),
            Self::Eval(commands) => {
                write!(out, "EVAL \"{INTERPRETER}\" 0")?;
                commands.iter().try_for_each(|command| write!(out, " \"{command}\""))
            }
        }
    }
}

fn spaced(keys: &[Key], after_each: &str) -> String {
    keys.iter().map(|key| format!(" {key}{after_each}")).collect()
}

#[test]
fn each_of_four_shards_has_a_string_and_a_list() {
    let shard = |key: Key| crc16::State::<crc16::XMODEM>::calculate(&[key as u8]) % 16_384 / 4096;
    assert_eq!([STRINGS.map(shard), LISTS.map(shard)], [[3, 0, 1, 2]; 2]);
}
