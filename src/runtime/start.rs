//! Checks what the server needs of the machine, starts the cores, and waits for them to stop.

use std::io;
use std::sync::{Arc, mpsc};
use std::task::Waker;
use std::thread;

use io_uring::IoUring;
use rlimit::Resource;
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;

use super::doorbell::Doorbell;
use super::epoll::Epoll;
use super::event_loop::EventLoop;
use super::executor::new_executor;
use super::listeners::Listeners;
use super::mesh::Mesh;
use super::ring::Ring;
use super::service::Service;
use super::transport::Transport;
use super::{listen, probe};
use crate::base::helper;
use crate::base::shard_set::ShardId;
use crate::client::{self, Worker};
use crate::config::{MultiplexingApi, Settings};
use crate::keyspace::Keyspace;
use crate::server::{Server, fit_file_limit};
use crate::storage::Source;

/// glommio refuses to start with less.
const MIN_MEMLOCK: u64 = 512 * 1024;
const STACK_BYTES: usize = 8 << 20;

/// All that a core's thread starts with.
struct Launch {
    server: Arc<Server>,
    id: ShardId,
    cpu: Option<usize>,
    mesh: Mesh,
    doorbell: Arc<Doorbell>,
    listeners: Arc<Listeners>,
    api: MultiplexingApi,
    may_unregister: bool,
}

/// The error is one message with the cause and the cure.
pub fn serve(mut settings: Settings, service: &mut Service) -> Result<(), String> {
    abort_on_panic(settings.logfile.is_some());
    check_memlock()?;
    let plain_ring = IoUring::new(1).map_err(|error| explain(&error))?;
    // Kernels without this feature make unregistering wait until the ring has nothing under way.
    let may_unregister = plain_ring.params().is_feature_resource_tagging();
    fit_clients(&mut settings)?;
    let tls_terms = crate::server::TlsTerms::read(&settings)?;
    let (listeners, socket_file) = Listeners::open(&settings)?;
    let (bus, membership) = super::bus::Prepared::new(&mut settings)?.unzip();
    fit_api(&mut settings, plain_ring);
    // With a handler, passing the limit on a file's size is an error of the write, not the end.
    // Nor is a terminal's closing, or the signal that a script sends after rotating logs.
    for signal in [SIGXFSZ, SIGHUP] {
        signal_hook::flag::register(signal, Arc::default()).map_err(|error| explain(&error))?;
    }
    let signals = Signals::new([SIGTERM, SIGINT]).map_err(|error| explain(&error))?;
    let doorbells = (0..settings.shards).map(|_| Doorbell::new().map(Arc::new));
    let doorbells = doorbells.collect::<io::Result<Vec<_>>>().map_err(|error| explain(&error))?;
    let wakers = doorbells.iter().cloned().map(Waker::from).collect();
    let server = Server::new(settings.clone(), wakers, listen::has_hung_up);
    server.tls.adopt(tls_terms);
    membership.into_iter().for_each(|membership| _ = server.membership.set(membership));
    _ = server.listening.set(listeners.clone());
    crate::command::load_users(&server, &settings)
        .map_err(|cause| format!("cannot load the users: {cause}"))?;
    let source = server.storage.prepare(&settings).map_err(|error| explain_files(&error))?;
    super::metrics_port::start(&server, &listeners, &settings)?;
    let cpus = cpus_for(settings.shards);
    let launches = Mesh::connect(&doorbells).into_iter().enumerate().map(|(index, mesh)| Launch {
        server: Arc::clone(&server),
        id: ShardId::new(index),
        cpu: cpus.get(index).copied(),
        mesh,
        doorbell: Arc::clone(&doorbells[index]),
        listeners: Arc::clone(&listeners),
        api: settings.multiplexing_api,
        may_unregister,
    });
    let cores = start_cores(launches).map_err(|error| explain(&error))?;
    log_settings(&settings, &cpus);
    stop_on_signal(signals, Arc::clone(&server)).map_err(|error| explain(&error))?;
    super::master_link::start(&server).map_err(|error| explain(&error))?;
    // Tools that start Redis wait for these words, or for those below.
    tracing::info!("Server initialized");
    service.report_loading(&settings);
    let loaded = source.map_or(Ok(()), |source| load(&server, &source));
    let loaded = loaded
        .and_then(|()| bus.map_or(Ok(()), |bus| bus.start(&server)).inspect_err(|_| server.stop()));
    if !server.is_stopping() {
        let mut addresses = listeners.describe();
        addresses.extend(socket_file.iter().map(|file| file.path.display().to_string()));
        tracing::info!("Ready to accept connections on {}", addresses.join(", "));
        service.report_ready();
    }
    cores.into_iter().for_each(|core| _ = core.join());
    service.report_stopping();
    listeners.stop_for_clients();
    let result = loaded.and_then(|()| close_files(&server));
    // The process is about to end, and freeing the data key by key would only delay that.
    std::mem::forget(server);
    result.inspect(|()| tracing::info!("Stopped"))
}

/// A failure stops the cores.
fn load(server: &Server, source: &Source) -> Result<(), String> {
    match client::load(server, source) {
        Ok(()) => {
            tracing::info!("DB loaded: {:.3} seconds", server.started.elapsed().as_secs_f64())
        }
        Err(_) if server.is_stopping() => {}
        Err(cause) => {
            server.stop();
            return Err(format!("cannot load {cause}"));
        }
    }
    Ok(())
}

