//! Seeded random operations.

use fastrand::Rng;

use super::operation::{Command, Key, LISTS, Operation, STRINGS, Value};

/// Written values are this far apart, so that increments do not make two of them alike.
const VALUE_STEP: Value = 100;

pub struct Workload {
    random: Rng,
    last_value: Value,
}

impl Workload {
    pub fn new(seed: u64) -> Self {
        Self { random: Rng::with_seed(seed), last_value: 0 }
    }

    /// One client's operations. They leave no key watched.
    pub fn operations(&mut self, steps: usize) -> Vec<Operation> {
        (0..steps).flat_map(|_| self.step()).collect()
    }

    fn step(&mut self) -> Vec<Operation> {
        match self.random.u8(..10) {
            0..4 => vec![Operation::Single(self.plain())],
            4 | 5 => vec![Operation::Single(self.blocking())],
            6 => vec![Operation::Single(self.script())],
            7 | 8 => vec![self.transaction()],
            _ => {
                let family = self.family();
                vec![Operation::Watch(self.some_of(family)), self.transaction()]
            }
        }
    }

    fn transaction(&mut self) -> Operation {
        let commands = (0..self.random.u8(2..6)).map(|_| match self.random.u8(..12) {
            0 => self.script(),
            1 => self.blocking(),
            _ => self.plain(),
        });
        Operation::Transaction(commands.collect())
    }

    fn script(&mut self) -> Command {
        Command::Eval((0..self.random.u8(2..6)).map(|_| self.plain()).collect())
    }

    fn blocking(&mut self) -> Command {
        let [from, to, ..] = self.shuffled(LISTS);
        if self.random.bool() {
            Command::Blpop(self.some_of(LISTS))
        } else {
            Command::Blmove(from, to)
        }
    }

    fn plain(&mut self) -> Command {
        self.last_value += VALUE_STEP;
        let (value, family) = (self.last_value, self.family());
        let ([string, ..], [list, other_list, ..]) = (self.shuffled(STRINGS), self.shuffled(LISTS));
        match self.random.u8(..20) {
            0 => Command::Get(string),
            1 => Command::Set(string, value),
            2 | 3 => Command::Incr(string),
            4..7 => Command::Mget(self.some_of(STRINGS)),
            7 | 8 => Command::Mset(self.some_of(STRINGS), value),
            9 => Command::Msetnx(self.some_of(STRINGS), value),
            10 => Command::Del(self.some_of(family)),
            11 => Command::Exists(self.some_of(family)),
            12 => {
                let [from, to, ..] = self.shuffled(family);
                Command::Rename(from, to)
            }
            13..17 => Command::Rpush(list, value),
            17 => Command::Lpop(list),
            18 => Command::Lrange(list),
            _ => Command::Lmove(list, other_list),
        }
    }

    fn family(&mut self) -> [Key; 4] {
        if self.random.bool() { STRINGS } else { LISTS }
    }

    fn some_of(&mut self, keys: [Key; 4]) -> Vec<Key> {
        self.shuffled(keys)[..self.random.usize(1..=keys.len())].to_vec()
    }

    fn shuffled(&mut self, mut keys: [Key; 4]) -> [Key; 4] {
        self.random.shuffle(&mut keys);
        keys
    }
}
