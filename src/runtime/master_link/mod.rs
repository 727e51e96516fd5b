//! The thread that follows a master, over a blocking socket. It sleeps while there is none.

mod snapshot;
mod stream;
mod wire;

use std::io;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use self::wire::Wire;
use crate::base::helper;
use crate::config::{MasterAddress, Settings};
use crate::keyspace::Keyspace;
use crate::replication::{Agreement, Handshake, Introduction, Progress};
use crate::server::{Epoch, LinkStage, Server};

/// The longest that the thread waits for anything before it looks around.
const TICK: Duration = Duration::from_millis(100);
/// The pause before another attempt doubles from the first of these to the second.
const PAUSES: (Duration, Duration) = (Duration::from_millis(10), Duration::from_secs(1));
/// Each snapshot costs the master dearly.
const PAUSES_AFTER_SNAPSHOT: (Duration, Duration) =
    (Duration::from_millis(250), Duration::from_secs(30));

enum Failure {
    /// Another attempt may do better.
    Broken(String),
    /// The master has sent what this server cannot apply, and would do so again.
    Unusable(String),
}

/// One connection to the master.
struct Attempt<'a> {
    server: &'a Server,
    epoch: Epoch,
    master: MasterAddress,
    /// The master has yet to be asked to take over from this server.
    is_failover: bool,
    has_broken_snapshot: bool,
}

pub fn start(server: &Arc<Server>) -> io::Result<()> {
    let server = Arc::clone(server);
    helper::spawn("master-link", move || keep_following(&server))
}

fn keep_following(server: &Server) {
    let (mut pause, mut last_epoch) = (Duration::ZERO, Epoch::default());
    while !server.is_stopping() {
        let (epoch, master) = server.link_target();
        // Read once, since the end of the load does not end the wait below.
        let is_starting = server.storage.loading.is_on();
        let Some(master) = master.filter(|_| !is_starting) else {
            server.await_link_change(epoch, if is_starting { PAUSES.0 } else { Duration::MAX });
            continue;
        };
        let (is_failover, offset) = (server.is_failing_over(), server.replication_offset());
        let mut attempt =
            Attempt { server, epoch, master, is_failover, has_broken_snapshot: false };
        let Err(failure) = attempt.run();
        attempt.report(failure);
        if std::mem::replace(&mut last_epoch, epoch) != epoch
            || server.replication_offset() != offset
        {
            pause = Duration::ZERO;
        }
        let (least, most) =
            if attempt.has_broken_snapshot { PAUSES_AFTER_SNAPSHOT } else { PAUSES };
        pause = (pause * 2).clamp(least, most);
        server.await_link_change(epoch, pause);
    }
}

impl Attempt<'_> {
    fn run(&mut self) -> Result<std::convert::Infallible, Failure> {
        let (server, epoch) = (self.server, self.epoch);
        server.enter_link_stage(epoch, LinkStage::Connecting);
        let mut wire = Wire::connect(server, epoch, &self.master)?;
        server.enter_link_stage(epoch, LinkStage::Greeting);
        let agreement = self.shake_hands(&mut wire)?;
        if std::mem::take(&mut self.is_failover) {
            self.under_every_latch(Server::complete_failover)?;
        }
        match agreement {
            Agreement::Partial(id) => {
                tracing::info!("Going on with master {} from its backlog", self.master);
                if server.within_epoch(epoch, || server.shards.feed.adopt_id(id)) == Some(true) {
                    server.drop_replicas();
                }
            }
            Agreement::Full { id, offset } => {
                tracing::info!("Master {} will send a snapshot", self.master);
                server.enter_link_stage(epoch, LinkStage::Synchronising);
                self.has_broken_snapshot = true;
                self.take_snapshot(&mut wire, id, offset)?;
                self.has_broken_snapshot = false;
                wire.restart_timeout();
            }
        }
        stream::follow(server, epoch, wire)
    }

    fn shake_hands(&self, wire: &mut Wire) -> Result<Agreement, Failure> {
        let settings = wire.settings();
        let mut handshake = Handshake::new(&Introduction {
            user: &settings.masteruser,
            password: &settings.masterauth,
            port: announced_port(settings),
            address: &settings.replica_announce_ip,
            place: self.server.shards.feed.place_to_offer(),
            is_failover: self.is_failover,
        });
        wire.send(handshake.request())?;
        loop {
            match handshake.hear(&wire.line()?).map_err(Failure::Broken)? {
                Progress::Waiting => {}
                Progress::Advanced => wire.send(handshake.request())?,
                Progress::Agreed(agreement) => return Ok(agreement),
            }
        }
    }

    fn report(&self, failure: Failure) {
        let (server, master) = (self.server, &self.master);
        match failure {
            _ if server.is_stopping() => {}
            Failure::Broken(cause) | Failure::Unusable(cause) if self.is_failover => {
                let cause = format!("{master} did not take over: {cause}");
                _ = self.under_every_latch(move |server, keyspace| {
                    server.abort_failover(keyspace, &cause)
                });
            }
            Failure::Broken(cause) => {
                if server.note_link_failure(self.epoch, &cause) {
                    tracing::warn!("No link with master {master}: {cause}");
                }
            }
            Failure::Unusable(cause) => server.halt_link(self.epoch, &cause),
        }
    }

    /// It does not run if the link has been called off by then.
    fn under_every_latch<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Server, &mut Keyspace) -> T + Send + 'static,
    ) -> Result<T, Failure> {
        let epoch = self.epoch;
        let outcome = under_every_latch(self.server, move |server, keyspace| {
            (server.link_epoch() == epoch).then(|| work(server, keyspace))
        });
        outcome.flatten().ok_or_else(|| called_off().into())
    }
}

/// `None` if the server is stopping, and its cores may have gone.
fn under_every_latch<T: Send + 'static>(
    server: &Server,
    work: impl FnOnce(&Server, &mut Keyspace) -> T + Send + 'static,
) -> Option<T> {
    let (sender, receiver) = mpsc::channel();
    server.run_errand(move |server, keyspace| _ = sender.send(work(server, keyspace)));
    while !server.is_stopping() {
        if let Ok(outcome) = receiver.recv_timeout(TICK) {
            return Some(outcome);
        }
    }
    None
}

fn announced_port(settings: &Settings) -> u16 {
    let secure = if settings.tls_replication { settings.tls_port } else { 0 };
    [settings.replica_announce_port, secure]
        .into_iter()
        .find(|&port| port != 0)
        .unwrap_or(settings.port)
}

fn called_off() -> io::Error {
    io::Error::other("the link was closed from this side")
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Broken(error.to_string())
    }
}
