//! How a replica's link to its master stands. One thread works the link, and reports here.

use std::net::{Shutdown, TcpStream};
use std::sync::MutexGuard;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use super::delivery::Consignment;
use crate::base::lock::lock;
use crate::config::{MasterAddress, Settings};
use crate::server::Server;

/// Changes whenever the link is called off. What the thread does for an earlier one has no effect.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Epoch(u64);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum LinkStage {
    /// It is about to connect, if there is a master.
    #[default]
    Idle,
    Connecting,
    Greeting,
    /// A snapshot is coming in, or is being loaded.
    Synchronising,
    Streaming,
    /// The master has sent what cannot be applied. Only an operator starts it again.
    Halted,
}

#[derive(Default)]
pub(super) struct Link {
    pub epoch: Epoch,
    master: Option<MasterAddress>,
    pub stage: LinkStage,
    pub consignment: Option<Consignment>,
    /// A second handle of the thread's socket, for ending its wait.
    socket: Option<TcpStream>,
    /// When it was last up with this master.
    down_since: Option<Instant>,
    heard: Option<Instant>,
    error: Option<String>,
    progress: LinkProgress,
}

#[derive(Clone, Copy, Default)]
pub struct LinkProgress {
    /// Of a snapshot that is coming in. The total is not known beforehand if it is diskless.
    pub snapshot_bytes: u64,
    pub snapshot_total: Option<u64>,
    /// The offset of the stream as far as it has come in.
    pub read_offset: u64,
}

pub struct LinkStatus {
    pub stage: LinkStage,
    pub is_up: bool,
    /// `None` while it is up, and if it has never been up with this master.
    pub down_for: Option<Duration>,
    /// The time since the master's last byte.
    pub silent_for: Duration,
    /// Why it last failed, until it is up again.
    pub error: Option<String>,
    pub progress: LinkProgress,
}

impl Server {
    #[inline]
    pub fn is_link_up(&self) -> bool {
        self.replication.is_link_up.load(SeqCst)
    }

    pub fn is_link_halted(&self) -> bool {
        self.link().stage == LinkStage::Halted
    }

    /// Whether this is a replica that may not serve what it has.
    #[inline]
    pub fn is_stale(&self, settings: &Settings) -> bool {
        !settings.replica_serve_stale_data && settings.replicaof.is_some() && !self.is_link_up()
    }

    pub fn link_status(&self) -> LinkStatus {
        let link = self.link();
        let is_up = link.stage == LinkStage::Streaming;
        LinkStatus {
            stage: link.stage,
            is_up,
            down_for: link.down_since.filter(|_| !is_up).map(|since| since.elapsed()),
            silent_for: link.heard.unwrap_or(self.started).elapsed(),
            error: link.error.clone(),
            progress: link.progress,
        }
    }

    /// The master that the thread is to follow, if there is one.
    pub fn link_target(&self) -> (Epoch, Option<MasterAddress>) {
        let link = self.link();
        (link.epoch, link.master.clone().filter(|_| link.stage != LinkStage::Halted))
    }

    pub fn link_epoch(&self) -> Epoch {
        self.link().epoch
    }

    /// Returns once the epoch is over, or after `time`.
    pub fn await_link_change(&self, epoch: Epoch, time: Duration) {
        let news = &self.replication.link_has_news;
        _ = news.wait_timeout_while(self.link(), time, |link| link.epoch == epoch);
    }

    /// Runs `work` unless the epoch is over, which it cannot be meanwhile.
    pub fn within_epoch<T>(&self, epoch: Epoch, work: impl FnOnce() -> T) -> Option<T> {
        self.link_of(epoch).map(|_link| work())
    }

    pub fn enter_link_stage(&self, epoch: Epoch, stage: LinkStage) {
        if let Some(mut link) = self.link_of(epoch) {
            self.set_stage(&mut link, stage);
        }
    }

    pub fn note_link_socket(&self, epoch: Epoch, socket: TcpStream) {
        if let Some(mut link) = self.link_of(epoch) {
            link.socket = Some(socket);
        }
    }

    /// Bytes have come from the master.
    pub fn note_link_progress(&self, change: impl FnOnce(&mut LinkProgress)) {
        let mut link = self.link();
        link.heard = Some(Instant::now());
        change(&mut link.progress);
    }

    /// The thread has let go of its socket, and will try again. Says whether the cause is a new one.
    pub fn note_link_failure(&self, epoch: Epoch, cause: &str) -> bool {
        let Some(mut link) = self.link_of(epoch) else { return false };
        self.close_link(&mut link, LinkStage::Idle);
        link.error.replace(cause.into()).is_none_or(|earlier| earlier != cause)
    }

    /// Trying again would only meet the same thing.
    pub fn halt_link(&self, epoch: Epoch, cause: &str) {
        if let Some(mut link) = self.link_of(epoch) {
            self.halt(&mut link, cause);
        }
    }

    /// Closes the connection. The thread makes a new one, unless the server is stopping.
    pub fn cut_link(&self) {
        let mut link = self.link();
        if link.stage != LinkStage::Halted {
            self.close_link(&mut link, LinkStage::Idle);
        }
    }

    /// Calls off the present link. No part of a delivery is being applied.
    pub(in crate::server) fn direct_link(&self, master: Option<MasterAddress>) {
        let mut link = self.link();
        self.end_epoch(&mut link, LinkStage::Idle);
        *link = Link { epoch: link.epoch, master, ..Link::default() };
    }

    pub(super) fn halt(&self, link: &mut Link, cause: &str) {
        tracing::error!(
            "Replication has stopped: {cause}. The data stays as it is. Once the cause is gone, \
             REPLICAOF, or CLUSTER REPLICATE in a cluster, starts again with a full synchronisation"
        );
        self.end_epoch(link, LinkStage::Halted);
        link.error = Some(cause.into());
    }

    pub(super) fn link(&self) -> MutexGuard<'_, Link> {
        lock(&self.replication.link)
    }

    pub(super) fn link_of(&self, epoch: Epoch) -> Option<MutexGuard<'_, Link>> {
        Some(self.link()).filter(|link| link.epoch == epoch)
    }

    fn end_epoch(&self, link: &mut Link, stage: LinkStage) {
        self.close_link(link, stage);
        (link.epoch, link.consignment) = (Epoch(link.epoch.0 + 1), None);
        self.replication.has_delivery.store(false, SeqCst);
        self.replication.link_has_news.notify_all();
    }

    fn close_link(&self, link: &mut Link, stage: LinkStage) {
        link.socket.take().into_iter().for_each(|socket| _ = socket.shutdown(Shutdown::Both));
        self.set_stage(link, stage);
    }

    fn set_stage(&self, link: &mut Link, stage: LinkStage) {
        if std::mem::replace(&mut link.stage, stage) == LinkStage::Streaming {
            link.down_since = Some(Instant::now());
        }
        link.error.take_if(|_| stage == LinkStage::Streaming);
        self.replication.is_link_up.store(stage == LinkStage::Streaming, SeqCst);
    }
}
