//! `slotwise-cli`, the command-line client. It shares no code with the server.
//!
//! | module | its one job |
//! |---|---|
//! | `limits`, `failure` | the bounds on input; what can go wrong, and its exit status |
//! | `request`, `reply` | a command's words and their quoting; RESP2 and RESP3 as values |
//! | `terminal` | Ctrl-C, and reading a password |
//! | `socket`, `tls`, `connection` | one link to one server, which knows no command |
//! | `state`, `session` | what commands have made of the link, and restoring that on a new one |
//! | `redirect` | where a cluster node says that a command belongs |
//! | `format`, `output` | replies as text, and where it goes |
//! | `url`, `options` | the command line |
//! | `syntax`, `manual` | hints, completion and help, from COMMAND DOCS |
//! | `history`, `repl`, `batch` | commands from a person, and from arguments or a pipe |

mod batch;
mod connection;
mod failure;
mod format;
mod history;
mod limits;
mod manual;
mod options;
mod output;
mod redirect;
mod repl;
mod reply;
mod request;
mod session;
mod socket;
mod state;
mod syntax;
mod terminal;
mod tls;
mod url;

use std::io::{IsTerminal, stdin};
use std::process::ExitCode;

use crate::failure::Result;
use crate::options::Options;
use crate::output::Output;
use crate::session::Session;

fn main() -> ExitCode {
    run().unwrap_or_else(|failure| {
        failure.report();
        failure.status()
    })
}

fn run() -> Result<ExitCode> {
    let mut options = Options::parse(std::env::args_os())?;
    if options.asks_password {
        options.login.password = Some(terminal::read_password()?);
    }
    let tls = options.tls.as_ref().map(tls::Connector::new).transpose()?;
    let mut session = Session::new(options.address, tls, options.login);
    session.follows_redirects = options.follows_redirects;
    let mut output = Output::new(options.style);
    if options.batch.command.is_empty() && stdin().is_terminal() {
        repl::run(&mut session, &mut output)?;
        return Ok(ExitCode::SUCCESS);
    }
    options.batch.run(&mut session, &mut output)?;
    Ok(if output.has_shown_error() { failure::ERROR_REPLY.into() } else { ExitCode::SUCCESS })
}
