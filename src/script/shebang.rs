//! The first line of a script or a library, and the flags that scripts declare.

use super::{Failure, Result};
use crate::resp::split_words;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Flags(u8);

impl Flags {
    /// The first is the lowest bit.
    const NAMES: [&str; 5] =
        ["no-writes", "allow-oom", "allow-stale", "no-cluster", "allow-cross-slot-keys"];

    pub fn forbids_writes(self) -> bool {
        self.0 & 1 != 0
    }

    pub fn allows_out_of_memory(self) -> bool {
        self.0 & 2 != 0
    }

    pub fn allows_stale_data(self) -> bool {
        self.0 & 4 != 0
    }

    pub fn forbids_cluster(self) -> bool {
        self.0 & 8 != 0
    }

    pub fn allows_several_slots(self) -> bool {
        self.0 & 16 != 0
    }

    pub fn names(self) -> impl Iterator<Item = &'static str> + Clone {
        let all = Self::NAMES.into_iter().enumerate();
        all.filter(move |(bit, _)| self.0 & 1 << bit != 0).map(|(_, name)| name)
    }

    /// Adds the flag whose name passes the test, if there is one.
    pub(super) fn with(self, is_named: impl Fn(&[u8]) -> bool) -> Option<Self> {
        let bit = Self::NAMES.iter().position(|name| is_named(name.as_bytes()))?;
        Some(Self(self.0 | 1 << bit))
    }
}

/// The Lua after a shebang. It starts with the line's end, so that lines keep their numbers.
pub fn code(source: &[u8]) -> &[u8] {
    split(source).map_or(source, |(_, code)| code)
}

/// A script without a shebang has no flags, which is not the same as an empty set.
pub fn script_flags(source: &[u8]) -> Result<Option<Flags>> {
    if !source.starts_with(b"#!") {
        return Ok(None);
    }
    let (line, _) = split(source).ok_or("ERR Invalid script shebang")?;
    let words = split_words(line).ok_or("ERR Invalid engine in script shebang")?;
    let mut words = words.as_request().words();
    let engine = words.next().unwrap_or_default();
    if engine != b"#!lua" {
        return Err(Failure::quoting("ERR Unexpected engine in script shebang: ", engine, ""));
    }
    let mut flags = Flags::default();
    for word in words {
        let unknown = || Failure::quoting("ERR Unknown lua shebang option: ", word, "");
        let names = word.strip_prefix(b"flags=").ok_or_else(unknown)?;
        for name in names.split(|&byte| byte == b',').filter(|_| !names.is_empty()) {
            let unknown = || Failure::quoting("ERR Unexpected flag in script shebang: ", name, "");
            flags = flags.with(|known| known == name).ok_or_else(unknown)?;
        }
    }
    Ok(Some(flags))
}

pub fn library_name(source: &[u8]) -> Result<Box<[u8]>> {
    if !source.starts_with(b"#!") {
        return Err("ERR Missing library metadata".into());
    }
    let words = split(source).and_then(|(line, _)| split_words(line));
    let words = words.ok_or("ERR Invalid library metadata")?;
    let mut words = words.as_request().words();
    let engine = words.next().and_then(|word| word.get(2..)).unwrap_or_default();
    let mut name = None;
    for word in words {
        let value = word.split_at_checked(5).filter(|(key, _)| key.eq_ignore_ascii_case(b"name="));
        let unknown = || Failure::quoting("ERR Invalid metadata value given: ", word, "");
        if name.replace(value.ok_or_else(unknown)?.1).is_some() {
            return Err("ERR Invalid metadata value, name argument was given multiple times".into());
        }
    }
    let name = name.ok_or("ERR Library name was not given")?;
    if !is_valid_name(name) {
        return Err(INVALID_NAME.into());
    }
    if !engine.eq_ignore_ascii_case(b"lua") {
        return Err(Failure::quoting("ERR Engine '", engine, "' not found"));
    }
    Ok(name.into())
}

/// The reply for a library's name and for a function's alike.
pub const INVALID_NAME: &str = "ERR Library names can only contain letters, numbers, or underscores(_) \
    and must be at least one character long";

pub fn is_valid_name(name: &[u8]) -> bool {
    !name.is_empty() && name.iter().all(|&byte| byte.is_ascii_alphanumeric() || byte == b'_')
}

fn split(source: &[u8]) -> Option<(&[u8], &[u8])> {
    source
        .starts_with(b"#!")
        .then(|| memchr::memchr(b'\n', source))?
        .map(|end| source.split_at(end))
}
