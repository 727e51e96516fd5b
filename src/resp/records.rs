//! Commands that this server writes: to the append-only file, and to other servers.

use std::io::{self, Write};

use super::Reply;
use crate::base::ids::DatabaseId;

pub const MULTI: &[u8] = b"*1\r\n$5\r\nMULTI\r\n";
pub const EXEC: &[u8] = b"*1\r\n$4\r\nEXEC\r\n";

impl Reply {
    pub fn select(&mut self, database: DatabaseId) {
        self.array(2);
        self.bulk("SELECT");
        self.bulk_integer(database.0);
    }
}

/// The words go to `out` as they are, so a large one need not be copied.
pub fn write_request(out: &mut impl Write, words: &[impl AsRef<[u8]>]) -> io::Result<()> {
    write!(out, "*{}\r\n", words.len())?;
    words.iter().map(AsRef::as_ref).try_for_each(|word| {
        write!(out, "${}\r\n", word.len())?;
        out.write_all(word)?;
        out.write_all(b"\r\n")
    })
}

pub fn encode_request(words: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let mut bytes = Vec::new();
    write_request(&mut bytes, words).expect("a vector takes any bytes");
    bytes
}
