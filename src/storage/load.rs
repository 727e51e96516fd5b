//! Reads a snapshot or a log, and hands it on in chunks that shards can take in side by side.
//!
//! The reading thread only finds where each key or command begins and ends, and whose it is.
//! Decoding and running are left to the shards.

use std::fs::{self, File, OpenOptions};
use std::io::{BufRead, BufReader};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::Storage;
use super::draft::about;
use super::place::PlaceFields;
use crate::base::ids::DatabaseId;
use crate::base::limits::LOAD_CHUNK_BYTES;
use crate::base::number::parse_i64;
use crate::base::shard_set::ShardId;
use crate::config::Settings;
use crate::persist::{aof, rdb};
use crate::replication::Place;
use crate::resp::{OwnedRequest, Request, Span, dialect};

const READ_BYTES: usize = 256 * 1024;
const PROGRESS_PERIOD: Duration = Duration::from_secs(1);

pub enum Source {
    Dump(PathBuf),
    /// A base and its increments.
    Log(Vec<PathBuf>),
}

/// Where chunks go. Each error is a whole message, and ends the load.
pub trait Destination {
    /// The one shard that a command needs, or `None` if it needs more.
    fn route(&mut self, request: Request) -> Result<Option<ShardId>, String>;
    /// Has the chunk applied after those before it, though perhaps not yet.
    fn send(&mut self, chunk: Chunk) -> Result<(), String>;
    /// Returns once every chunk has been applied.
    fn settle(&mut self) -> Result<(), String>;
}

#[derive(Default)]
pub struct Chunk {
    pub path: PathBuf,
    /// Later commands, of a log or of a master, may count on a key that has expired since.
    pub keeps_expired: bool,
    /// A key that is there already is replaced.
    pub merges: bool,
    /// One of its commands spans shards, so all of them run on one core.
    pub is_spanning: bool,
    bytes: Vec<u8>,
    spans: Vec<Span>,
    items: Vec<Item>,
}

struct Item {
    shard: Option<ShardId>,
    database: DatabaseId,
    kind: Kind,
}

enum Kind {
    Key(rdb::Record),
    Command { offset: u64, bytes: Range<usize>, spans: Range<usize> },
}

/// One thing in a chunk, and the bytes that a key's record points into.
pub enum Contents<'a> {
    Key(&'a rdb::Record, &'a [u8]),
    Command { request: Request<'a>, offset: u64 },
}

impl Chunk {
    /// What it has for one shard, or for all, in its order.
    pub fn contents(
        &self,
        shard: Option<ShardId>,
    ) -> impl Iterator<Item = (DatabaseId, Contents<'_>)> {
        let items = self.items.iter().filter(move |item| shard.is_none() || item.shard == shard);
        items.map(|Item { database, kind, .. }| match kind {
            Kind::Key(record) => (*database, Contents::Key(record, &self.bytes)),
            Kind::Command { offset, bytes, spans } => {
                let (bytes, spans) = (&self.bytes[bytes.clone()], &self.spans[spans.clone()]);
                (
                    *database,
                    Contents::Command { request: Request { bytes, spans }, offset: *offset },
                )
            }
        })
    }

    pub fn fault(&self, offset: u64, cause: impl std::fmt::Display) -> String {
        format!("{}, offset {offset}: {cause}", self.path.display())
    }

    fn is_full(&self) -> bool {
        self.bytes.len() + self.items.len() * size_of::<Item>() >= LOAD_CHUNK_BYTES
    }
}

struct Loader<'a> {
    storage: &'a Storage,
    settings: &'a Settings,
    destination: &'a mut dyn Destination,
    chunk: Chunk,
    /// The size of the files before the present one.
    earlier_bytes: u64,
    reported: Instant,
    place: PlaceFields,
}

