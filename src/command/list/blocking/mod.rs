//! The pops and moves that wait for a list to exist.

#[cfg(test)]
mod tests;

use super::ends::{pop_from_first, pop_one};
use super::moves::{self, Move};
use super::{ENDS, pop_command};
use crate::command::multi_pop::MultiPop;
use crate::command::{Args, Command, Context, Keys, Result};
use crate::value::list::End;
use crate::value::{List, Type};

const ALL_BUT_TIMEOUT: &[Keys] = &[Keys::at(1, "RW access delete").through(-2, 1)];

pub const COMMANDS: &[Command] = &[
    Command::new("blmove", 6, blmove, "write denyoom blocking", "@list").keys(moves::KEYS),
    Command::new("blmpop", -5, blmpop, "write blocking movablekeys", "@list")
        .keys(&[Keys::counted(2, "RW access delete")]),
    Command::new("blpop", -3, blpop, "write blocking", "@list").keys(ALL_BUT_TIMEOUT),
    Command::new("brpop", -3, brpop, "write blocking", "@list").keys(ALL_BUT_TIMEOUT),
    Command::new("brpoplpush", 4, brpoplpush, "write denyoom blocking", "@list").keys(moves::KEYS),
];

fn blmove(cx: &mut Context, mut args: Args) -> Result {
    move_or_wait(cx, Move::parse(&mut args)?, args, b"LMOVE")
}

fn brpoplpush(cx: &mut Context, mut args: Args) -> Result {
    move_or_wait(cx, Move::parse_keys(&mut args)?, args, b"RPOPLPUSH")
}

fn blmpop(cx: &mut Context, mut args: Args) -> Result {
    let (mut timeout, pop) = (args.split_off(1)?, MultiPop::parse(args, ENDS)?);
    let deadline = timeout.timeout(cx.now())?;
    if !pop_from_first(cx, &pop)? {
        cx.block(&timeout, pop.keys, Type::List, deadline)?;
    }
    Ok(())
}

fn blpop(cx: &mut Context, args: Args) -> Result {
    pop_or_wait(cx, args, End::Front)
}

fn brpop(cx: &mut Context, args: Args) -> Result {
    pop_or_wait(cx, args, End::Back)
}

fn pop_or_wait(cx: &mut Context, mut args: Args, end: End) -> Result {
    let keys = args.split_off(args.len() - 1)?;
    let (deadline, limits) = (args.timeout(cx.now())?, cx.limits());
    for key in keys.clone() {
        let Some(mut list) = cx.keyspace.write::<List>(key)? else { continue };
        cx.reply.array(2);
        cx.reply.bulk(key);
        pop_one(&mut list, end, limits, cx.reply);
        drop(list);
        cx.log_effect([pop_command(end), key]);
        return Ok(());
    }
    cx.block(&args, keys, Type::List, deadline)?;
    Ok(())
}

/// `plain` is the command that takes the same arguments but for the timeout.
fn move_or_wait(cx: &mut Context, wanted: Move, mut args: Args, plain: &[u8]) -> Result {
    let deadline = args.timeout(cx.now())?;
    if wanted.run(cx)? {
        let request = args.request();
        cx.log_effect([plain].into_iter().chain(request.words().take(request.len() - 1).skip(1)));
        return Ok(());
    }
    if !cx.may_block() {
        cx.reply.null();
    } else if let Some(wait) = cx.block(&args, [wanted.source], Type::List, deadline)? {
        wait.moves = true;
    }
    Ok(())
}
