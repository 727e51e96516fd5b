//! Brings one snapshot to the replicas that share it, on the thread that writes it.
//!
//! Each replica has a small window in memory. A diskless transfer keeps to the pace of the fastest,
//! but only while that costs the master nothing: as soon as its writes would have to wait for the
//! snapshot, it goes on at its own pace. What a replica has no room for is *spilled* to a file with
//! no name, at its offset in the snapshot, and is read back as the replica takes it. A transfer
//! through the disk spills everything, and begins once the size is known.

use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::replica::{Replica, Stage};
use crate::base::limits::{MAX_REPLICA_LAG_BYTES, SNAPSHOT_BUFFER_BYTES, TRANSFER_WINDOW_BYTES};
use crate::config::Settings;
use crate::keyspace::Snapshot;
use crate::replication::{Place, ReplicationId};
use crate::server::Server;
use crate::storage::{Sink, scratch_file};

/// How long the writing waits for replicas that take nothing, while other work may want its turn.
const PATIENCE: Duration = Duration::from_secs(1);
/// How soon it notices that writes are waiting for it, and that a replica has gone.
const PRESSURE_PERIOD: Duration = Duration::from_millis(1);
const IDLE_PERIOD: Duration = Duration::from_millis(100);

pub struct Transfer {
    server: Arc<Server>,
    receivers: Vec<Receiver>,
    snapshot: Arc<Snapshot>,
    settings: Settings,
    /// What ends a diskless transfer.
    mark: Option<ReplicationId>,
    /// The bytes of the snapshot so far.
    len: u64,
    spill: Option<File>,
    /// When a replica last took something.
    advanced: Instant,
}

struct Receiver {
    replica: Arc<Replica>,
    /// How much of the snapshot has been queued for it.
    offset: u64,
}

impl Transfer {
    pub fn begin(
        server: &Server,
        replicas: &[Arc<Replica>],
        (place, snapshot): (Place, Arc<Snapshot>),
        settings: Settings,
        is_diskless: bool,
    ) -> Self {
        let way = if is_diskless { "as it is made" } else { "through the disk" };
        tracing::info!("Sending a snapshot to {} of the replicas, {way}", replicas.len());
        let mark = is_diskless.then(ReplicationId::random);
        for replica in replicas {
            let mut state = replica.state();
            (state.stage, state.awaits_answer) = (Stage::AwaitingSnapshot, is_diskless);
            if !replica.wishes.is_silent {
                let answer = format!("+FULLRESYNC {} {}\r\n", place.id, place.offset);
                state.enqueue(answer.into());
            }
        }
        let receivers =
            replicas.iter().map(|replica| Receiver { replica: replica.clone(), offset: 0 });
        let (server, receivers, advanced) = (server.shared(), receivers.collect(), Instant::now());
        Self { server, receivers, snapshot, settings, mark, len: 0, spill: None, advanced }
    }

    fn add(&mut self, piece: &[u8]) -> io::Result<()> {
        let Some(mark) = self.mark else { return self.spill(piece) };
        if self.len == 0 {
            self.open(format!("$EOF:{mark}\r\n").into());
        }
        loop {
            self.forget_departed();
            self.refill()?;
            let is_ready = |receiver: &Receiver| receiver.is_ready(self.len, TRANSFER_WINDOW_BYTES);
            if self.receivers.iter().any(is_ready)
                || self.receivers.is_empty()
                || self.snapshot.is_pressed()
                || self.snapshot.is_cancelled()
                || self.advanced.elapsed() > PATIENCE && self.spill_file().is_ok()
            {
                break;
            }
            thread::park_timeout(PRESSURE_PERIOD);
        }
        let shared = Bytes::copy_from_slice(piece);
        self.offer(&shared, TRANSFER_WINDOW_BYTES);
        if self.receivers.iter().any(|receiver| receiver.offset <= self.len)
            && let Err(error) = self.spill(piece)
        {
            self.hold_in_memory(&shared, &error);
        }
        Ok(())
    }

    /// Queues the next piece for those that have all before it, and less than `window` waiting.
    fn offer(&mut self, piece: &Bytes, window: usize) {
        for receiver in &mut self.receivers {
            if receiver.is_ready(self.len, window) {
                receiver.give(&self.server, piece.clone());
                self.advanced = Instant::now();
            }
        }
    }

