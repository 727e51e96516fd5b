//! Transfers between accounts on many shards, whose history lets the balances be checked.

use crate::harness::{Client, Reply};

const ACCOUNTS: usize = 24;
const SCRIPT: &str = "redis.call('DECRBY', KEYS[1], ARGV[1]) \
                      local length = redis.call('RPUSH', KEYS[3], ARGV[2]) \
                      redis.call('INCRBY', KEYS[2], ARGV[1]) return length";

/// Its keys start with `prefix`.
pub struct Bank<'a> {
    pub prefix: &'a str,
}

/// An acknowledged transfer, and where in the history it is.
pub struct Receipt {
    place: usize,
    entry: String,
}

impl Bank<'_> {
    /// By a transaction or a script. `None` if the server has gone.
    pub fn transfer(&self, client: &mut Client, random: &mut fastrand::Rng) -> Option<Receipt> {
        let (from, to) = (random.usize(..ACCOUNTS), random.usize(..ACCOUNTS));
        let amount = random.u32(1..1_000_000);
        let (entry, history) = (format!("{from},{to},{amount}"), self.history());
        let (from, to) = (self.account(from), self.account(to));
        let requests = match random.bool() {
            true => vec![format!("EVAL \"{SCRIPT}\" 3 {from} {to} {history} {amount} {entry}")],
            false => vec![
                "MULTI".into(),
                format!("DECRBY {from} {amount}"),
                format!("RPUSH {history} {entry}"),
                format!("INCRBY {to} {amount}"),
                "EXEC".into(),
            ],
        };
        let length = match client.try_pipeline(requests).ok()?.pop()? {
            Reply::Array(replies) => replies[1].integer(),
            reply => reply.integer(),
        };
        Some(Receipt { place: length - 1, entry })
    }

    /// Every transfer is there whole or not at all, and those with receipts are there. Returns how
    /// many there are.
    pub fn audit(&self, client: &mut Client, receipts: &[Receipt]) -> usize {
        let history = client.call(&format!("LRANGE {} 0 -1", self.history()));
        let mut balances = [0; ACCOUNTS];
        for entry in history.items() {
            let numbers: Vec<i64> = entry.text().split(',').map(|it| it.parse().unwrap()).collect();
            balances[numbers[0] as usize] -= numbers[2];
            balances[numbers[1] as usize] += numbers[2];
        }
        for (number, balance) in balances.into_iter().enumerate() {
            let found = match client.call(&format!("GET {}", self.account(number))) {
                Reply::Null => 0,
                found => found.text().parse().unwrap(),
            };
            assert_eq!(found, balance, "half a transfer in account {number}");
        }
        for Receipt { place, entry } in receipts {
            let found = history.items().get(*place).map(Reply::text);
            assert_eq!(found.as_ref(), Some(entry), "transfer {place} is lost");
        }
        history.items().len()
    }

    pub fn history(&self) -> String {
        format!("{}history", self.prefix)
    }

    fn account(&self, number: usize) -> String {
        format!("{}account:{number}", self.prefix)
    }
}
