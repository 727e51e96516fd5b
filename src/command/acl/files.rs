//! Users that outlast the process: in the `aclfile`, or in the configuration's `user` directives.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use super::answer_once_in_force;
use super::names::grammar;
use crate::acl::{User, parse_directives, parse_file};
use crate::base::ids::ClientId;
use crate::base::limits::MAX_ACL_FILE_BYTES;
use crate::base::throttle::warn_sparingly;
use crate::command::{Args, Context, Error, Result};
use crate::config::Settings;
use crate::resp::Reply;
use crate::server::Server;
use crate::storage::sync_directory_of;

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
        replace_file(&path, &lines.collect::<Vec<_>>().concat(), cx.caller.id)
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

/// The file is at all times the old one or the new one, and keeps its permissions.
fn replace_file(path: &Path, text: &[u8], author: ClientId) -> io::Result<()> {
    check_size(text)?;
    let path = fs::canonicalize(path).unwrap_or_else(|_| path.into());
    let mode = fs::metadata(&path).map_or(0o600, |facts| facts.permissions().mode());
    let draft = path.with_added_extension(format!("tmp-{}-{}", std::process::id(), author.0));
    let write = || {
        let mut file = File::options().write(true).create_new(true).mode(0o600).open(&draft)?;
        file.write_all(text)?;
        file.set_permissions(fs::Permissions::from_mode(mode))?;
        file.sync_all()?;
        fs::rename(&draft, &path)?;
        sync_directory_of(&path)
    };
    write().inspect_err(|_| _ = fs::remove_file(&draft))
}
