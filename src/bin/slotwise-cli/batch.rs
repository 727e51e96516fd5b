//! Commands from the arguments or a pipe. A lost connection or a bad line ends the run.

use std::io::{self, BufRead, Read};
use std::time::Duration;

use crate::failure::{Failure, Result};
use crate::limits::INPUT_BYTES;
use crate::output::Output;
use crate::request::Request;
use crate::session::Session;

pub struct Batch {
    /// If it is empty, the commands are the lines of the standard input.
    pub command: Request,
    pub appends_input: bool,
    /// `None` is for ever.
    pub runs: Option<u64>,
    pub interval: Duration,
    pub stops_at_error: bool,
}

impl Batch {
    pub fn run(&self, session: &mut Session, output: &mut Output) -> Result {
        let requests: Box<dyn Iterator<Item = Result<Request>>> = if self.command.is_empty() {
            Box::new(piped_requests())
        } else {
            let mut command = self.command.clone();
            if self.appends_input {
                command.words.push(read_input(|input, bytes| input.read_to_end(bytes))?);
            }
            Box::new((0..self.runs.unwrap_or(u64::MAX)).map(move |_| Ok(command.clone())))
        };
        for (index, request) in requests.enumerate() {
            if index > 0 {
                std::thread::sleep(self.interval);
            }
            session.run(&request?, output)?;
            if self.stops_at_error && output.has_shown_error() {
                break;
            }
        }
        Ok(())
    }
}

fn piped_requests() -> impl Iterator<Item = Result<Request>> {
    let requests = (1_u64..).map_while(|number| {
        let request = match read_input(|input, line| input.read_until(b'\n', line)) {
            Ok(line) if line.is_empty() => return None,
            line => line.and_then(|line| Request::parse(&line)),
        };
        Some(request.map_err(|failure| Failure::Usage(format!("line {number}: {failure}"))))
    });
    requests.filter(|request| !request.as_ref().is_ok_and(Request::is_empty)).take_while(
        |request| !request.as_ref().is_ok_and(|request| request.is_any(&["quit", "exit"])),
    )
}

fn read_input(
    read: impl FnOnce(&mut dyn BufRead, &mut Vec<u8>) -> io::Result<usize>,
) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    match read(&mut io::stdin().lock().take(INPUT_BYTES + 1), &mut bytes) {
        Ok(length) if length as u64 <= INPUT_BYTES => Ok(bytes),
        Ok(_) => Err(Failure::Usage(format!("the input is over {INPUT_BYTES} bytes"))),
        Err(error) => Err(Failure::Usage(format!("cannot read the input: {error}"))),
    }
}
