//! Whether a user may run a request, and the words for why not.

use std::rc::Rc;

use crate::acl::{Access, Incident, Reason, Scene, Selector, User};
use crate::base::c_text::until_nul;
use crate::command::table::{Flags, KeyFlags};
use crate::command::{Command, Context, Error};
use crate::resp::Request;

const READS: KeyFlags = KeyFlags::parse("access");
const WRITES: KeyFlags = KeyFlags::parse("update insert delete");

#[derive(Clone, Copy)]
pub struct Denial<'a> {
    user: &'a str,
    reason: Reason,
    /// The command's name, the key or the channel.
    object: &'a [u8],
}

/// What a selector refuses: the reason, how many keys or channels it let pass before, and the object.
type Objection<'a> = (Reason, usize, &'a [u8]);

impl<'a> Denial<'a> {
    /// If no selector allows the request, the objection of the one that came closest.
    pub fn of(user: &'a User, command: &Command, request: Request<'a>) -> Option<Self> {
        let mut closest = None;
        for selector in user.selectors() {
            closest = closest.max(Some(objection(selector, command, request)?));
        }
        closest.map(|(reason, _, object)| Self { user: &user.name, reason, object })
    }

    pub fn error(&self) -> Error {
        Error::from_parts(&[b"NOPERM ", &self.in_brief()])
    }

    pub fn error_in_script(&self) -> Error {
        Error::from_parts(&[b"ERR ACL failure in script: ", &self.in_brief()])
    }

    pub fn error_at_exec(&self) -> Error {
        let cause = match self.reason {
            Reason::Key => "touch the specified keys",
            Reason::Channel => "access one of the channels used as arguments",
            _ => "execute the command or subcommand",
        };
        format!(
            "NOPERM ACLs rules changed between the moment the transaction was accumulated and the \
             EXEC call. This command is no longer allowed for the following reason: no permission \
             to {cause}"
        )
        .into()
    }

    pub fn in_full(&self) -> Vec<u8> {
        let (verb, noun) = match self.reason {
            Reason::Key => ("access", "key"),
            Reason::Channel => ("access", "channel"),
            _ => ("run", "command"),
        };
        let start = format!("User {} has no permissions to {verb} the '", self.user);
        [start.as_bytes(), until_nul(self.object), b"' ", noun.as_bytes()].concat()
    }

    /// Adds it to ACL LOG. `sent` is the command that the client itself sent.
    #[cold]
    pub fn record(&self, cx: &Context, scene: Scene, sent: &'static str) {
        cx.record(Incident::new(self.reason, scene, self.object, self.user.as_bytes()), sent);
    }

    fn in_brief(&self) -> Vec<u8> {
        match self.reason {
            Reason::Key => b"No permissions to access a key".into(),
            Reason::Channel => b"No permissions to access a channel".into(),
            _ => self.in_full(),
        }
    }
}

impl Context<'_> {
    /// The caller's user as it is now, unless it may do everything.
    #[inline]
    pub fn restricted_user(&self) -> Option<Rc<User>> {
        self.server.access.users.restricted(self.caller.user)
    }
}

/// Whether the request may go on to keys that it does not name, as SORT's patterns do.
pub fn may_read_any_key(cx: &Context, request: Request) -> bool {
    let Some(user) = cx.restricted_user() else { return true };
    let Some(command) = crate::command::table::find_row(request) else { return false };
    let mut selectors = user.selectors().iter().filter(|selector| selector.reads_every_key());
    selectors.any(|selector| objection(selector, command, request).is_none())
}

fn objection<'a>(
    selector: &Selector,
    command: &Command,
    request: Request<'a>,
) -> Option<Objection<'a>> {
    if !selector.commands.allow(command.name, request.get(1)) && !command.flags.has(Flags::NO_AUTH)
    {
        return Some((Reason::Command, 0, command.name.as_bytes()));
    }
    if command.flags.has(Flags::PUBSUB) {
        return objection_to_channels(selector, command, request);
    }
    let (mut refused, mut passed) = (None, 0);
    if !selector.has_all_keys() {
        command.for_each_key(request, |key, flags| {
            let needed = Access { reads: flags.has(READS), writes: flags.has(WRITES) };
            if refused.is_none() && !selector.allows_key(key, needed) {
                refused = Some((Reason::Key, passed, key));
            }
            passed += 1;
        });
    }
    refused
}

fn objection_to_channels<'a>(
    selector: &Selector,
    command: &Command,
    request: Request<'a>,
) -> Option<Objection<'a>> {
    let (count, is_pattern) = match command.name {
        "publish" | "spublish" => (1, false),
        "subscribe" | "ssubscribe" => (usize::MAX, false),
        "psubscribe" => (usize::MAX, true),
        _ => return None,
    };
    let mut channels = request.words().skip(1).take(count).enumerate();
    let (passed, channel) =
        channels.find(|(_, name)| !selector.allows_channel(name, is_pattern))?;
    Some((Reason::Channel, passed, channel))
}
