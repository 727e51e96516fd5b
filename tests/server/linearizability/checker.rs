//! Decides whether a history is linearizable, by Wing and Gong's search.
//!
//! It looks for an order of all the operations in which the model gives every recorded reply, and
//! in which none comes before one that had returned when it was invoked. Two orders of the same
//! operations that leave the same model have the same future, so each such pair is explored once.
//! A client has one operation under way at a time, so a count for each client names the set.
//!
//! The answer is exact. The cost is exponential in how many operations overlap, so a history must
//! have few clients.

use std::collections::HashSet;
use std::time::Duration;

use super::model::Model;
use super::operation::{BLOCKING_TIMEOUT, Operation};
use crate::harness::Reply;

/// Each client's records in its own order, starting from an empty server.
pub type History = Vec<Vec<Record>>;

pub struct Record {
    pub operation: Operation,
    pub reply: Reply,
    pub invoked: Duration,
    pub returned: Duration,
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct Prefix {
    /// How many of each client's operations have taken effect.
    counts: Vec<usize>,
    model: Model,
}

/// The error shows how far the longest sound order goes, and the whole history.
pub fn check(history: &History) -> Result<(), String> {
    let mut longest = Prefix { counts: vec![0; history.len()], model: Model::default() };
    let (mut pending, mut seen) = (vec![longest.clone()], HashSet::new());
    let total: usize = history.iter().map(Vec::len).sum();
    while let Some(prefix) = pending.pop() {
        if prefix.len() == total {
            return Ok(());
        }
        pending.extend(prefix.extensions(history).filter(|longer| seen.insert(longer.clone())));
        if prefix.len() > longest.len() {
            longest = prefix;
        }
    }
    Err(longest.describe(history))
}

impl Record {
    pub fn has_timed_out(&self) -> bool {
        self.operation.may_block() && self.reply == Reply::Null
    }

    /// A command that timed out must still have had nothing to take late in its wait, or a lost
    /// wake-up would pass. Half the timeout leaves room for the server's coarser clock.
    fn earliest_effect(&self) -> Duration {
        self.invoked + if self.has_timed_out() { BLOCKING_TIMEOUT / 2 } else { Duration::ZERO }
    }
}

impl Prefix {
    fn len(&self) -> usize {
        self.counts.iter().sum()
    }

    fn next_records<'a>(&self, history: &'a History) -> impl Iterator<Item = (usize, &'a Record)> {
        let counts = self.counts.iter().enumerate();
        counts.filter_map(|(client, &count)| Some((client, history[client].get(count)?)))
    }

    fn extensions(&self, history: &History) -> impl Iterator<Item = Self> {
        let first_return = self.next_records(history).map(|(_, record)| record.returned).min();
        self.next_records(history)
            .filter(move |(_, record)| Some(record.earliest_effect()) <= first_return)
            .filter_map(|(client, record)| {
                let mut longer = self.clone();
                longer.counts[client] += 1;
                (longer.model.apply(client, &record.operation) == record.reply).then_some(longer)
            })
    }

    fn describe(&self, history: &History) -> String {
        let mut lines = Vec::new();
        for (client, records) in history.iter().enumerate() {
            for (index, Record { operation, reply, invoked, returned }) in
                records.iter().enumerate()
            {
                let mark = if index < self.counts[client] { ' ' } else { '?' };
                let span = format!("{:>7}..{:<7}", invoked.as_micros(), returned.as_micros());
                lines.push((invoked, format!("{mark} {span} #{client} {operation} -> {reply:?}")));
            }
        }
        lines.sort();
        let lines: Vec<_> = lines.into_iter().map(|(_, line)| line).collect();
        format!("no operation marked ? can follow {:?}\n{}", self.model, lines.join("\n"))
    }
}

#[cfg(test)]
mod tests {
    use std::ops::Range;

    use super::super::operation::Command::*;
    use super::Operation::{Single, Transaction, Watch};
    use super::*;

    /// The span is in milliseconds. A reply of several words is an array.
    fn record(span: Range<u64>, operation: Operation, reply: &str) -> Record {
        let item = |word: &str| if word == "nil" { Reply::Null } else { Reply::Text(word.into()) };
        let array = || Reply::Array(reply.split(' ').map(item).collect());
        let reply = if reply.contains(' ') { array() } else { item(reply) };
        let [invoked, returned] = [span.start, span.end].map(Duration::from_millis);
        Record { operation, reply, invoked, returned }
    }

    fn passes<const CLIENTS: usize>(history: [Vec<Record>; CLIENTS]) -> bool {
        check(&history.into()).is_ok()
    }

    #[test]
    fn a_torn_write_is_rejected() {
        let writes = [
            (Single(Mset(vec!['a', 'b'], 1)), "+OK"),
            (Transaction(vec![Set('a', 1), Set('b', 1)]), "+OK +OK"),
            (Single(Eval(vec![Set('a', 1), Set('b', 1)])), "+OK +OK"),
        ];
        for (write, reply) in writes {
            let allows = |seen| {
                let read = record(1..2, Single(Mget(vec!['a', 'b'])), seen);
                passes([vec![record(0..3, write.clone(), reply)], vec![read]])
            };
            assert!(allows("nil nil") && allows("1 1"));
            assert!(!allows("1 nil") && !allows("nil 1"));
        }
    }

    #[test]
    fn a_read_may_miss_a_write_only_until_it_has_returned_or_been_seen() {
        let write = || vec![record(0..5, Single(Set('a', 1)), "+OK")];
        let read = |span, seen| vec![record(span, Single(Get('a')), seen)];
        assert!(passes([write(), read(3..4, "nil")]));
        assert!(!passes([write(), read(6..7, "nil")]));
        assert!(!passes([write(), read(1..2, "1"), read(3..4, "nil")]));
    }

    #[test]
    fn a_transaction_fails_exactly_when_a_watched_key_has_changed() {
        let allows = |changed, reply| {
            let watch = record(0..1, Watch(vec!['a']), "+OK");
            let exec = record(4..5, Transaction(vec![Incr('c'), Incr('c')]), reply);
            passes([vec![watch, exec], vec![record(2..3, Single(Set(changed, 1)), "+OK")]])
        };
        assert!(allows('a', "nil") && allows('b', ":1 :2"));
        assert!(!allows('b', "nil") && !allows('a', ":1 :2"));
    }

    #[test]
    fn an_element_wakes_exactly_one_waiter() {
        let allows = |first, second| {
            let wait = |reply| vec![record(0..11, Single(Blpop(vec!['e', 'f'])), reply)];
            passes([wait(first), wait(second), vec![record(1..2, Single(Rpush('f', 7)), ":1")]])
        };
        assert!(allows("f 7", "nil") && allows("nil", "f 7"));
        assert!(!allows("f 7", "f 7") && !allows("nil", "nil"));
    }
}