impl Storage {
    /// No file is changed, except that a torn end is cut off a log once all the rest has loaded.
    /// Gives the place in a replication stream that the data is at, if that is known.
    pub fn load(
        &self,
        source: &Source,
        settings: &Settings,
        destination: &mut dyn Destination,
    ) -> Result<Option<Place>, String> {
        let (paths, is_log) = match source {
            Source::Dump(path) => (std::slice::from_ref(path), false),
            Source::Log(paths) => (&paths[..], true),
        };
        let sizes = paths.iter().map(|path| Ok(fs::metadata(path).map_err(failure(path))?.len()));
        let sizes = sizes.collect::<Result<Vec<_>, String>>()?;
        self.loading.restart(sizes.iter().sum());
        let mut loader = self.loader(settings, destination);
        let keeps_expired = is_log || settings.replicaof.is_some();
        for (index, path) in paths.iter().enumerate() {
            tracing::info!("Loading {} ({} bytes)", path.display(), sizes[index]);
            loader.chunk = Chunk { path: path.clone(), keeps_expired, ..Chunk::default() };
            let is_last = sizes[index + 1..].iter().all(|&size| size == 0);
            loader.read_file(path, is_log, is_last)?;
            loader.earlier_bytes += sizes[index];
        }
        Ok(loader.place.place(settings.databases).filter(|_| !is_log))
    }

    /// Loads a master's snapshot, which has been checked.
    pub fn load_received(
        &self,
        file: File,
        settings: &Settings,
        destination: &mut dyn Destination,
    ) -> Result<(), String> {
        let path = PathBuf::from("the master's snapshot");
        self.loading.restart(file.metadata().map_err(failure(&path))?.len());
        let mut loader = self.loader(settings, destination);
        loader.chunk = Chunk { path, keeps_expired: true, merges: true, ..Chunk::default() };
        let end = loader.read_keys(BufReader::with_capacity(READ_BYTES, file))?;
        loader.send(end)?;
        loader.destination.settle()
    }

    fn loader<'a>(
        &'a self,
        settings: &'a Settings,
        destination: &'a mut dyn Destination,
    ) -> Loader<'a> {
        let (chunk, reported, place) = (Chunk::default(), Instant::now(), PlaceFields::default());
        Loader { storage: self, settings, destination, chunk, earlier_bytes: 0, reported, place }
    }
}