/// The cores have ended, so every latch is free.
fn close_files(server: &Server) -> Result<(), String> {
    let mut keyspace = Keyspace::new(Arc::clone(&server.shards), ShardId::new(0));
    assert!(keyspace.acquire(server.shards.all()), "a latch that outlived its core");
    server
        .close_files(&mut keyspace)
        .map_err(|error| format!("the last writes may be lost: {error}"))
}

fn explain_files(error: &io::Error) -> String {
    match error.kind() {
        io::ErrorKind::ResourceBusy => format!("{error}. Stop that one, or choose another --dir"),
        _ => format!("cannot load {error}"),
    }
}

/// No core serves a client before all have started. They start in turn, so that only one at a time
/// has glommio's buffers locked.
fn start_cores(launches: impl Iterator<Item = Launch>) -> io::Result<Vec<thread::JoinHandle<()>>> {
    let (mut cores, mut starters) = (Vec::new(), Vec::new());
    for launch in launches {
        let ((report, reports), (starter, start)) = (mpsc::channel(), mpsc::channel());
        let name = format!("shard-{}", launch.id.index());
        let builder = thread::Builder::new().name(name).stack_size(STACK_BYTES);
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
        match self.api {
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
fn cpus_for(shards: usize) -> Vec<usize> {
    let Ok(allowed) = sched_getaffinity(None) else { return Vec::new() };
    let cpus: Vec<_> =
        (0..CpuSet::MAX_CPU).filter(|&cpu| allowed.is_set(cpu)).take(shards).collect();
    if cpus.len() == shards { cpus } else { Vec::new() }
}

/// A core that died alone would leave its shard's clients waiting for ever.
fn abort_on_panic(has_logfile: bool) {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        if has_logfile {
            tracing::error!("{panic}");
        }
        std::process::abort();
    }));
}

fn stop_on_signal(mut signals: Signals, server: Arc<Server>) -> io::Result<()> {
    let watch = move || {
        for signal in signals.forever() {
            let settings = server.shards.copy_settings();
            let (name, options) = match signal {
                SIGINT => ("SIGINT", settings.shutdown_on_sigint),
                _ => ("SIGTERM", settings.shutdown_on_sigterm),
            };
            tracing::info!("Received {name}; finishing the commands in flight");
            server.request_shutdown(options);
        }
    };
    helper::spawn("signals", watch)
}

fn check_memlock() -> Result<(), String> {
    let Ok((_, most)) = Resource::MEMLOCK.get() else { return Ok(()) };
    _ = Resource::MEMLOCK.set(most, most);
    if most >= MIN_MEMLOCK {
        return Ok(());
    }
    let kibibytes = most / 1024;
    Err(format!(
        "the memlock limit is {kibibytes} KiB, and io_uring needs at least 512. {RAISE_MEMLOCK}"
    ))
}

const RAISE_MEMLOCK: &str = "Raise it with `ulimit -l unlimited`, systemd's `LimitMEMLOCK=infinity` \
    or Docker's `--ulimit memlock=-1`";

fn fit_api(settings: &mut Settings, plain_ring: IoUring) {
    if settings.multiplexing_api == MultiplexingApi::Epoll {
        return tracing::info!("Sockets use epoll, as multiplexing-api asks");
    }
    let missing = probe::missing_features(&plain_ring);
    if !missing.is_empty() {
        tracing::warn!(
            "Sockets fall back to epoll, because io_uring here lacks: {}",
            missing.join(", ")
        );
        settings.multiplexing_api = MultiplexingApi::Epoll;
    }
}

fn fit_clients(settings: &mut Settings) -> Result<(), String> {
    let (wanted, fitting) =
        (settings.maxclients, fit_file_limit(settings.maxclients, settings.shards));
    if fitting == 0 {
        return Err(
            "the limit on open files leaves no room for clients. Raise it with `ulimit -n`".into(),
        );
    }
    if fitting < wanted {
        tracing::warn!(
            "maxclients is lowered from {wanted} to {fitting} to fit the limit on open files. \
             Raise that with `ulimit -n` or systemd's `LimitNOFILE`"
        );
        settings.maxclients = fitting;
    }
    Ok(())
}

fn explain(error: &io::Error) -> String {
    match error.raw_os_error() {
        Some(libc::EPERM | libc::EACCES | libc::ENOSYS) => format!(
            "io_uring is blocked or missing: {error}. Set the sysctl `kernel.io_uring_disabled` to 0; \
             in a container, use a seccomp profile that allows io_uring_setup, io_uring_enter and \
             io_uring_register, or Docker's `--security-opt seccomp=unconfined`"
        ),
        Some(libc::EINVAL) => {
            format!("this kernel's io_uring is too old: {error}. Use Linux 5.8 or later")
        }
        Some(libc::EMFILE) => format!("cannot start: {error}. Raise the limit with `ulimit -n`"),
        _ => format!(
            "cannot start the shards: {error}. The usual cause is the memlock limit, of which each \
             shard takes about 80 KiB. {RAISE_MEMLOCK}, or use fewer --shards"
        ),
    }
}

fn log_settings(settings: &Settings, cpus: &[usize]) {
    let placement =
        if cpus.is_empty() { "not pinned".into() } else { format!("pinned to CPUs {cpus:?}") };
    tracing::info!(
        "Slotwise {}: {} shards, {placement}, PID: {}",
        env!("CARGO_PKG_VERSION"),
        settings.shards,
        std::process::id()
    );
    let limit = |value: usize| if value == 0 { "none".into() } else { value.to_string() };
    tracing::info!(
        "Limits: maxclients {}, maxmemory {}, keys-limit {}",
        settings.maxclients,
        limit(settings.maxmemory),
        limit(settings.keys_limit),
    );
}
