//! CLIENT: a connection's name and modes, and seeing, pausing and closing the others.

mod blocking;
mod kill;
mod listing;
mod modes;
mod pause;
mod tracking;

pub use self::blocking::count_blocked;
pub use self::listing::own_line;
use super::session::Replies;
use super::{Args, Command, Context, Error, Result};
use crate::command::table::tips::{EVERY_NODE, VARIES};

pub const COMMANDS: &[Command] = &[Command::container(
    "client",
    &[
        Command::new("client|caching", 3, tracking::caching, OWN, "@connection").help(
            "YES|NO",
            "Says whether to track the next command's keys, under OPTIN or OPTOUT.",
        ),
        Command::new("client|getredir", 2, tracking::getredir, OWN, "@connection")
            .help("", "Gives the id of the client that gets this one's invalidations."),
        Command::new("client|getname", 2, getname, OWN, "@connection")
            .help("", "Gives this connection's name."),
        Command::new("client|id", 2, id, OWN, "@connection")
            .help("", "Gives this connection's id."),
        Command::new("client|info", 2, listing::info, OWN, "@connection")
            .tips(VARIES)
            .help("", "Describes this connection."),
        Command::new("client|kill", -3, kill::kill, OTHERS, "@connection")
            .whole_keyspace()
            .with_session()
            .help(
                "<address> | [ID <id>] [TYPE <type>] [USER <name>] [ADDR <address>] [LADDR <address>] [SKIPME YES|NO]",
                "Closes the connection from one address, or all that match every filter.",
            ),
        Command::new("client|list", -2, listing::list, OTHERS, "@connection")
            .whole_keyspace()
            .tips(VARIES)
            .help(
                "[TYPE NORMAL|MASTER|REPLICA|PUBSUB | ID <id> [<id> ...]]",
                "Describes every connection, those of one type, or those with these ids.",
            ),
        Command::new("client|no-evict", 3, modes::no_evict, OTHERS, "@connection")
            .help("ON|OFF", "Exempts this connection from being closed by maxmemory-clients."),
        Command::new("client|no-touch", 3, modes::no_touch, OWN, "@connection")
            .help("ON|OFF", "Keeps this connection's commands from counting as uses of keys."),
        Command::new("client|pause", -3, pause::pause, OTHERS, "@connection").whole_keyspace().help(
            "<milliseconds> [WRITE|ALL]",
            "Makes all commands wait, or those that may write. No key expires or is evicted.",
        ),
        Command::new("client|reply", 3, reply, OWN, "@connection").help(
            "ON|OFF|SKIP",
            "Turns this connection's replies on or off, or drops the next one.",
        ),
        Command::new("client|setinfo", 4, setinfo, OWN, "@connection").tips(EVERY_NODE).help(
            "LIB-NAME|LIB-VER <value>",
            "Records the name or version of the library behind this connection.",
        ),
        Command::new("client|setname", 3, setname, OWN, "@connection")
            .tips(EVERY_NODE)
            .help("<name>", "Names this connection. An empty name takes the old one away."),
        Command::new("client|tracking", -3, tracking::tracking, OWN, "@connection").help(
            "ON|OFF [REDIRECT <id>] [BCAST] [PREFIX <prefix> ...] [OPTIN] [OPTOUT] [NOLOOP]",
            "Asks to be told when keys change, so that the client can cache them.",
        ),
        Command::new("client|trackinginfo", 2, tracking::trackinginfo, OWN, "@connection")
            .help("", "Describes this connection's tracking."),
        Command::new("client|unblock", -3, blocking::unblock, OTHERS, "@connection").whole_keyspace().help(
            "<id> [TIMEOUT|ERROR]",
            "Ends a client's blocking command, as its timeout would or with an error.",
        ),
        Command::new("client|unpause", 2, pause::unpause, OTHERS, "@connection")
            .whole_keyspace()
            .help("", "Ends a pause of writes."),
        Command::help_row("client|help", "@connection"),
    ],
)];

const OWN: &str = "noscript loading stale";
const OTHERS: &str = "admin noscript loading stale";

pub fn client_name(name: &[u8]) -> Result<Box<str>> {
    label(name, b"Client names")
}

fn getname(cx: &mut Context, _: Args) -> Result {
    let name = cx.session()?.client.status().name.clone();
    cx.reply.bulk_or_null(Some(name.as_bytes()).filter(|name| !name.is_empty()));
    Ok(())
}

fn id(cx: &mut Context, _: Args) -> Result {
    cx.reply.integer(cx.caller.id.0);
    Ok(())
}

fn reply(cx: &mut Context, mut args: Args) -> Result {
    if !cx.may_block() {
        return Err(Error::new("ERR CLIENT REPLY would tear the reply of the transaction"));
    }
    let session = cx.session()?;
    session.replies = match args.keyword().as_deref() {
        Some(b"on") => Replies::On,
        Some(b"skip") if session.replies != Replies::Off => Replies::SkipNext,
        Some(b"off" | b"skip") => Replies::Off,
        _ => return Err(Error::SYNTAX),
    };
    cx.reply.ok();
    Ok(())
}

fn setinfo(cx: &mut Context, mut args: Args) -> Result {
    let (attribute, value) = (args.keyword().ok_or(Error::SYNTAX)?, args.bytes()?);
    let client = &cx.session()?.client;
    match &*attribute {
        b"lib-name" => client.status().library_name = label(value, attribute.original)?,
        b"lib-ver" => client.status().library_version = label(value, attribute.original)?,
        _ => {
            return Err(Error::quoting("ERR Unrecognized option '", attribute.original, "'"));
        }
    }
    cx.reply.ok();
    Ok(())
}

fn setname(cx: &mut Context, mut args: Args) -> Result {
    cx.session()?.client.status().name = client_name(args.bytes()?)?;
    cx.reply.ok();
    Ok(())
}

/// Text that can stand as one field of CLIENT LIST. The error calls it `subject`.
fn label(text: &[u8], subject: &[u8]) -> Result<Box<str>> {
    if !text.iter().all(u8::is_ascii_graphic) {
        let complaint = b" cannot contain spaces, newlines or special characters.";
        return Err(Error::from_parts(&[b"ERR ", subject, complaint]));
    }
    Ok(String::from_utf8_lossy(text).into())
}

#[cfg(test)]
mod tests {
    use crate::testing::{NULL, OK, error, on_any_shards};

    #[test]
    fn a_name_stays_until_a_valid_one_replaces_it() {
        on_any_shards(|client| {
            client.expect("CLIENT SETNAME first", OK);
            client.expect(
                "CLIENT SETNAME 'two words'",
                error("ERR Client names cannot contain spaces, newlines or special characters."),
            );
            client.expect("CLIENT GETNAME", "first");
            client.another().expect("CLIENT GETNAME", NULL);
            client.expect("CLIENT SETNAME ''", OK);
            client.expect("CLIENT GETNAME", NULL);
        });
    }
}
