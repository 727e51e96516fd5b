//! The errors that several stream commands share.

use crate::base::c_text::until_nul;
use crate::command::Error;
use crate::value::stream::{AddError, SetIdError};

/// From the commands that do not tell a missing key from a missing group.
pub fn no_key_or_group(key: &[u8], group: &[u8], ending: &str) -> Error {
    Error::from_parts(&[
        b"NOGROUP No such key '",
        until_nul(key),
        b"' or consumer group '",
        until_nul(group),
        b"'",
        ending.as_bytes(),
    ])
}

pub fn no_group(key: &[u8], group: &[u8]) -> Error {
    Error::from_parts(&[
        b"NOGROUP No such consumer group '",
        until_nul(group),
        b"' for key name '",
        until_nul(key),
        b"'",
    ])
}

impl From<AddError> for Error {
    fn from(error: AddError) -> Self {
        format!("ERR {error}").into()
    }
}

impl From<SetIdError> for Error {
    fn from(error: SetIdError) -> Self {
        format!("ERR {error}").into()
    }
}