impl Loader<'_> {
    fn read_file(&mut self, path: &Path, is_log: bool, is_last: bool) -> Result<(), String> {
        let mut file =
            BufReader::with_capacity(READ_BYTES, File::open(path).map_err(failure(path))?);
        let start = file.fill_buf().map_err(failure(path))?;
        let is_snapshot = !is_log || start.starts_with(b"REDIS") || start.starts_with(b"VALKEY");
        let offset = if is_snapshot { self.read_keys(&mut file)? } else { 0 };
        let torn_at = if is_log { self.read_commands(file, offset)? } else { None };
        self.send(offset)?;
        self.destination.settle()?;
        match torn_at {
            None => Ok(()),
            Some(len) if is_last && self.settings.aof_load_truncated => cut_tail(path, len),
            Some(len) if is_last => Err(self.chunk.fault(
                len,
                "the file ends within a command or a transaction, and aof-load-truncated is off",
            )),
            Some(len) => Err(self.chunk.fault(
                len,
                "the file ends within a command or a transaction, and is not the log's last",
            )),
        }
    }

    /// Returns the offset of the snapshot's end.
    fn read_keys(&mut self, file: impl BufRead) -> Result<u64, String> {
        let mut reader =
            rdb::Reader::new(file).map_err(|error| self.chunk.fault(error.offset, error))?;
        loop {
            let offset = reader.offset();
            match reader.next(&mut self.chunk.bytes) {
                Ok(Some(rdb::Item::Key(record))) => {
                    let database = self.database(record.database.try_into().ok(), record.offset)?;
                    let shard =
                        self.storage.shards.slots.shard_of(&self.chunk.bytes[record.key.clone()]);
                    self.add(
                        Item { shard: Some(shard), database, kind: Kind::Key(record) },
                        offset,
                    )?;
                }
                Ok(Some(rdb::Item::Library(source))) => {
                    let words = [&b"FUNCTION"[..], b"LOAD", b"REPLACE", &source];
                    let request = OwnedRequest::from_iter(words);
                    self.add_command(request.as_request(), DatabaseId::default(), offset)?;
                    self.send(offset)?;
                }
                Ok(Some(rdb::Item::Aux(name, value))) => {
                    tracing::debug!("{}: {}", name.escape_ascii(), value.escape_ascii());
                    self.place.note(&name, &value);
                    // Replicas that go on from this place must be told of each expiry.
                    self.chunk.keeps_expired |= self.place.place(self.settings.databases).is_some();
                }
                Ok(None) => {
                    let end = reader.offset();
                    reader.into_inner();
                    return Ok(end);
                }
                Err(error) => return Err(self.chunk.fault(error.offset, error)),
            }
        }
    }

    /// Returns where the last whole command ends, if the file goes on after it.
    fn read_commands(&mut self, file: impl BufRead, offset: u64) -> Result<Option<u64>, String> {
        let (mut reader, mut database) = (aof::Reader::new(file, offset), DatabaseId::default());
        loop {
            let aof::Command { request, offset } = match reader.next() {
                Ok(Some(command)) => command,
                Ok(None) => return Ok(None),
                Err(aof::Error::Torn { good_bytes }) => return Ok(Some(good_bytes)),
                Err(error @ aof::Error::Damaged { offset, .. }) => {
                    return Err(self.chunk.fault(offset, error));
                }
                Err(error) => return Err(self.chunk.fault(reader.offset(), error)),
            };
            match (request.get(0), request.get(1), request.len()) {
                (Some(name), Some(index), 2) if name.eq_ignore_ascii_case(b"select") => {
                    database = self.database(parse_i64(index), offset)?;
                }
                _ => match dialect::translate(request) {
                    None => self.add_command(request, database, offset)?,
                    Some(equals) => equals.iter().try_for_each(|equal| {
                        self.add_command(equal.as_request(), database, offset)
                    })?,
                },
            }
        }
    }

    fn database(&self, index: Option<i64>, offset: u64) -> Result<DatabaseId, String> {
        let count = self.settings.databases;
        match index {
            Some(index) if (0..count as i64).contains(&index) => Ok(DatabaseId(index as u16)),
            Some(index @ 0..) => Err(self.chunk.fault(
                offset,
                format!("it uses database {index}, but the setting `databases` is {count}"),
            )),
            _ => Err(self.chunk.fault(offset, "that is not the number of a database")),
        }
    }

    fn add_command(
        &mut self,
        request: Request,
        database: DatabaseId,
        offset: u64,
    ) -> Result<(), String> {
        let chunk = &mut self.chunk;
        let shard = self.destination.route(request).map_err(|cause| chunk.fault(offset, cause))?;
        let bytes = chunk.bytes.len()..chunk.bytes.len() + request.bytes.len();
        let spans = chunk.spans.len()..chunk.spans.len() + request.len();
        chunk.bytes.extend_from_slice(request.bytes);
        chunk.spans.extend_from_slice(request.spans);
        chunk.is_spanning |= shard.is_none();
        self.add(Item { shard, database, kind: Kind::Command { offset, bytes, spans } }, offset)
    }

    fn add(&mut self, item: Item, offset: u64) -> Result<(), String> {
        self.chunk.items.push(item);
        let delay = self.settings.key_load_delay;
        if delay > 0 {
            std::thread::sleep(Duration::from_micros(delay));
        }
        if self.chunk.is_full() || delay > 0 { self.send(offset) } else { Ok(()) }
    }

    fn send(&mut self, offset: u64) -> Result<(), String> {
        let loading = &self.storage.loading;
        loading.read_bytes.fetch_max(self.earlier_bytes + offset, Relaxed);
        if self.reported.elapsed() >= PROGRESS_PERIOD {
            self.reported = Instant::now();
            let total = loading.total_bytes.load(Relaxed).max(1);
            tracing::info!("Loading: {}% read", loading.read_bytes.load(Relaxed) * 100 / total);
        }
        let Chunk { path, keeps_expired, merges, items, bytes, .. } = &self.chunk;
        if items.is_empty() {
            return Ok(());
        }
        let next = Chunk {
            path: path.clone(),
            keeps_expired: *keeps_expired,
            merges: *merges,
            bytes: Vec::with_capacity(bytes.capacity().min(LOAD_CHUNK_BYTES)),
            items: Vec::with_capacity(items.len()),
            ..Chunk::default()
        };
        self.destination.send(std::mem::replace(&mut self.chunk, next))
    }
}

fn cut_tail(path: &Path, len: u64) -> Result<(), String> {
    let file = OpenOptions::new().write(true).open(path).map_err(failure(path))?;
    let torn_bytes = file.metadata().map_err(failure(path))?.len() - len;
    file.set_len(len).and_then(|()| file.sync_all()).map_err(failure(path))?;
    tracing::warn!(
        "{} ended within a command or a transaction, so it was truncated at offset {len}, \
         by {torn_bytes} bytes",
        path.display()
    );
    Ok(())
}

fn failure(path: &Path) -> impl Fn(std::io::Error) -> String {
    move |error| about(path, error).to_string()
}
