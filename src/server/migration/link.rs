//! A courier's connection to its target, over which it sends each key as a RESTORE.

use std::io::{self, BufRead, BufReader, BufWriter, ErrorKind, Read, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::{Migration, Order, Passenger};
use crate::base::clock::Timestamp;
use crate::base::limits::MAX_LINE_BYTES;
use crate::resp::write_request;
use crate::server::Server;
use crate::server::outbound::Outbound;

const SEND_BYTES: usize = 64 * 1024;

pub struct Link {
    stream: BufReader<Outbound>,
    database: Option<i64>,
    has_logged_in: bool,
    /// The present migration has had a reply.
    has_answered: bool,
    /// The count of links, which includes this one.
    count: Arc<AtomicUsize>,
}

enum Fault {
    Connecting(io::Error),
    Writing(io::Error),
    Reading(io::Error),
}

impl Link {
    /// Notes in the migration what became of it. Gives the link to use for the next.
    pub fn deliver(kept: Option<Self>, server: &Server, migration: &mut Migration) -> Option<Self> {
        // One client's password must not open the target to the next client.
        let is_usable =
            |link: &Self| !link.has_logged_in || !migration.order.credentials.is_empty();
        let mut kept = kept.filter(is_usable);
        let fault = loop {
            let is_fresh = kept.is_none();
            let mut link =
                match kept.take().map_or_else(|| Self::open(server, &migration.order), Ok) {
                    Ok(link) => link,
                    Err(error) => break Fault::Connecting(error),
                };
            match link.exchange(migration) {
                Ok(()) => return Some(link),
                Err(fault) if is_fresh || link.has_answered || fault.is_timeout() => break fault,
                // The target has closed the connection since it was last used.
                Err(_) => {}
            }
        };
        tracing::debug!("MIGRATE to {:?} failed: {}", migration.order.target.host, fault.cause());
        migration.failure.get_or_insert_with(|| fault.reply().into());
        None
    }

    fn open(server: &Server, order: &Order) -> io::Result<Self> {
        let (host, port) = (&order.target.host, order.target.port.ok_or(ErrorKind::InvalidInput)?);
        let patience = &mut |waited| {
            if waited < order.timeout { Ok(()) } else { Err(ErrorKind::TimedOut.into()) }
        };
        let mut stream = Outbound::connect(host, port, order.timeout, patience)?;
        if order.is_tls {
            stream.secure(&server.tls, host, patience)?;
        }
        let (stream, count) = (BufReader::new(stream), Arc::clone(&server.migrations.links));
        count.fetch_add(1, Relaxed);
        Ok(Self { stream, database: None, has_logged_in: false, has_answered: false, count })
    }

    fn exchange(&mut self, migration: &mut Migration) -> Result<(), Fault> {
        let Migration { order, keys, failure, .. } = migration;
        self.has_answered = false;
        let socket = &self.stream.get_ref().socket;
        socket.set_read_timeout(Some(order.timeout)).map_err(Fault::Reading)?;
        socket.set_write_timeout(Some(order.timeout)).map_err(Fault::Writing)?;
        *failure = self.prepare(order)?;
        if failure.is_some() {
            return Ok(());
        }
        self.send(|out| {
            keys.iter().try_for_each(|passenger| write_restore(out, order, passenger))
        })?;
        for passenger in keys {
            let refusal = self.receive()?;
            passenger.has_arrived = refusal.is_none();
            *failure = failure.take().or(refusal);
        }
        Ok(())
    }

    /// No key is sent before these have succeeded, lest it land in another database. Gives the
    /// target's refusal.
    fn prepare(&mut self, order: &Order) -> Result<Option<String>, Fault> {
        if !order.credentials.is_empty() {
            self.has_logged_in = true;
            let credentials = order.credentials.iter().map(Vec::as_slice);
            let words: Vec<_> = std::iter::once(&b"AUTH"[..]).chain(credentials).collect();
            self.send(|out| write_request(out, &words))?;
            if let Some(refusal) = self.receive()? {
                return Ok(Some(refusal));
            }
        }
        if self.database != Some(order.database) {
            self.send(|out| write_request(out, &["SELECT", &order.database.to_string()]))?;
            if let Some(refusal) = self.receive()? {
                return Ok(Some(refusal));
            }
            self.database = Some(order.database);
        }
        Ok(None)
    }

    fn send(
        &mut self,
        write: impl FnOnce(&mut BufWriter<&mut Outbound>) -> io::Result<()>,
    ) -> Result<(), Fault> {
        let mut out = BufWriter::with_capacity(SEND_BYTES, self.stream.get_mut());
        let result = write(&mut out).and_then(|()| out.flush());
        // Dropping it would wait for the socket once more.
        _ = out.into_parts();
        result.map_err(Fault::Writing)
    }

    /// Reads OK, or a refusal. Nothing else is taken as leave to delete a key.
    fn receive(&mut self) -> Result<Option<String>, Fault> {
        let mut line = Vec::new();
        let mut limited = self.stream.by_ref().take(MAX_LINE_BYTES as u64);
        limited.read_until(b'\n', &mut line).map_err(Fault::Reading)?;
        self.has_answered |= !line.is_empty();
        match &line[..] {
            b"+OK\r\n" => Ok(None),
            [b'-', text @ .., b'\r', b'\n'] => {
                let text = String::from_utf8_lossy(text);
                Ok(Some(format!("ERR Target instance replied with error: {text}")))
            }
            [] => Err(Fault::Reading(ErrorKind::UnexpectedEof.into())),
            _ => Err(Fault::Reading(io::Error::other("its reply is neither OK nor an error"))),
        }
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.count.fetch_sub(1, Relaxed);
    }
}

impl Fault {
    fn cause(&self) -> &io::Error {
        let (Self::Connecting(cause) | Self::Writing(cause) | Self::Reading(cause)) = self;
        cause
    }

    fn is_timeout(&self) -> bool {
        matches!(self.cause().kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut)
    }

    fn reply(&self) -> &'static str {
        match self {
            Self::Connecting(_) => "IOERR error or timeout connecting to the client",
            Self::Writing(_) => "IOERR error or timeout writing to target instance",
            Self::Reading(_) => "IOERR error or timeout reading to target instance",
        }
    }
}

fn write_restore(out: &mut impl Write, order: &Order, passenger: &Passenger) -> io::Result<()> {
    let name = if order.asks { "RESTORE-ASKING" } else { "RESTORE" };
    // The two clocks may differ, so it is the time left that travels. 0 would mean for ever.
    let ttl = passenger.deadline.map_or(0, |deadline| (deadline.0 - Timestamp::now().0).max(1));
    let ttl = ttl.to_string();
    let words = [name.as_bytes(), &passenger.key, ttl.as_bytes(), &passenger.payload, b"REPLACE"];
    write_request(out, &words[..4 + usize::from(order.replaces)])
}
