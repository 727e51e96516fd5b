//! A server's life: the order in which its parts start, and what follows when the cores have stopped.

use std::io;
use std::sync::Arc;
use std::task::Waker;

use io_uring::IoUring;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;

use super::doorbell::Doorbell;
use super::listeners::Listeners;
use super::machine::{check_memlock, explain, fit_api, fit_clients};
use super::service::Service;
use super::{bus, cores, master_link, metrics_port, sockets};
use crate::base::helper;
use crate::base::memory::within_cap;
use crate::base::shard_set::ShardId;
use crate::config::Settings;
use crate::keyspace::Keyspace;
use crate::server::{Server, TlsTerms, VERSION};
use crate::storage::Source;
use crate::{client, command};

/// The error is one message with the cause and the cure.
pub fn serve(mut settings: Settings, service: &mut Service) -> Result<(), String> {
    abort_on_panic(settings.logfile.is_some());
    check_memlock()?;
    let plain_ring = IoUring::new(1).map_err(explain)?;
    // Kernels without this feature make unregistering wait until the ring has nothing under way.
    let may_unregister = plain_ring.params().is_feature_resource_tagging();
    fit_clients(&mut settings)?;
    let tls_terms = TlsTerms::read(&settings)?;
    let (listeners, socket_file) = Listeners::open(&settings)?;
    let (bus, membership) = bus::Prepared::new(&mut settings)?.unzip();
    fit_api(&mut settings, plain_ring);
    let signals = catch_signals().map_err(explain)?;
    let doorbells = (0..settings.shards).map(|_| Doorbell::new().map(Arc::new));
    let doorbells = doorbells.collect::<io::Result<Vec<_>>>().map_err(explain)?;
    let wakers = doorbells.iter().cloned().map(Waker::from).collect();
    let server = Server::new(settings.clone(), wakers, sockets::has_hung_up);
    server.tls.adopt(tls_terms);
    membership.into_iter().for_each(|membership| _ = server.membership.set(membership));
    _ = server.listening.set(listeners.clone());
    command::load_users(&server, &settings)
        .map_err(|cause| format!("cannot load the users: {cause}"))?;
    let source = server.storage.prepare(&settings).map_err(|error| explain_files(&error))?;
    metrics_port::start(&server, &listeners, &settings)?;
    let cpus = cores::cpus_for(settings.shards);
    let cores =
        cores::start(&server, &listeners, &doorbells, &cpus, may_unregister).map_err(explain)?;
    log_settings(&settings, &cpus);
    stop_on_signal(signals, Arc::clone(&server)).map_err(explain)?;
    master_link::start(&server).map_err(explain)?;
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

/// Gives those that stop the server.
fn catch_signals() -> io::Result<Signals> {
    // With a handler, passing the limit on a file's size is an error of the write, not the end.
    // Nor is a terminal's closing, or the signal that a script sends after rotating logs.
    for signal in [SIGXFSZ, SIGHUP] {
        signal_hook::flag::register(signal, Arc::default())?;
    }
    Signals::new([SIGTERM, SIGINT])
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

fn log_settings(settings: &Settings, cpus: &[usize]) {
    let placement =
        if cpus.is_empty() { "not pinned".into() } else { format!("pinned to CPUs {cpus:?}") };
    tracing::info!(
        "Slotwise {VERSION}: {} shards, {placement}, PID: {}",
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
    let script_bytes = within_cap(settings.script_memory_limit);
    if script_bytes < settings.script_memory_limit {
        tracing::info!(
            "script-memory-limit counts as {script_bytes}, to fit `ulimit -v` or `ulimit -d`"
        );
    }
}
