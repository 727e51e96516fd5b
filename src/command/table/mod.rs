//! The command table: every family's rows, and finding a request's row in them.

mod flags;
mod keys;
#[cfg(test)]
mod manual;
mod recent;
mod row;
pub mod tips;

use std::ops::Range;
use std::sync::LazyLock;

pub use self::flags::{Categories, Flags, KeyFlags};
pub use self::keys::{Begin, Find, Keys};
pub use self::recent::RecentCommand;
pub use self::row::{AddsKeys, Command, Handler, InTransaction};
use super::error::{Error, Result, quotable};
use super::{Args, Context, FAMILIES};
use crate::resp::{Reply, Request};
use crate::server::MAX_COMMAND_ROWS;

const INDEX_SLOTS: usize = 1024;
const DIGESTED_BYTES: usize = 7;
/// How much of a client's text an error repeats.
const QUOTED_BYTES: usize = 128;

/// All families' rows, numbered.
static ROWS: LazyLock<&[Command]> =
    LazyLock::new(|| numbered(FAMILIES.concat(), &mut (0..MAX_COMMAND_ROWS as u16)));

/// Open addressing, by `digest`.
static INDEX: LazyLock<Box<[Option<Indexed>; INDEX_SLOTS]>> = LazyLock::new(|| {
    let mut index = Box::new([None; INDEX_SLOTS]);
    for command in commands() {
        let digest = digest(command.name.as_bytes());
        let free = probe(digest).find(|&slot| index[slot].is_none()).expect("room in the index");
        index[free] = Some((digest, command));
    }
    index
});

static BY_NUMBER: LazyLock<Vec<&Command>> = LazyLock::new(|| rows().collect());

type Indexed = (u64, &'static Command);

/// The top-level commands.
pub fn commands() -> impl Iterator<Item = &'static Command> + Clone {
    ROWS.iter()
}

/// The commands, each followed by its subcommands.
pub fn rows() -> impl Iterator<Item = &'static Command> {
    commands().flat_map(Command::with_subcommands)
}

#[inline]
pub fn by_number(number: u16) -> &'static Command {
    BY_NUMBER[usize::from(number)]
}

#[inline]
pub fn find(name: &[u8]) -> Option<&'static Command> {
    let (index, digest) = (&**INDEX, digest(name));
    let is_named = |&(other, command): &Indexed| {
        other == digest
            && (name.len() <= DIGESTED_BYTES || command.name.as_bytes().eq_ignore_ascii_case(name))
    };
    probe(digest).map_while(|slot| index[slot]).find(is_named).map(|(_, command)| command)
}

/// Finds `get`, or `config|get`.
pub fn find_by_full_name(name: &[u8]) -> Option<&'static Command> {
    match memchr::memchr(b'|', name) {
        Some(bar) => find(&name[..bar])?.subcommand(&name[bar + 1..]),
        None => find(name),
    }
}

/// The row of a request's command or subcommand, with its arity checked.
#[inline]
pub fn resolve(request: Request) -> Result<&'static Command> {
    let name = request.get(0).unwrap_or_default();
    let mut command = find(name).ok_or_else(|| unknown_command(request))?;
    if !command.subcommands.is_empty()
        && let Some(word) = request.get(1)
    {
        command = command.subcommand(word).ok_or_else(|| unknown_subcommand(command, word))?;
    }
    if command.accepts(request.len()) { Ok(command) } else { Err(Error::arity(command.name)) }
}

/// A request's row, whatever its count of arguments.
pub fn find_row(request: Request) -> Option<&'static Command> {
    let command = find(request.get(0)?)?;
    match request.get(1) {
        Some(word) if !command.subcommands.is_empty() => command.subcommand(word),
        _ => Some(command),
    }
}

impl Command {
    /// A command that only holds subcommands.
    pub const fn container(name: &'static str, subcommands: &'static [Command]) -> Self {
        Self::new(name, -2, |_, _| Err(Error::SYNTAX), "", "").subcommands(subcommands)
    }

