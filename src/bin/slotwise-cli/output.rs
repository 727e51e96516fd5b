//! The standard output, which gets each reply as soon as it is whole.

use std::io::{self, BufWriter, IsTerminal, Stdout, Write};

use crate::failure::{Failure, Result, note};
use crate::format;
use crate::redirect::Redirect;
use crate::reply::Reply;
use crate::request::Request;

/// Their string is text for people, which RESP2 has no way to say.
const REPORTS: &[&str] = &[
    "client info",
    "client list",
    "cluster info",
    "cluster nodes",
    "info",
    "latency doctor",
    "latency graph",
    "lolwut",
    "memory doctor",
    "memory malloc-stats",
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Style {
    Formatted,
    Raw,
}

pub struct Output {
    style: Style,
    stream: BufWriter<Stdout>,
    has_shown_error: bool,
}

impl Output {
    /// With no style, a terminal gets the formatted one.
    pub fn new(style: Option<Style>) -> Self {
        let fitting = if io::stdout().is_terminal() { Style::Formatted } else { Style::Raw };
        let stream = BufWriter::new(io::stdout());
        Self { style: style.unwrap_or(fitting), stream, has_shown_error: false }
    }

    pub fn has_shown_error(&self) -> bool {
        self.has_shown_error
    }

    pub fn answer(&mut self, request: &Request, reply: &Reply) -> Result {
        match (reply, self.style) {
            (Reply::Bulk(text), Style::Formatted) if request.is_any(REPORTS) => {
                self.line(&format::printable_lines(text))
            }
            (Reply::Bulk(text) | Reply::Verbatim(text), Style::Raw)
                if request.is_any(REPORTS) && text.ends_with(b"\n") =>
            {
                self.write(|stream| stream.write_all(text))
            }
            _ => self.reply(reply),
        }
    }

    /// A raw error goes to the standard error, since nothing would tell it from a value.
    pub fn reply(&mut self, reply: &Reply) -> Result {
        self.has_shown_error |= reply.has_error();
        match (reply, self.style) {
            (_, Style::Formatted) => self.write(|stream| format::formatted(stream, reply)),
            (Reply::Error(text), Style::Raw) => {
                note(&format::printable(text));
                Ok(())
            }
            (_, Style::Raw) => self.write(|stream| format::raw(stream, reply)),
        }
    }

    pub fn line(&mut self, text: &str) -> Result {
        self.write(|stream| writeln!(stream, "{text}"))
    }

    pub fn announce_listening(&self) {
        if self.style == Style::Formatted && io::stderr().is_terminal() {
            note("Listening. Ctrl-C stops.");
        }
    }

    pub fn announce_redirect(&self, redirect: &Redirect) {
        if self.style == Style::Formatted {
            note(&format!("Going to {} for slot {}", redirect.address, redirect.slot));
        }
    }

    fn write(&mut self, write: impl FnOnce(&mut BufWriter<Stdout>) -> io::Result<()>) -> Result {
        write(&mut self.stream).and_then(|()| self.stream.flush()).map_err(Failure::Output)
    }
}
