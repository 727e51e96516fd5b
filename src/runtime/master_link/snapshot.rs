//! A full synchronisation, from the replica's side.
//!
//! The snapshot goes to a spool, and each value is decoded on the way and dropped. Clients are served
//! from the old data meanwhile. Only a snapshot that has come whole and is understood replaces it,
//! so the two are never in memory together.

use std::io::{self, BufRead, Read};
use std::time::{Duration, Instant};

use super::wire::Wire;
use super::{Attempt, Failure, called_off, under_every_latch};
use crate::base::ids::DatabaseId;
use crate::base::limits::MAX_LIBRARIES_BYTES;
use crate::config::{DisklessLoad, Settings};
use crate::persist::rdb::{self, Cause, Item};
use crate::replication::{Payload, Place, ReplicationId};
use crate::server::Server;
use crate::storage::{PlaceFields, Spool};
use crate::{client, command};

const KEEPALIVE_PERIOD: Duration = Duration::from_secs(1);

/// The snapshot's bytes, which go to the spool as they are consumed.
struct Intake<'a, 'link> {
    server: &'a Server,
    wire: &'a mut Wire<'link>,
    spool: &'a mut Spool,
    len: u64,
    /// What the master has announced.
    total: Option<u64>,
    failure: Option<io::Error>,
    greeted: Instant,
}

/// What a snapshot holds besides its keys.
#[derive(Default)]
struct Survey {
    libraries: Vec<Vec<u8>>,
    library_bytes: usize,
    place: PlaceFields,
}

impl Attempt<'_> {
    pub(super) fn take_snapshot(
        &self,
        wire: &mut Wire,
        id: ReplicationId,
        offset: u64,
    ) -> Result<(), Failure> {
        self.server.note_link_progress(|it| (it.snapshot_bytes, it.snapshot_total) = (0, None));
        let payload = loop {
            if let Some(payload) = Payload::announced_by(&wire.line()?).map_err(Failure::Broken)? {
                break payload;
            }
        };
        let settings = wire.settings().clone();
        let mut spool = self.server.storage.spool(&settings, self.is_diskless(&settings)?)?;
        let survey = receive(self.server, wire, &mut spool, payload, &settings)?;
        let database = survey.place.database.filter(|&index| index >= 0).unwrap_or(0);
        let place = Place { id, offset, database: known_database(database as u64, &settings)? };
        let file = spool.reopen()?;
        let len = file.metadata()?.len();
        self.under_every_latch(move |server, keyspace| {
            command::begin_replacing(keyspace, server, &survey.libraries, place, len)
        })?
        .map_err(Failure::Unusable)?;
        // The old data has gone, so this goes on even if the link is called off.
        let mut greeted = Instant::now();
        let loaded =
            client::load_received(self.server, file, &mut || keep_alive(wire, &mut greeted));
        let is_whole = loaded.is_ok();
        let changes = under_every_latch(self.server, move |server, keyspace| {
            command::finish_replacing(keyspace, server, is_whole)
        });
        loaded.map_err(|cause| Failure::Broken(format!("cannot load {cause}")))?;
        self.server.storage.keep_spool(spool, &settings, changes.ok_or_else(called_off)?);
        tracing::info!("The snapshot of master {} has been loaded", self.master);
        Ok(())
    }

    fn is_diskless(&self, settings: &Settings) -> Result<bool, Failure> {
        match settings.repl_diskless_load {
            DisklessLoad::WhenEmpty => self.under_every_latch(|_, keyspace| {
                keyspace.held_shards().all(|shard| shard.keys() == 0)
            }),
            choice => Ok(choice == DisklessLoad::Always),
        }
    }
}

fn receive(
    server: &Server,
    wire: &mut Wire,
    spool: &mut Spool,
    payload: Payload,
    settings: &Settings,
) -> Result<Survey, Failure> {
    let total = if let Payload::Sized(len) = payload { Some(len) } else { None };
    let mut intake =
        Intake { server, wire, spool, len: 0, total, failure: None, greeted: Instant::now() };
    let survey = survey(&mut intake, settings)?;
    intake.failure.map_or(Ok(()), Err)?;
    let is_at_end = match payload {
        Payload::Sized(len) => intake.len == len,
        Payload::Marked(mark) => {
            mark.iter().map(|_| wire.byte()).collect::<io::Result<Vec<_>>>()? == mark
        }
    };
    if is_at_end {
        Ok(survey)
    } else {
        Err(Failure::Broken("its snapshot goes on after its end".into()))
    }
}

fn survey(source: impl BufRead, settings: &Settings) -> Result<Survey, Failure> {
    let (mut reader, mut bytes, mut survey) =
        (rdb::Reader::new(source)?, Vec::new(), Survey::default());
    while let Some(item) = reader.next(&mut bytes)? {
        match item {
            Item::Key(record) => {
                known_database(record.database, settings)?;
                record.decode(&bytes, settings)?;
                bytes.clear();
            }
            Item::Library(source) => {
                survey.library_bytes += source.len().max(size_of::<Vec<u8>>());
                survey.libraries.push(source);
                if survey.library_bytes > MAX_LIBRARIES_BYTES {
                    let cause =
                        format!("the master's functions exceed {MAX_LIBRARIES_BYTES} bytes");
                    return Err(Failure::Unusable(cause));
                }
            }
            Item::Aux(name, value) => survey.place.note(&name, &value),
        }
    }
    reader.into_inner();
    Ok(survey)
}

fn known_database(index: u64, settings: &Settings) -> Result<DatabaseId, Failure> {
    let count = settings.databases;
    let cause =
        || format!("the master uses database {index}, but the setting `databases` is {count}");
    (index < count as u64)
        .then_some(DatabaseId(index as u16))
        .ok_or_else(|| Failure::Unusable(cause()))
}

/// A master that has sent all waits for `repl-timeout` at most. A failure shows at the next read.
fn keep_alive(wire: &mut Wire, greeted: &mut Instant) {
    if greeted.elapsed() >= KEEPALIVE_PERIOD {
        *greeted = Instant::now();
        _ = wire.send(b"\n");
    }
}

impl BufRead for Intake<'_, '_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        let left = self.total.map_or(u64::MAX, |total| total - self.len);
        while left > 0 && self.wire.unread().is_empty() {
            self.failure.take().map_or(Ok(()), Err)?;
            keep_alive(self.wire, &mut self.greeted);
            self.wire.receive()?;
        }
        let unread = self.wire.unread();
        Ok(&unread[..left.min(unread.len() as u64) as usize])
    }

    fn consume(&mut self, len: usize) {
        if let Err(error) = self.spool.add(&self.wire.unread()[..len]) {
            self.failure = Some(io::Error::other(format!("it cannot be stored: {error}")));
        }
        self.wire.consume(len);
        self.len += len as u64;
        self.server.note_link_progress(|it| {
            (it.snapshot_bytes, it.snapshot_total) = (self.len, self.total)
        });
    }
}

impl Read for Intake<'_, '_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.fill_buf()?.read(buffer)?;
        self.consume(len);
        Ok(len)
    }
}

impl From<rdb::Error> for Failure {
    fn from(error: rdb::Error) -> Self {
        let cause = format!("the master's snapshot, offset {}: {error}", error.offset);
        match error.cause {
            Cause::Io(_)
            | Cause::Truncated
            | Cause::NotRdb
            | Cause::Checksum { .. }
            | Cause::Damaged(_) => Self::Broken(cause),
            _ => Self::Unusable(cause),
        }
    }
}
