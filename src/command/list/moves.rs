//! Moving a member from an end of one list to an end of another.

use smallvec::SmallVec;

use super::{ENDS, pop_event, push_event};
use crate::collections::packed_list::Item;
use crate::command::{Args, Command, Context, Keys, Result};
use crate::value::List;
use crate::value::list::End;

pub(super) const KEYS: &[Keys] = &[Keys::at(1, "RW access delete"), Keys::at(2, "RW insert")];

pub const COMMANDS: &[Command] = &[
    Command::new("lmove", 5, lmove, "write denyoom", "@list").keys(KEYS),
    Command::new("rpoplpush", 3, rpoplpush, "write denyoom", "@list").keys(KEYS),
];

#[derive(Clone, Copy)]
pub(super) struct Move<'a> {
    pub source: &'a [u8],
    target: &'a [u8],
    from: End,
    to: End,
}

fn lmove(cx: &mut Context, mut args: Args) -> Result {
    if !Move::parse(&mut args)?.run(cx)? {
        cx.reply.null();
    }
    Ok(())
}

fn rpoplpush(cx: &mut Context, mut args: Args) -> Result {
    if !Move::parse_keys(&mut args)?.run(cx)? {
        cx.reply.null();
    }
    Ok(())
}

impl<'a> Move<'a> {
    /// `source target LEFT|RIGHT LEFT|RIGHT`.
    pub fn parse(args: &mut Args<'a>) -> Result<Self> {
        let keys = Self::parse_keys(args)?;
        Ok(Self { from: args.one_of(ENDS)?, to: args.one_of(ENDS)?, ..keys })
    }

    /// `source target`, for a move from the back to the front.
    pub fn parse_keys(args: &mut Args<'a>) -> Result<Self> {
        Ok(Self { source: args.key()?, target: args.key()?, from: End::Back, to: End::Front })
    }

    /// If the source does not exist, it says so and writes no reply.
    pub fn run(self, cx: &mut Context) -> Result<bool> {
        let (Self { source, target, from, to }, limits) = (self, cx.limits());
        let list = cx.keyspace.peek(source).map(|entry| entry.typed::<List>()).transpose()?;
        let copy = |item: Item| Some(SmallVec::<[u8; 128]>::from_slice(&item.text()));
        let member = list.and_then(|list| list.outermost(from, 1).find_map(copy));
        let Some(member) = member else { return Ok(false) };
        // The push is announced before the pop, and fails before anything has changed.
        let mut list = cx.keyspace.write_or_create::<List>(target)?;
        if source == target {
            list.change_uncounted(push_event(to), |list| list.rotate(from, to, &member, limits));
            list.change(pop_event(from), |_| ());
        } else {
            list.change_uncounted(push_event(to), |list| list.push(to, &member, limits));
            drop(list);
            if let Some(mut list) = cx.keyspace.write::<List>(source)? {
                list.change(pop_event(from), |list| list.pop(from, limits, |_| ()));
            }
        }
        cx.reply.bulk(member);
        Ok(true)
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{Answer, NULL, OK, on_any_shards};

    #[test]
    fn a_member_moves_between_any_two_ends() {
        on_any_shards(|client| {
            client.expect("RPUSH a 1 2 3", 3);
            client.expect("RPOPLPUSH a b", "3");
            client.expect("LMOVE a b LEFT RIGHT", "1");
            client.expect("LMOVE a b left left", "2");
            client.expect("LMOVE b b LEFT RIGHT", "2");
            client.expect("LRANGE b 0 -1", ["3", "1", "2"]);
            client.expect("RPOPLPUSH a c", NULL);
            client.expect("EXISTS a c", 0);
        });
    }

    #[test]
    fn a_target_of_the_wrong_type_takes_nothing() {
        on_any_shards(|client| {
            client.expect("SET b text", OK);
            client.expect("RPOPLPUSH a b", NULL);
            client.expect("RPUSH a 1", 1);
            assert!(matches!(client.call("RPOPLPUSH a b"), Answer::Error(_)));
            client.expect("LLEN a", 1);
        });
    }

    #[test]
    fn a_move_counts_as_one_change() {
        on_any_shards(|client| {
            client.expect("RPUSH a 1", 1);
            client.expect("RPOPLPUSH a a", "1");
            client.expect("RPOPLPUSH a b", "1");
            let info = client.call("INFO persistence").text();
            assert!(info.contains("rdb_changes_since_last_save:3\r"), "{info}");
        });
    }

    #[test]
    fn a_list_of_one_that_turns_keeps_its_deadline() {
        on_any_shards(|client| {
            client.expect("RPUSH a 1", 1);
            client.expect("EXPIRE a 100", 1);
            client.expect("RPOPLPUSH a a", "1");
            client.expect("TTL a", 100);
        });
    }
}
