//! `slotwise-cli` without a terminal. `tests/interop` has its prompt.

mod commands;
mod connections;

use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

/// A running client, whose three streams are pipes.
pub struct Cli {
    process: Child,
    output: Option<BufReader<ChildStdout>>,
}

#[derive(Debug)]
pub struct Outcome {
    status: i32,
    output: String,
    errors: String,
}

/// The arguments are between spaces.
pub fn command(arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_slotwise-cli"));
    command.args(arguments.split_whitespace()).env_remove("REDISCLI_AUTH");
    command
}

pub fn run(port: u16, arguments: &str, input: &str) -> Outcome {
    let mut cli = Cli::start(port, arguments);
    cli.write(input);
    cli.finish()
}

impl Cli {
    pub fn start(port: u16, arguments: &str) -> Self {
        Self::spawn(&mut command(&format!("-p {port} {arguments}")))
    }

    pub fn spawn(command: &mut Command) -> Self {
        let command = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut process = command.spawn().unwrap();
        Self { output: process.stdout.take().map(BufReader::new), process }
    }

    pub fn write(&mut self, input: &str) {
        self.process.stdin.as_mut().unwrap().write_all(input.as_bytes()).unwrap();
    }

    pub fn lines(&mut self, count: usize) -> Vec<String> {
        self.output.as_mut().unwrap().lines().take(count).map(Result::unwrap).collect()
    }

    pub fn finish(mut self) -> Outcome {
        let (mut output, mut errors) = (String::new(), String::new());
        self.process.stdin = None;
        if let Some(stream) = &mut self.output {
            stream.read_to_string(&mut output).unwrap();
        }
        self.process.stderr.as_mut().unwrap().read_to_string(&mut errors).unwrap();
        Outcome { status: self.process.wait().unwrap().code().expect(&errors), output, errors }
    }
}

impl Drop for Cli {
    fn drop(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
    }
}

impl Outcome {
    #[track_caller]
    pub fn succeeds(&self, output: &str) {
        assert_eq!((self.status, &*self.output, &*self.errors), (0, output, ""));
    }

    #[track_caller]
    pub fn fails(&self, status: i32, output: &str, cause: &str) {
        assert_eq!((self.status, &*self.output), (status, output), "{}", self.errors);
        assert!(self.errors.contains(cause), "{}", self.errors);
    }
}
