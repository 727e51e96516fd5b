//! What HRANDFIELD, SRANDMEMBER and ZRANDMEMBER share: the count, and the frame of its reply.

use super::{Args, Error, Result};
use crate::resp::Reply;

#[derive(Clone, Copy)]
pub struct RandomMembers {
    /// Each member comes with its value or score.
    pub with_values: bool,
    count: usize,
    may_repeat: bool,
}

impl RandomMembers {
    /// Reads `[count [option]]`. Without a count, the reply is one bare member.
    pub fn parse(mut args: Args, option: &str) -> Result<Option<Self>> {
        if args.is_empty() {
            return Ok(None);
        }
        let count = args.integer_between(-i64::MAX..=i64::MAX)?;
        let with_values = args.accept(option);
        args.finish()?;
        if with_values && count.abs() > i64::MAX / 2 {
            return Err(Error::new("ERR value is out of range"));
        }
        Ok(Some(Self { with_values, count: count.unsigned_abs() as usize, may_repeat: count < 0 }))
    }

    /// Writes the reply for a collection of `len` members. `distinct` visits that many different
    /// ones, `with_repeats` chooses without end, and `write` writes a member, followed by its value
    /// if `with_values`.
    pub fn reply<T, Endless: Iterator<Item = T>>(
        self,
        reply: &mut Reply,
        len: usize,
        distinct: impl FnOnce(usize, &mut dyn FnMut(T)),
        with_repeats: impl FnOnce() -> Endless,
        mut write: impl FnMut(&mut Reply, T),
    ) {
        let count = if self.may_repeat && len > 0 { self.count } else { self.count.min(len) };
        let is_nested = self.with_values && reply.is_resp3();
        let items = if self.with_values && !is_nested { count * 2 } else { count };
        if !reply.has_room_for(items) {
            return;
        }
        reply.array(items);
        let mut write_member = |reply: &mut Reply, member| {
            if is_nested {
                reply.array(2);
            }
            write(reply, member);
        };
        if !self.may_repeat {
            return distinct(count, &mut |member| write_member(reply, member));
        }
        for member in with_repeats().take(count) {
            write_member(reply, member);
            if !reply.has_room_for(0) {
                return;
            }
        }
    }
}
