//! The aux fields that say where in a replication stream a snapshot was cut.

use std::io::{self, Write};

use crate::base::ids::DatabaseId;
use crate::base::number::parse_i64;
use crate::persist::rdb::Writer;
use crate::replication::{Place, ReplicationId};

const DATABASE: &str = "repl-stream-db";
const ID: &str = "repl-id";
const OFFSET: &str = "repl-offset";

/// Those that have been read so far.
#[derive(Default)]
pub struct PlaceFields {
    pub database: Option<i64>,
    id: Option<ReplicationId>,
    offset: Option<u64>,
}

impl PlaceFields {
    pub fn note(&mut self, name: &[u8], value: &[u8]) {
        match str::from_utf8(name) {
            Ok(DATABASE) => self.database = parse_i64(value),
            Ok(ID) => self.id = ReplicationId::parse(value),
            Ok(OFFSET) => self.offset = parse_i64(value).and_then(|offset| offset.try_into().ok()),
            _ => {}
        }
    }

    /// `None` unless all are there, and the database is one of `databases`.
    pub fn place(&self, databases: usize) -> Option<Place> {
        let index = self.database.filter(|index| (0..databases as i64).contains(index))?;
        Some(Place { id: self.id?, offset: self.offset?, database: DatabaseId(index as u16) })
    }
}

pub fn write_place(writer: &mut Writer<impl Write>, place: Place) -> io::Result<()> {
    writer.aux(DATABASE, place.database.0.to_string().as_bytes())?;
    writer.aux(ID, place.id.to_string().as_bytes())?;
    writer.aux(OFFSET, place.offset.to_string().as_bytes())
}