    /// The HELP subcommand, named like `object|help`, which lists its siblings' `help`.
    pub const fn help_row(name: &'static str, categories: &str) -> Self {
        Self::new(name, 2, help, "loading stale", categories).help("", "Shows this list.")
    }

    pub fn subcommand(&self, word: &[u8]) -> Option<&'static Command> {
        let is_named = |row: &&Command| row.last_name().as_bytes().eq_ignore_ascii_case(word);
        self.subcommands.iter().find(is_named)
    }

    pub fn with_subcommands(&'static self) -> impl Iterator<Item = &'static Command> {
        std::iter::once(self).chain(self.subcommands)
    }

    pub fn write_help(&self, reply: &mut Reply) {
        let rows = self.subcommands.iter().filter_map(|row| Some((row.last_name(), row.help?)));
        reply.array(1 + 2 * rows.clone().count());
        let name = self.name.to_uppercase();
        reply.status(format!("{name} <subcommand> [<arg> [value] [opt] ...]. Subcommands are:"));
        for (name, (arguments, purpose)) in rows {
            reply.status(format!("{} {arguments}", name.to_uppercase()).trim_end());
            reply.status(format!("    {purpose}"));
        }
    }

    fn last_name(&self) -> &'static str {
        self.name.rsplit('|').next().unwrap_or(self.name)
    }
}

fn numbered(mut rows: Vec<Command>, numbers: &mut Range<u16>) -> &'static [Command] {
    for row in &mut rows {
        row.number = numbers.next().expect("a number for each row");
        row.subcommands = numbered(row.subcommands.to_vec(), numbers);
    }
    rows.leak()
}

fn help(cx: &mut Context, args: Args) -> Result {
    let parent = args.request().get(0).and_then(find).ok_or(Error::SYNTAX)?;
    parent.write_help(cx.reply);
    Ok(())
}

/// A name's length and its first bytes in lower case, which is all there is to a short name.
#[inline]
fn digest(name: &[u8]) -> u64 {
    let append = |digest: u64, byte: &u8| digest << 8 | u64::from(byte.to_ascii_lowercase());
    name.iter().take(DIGESTED_BYTES).fold(name.len().min(255) as u64, append)
}

#[inline]
fn probe(digest: u64) -> impl Iterator<Item = usize> {
    let start = (digest.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - INDEX_SLOTS.ilog2())) as usize;
    (start..start + INDEX_SLOTS).map(|slot| slot % INDEX_SLOTS)
}

#[cold]
fn unknown_command(request: Request) -> Error {
    let mut words = request.words();
    let (name, mut quoted) = (words.next().unwrap_or_default(), Vec::new());
    for word in words {
        let Some(room @ 1..) = QUOTED_BYTES.checked_sub(quoted.len()) else { break };
        quoted.extend([b"'", quotable(word, room), b"' "].concat());
    }
    let name = quotable(name, QUOTED_BYTES);
    Error::from_parts(&[b"ERR unknown command '", name, b"', with args beginning with: ", &quoted])
}

#[cold]
fn unknown_subcommand(parent: &Command, word: &[u8]) -> Error {
    let advice = format!("'. Try {} HELP.", parent.name.to_uppercase());
    Error::from_parts(&[
        b"ERR unknown subcommand '",
        quotable(word, QUOTED_BYTES),
        advice.as_bytes(),
    ])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{error, on_any_shards};

    #[test]
    fn every_row_is_found_by_its_name_in_any_case() {
        for command in commands() {
            let found = find(command.name.to_uppercase().as_bytes()).unwrap();
            assert!(std::ptr::eq(found, command), "{} has two rows", command.name);
        }
    }

    #[test]
    fn a_request_without_a_row_is_told_why() {
        on_any_shards(|client| {
            client.expect(
                "nope a b",
                error("ERR unknown command 'nope', with args beginning with: 'a' 'b' "),
            );
            client.expect("GET", error("ERR wrong number of arguments for 'get' command"));
            client.expect("OBJECT nope", error("ERR unknown subcommand 'nope'. Try OBJECT HELP."));
            client.expect(
                "OBJECT FREQ",
                error("ERR wrong number of arguments for 'object|freq' command"),
            );
        });
    }
}
