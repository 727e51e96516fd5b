//! The history's file, which only its owner may read, and the lines that stay out of it.

use std::fs::{File, Permissions};
use std::io;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::PathBuf;

use crate::request::Request;

/// A password may come after these, in AUTH, HELLO, MIGRATE, ACL, CONFIG or SENTINEL.
const BEFORE_SECRETS: &[&str] = &[
    "auth",
    "auth2",
    "auth-pass",
    "masterauth",
    "primaryauth",
    "requirepass",
    "sentinel-pass",
    "setuser",
    "tls-client-key-file-pass",
    "tls-key-file-pass",
];

/// Creates the file if need be. There is none if its name is empty, or that of a device.
pub fn prepare_file() -> io::Result<Option<PathBuf>> {
    let named = std::env::var_os("SLOTWISE_CLI_HISTORY").map(PathBuf::from);
    let path = named.or_else(|| Some(std::env::home_dir()?.join(".slotwise_cli_history")));
    let is_usable =
        |path: &PathBuf| !path.as_os_str().is_empty() && (path.is_file() || !path.exists());
    let Some(path) = path.filter(is_usable) else { return Ok(None) };
    let file = File::options().create(true).append(true).mode(0o600).open(&path)?;
    file.set_permissions(Permissions::from_mode(0o600))?;
    Ok(Some(path))
}

/// It errs on the side of secrecy, since a mistyped command holds the same password.
pub fn may_hold_password(line: &str) -> bool {
    let loose = || line.split([' ', '\t', '\n', '"', '\'']).map(|word| word.into()).collect();
    let words = Request::parse(line.as_bytes()).map_or_else(|_| loose(), |request| request.words);
    words.iter().rev().skip(1).any(|word| {
        let word = String::from_utf8_lossy(word).to_lowercase().replace('_', "-");
        BEFORE_SECRETS.contains(&&*word)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_with_a_password_is_known_even_if_it_is_malformed() {
        for line in [
            "AUTH secret",
            r#""\x61uth" secret"#,
            "auth \"secret",
            "hello 3 Auth ann secret",
            "acl setuser ann on >secret",
            "confg set hz 10 requirepass secret",
            "migrate host 1 key 0 1 auth2 ann secret",
        ] {
            assert!(may_hold_password(line), "{line}");
        }
        for line in ["set author ann", "config get requirepass", "help auth"] {
            assert!(!may_hold_password(line), "{line}");
        }
    }
}
