//! Users that outlast the process: in the `aclfile`, or in the configuration's `user` directives.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::answer_once_in_force;
use super::names::grammar;
use crate::acl::{User, parse_directives, parse_file};
use crate::base::file::replace_file;
use crate::base::limits::MAX_ACL_FILE_BYTES;
use crate::base::throttle::warn_sparingly;
use crate::command::{Args, Context, Error, Result};
use crate::config::Settings;
use crate::resp::Reply;
use crate::server::Server;

const NO_FILE: Error = Error::new(
    "ERR This Redis instance is not configured to use an ACL file. You may want to specify users \
     via the ACL SETUSER command and then issue a CONFIG REWRITE (assuming you have a Redis \
     configuration file set) in order to store users in the Redis configuration.",
);

/// The users that the settings define, none of whom is registered yet. The error is fit for the log.
pub fn configured_users(settings: &Settings) -> std::result::Result<Vec<User>, String> {
    match path_of(settings) {
        None => parse_directives(&settings.users, grammar(settings)),
        Some(path) if settings.users.is_empty() => {
            let text = read(&path).map_err(|error| {
                format!("Error loading ACLs, opening file '{}': {error}", path.display())
            })?;
            parse_file(&settings.aclfile, &text, grammar(settings))
        }
        Some(_) => Err("users are defined both by `user` directives and by an `aclfile`; \
                        keep them in one place"
            .into()),
    }
}

/// Comes before any client is served.
pub fn load_users(server: &Server, settings: &Settings) -> std::result::Result<(), String> {
    let users = configured_users(settings)?;
    if !users.is_empty() {
        server.access.users.replace(users, &settings.requirepass);
    }
    Ok(())
}

/// The text after each `user` directive that would give the present users. There are none with an
/// `aclfile`, and none for a default user that `requirepass` describes.
pub fn user_directives(server: &Server, settings: &Settings) -> Vec<String> {
    let implied = User::initial(&settings.requirepass).directive();
    let directives = server.access.users.all().into_iter().map(|user| user.directive());
    directives.filter(|directive| settings.aclfile.is_empty() && *directive != implied).collect()
}

pub fn load(cx: &mut Context, _: Args) -> Result {
    let (server, settings) = (cx.server, cx.server.shards.copy_settings());
    path_of(&settings).ok_or(NO_FILE)?;
    let users = configured_users(&settings).map_err(|faults| {
        format!(
            "ERR {faults} WARNING: ACL errors detected, no change to the previously active ACL \
             rules was performed"
        )
    })?;
    server.access.users.replace(users, &settings.requirepass);
    server.dismiss_deleted(cx.caller.id);
    server.dismiss_subscribers(&server.access.users.default_user(), cx.caller.id);
    answer_once_in_force(cx, Reply::ok)
}

pub fn save(cx: &mut Context, _: Args) -> Result {
    let path = path_of(cx.settings()).ok_or(NO_FILE)?;
    let saved = cx.server.access.while_saving(|| {
        let users = cx.server.access.users.all();
        let lines = users.iter().flat_map(|user| [user.line(), b"\n".into()]);
        let text = lines.collect::<Vec<_>>().concat();
        check_size(&text).and_then(|()| replace_file(&path, &text))
    });
    if let Err(error) = saved {
        warn_sparingly!("cannot save the users to {}: {error}", path.display());
        return Err(Error::new(
            "ERR There was an error trying to save the ACLs. Please check the server logs for more \
             information",
        ));
    }
    cx.reply.ok();
    Ok(())
}

fn path_of(settings: &Settings) -> Option<PathBuf> {
    (!settings.aclfile.is_empty()).then(|| settings.dir.join(&settings.aclfile))
}

fn read(path: &Path) -> io::Result<Vec<u8>> {
    let mut text = Vec::new();
    File::open(path)?.take(MAX_ACL_FILE_BYTES as u64 + 1).read_to_end(&mut text)?;
    check_size(&text).map(|()| text)
}

fn check_size(text: &[u8]) -> io::Result<()> {
    let too_large = || io::Error::other(format!("it is over {MAX_ACL_FILE_BYTES} bytes"));
    (text.len() <= MAX_ACL_FILE_BYTES).then_some(()).ok_or_else(too_large)
}
