//! ACL: its subcommands, the check of a request against a user, and a connection's login.

mod check;
mod files;
mod log;
mod login;
mod names;
#[cfg(test)]
mod tests;
mod users;

pub use self::check::{Denial, may_read_any_key};
pub use self::files::{configured_users, load_users, user_directives};
pub use self::login::Login;
use super::{Args, Command, Context, Error, Pending, Result, table};
use crate::acl::to_hex;
use crate::base::c_text::until_nul;
use crate::command::table::tips::EVERY_NODE;
use crate::resp::Reply;

pub const COMMANDS: &[Command] = &[Command::container(
    "acl",
    &[
        Command::new("acl|cat", -2, names::cat, OPEN, "")
            .help("[<category>]", "Lists the categories, or the commands in one."),
        Command::new("acl|deluser", -3, users::deluser, ADMIN, "")
            .tips(EVERY_NODE)
            .help("<username> [<username> ...]", "Deletes users and disconnects their clients."),
        Command::new("acl|dryrun", -4, dryrun, ADMIN, "").help(
            "<username> <command> [<arg> ...]",
            "Says whether the user may run the command, without running it.",
        ),
        Command::new("acl|genpass", -2, genpass, OPEN, "")
            .help("[<bits>]", "Makes a random password, of 256 bits unless told otherwise."),
        Command::new("acl|getuser", 3, users::getuser, ADMIN, "")
            .help("<username>", "Gives a user's flags, password hashes and permissions."),
        Command::new("acl|list", 2, users::list, ADMIN, "")
            .help("", "Gives each user as a line of an ACL file."),
        Command::new("acl|load", 2, files::load, ADMIN, "")
            .help("", "Replaces all users with those in the ACL file."),
        Command::new("acl|log", -2, log::log, ADMIN, "")
            .help("[<count> | RESET]", "Gives the latest refusals, or forgets them."),
        Command::new("acl|save", 2, files::save, ADMIN, "")
            .tips(EVERY_NODE)
            .help("", "Writes all users to the ACL file."),
        Command::new("acl|setuser", -3, users::setuser, ADMIN, "").tips(EVERY_NODE).help(
            "<username> [<rule> ...]",
            "Creates or changes a user by all these rules, or by none if one is refused.",
        ),
        Command::new("acl|users", 2, users::users, ADMIN, "").help("", "Lists the users' names."),
        Command::new("acl|whoami", 2, users::whoami, OPEN, "")
            .help("", "Gives the name of this connection's user."),
        Command::help_row("acl|help", ""),
    ],
)];

const OPEN: &str = "noscript loading stale";
const ADMIN: &str = "admin noscript loading stale";

/// Ends a handler that has changed users. Its reply waits until no command can run by the old rules.
fn answer_once_in_force(cx: &mut Context, write: impl FnOnce(&mut Reply)) -> Result {
    let mut reply = Reply::default();
    write(&mut reply);
    cx.server.wake_all();
    cx.wait_for(Pending::Users(cx.server.access.users.version(), reply.bytes().into()))
}

fn dryrun(cx: &mut Context, mut args: Args) -> Result {
    let not_found = |kind: &[u8], name| {
        Error::from_parts(&[b"ERR ", kind, b" '", until_nul(name), b"' not found"])
    };
    let name = args.bytes()?;
    let user = cx.server.access.users.named(name).ok_or_else(|| not_found(b"User", name))?;
    let request = args.as_request();
    let command = args.bytes()?;
    let command = table::find_row(request).ok_or_else(|| not_found(b"Command", command))?;
    if !command.accepts(request.len()) {
        return Err(Error::arity(command.name));
    }
    match Denial::of(&user, command, request) {
        Some(denial) => cx.reply.bulk(denial.in_full()),
        None => cx.reply.ok(),
    }
    Ok(())
}

fn genpass(cx: &mut Context, mut args: Args) -> Result {
    let bits = match args.len() {
        0 => 256,
        1 => args.integer()?,
        _ => return Err(Error::subcommand_usage(args.request())),
    };
    let Ok(bits @ 1..=4096) = usize::try_from(bits) else {
        return Err(Error::new(
            "ERR ACL GENPASS argument must be the number of bits for the output password, a \
             positive number up to 4096",
        ));
    };
    let mut bytes = vec![0; bits.div_ceil(8)];
    getrandom::fill(&mut bytes).map_err(|error| format!("ERR no random bytes: {error}"))?;
    cx.reply.bulk(&to_hex(&bytes)[..bits.div_ceil(4)]);
    Ok(())
}
