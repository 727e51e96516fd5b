//! A server that does one thing at a time.
//!
//! Nothing waits in it. A blocking command takes effect at the instant when it is served, or else
//! at one when it has nothing to take.

use std::collections::{BTreeMap, VecDeque};

use super::operation::{Command, Key, Operation, Value};
use crate::harness::Reply;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Model {
    /// A string is held as a list of one.
    values: BTreeMap<Key, VecDeque<Value>>,
    watches: BTreeMap<usize, Watch>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Watch {
    Intact(Vec<Key>),
    Broken,
}

impl Model {
    /// A client has a transaction between any two of its watches.
    pub fn apply(&mut self, client: usize, operation: &Operation) -> Reply {
        match operation {
            Operation::Single(command) => self.run(command),
            Operation::Transaction(commands) => match self.watches.remove(&client) {
                Some(Watch::Broken) => Reply::Null,
                _ => self.run_all(commands),
            },
            Operation::Watch(keys) => {
                self.watches.insert(client, Watch::Intact(keys.clone()));
                text("+OK")
            }
        }
    }

    fn run_all(&mut self, commands: &[Command]) -> Reply {
        Reply::Array(commands.iter().map(|command| self.run(command)).collect())
    }

    fn run(&mut self, command: &Command) -> Reply {
        match command {
            Command::Get(key) => bulk(self.first(*key)),
            Command::Set(key, value) => self.set(&[*key], *value),
            Command::Incr(key) => {
                let sum = self.first(*key).unwrap_or(0) + 1;
                self.set(&[*key], sum);
                integer(sum as usize)
            }
            Command::Mget(keys) => {
                Reply::Array(keys.iter().map(|key| bulk(self.first(*key))).collect())
            }
            Command::Mset(keys, value) => self.set(keys, *value),
            Command::Msetnx(keys, _) if self.count(keys) > 0 => integer(0),
            Command::Msetnx(keys, value) => {
                self.set(keys, *value);
                integer(1)
            }
            Command::Del(keys) => integer(keys.iter().filter_map(|key| self.take(*key)).count()),
            Command::Exists(keys) => integer(self.count(keys)),
            Command::Rename(from, to) => {
                let Some(values) = self.take(*from) else { return text("-ERR no such key") };
                self.store(*to, values);
                text("+OK")
            }
            Command::Rpush(key, value) => integer(self.push(*key, *value)),
            Command::Lpop(key) => bulk(self.pop(*key)),
            Command::Lrange(key) => {
                Reply::Array(self.values.get(key).into_iter().flatten().map(text).collect())
            }
            Command::Lmove(from, to) | Command::Blmove(from, to) => {
                bulk(self.pop(*from).inspect(|value| _ = self.push(*to, *value)))
            }
            Command::Blpop(keys) => {
                let popped = keys.iter().find_map(|key| Some([text(key), text(self.pop(*key)?)]));
                popped.map_or(Reply::Null, |pair| Reply::Array(pair.into()))
            }
            Command::Eval(commands) => self.run_all(commands),
        }
    }

    fn first(&self, key: Key) -> Option<Value> {
        self.values.get(&key)?.front().copied()
    }

    fn count(&self, keys: &[Key]) -> usize {
        keys.iter().filter(|key| self.values.contains_key(key)).count()
    }

    fn set(&mut self, keys: &[Key], value: Value) -> Reply {
        keys.iter().for_each(|key| self.store(*key, [value].into()));
        text("+OK")
    }

    fn push(&mut self, key: Key, value: Value) -> usize {
        self.touch(key);
        let list = self.values.entry(key).or_default();
        list.push_back(value);
        list.len()
    }

    fn pop(&mut self, key: Key) -> Option<Value> {
        let mut list = self.take(key)?;
        let value = list.pop_front();
        if !list.is_empty() {
            self.store(key, list);
        }
        value
    }

    fn store(&mut self, key: Key, values: VecDeque<Value>) {
        self.touch(key);
        self.values.insert(key, values);
    }

    fn take(&mut self, key: Key) -> Option<VecDeque<Value>> {
        self.values.remove(&key).inspect(|_| self.touch(key))
    }

    fn touch(&mut self, key: Key) {
        for watch in self.watches.values_mut() {
            if matches!(watch, Watch::Intact(keys) if keys.contains(&key)) {
                *watch = Watch::Broken;
            }
        }
    }
}

fn text(text: impl ToString) -> Reply {
    Reply::Text(text.to_string())
}

fn integer(number: usize) -> Reply {
    text(format!(":{number}"))
}

fn bulk(value: Option<Value>) -> Reply {
    value.map_or(Reply::Null, text)
}
