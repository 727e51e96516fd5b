//! The names of commands and categories, for rules and for ACL CAT.

use crate::acl::{Grammar, Table};
use crate::command::error::quotable;
use crate::command::table::{self, Categories};
use crate::command::{Args, Context, Error, Result};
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
        Some(table::find_by_full_name(name)?.with_subcommands().map(|row| row.name).collect())
    }
}

fn categories() -> impl Iterator<Item = &'static str> {
    Categories::ALL.names().map(|name| &name[1..])
}

fn members(category: &[u8]) -> Option<Vec<&'static str>> {
    let category = categories().find(|name| name.as_bytes().eq_ignore_ascii_case(category))?;
    let category = Categories::parse(&format!("@{category}"));
    Some(table::rows().filter(|row| row.categories.has(category)).map(|row| row.name).collect())
}
