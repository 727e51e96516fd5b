//! FUNCTION, on a server that cannot load one: the set of libraries is always empty.

use super::error::quotable;
use super::{Args, Command, Context, Error, Result};

pub const COMMANDS: &[Command] = &[Command::container(
    "function",
    &[
        Command::new("function|flush", -2, flush, "write noscript", "@scripting")
            .tips("request_policy:all_shards response_policy:all_succeeded"),
        Command::new("function|list", -2, list, "noscript", "@scripting")
            .tips("nondeterministic_output_order"),
    ],
)];

fn flush(cx: &mut Context, mut args: Args) -> Result {
    if args.len() > 1 {
        return Err(Error::subcommand_usage(args.request()));
    }
    if !matches!(args.keyword().as_deref(), None | Some(b"sync" | b"async")) {
        return Err(Error::new("ERR FUNCTION FLUSH only supports SYNC|ASYNC option"));
    }
    cx.reply.ok();
    Ok(())
}

fn list(cx: &mut Context, mut args: Args) -> Result {
    let (mut has_code, mut has_pattern) = (false, false);
    while let Some(option) = args.keyword() {
        match &*option {
            b"withcode" if !has_code => has_code = true,
            b"libraryname" if !has_pattern => {
                args.next().ok_or(Error::new("ERR library name argument was not given"))?;
                has_pattern = true;
            }
            _ => {
                let word = quotable(option.original, usize::MAX);
                return Err(Error::from_parts(&[b"ERR Unknown argument ", word]));
            }
        }
    }
    cx.reply.array(0);
    Ok(())
}

#[cfg(test)]
mod tests {
    use crate::testing::{Answer, OK, error, with_settings};

    #[test]
    fn there_is_nothing_to_list_or_flush_but_options_are_checked() {
        with_settings(&[("keys-limit", "1")], |client| {
            client.expect("FUNCTION FLUSH async", OK);
            client.expect("FUNCTION LIST LIBRARYNAME * WITHCODE", Answer::Array(vec![]));
            let refusal = error("ERR FUNCTION FLUSH only supports SYNC|ASYNC option");
            client.expect("FUNCTION FLUSH soon", refusal);
            client
                .expect("FUNCTION LIST withcode WITHCODE", error("ERR Unknown argument WITHCODE"));
        });
    }
}
