//! Writing a file's records in turn.

use std::io::{Result, Write};

use super::format::{WRITTEN_VERSION, opcode};
use super::output::Output;
use super::{Usage, encode};
use crate::base::REDIS_VERSION;
use crate::base::clock::Timestamp;
use crate::base::ids::DatabaseId;
use crate::collections::table::Element;
use crate::keyspace::Entry;

#[derive(Clone, Copy, Debug)]
pub struct Options {
    pub compresses: bool,
    pub has_checksum: bool,
    pub is_aof_base: bool,
    pub used_bytes: usize,
    pub time: Timestamp,
}

/// It buffers what it writes, and passes a large value on in pieces.
pub struct Writer<W: Write> {
    output: Output<W>,
    database: Option<DatabaseId>,
}

impl<W: Write> Writer<W> {
    /// Starts with the header and the usual aux fields. The sink is not yet written to.
    pub fn new(sink: W, options: Options) -> Self {
        let output = Output::new(sink, options.compresses, options.has_checksum);
        let mut writer = Writer { output, database: None };
        writer.header(options).expect("the header fits the buffer");
        writer
    }

    pub fn aux(&mut self, name: &str, value: &[u8]) -> Result<()> {
        self.output.byte(opcode::AUX);
        self.output.string(name.as_bytes())?;
        self.output.string(value)
    }

    pub fn library(&mut self, source: &[u8]) -> Result<()> {
        self.output.byte(opcode::LIBRARY);
        self.output.string(source)
    }

    /// Keys may come in any order of databases.
    pub fn key(&mut self, database: DatabaseId, entry: &Entry, usage: Usage) -> Result<()> {
        let output = &mut self.output;
        if self.database.replace(database) != Some(database) {
            output.byte(opcode::SELECT_DATABASE);
            output.count(database.index());
        }
        if let Some(deadline) = entry.deadline() {
            output.byte(opcode::DEADLINE_MILLISECONDS);
            output.array(deadline.0.to_le_bytes());
        }
        match usage {
            Usage::Unknown => {}
            Usage::Idle(seconds) => {
                output.byte(opcode::IDLE);
                output.length(seconds);
            }
            Usage::Frequency(frequency) => output.array([opcode::FREQUENCY, frequency]),
        }
        let layout = encode::layout(entry);
        output.byte(layout as u8);
        output.string(entry.key())?;
        encode::value(output, entry, layout)
    }

    /// Writes the end mark and the checksum, and flushes the sink.
    pub fn finish(mut self) -> Result<W> {
        self.output.byte(opcode::END);
        self.output.finish()
    }

    fn header(&mut self, options: Options) -> Result<()> {
        self.output.bytes(format!("REDIS{WRITTEN_VERSION:04}").as_bytes())?;
        self.aux("redis-ver", REDIS_VERSION.as_bytes())?;
        let numbers = [
            ("redis-bits", usize::BITS.into()),
            ("ctime", options.time.0 / 1000),
            ("used-mem", options.used_bytes as i64),
            ("aof-base", options.is_aof_base.into()),
        ];
        numbers.iter().try_for_each(|(name, number)| self.aux(name, number.to_string().as_bytes()))
    }
}
