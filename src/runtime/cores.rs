//! Starts the cores' threads, each with its CPU, its executor and its event loop.

use std::io;
use std::sync::{Arc, mpsc};
use std::thread;

use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

use super::doorbell::Doorbell;
use super::epoll::Epoll;
use super::event_loop::EventLoop;
use super::executor::new_executor;
use super::listeners::Listeners;
use super::mesh::Mesh;
use super::ring::Ring;
use super::transport::Transport;
use crate::base::shard_set::ShardId;
use crate::client::Worker;
use crate::config::MultiplexingApi;
use crate::server::Server;

const STACK_BYTES: usize = 8 << 20;

/// All that a core's thread starts with.
struct Launch {
    server: Arc<Server>,
    id: ShardId,
    cpu: Option<usize>,
    mesh: Mesh,
    doorbell: Arc<Doorbell>,
    listeners: Arc<Listeners>,
    may_unregister: bool,
}

/// No core serves a client before all have started. They start in turn, so that only one at a time
/// has glommio's buffers locked.
pub fn start(
    server: &Arc<Server>,
    listeners: &Arc<Listeners>,
    doorbells: &[Arc<Doorbell>],
    cpus: &[usize],
    may_unregister: bool,
) -> io::Result<Vec<thread::JoinHandle<()>>> {
    let (mut cores, mut starters) = (Vec::new(), Vec::new());
    for (index, mesh) in Mesh::connect(doorbells).into_iter().enumerate() {
        let launch = Launch {
            server: Arc::clone(server),
            id: ShardId::new(index),
            cpu: cpus.get(index).copied(),
            mesh,
            doorbell: Arc::clone(&doorbells[index]),
            listeners: Arc::clone(listeners),
            may_unregister,
        };
        let ((report, reports), (starter, start)) = (mpsc::channel(), mpsc::channel());
        let builder = thread::Builder::new().name(format!("shard-{index}")).stack_size(STACK_BYTES);
        cores.push(builder.spawn(move || {
            if let Err(error) = launch.run(|| report.send(Ok(())).is_ok() && start.recv().is_ok()) {
                _ = report.send(Err(error));
            }
        })?);
        reports.recv().map_err(io::Error::other)??;
        starters.push(starter);
    }
    starters.iter().for_each(|starter| _ = starter.send(()));
    Ok(cores)
}

impl Launch {
    fn run(self, may_start: impl FnOnce() -> bool) -> io::Result<()> {
        // glommio's own placement counts the machine's CPUs, not those that the process may use.
        if let Some(cpu) = self.cpu {
            let mut only = CpuSet::new();
            only.set(cpu);
            sched_setaffinity(None, &only)?;
        }
        let executor = new_executor(self.may_unregister)?;
        match self.server.shards.copy_settings().multiplexing_api {
            MultiplexingApi::IoUring => executor.run(self.serve::<Ring>(may_start)),
            MultiplexingApi::Epoll => executor.run(self.serve::<Epoll>(may_start)),
        }
    }

    async fn serve<T: Transport>(self, may_start: impl FnOnce() -> bool) -> io::Result<()> {
        let worker = Worker::new(Arc::clone(&self.server), self.id);
        let event_loop =
            EventLoop::<T>::new(self.server, worker, self.mesh, self.doorbell, self.listeners)?;
        if may_start() {
            event_loop.run().await;
        }
        Ok(())
    }
}

/// A CPU for each shard, or none if the process may not use that many.
pub fn cpus_for(shards: usize) -> Vec<usize> {
    let Ok(allowed) = sched_getaffinity(None) else { return Vec::new() };
    let cpus: Vec<_> =
        (0..CpuSet::MAX_CPU).filter(|&cpu| allowed.is_set(cpu)).take(shards).collect();
    if cpus.len() == shards { cpus } else { Vec::new() }
}
