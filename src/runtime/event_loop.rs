//! The task that each core's executor runs.
//!
//! The task waits in its transport, and yields to the executor whenever its time slice is up, until
//! the core has been quiet for [`LINGER`]. It never sleeps in glommio's reactor: that takes some 15
//! system calls a waking, and the kernel puts off a ring's signal to it for an RCU grace period
//! when the cause is another eventfd, as the doorbell is.

use std::io;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::acceptor::Acceptor;
use super::doorbell::Doorbell;
use super::gathering;
use super::huge_pages::HugePages;
use super::listeners::Listeners;
use super::logging;
use super::mesh::Mesh;
use super::sockets::Sockets;
use super::transport::Transport;
use crate::base::limits::SHUTDOWN_GRACE;
use crate::client::Worker;
use crate::config::LogLevel;
use crate::server::Server;

const LINGER: Duration = Duration::from_millis(250);
/// An idle core still frees memory, as keys expire.
const PAGE_RETURN_PERIOD: Duration = Duration::from_secs(1);
/// Rounds follow each other for this long before the sockets get their turn again.
const PASS_TIME: Duration = Duration::from_micros(250);
/// The pause before accepting again after an error, and between looks at a shutdown's progress.
const RETRY_PAUSE: Duration = Duration::from_millis(20);
/// A client waits this long for a load to end, before it is let in to be told LOADING.
const LOADING_PATIENCE: Duration = Duration::from_millis(200);

pub struct EventLoop<T> {
    server: Arc<Server>,
    worker: Worker,
    links: Links<T>,
    listeners: Arc<Listeners>,
    doorbell: Arc<Doorbell>,
    pages_returned: Instant,
    huge_pages: HugePages,
    last_news: Instant,
    accept_again: Option<Instant>,
    is_starting: bool,
    stopping_since: Option<Instant>,
    log_level: LogLevel,
}

/// A worker's ways to the outside.
struct Links<T> {
    transport: T,
    sockets: Sockets,
    mesh: Mesh,
}

impl<T: Transport> Links<T> {
    fn round(&mut self, worker: &mut Worker) {
        worker.plan();
        self.mesh.send(worker);
        self.mesh.receive(worker);
        worker.run(&mut |worker| self.serve_from_script(worker));
        self.mesh.send(worker);
        self.mesh.receive(worker);
        worker.merge();
    }

    fn serve_from_script(&mut self, worker: &mut Worker) {
        self.transport.poll();
        worker.begin_pass();
        self.sockets.reap(&mut self.transport, worker);
        self.round(worker);
        self.sockets.act(&mut self.transport, worker);
    }
}

impl<T: Transport> EventLoop<T> {
    /// Must be called on the core's executor.
    pub fn new(
        server: Arc<Server>,
        worker: Worker,
        mesh: Mesh,
        doorbell: Arc<Doorbell>,
        listeners: Arc<Listeners>,
    ) -> io::Result<Self> {
        let mut transport = T::new()?;
        transport.watch(doorbell.event.as_raw_fd());
        let mut sockets = Sockets::default();
        sockets.acceptor = Acceptor::new(&listeners);
        Ok(Self {
            log_level: worker.settings().loglevel,
            server,
            worker,
            links: Links { transport, sockets, mesh },
            listeners,
            doorbell,
            pages_returned: Instant::now(),
            huge_pages: HugePages::default(),
            last_news: Instant::now(),
            accept_again: Some(Instant::now() + LOADING_PATIENCE),
            is_starting: true,
            stopping_since: None,
        })
    }

    pub async fn run(mut self) {
        loop {
            let now = Instant::now();
            self.pass(now);
            if self.is_finished() {
                return;
            }
            let timeout = self.timeout(now);
            if self.worker.has_work()
                || self.links.sockets.has_work()
                || !self.doorbell.prepare_to_sleep()
            {
                self.links.transport.poll();
            } else if now - self.last_news < LINGER {
                if !self.gather(now, timeout) {
                    self.links.transport.wait(timeout);
                }
            } else {
                self.return_free_pages(now);
                self.links.transport.wait(timeout);
                // Yielding would set the executor's timer again, and that would wake the core.
                continue;
            }
            glommio::executor().yield_if_needed().await;
        }
    }

    fn pass(&mut self, now: Instant) {
        let Self { worker, links, .. } = self;
        self.doorbell.answer();
        worker.begin_pass();
        if links.sockets.reap(&mut links.transport, worker) {
            self.last_news = now;
        }
        if self.server.is_stopping() && self.stopping_since.is_none() {
            self.stopping_since = Some(now);
            worker.drain();
        }
        if self.stopping_since.is_some_and(|since| now - since > SHUTDOWN_GRACE) {
            worker.stop_sending();
        }
        loop {
            links.round(worker);
            if !worker.has_work() || now.elapsed() > PASS_TIME {
                break;
            }
        }
        links.sockets.act(&mut links.transport, worker);
        links.sockets.acceptor.follow(&self.listeners, &mut links.transport);
        links.sockets.crowd.review(now);
        self.huge_pages.review(now, &self.server.shards);
        if self.log_level != worker.settings().loglevel {
            self.log_level = worker.settings().loglevel;
            logging::set_level(self.log_level);
        }
    }

    /// Says whether it has waited. After a pass without news, the traffic may have ended.
    fn gather(&mut self, now: Instant, timeout: Duration) -> bool {
        let Links { transport, sockets, .. } = &mut self.links;
        let may_gather = self.last_news == now && self.worker.may_wake_late();
        let count = may_gather.then(|| sockets.crowd.begin_wait(now)).flatten();
        count.is_some_and(|count| transport.gather(count, timeout.min(gathering::PATIENCE)))
    }

    /// A core stays until the last client has gone, since any client may need its shard.
    fn is_finished(&self) -> bool {
        self.stopping_since.is_some() && self.worker.is_vacant() && self.server.clients.is_empty()
    }

    /// How long the core may sleep. It also accepts again if that is due.
    fn timeout(&mut self, now: Instant) -> Duration {
        if self.is_starting && !self.server.storage.loading.is_on() {
            (self.is_starting, self.accept_again) = (false, self.accept_again.map(|_| now));
        }
        let acceptor = &mut self.links.sockets.acceptor;
        if !acceptor.has_stalled() {
            self.accept_again = None;
        } else if *self.accept_again.get_or_insert(now + RETRY_PAUSE) <= now {
            acceptor.resume(&mut self.links.transport);
            self.accept_again = None;
        }
        let timeout = self.worker.time_to_next_event();
        if self.accept_again.or(self.stopping_since).is_some() {
            timeout.min(RETRY_PAUSE)
        } else {
            timeout
        }
    }

    fn return_free_pages(&mut self, now: Instant) {
        if now - self.pages_returned >= PAGE_RETURN_PERIOD {
            self.pages_returned = now;
            crate::base::memory::return_free_pages();
        }
    }
}
