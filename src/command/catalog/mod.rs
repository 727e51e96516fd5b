//! COMMAND: the table, as clients read it to route and check their requests.

mod description;
mod documentation;
mod keys;
mod page;
mod usage;

use self::description::describe;
use super::table::{self, Command};
use super::{Args, Context, Error, Result};
use crate::base::glob::matches_ignoring_case;
use crate::command::table::tips::UNORDERED;

pub const COMMANDS: &[Command] = &[row("command", -1, info).tips(UNORDERED).subcommands(&[
    row("command|count", 2, count).help("", "Gives the number of commands."),
    row("command|docs", -2, documentation::docs)
        .tips(UNORDERED)
        .help("[<name> ...]", "Gives the purpose and syntax of these commands, or of all."),
    row("command|getkeys", -3, keys::getkeys)
        .help("<command> [<arg> ...]", "Gives the keys that this request names."),
    row("command|getkeysandflags", -3, keys::getkeysandflags)
        .help("<command> [<arg> ...]", "Gives those keys, each with what the request does to it."),
    row("command|info", -2, info)
        .tips(UNORDERED)
        .help("[<name> ...]", "Describes these commands, or all of them as a bare COMMAND does."),
    row("command|list", -2, list).tips(UNORDERED).help(
        "[FILTERBY MODULE <name> | ACLCAT <category> | PATTERN <pattern>]",
        "Gives the names of commands and subcommands.",
    ),
    Command::help_row("command|help", "@connection"),
])];

const fn row(name: &'static str, arity: isize, run: fn(&mut Context, Args) -> Result) -> Command {
    Command::new(name, arity, run, "loading stale", "@connection")
}

fn count(cx: &mut Context, _: Args) -> Result {
    cx.reply.integer(table::commands().count());
    Ok(())
}

fn info(cx: &mut Context, args: Args) -> Result {
    if args.is_empty() {
        cx.reply.array(table::commands().count());
        table::commands().for_each(|command| describe(cx.reply, command));
        return Ok(());
    }
    cx.reply.array(args.len());
    for name in args {
        match table::find_by_full_name(name) {
            _ if !cx.reply.has_room_for(1) => break,
            Some(command) => describe(cx.reply, command),
            None => cx.reply.null(),
        }
    }
    Ok(())
}

fn list(cx: &mut Context, mut args: Args) -> Result {
    let mut rows: Vec<_> = table::rows().collect();
    if args.accept("filterby") {
        let (filter, value) = (args.keyword().ok_or(Error::SYNTAX)?, args.bytes()?);
        let is_category = |name: &str| name.as_bytes()[1..].eq_ignore_ascii_case(value);
        match &*filter {
            b"module" => rows.clear(),
            b"aclcat" => rows.retain(|row| row.categories.names().any(is_category)),
            b"pattern" => rows.retain(|row| matches_ignoring_case(value, row.name.as_bytes())),
            _ => return Err(Error::SYNTAX),
        }
    }
    args.finish()?;
    cx.reply.array(rows.len());
    rows.iter().for_each(|row| cx.reply.bulk(row.name));
    Ok(())
}

#[cfg(test)]
mod tests {
    use crate::testing::{Answer, NULL, error, on_any_shards};

    #[test]
    fn every_command_is_counted_and_described() {
        on_any_shards(|client| {
            let all = client.call("COMMAND");
            client.expect("COMMAND COUNT", all.items().len() as i64);
            client.expect("COMMAND INFO", all);
            let found = client.call("COMMAND INFO Config|GET nothing get|x").items();
            assert_eq!(found[0].items()[..2], ["config|get".into(), (-3).into()]);
            assert_eq!(found[1..], [NULL, NULL]);
        });
    }

    #[test]
    fn a_read_only_script_is_not_among_the_reads() {
        on_any_shards(|client| {
            let names = client.call("COMMAND LIST FILTERBY ACLCAT read").items();
            assert!(names.contains(&"get".into()) && !names.contains(&"eval_ro".into()));
        });
    }

    #[test]
    fn the_list_has_subcommands_and_takes_one_filter() {
        on_any_shards(|client| {
            client.expect_unordered(
                "COMMAND LIST FILTERBY PATTERN MEM*[yE]",
                ["memory", "memory|purge", "memory|usage"],
            );
            let names = client.call("COMMAND LIST FILTERBY ACLCAT String").items();
            assert!(names.contains(&"get".into()) && !names.contains(&"del".into()));
            client.expect("COMMAND LIST FILTERBY MODULE json", Answer::Array(vec![]));
            client.expect("COMMAND LIST FILTERBY MODULE json x", error("ERR syntax error"));
        });
    }
}
