//! Threads, sockets, timers and signals. Nothing else knows of them, or of glommio.

mod buffers;
mod crowd;
mod doorbell;
mod epoll;
mod event_loop;
mod executor;
mod huge_pages;
mod listen;
mod logging;
mod mesh;
mod metrics_port;
mod probe;
mod ring;
mod sockets;
mod start;
mod transport;
mod unix_socket;

use std::io::Write;
use std::process::ExitCode;

use crate::config::{self, StartError};

/// Runs the server with the process's command line, until it is told to stop.
pub fn run_server() -> ExitCode {
    crate::base::pages::start_keeper();
    let settings = config::from_command_line(std::env::args_os());
    match settings.and_then(|settings| start::serve(settings).map_err(StartError::Failure)) {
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
