//! The patterns of BY and GET, which lead from a member to a value.

use memchr::{memchr, memmem};

use crate::base::c_text::until_nul;
use crate::collections::packed_list::Item;
use crate::keyspace::{Entry, Keyspace};
use crate::value::Hash;

pub enum Pattern<'a> {
    /// `#`.
    Member,
    /// A pattern with no `*` finds nothing.
    Nothing,
    /// `prefix*suffix` for a string, or `prefix*suffix->field` for a field of a hash.
    Key { prefix: &'a [u8], suffix: &'a [u8], field: Option<&'a [u8]> },
}

impl<'a> Pattern<'a> {
    /// As in Redis, nothing after a zero byte has a special meaning.
    pub fn new(word: &'a [u8]) -> Self {
        let head = until_nul(word);
        let Some(star) = memchr(b'*', head) else {
            return if head == b"#" { Pattern::Member } else { Pattern::Nothing };
        };
        let (prefix, rest, head) = (&word[..star], &word[star + 1..], &head[star + 1..]);
        match memmem::find(head, b"->").filter(|arrow| arrow + 2 < head.len()) {
            Some(arrow) => {
                Pattern::Key { prefix, suffix: &rest[..arrow], field: Some(&rest[arrow + 2..]) }
            }
            None => Pattern::Key { prefix, suffix: rest, field: None },
        }
    }

    pub fn is_key(&self) -> bool {
        matches!(self, Pattern::Key { .. })
    }

    /// A key of the wrong type counts as missing. `key` is room to spell its name in.
    pub fn lookup<'v>(
        &self,
        keyspace: &'v mut Keyspace,
        member: &'v [u8],
        key: &mut Vec<u8>,
    ) -> Option<Item<'v>> {
        self.follow(member, key, |key| keyspace.lookup(key))
    }

    /// Finds again what `lookup` found. Many such values can be held at once.
    pub fn revisit<'v>(
        &self,
        keyspace: &'v Keyspace,
        member: &'v [u8],
        key: &mut Vec<u8>,
    ) -> Option<Item<'v>> {
        self.follow(member, key, |key| keyspace.revisit(key))
    }

    fn follow<'v>(
        &self,
        member: &'v [u8],
        key: &mut Vec<u8>,
        find: impl FnOnce(&[u8]) -> Option<&'v Entry>,
    ) -> Option<Item<'v>> {
        let Pattern::Key { prefix, suffix, field } = *self else {
            return matches!(self, Pattern::Member).then_some(Item::Bytes(member));
        };
        key.clear();
        [prefix, member, suffix].into_iter().for_each(|part| key.extend_from_slice(part));
        let entry = find(key)?;
        match field {
            Some(field) => entry.typed::<Hash>().ok()?.get(field),
            None => entry.string().map(Item::Bytes),
        }
    }
}