    /// With no file to be had, a replica may fall behind as far as it may in the stream.
    fn hold_in_memory(&mut self, piece: &Bytes, error: &io::Error) {
        let limit = match self.settings.client_output_buffer_limit.replica.hard {
            0 => MAX_REPLICA_LAG_BYTES as usize,
            hard => hard,
        };
        self.offer(piece, limit);
        for Receiver { replica, .. } in self.receivers.extract_if(.., |it| it.offset <= self.len) {
            let address = &replica.address;
            tracing::warn!(
                "Dropping replica {address}, whose snapshot cannot wait in a file: {error}"
            );
            self.server.kill(&replica.client);
        }
    }

    fn spill(&mut self, piece: &[u8]) -> io::Result<()> {
        let offset = self.len;
        self.spill_file()?.write_all_at(piece, offset)
    }

    fn spill_file(&mut self) -> io::Result<&File> {
        match &mut self.spill {
            Some(file) => Ok(file),
            none => Ok(none.insert(scratch_file(&self.settings.dir)?)),
        }
    }

    /// Fills the windows from what has been spilled.
    fn refill(&mut self) -> io::Result<()> {
        let Some(file) = &self.spill else { return Ok(()) };
        for receiver in &mut self.receivers {
            while receiver.offset < self.len && receiver.has_room(TRANSFER_WINDOW_BYTES) {
                let len = (self.len - receiver.offset).min(SNAPSHOT_BUFFER_BYTES as u64);
                let mut piece = vec![0; len as usize];
                file.read_exact_at(&mut piece, receiver.offset)?;
                receiver.give(&self.server, piece.into());
                self.advanced = Instant::now();
            }
        }
        Ok(())
    }

    fn open(&self, header: Bytes) {
        for Receiver { replica, .. } in &self.receivers {
            let mut state = replica.state();
            (state.stage, state.supplier) = (Stage::Receiving, Some(thread::current()));
            state.enqueue(header.clone());
        }
    }

    fn forget_departed(&mut self) {
        self.receivers.retain(|receiver| !receiver.replica.client.is_killed());
    }

    fn finish(&mut self) -> io::Result<()> {
        if self.mark.is_none() {
            self.open(format!("${}\r\n", self.len).into());
        }
        while !self.receivers.is_empty() {
            self.refill()?;
            for Receiver { replica, .. } in
                self.receivers.extract_if(.., |it| it.offset == self.len)
            {
                let mut state = replica.state();
                self.mark.iter().for_each(|mark| state.enqueue(mark.to_string().into()));
                state.stage = Stage::Finishing;
                drop(state);
                self.server.core(replica.client.home()).inbox.wake();
            }
            if !self.receivers.is_empty() {
                thread::park_timeout(IDLE_PERIOD);
            }
            self.forget_departed();
        }
        Ok(())
    }
}

impl Write for Transfer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.forget_departed();
        if self.receivers.is_empty() {
            return Err(io::Error::new(ErrorKind::ConnectionAborted, "no replica is left"));
        }
        let piece = &bytes[..bytes.len().min(SNAPSHOT_BUFFER_BYTES)];
        self.add(piece)?;
        self.len += piece.len() as u64;
        Ok(piece.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Sink for Transfer {
    fn conclude(mut self, result: io::Result<()>) {
        let Err(error) = result.and_then(|()| self.finish()) else { return };
        for Receiver { replica, .. } in &self.receivers {
            if self.server.kill(&replica.client) {
                tracing::warn!(
                    "Dropping replica {}: its snapshot failed: {error}",
                    replica.address
                );
            }
        }
    }
}

impl Receiver {
    fn is_ready(&self, offset: u64, window: usize) -> bool {
        self.offset == offset && self.has_room(window)
    }

    fn has_room(&self, window: usize) -> bool {
        self.replica.state().queued_bytes < window
    }

    fn give(&mut self, server: &Server, piece: Bytes) {
        self.offset += piece.len() as u64;
        self.replica.state().enqueue(piece);
        server.core(self.replica.client.home()).inbox.wake();
    }
}
