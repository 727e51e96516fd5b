//! Logs any number of a key's members as records of bounded size.

use super::Context;
use crate::base::limits::{EFFECT_BATCH_BYTES, EFFECT_BATCH_ITEMS};
use crate::resp::OwnedRequest;

/// Records of the form `COMMAND key item...`. They own their words, so they can be gathered while
/// a value is borrowed and logged afterwards.
pub struct Batches<'a> {
    command: &'static str,
    key: &'a [u8],
    records: Vec<OwnedRequest>,
    /// What the last record holds.
    items: usize,
    bytes: usize,
}

impl<'a> Batches<'a> {
    pub fn new(command: &'static str, key: &'a [u8]) -> Self {
        Self { command, key, records: Vec::new(), items: 0, bytes: 0 }
    }

    /// An item's words stay in one record.
    pub fn push(&mut self, item: &[&[u8]]) {
        let is_full = self.items >= EFFECT_BATCH_ITEMS || self.bytes >= EFFECT_BATCH_BYTES;
        if is_full || self.records.is_empty() {
            self.records.push([self.command.as_bytes(), self.key].into_iter().collect());
            (self.items, self.bytes) = (0, 0);
        }
        let record = self.records.last_mut().expect("a record was begun");
        item.iter().for_each(|word| record.push(word));
        self.items += 1;
        self.bytes += item.iter().map(|word| word.len()).sum::<usize>();
    }

    pub fn log(self, cx: &mut Context) {
        cx.log_effects(self.records);
    }

    /// For items that are about to be stored as the key's whole value.
    pub fn log_as_replacement(self, cx: &mut Context) {
        // If the old value has expired, the look also puts that record before these.
        if cx.keyspace.peek(self.key).is_some() {
            cx.log_effect([b"DEL", self.key]);
        }
        self.log(cx);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lengths(items: usize, word: &[u8]) -> Vec<usize> {
        let mut batches = Batches::new("ZADD", b"key");
        (0..items).for_each(|_| batches.push(&[b"1", word]));
        batches.records.iter().map(|record| record.as_request().len() / 2 - 1).collect()
    }

    #[test]
    fn a_record_is_bounded_in_items_and_in_bytes() {
        assert!(lengths(0, b"x").is_empty());
        assert_eq!(lengths(EFFECT_BATCH_ITEMS + 1, b"x"), [EFFECT_BATCH_ITEMS, 1]);
        assert_eq!(lengths(5, &vec![0; EFFECT_BATCH_BYTES / 2]), [2, 2, 1]);
    }
}
