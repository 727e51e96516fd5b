//! The cores' threads, their sockets, timers and signals. Nothing else knows of glommio or io_uring.
//!
//! `start` brings the parts up. Each core then runs an `event_loop`, which gives its worker bytes from
//! `sockets` and other cores' batches from the `mesh`.

mod acceptor;
mod buffers;
mod bus;
mod cores;
mod crowd;
mod doorbell;
mod epoll;
mod event_loop;
mod executor;
mod gathering;
mod huge_pages;
mod listen;
mod listeners;
mod logging;
mod machine;
mod master_link;
mod mesh;
mod metrics_port;
mod probe;
mod ring;
mod service;
mod sockets;
mod start;
mod transport;
mod unix_socket;

use std::io::Write;
use std::process::ExitCode;

use self::huge_pages::HugePages;
use self::service::{Role, Service};
use crate::config::{self, Invocation, StartError};

/// Runs the server with the process's command line, until it is told to stop.
pub fn run_server() -> ExitCode {
    HugePages::withhold();
    crate::base::memory::spare_addresses();
    match config::from_command_line(std::env::args_os(), std::io::stdin()).and_then(act) {
        Ok(()) => ExitCode::SUCCESS,
        Err(StartError::Information(text)) => {
            // A reader that has gone, as in `--help | head`, is no failure.
            _ = writeln!(std::io::stdout(), "{text}");
            ExitCode::SUCCESS
        }
        Err(StartError::Failure(text)) => {
            _ = writeln!(std::io::stderr(), "slotwise: {text}");
            ExitCode::FAILURE
        }
    }
}

fn act(invocation: Invocation) -> Result<(), StartError> {
    if !invocation.only_checks {
        return run(invocation).map_err(StartError::Failure);
    }
    check_named_files(&invocation.settings).map_err(StartError::Failure)?;
    let warnings = invocation.warnings.iter().map(|warning| format!("{warning}\n"));
    Err(StartError::Information(warnings.collect::<String>() + "The configuration is valid"))
}

fn check_named_files(settings: &config::Settings) -> Result<(), String> {
    crate::server::TlsTerms::read(settings)?;
    if settings.cluster_enabled == config::ClusterMode::Yes {
        bus::check(settings)?;
    }
    let users = crate::command::configured_users(settings);
    users.map(drop).map_err(|cause| format!("cannot load the users: {cause}"))
}

fn run(Invocation { settings, warnings, .. }: Invocation) -> Result<(), String> {
    // As in Redis, the relative paths of other settings start from here.
    std::env::set_current_dir(&settings.dir)
        .map_err(|error| format!("cannot use dir {}: {error}", settings.dir.display()))?;
    logging::start(&settings)?;
    warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    let Role::Server(mut service) = Service::begin(&settings)? else { return Ok(()) };
    // The first thread, which a fork would have lost.
    crate::base::pages::start_keeper();
    let has_logfile = settings.logfile.is_some();
    let result = start::serve(settings, &mut service);
    if has_logfile && let Err(cause) = &result {
        tracing::error!("{cause}");
    }
    service.end(result.as_ref().err().map(String::as_str));
    result
}
