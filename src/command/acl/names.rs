//! The names of commands and categories, for rules and for ACL CAT.

use crate::acl::{Grammar, Table};
use crate::command::error::quotable;
use crate::command::table::{self, Categories};
use crate::command::{Args, Command, Context, Error, Result};
use crate::config::{ChannelAccess, Settings};

struct Names;

pub fn grammar(settings: &Settings) -> Grammar<'static> {
    Grammar { table: &Names, opens_channels: settings.acl_pubsub_default == ChannelAccess::All }
}

pub fn cat(cx: &mut Context, mut args: Args) -> Result {
    let names = match (args.next(), args.next()) {
        (None, _) => categories().collect(),
        (Some(category), None) => {
            let unknown = [b"ERR Unknown category '", quotable(category, 128), b"'"];
            members(category).ok_or_else(|| Error::from_parts(&unknown))?
        }
        _ => return Err(Error::subcommand_usage(args.request())),
    };
    cx.reply.array(names.len());
    names.iter().for_each(|name| cx.reply.bulk(name));
    Ok(())
}

impl Table for Names {
    fn category(&self, name: &[u8]) -> Option<Vec<&'static str>> {
        members(name)
    }

    fn command(&self, name: &[u8]) -> Option<Vec<&'static str>> {
        let mut words = name.splitn(3, |&byte| byte == b'|');
        let (first, second, None) = (words.next()?, words.next(), words.next()) else {
            return None;
        };
        let command = table::find(first)?;
        let command = second.map_or(Some(command), |word| command.subcommand(word))?;
        Some(with_subcommands(command).map(|row| row.name).collect())
    }
}

fn categories() -> impl Iterator<Item = &'static str> {
    Categories::ALL.names().map(|name| &name[1..])
}

fn members(category: &[u8]) -> Option<Vec<&'static str>> {
    let category = categories().find(|name| name.as_bytes().eq_ignore_ascii_case(category))?;
    let category = Categories::parse(&format!("@{category}"));
    let rows = table::commands().flat_map(with_subcommands);
    Some(rows.filter(|row| row.categories.has(category)).map(|row| row.name).collect())
}

fn with_subcommands(command: &'static Command) -> impl Iterator<Item = &'static Command> {
    std::iter::once(command).chain(command.subcommands)
}
