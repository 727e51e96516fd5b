//! The thread that serves `metrics-port`. It never waits for one socket, so a slow client holds up
//! nobody.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::Arc;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};

use super::listeners::{Listener, Listeners};
use crate::base::helper;
use crate::base::limits::{MAX_METRICS_CONNECTIONS, METRICS_EXCHANGE_TIME};
use crate::config::Settings;
use crate::metrics;
use crate::server::Server;
use crate::server::outbound::is_passing;

/// Follows an error that may last, such as having no descriptor left.
const RETRY_PAUSE: Duration = Duration::from_millis(20);

struct Port {
    server: Arc<Server>,
    listeners: Arc<Listeners>,
    /// The oldest first.
    exchanges: VecDeque<Exchange>,
}

/// One connection, which carries one request.
struct Exchange {
    stream: TcpStream,
    deadline: Instant,
    stage: Stage,
}

enum Stage {
    Reading(Vec<u8>),
    Writing {
        response: Vec<u8>,
        sent: usize,
    },
    /// Closing with input unread would reset the connection, and the response could be lost.
    AwaitingClose,
}

/// Does nothing if the port is off. The thread ends with the process.
pub fn start(
    server: &Arc<Server>,
    listeners: &Arc<Listeners>,
    settings: &Settings,
) -> Result<(), String> {
    if settings.metrics_port == 0 {
        return Ok(());
    }
    for address in listeners.for_metrics().iter().filter_map(|listener| listener.address) {
        tracing::info!("Serving /metrics and /health on http://{address}");
    }
    let (server, listeners) = (Arc::clone(server), Arc::clone(listeners));
    let port = Port { server, listeners, exchanges: VecDeque::new() };
    helper::spawn("metrics", move || port.serve())
        .map_err(|error| format!("cannot serve metrics: {error}"))
}

impl Port {
    fn serve(mut self) {
        loop {
            if let Err(error) = self.pass() {
                tracing::debug!("metrics-port pauses: {error}");
                std::thread::sleep(RETRY_PAUSE);
            }
        }
    }

    fn pass(&mut self) -> io::Result<()> {
        _ = rustix::io::read(&self.listeners.change_event, &mut [0; 8]);
        let listeners = self.listeners.for_metrics();
        let mut readiness = self.wait(&listeners)?.into_iter();
        let now = Instant::now();
        self.exchanges.retain_mut(|exchange| {
            let is_ready = readiness.next() == Some(true);
            now < exchange.deadline && (!is_ready || exchange.advance(&self.server))
        });
        for (listener, _) in listeners.iter().zip(readiness).filter(|(_, is_ready)| *is_ready) {
            listener.socket.set_nonblocking(true)?;
            let stream = match listener.socket.accept() {
                Err(error) if error.kind() == ErrorKind::WouldBlock => continue,
                accepted => accepted?.0.into(),
            };
            if self.exchanges.len() == MAX_METRICS_CONNECTIONS {
                self.exchanges.pop_front();
            }
            self.exchanges.push_back(Exchange::new(stream)?);
        }
        Ok(())
    }

    /// Says which of the exchanges, and then of the listeners, are ready. A change of the
    /// listeners ends the wait too.
    fn wait(&self, listeners: &[Arc<Listener>]) -> io::Result<Vec<bool>> {
        let exchanges = self.exchanges.iter().map(Exchange::interest);
        let listeners = listeners.iter().map(|one| PollFd::new(&one.socket, PollFlags::IN));
        let change = PollFd::new(&self.listeners.change_event, PollFlags::IN);
        let mut sockets: Vec<_> = exchanges.chain(listeners).chain([change]).collect();
        let timeout = self.exchanges.front().and_then(|oldest| {
            Timespec::try_from(oldest.deadline.saturating_duration_since(Instant::now())).ok()
        });
        poll(&mut sockets, timeout.as_ref())?;
        Ok(sockets.iter().map(|socket| !socket.revents().is_empty()).collect())
    }
}

impl Exchange {
    fn new(stream: TcpStream) -> io::Result<Self> {
        stream.set_nonblocking(true)?;
        let deadline = Instant::now() + METRICS_EXCHANGE_TIME;
        Ok(Self { stream, deadline, stage: Stage::Reading(Vec::new()) })
    }

    fn interest(&self) -> PollFd<'_> {
        let is_writing = matches!(self.stage, Stage::Writing { .. });
        PollFd::new(&self.stream, if is_writing { PollFlags::OUT } else { PollFlags::IN })
    }

    /// Says whether the connection stays open.
    fn advance(&mut self, server: &Server) -> bool {
        match self.transfer(server) {
            Ok(len) => len > 0,
            Err(error) => is_passing(&error),
        }
    }

    /// One read or one write, and its length.
    fn transfer(&mut self, server: &Server) -> io::Result<usize> {
        let mut buffer = [0; 4096];
        match &mut self.stage {
            Stage::Reading(input) => {
                let len = self.stream.read(&mut buffer)?;
                input.extend_from_slice(&buffer[..len]);
                if let Some(response) = metrics::answer(server, input) {
                    self.stage = Stage::Writing { response, sent: 0 };
                }
                Ok(len)
            }
            Stage::Writing { response, sent } => {
                let len = self.stream.write(&response[*sent..])?;
                *sent += len;
                if *sent == response.len() {
                    self.stream.shutdown(Shutdown::Write)?;
                    self.stage = Stage::AwaitingClose;
                }
                Ok(len)
            }
            Stage::AwaitingClose => self.stream.read(&mut buffer),
        }
    }
}
