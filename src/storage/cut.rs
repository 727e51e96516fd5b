//! Writes one snapshot in the RDB format: for the snapshot file, for the log's base, or for replicas.

use std::io::{self, Write};
use std::sync::Arc;
use std::time::Duration;

use super::draft::Draft;
use super::place::write_place;
use super::status::Work;
use crate::config::Settings;
use crate::keyspace::{Keyspace, Snapshot};
use crate::persist::rdb::{Options, Writer};
use crate::replication::Place;
use crate::script::Catalog;

/// All that a snapshot holds besides its keys, as of its cut.
pub(super) struct Cut {
    pub settings: Settings,
    pub place: Option<Place>,
    options: Options,
    libraries: Arc<Catalog>,
    pub changes: u64,
}

impl Cut {
    pub fn new(keyspace: &mut Keyspace, libraries: Arc<Catalog>, work: Work) -> Self {
        keyspace.commit_log();
        let place = keyspace.shards().feed.place().filter(|_| work != Work::Rewrite);
        let settings = Settings::clone(keyspace.settings());
        let options = Options {
            compresses: settings.rdbcompression,
            has_checksum: settings.rdbchecksum,
            is_aof_base: work == Work::Rewrite,
            used_bytes: keyspace.held_shards().map(|shard| shard.bytes()).sum(),
            time: keyspace.now(),
        };
        Self { settings, place, options, libraries, changes: keyspace.total_changes() }
    }

    /// Writes and syncs the keys that the shards send.
    pub fn write(&self, draft: Draft, snapshot: &Snapshot) -> io::Result<Draft> {
        let draft = self.send(draft, snapshot)?;
        draft.sync().map(|()| draft)
    }

    pub fn send<W: Write>(&self, sink: W, snapshot: &Snapshot) -> io::Result<W> {
        let mut writer = self.begin(sink)?;
        snapshot.drain(|database, entry, usage| {
            self.pause();
            writer.key(database, entry, usage)
        })?;
        if snapshot.is_cancelled() {
            return Err(io::ErrorKind::Interrupted.into());
        }
        writer.finish()
    }

    /// Writes and syncs the keys of all shards, which are held.
    pub fn write_held(&self, draft: Draft, keyspace: &Keyspace) -> io::Result<Draft> {
        let mut writer = self.begin(draft)?;
        for (database, entry, usage) in keyspace.all_keys() {
            writer.key(database, entry, usage)?;
        }
        let draft = writer.finish()?;
        draft.sync().map(|()| draft)
    }

    pub fn begin<W: Write>(&self, sink: W) -> io::Result<Writer<W>> {
        let mut writer = Writer::new(sink, self.options);
        self.place.map_or(Ok(()), |place| write_place(&mut writer, place))?;
        self.libraries.libraries().try_for_each(|library| writer.library(&library.source))?;
        Ok(writer)
    }

    fn pause(&self) {
        if self.settings.rdb_key_save_delay > 0 {
            std::thread::sleep(Duration::from_micros(self.settings.rdb_key_save_delay));
        }
    }
}
