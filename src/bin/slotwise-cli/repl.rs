//! The prompt. Only a failure of the terminal ends it; all others are reported.

use std::borrow::Cow;
use std::path::PathBuf;

use rustyline::completion::Completer;
use rustyline::error::ReadlineError;
use rustyline::highlight::Highlighter;
use rustyline::hint::{Hint, Hinter};
use rustyline::history::FileHistory;
use rustyline::validate::Validator;
use rustyline::{CompletionType, Config, Context, Editor, Helper};

use crate::failure::{Failure, Result, note};
use crate::history;
use crate::limits::HISTORY_LINES;
use crate::manual::Manual;
use crate::output::Output;
use crate::request::Request;
use crate::session::Session;
use crate::terminal::CaughtInterrupt;

struct Repl<'a> {
    editor: Editor<Manual, FileHistory>,
    history_file: Option<PathBuf>,
    session: &'a mut Session,
    output: &'a mut Output,
}

/// A hint that the right arrow does not copy into the line.
pub struct Usage(String);

pub fn run(session: &mut Session, output: &mut Output) -> Result {
    let mut repl =
        Repl { editor: editor().map_err(unusable)?, history_file: None, session, output };
    if let Err(error) = repl.load_history() {
        note(&format!("The history will not be saved: {error}"));
    }
    repl.connect();
    loop {
        let text = match repl.editor.readline(&repl.session.prompt()) {
            Ok(text) => text,
            Err(ReadlineError::Interrupted) => continue,
            Err(ReadlineError::Eof) => return Ok(()),
            Err(ReadlineError::Io(error)) if error.kind() == std::io::ErrorKind::InvalidData => {
                note("The line is not UTF-8. Write other bytes in double quotes, as \\xNN.");
                continue;
            }
            Err(error) => return Err(unusable(error)),
        };
        // A paste may bring several lines. Those after a failure are dropped.
        for line in text.split(['\n', '\r']) {
            repl.remember(line);
            let result = match Request::parse(line.as_bytes()) {
                Ok(request) if request.is_any(&["quit", "exit"]) => return Ok(()),
                request => request.and_then(|request| repl.obey(&request)),
            };
            match result {
                Ok(()) => continue,
                Err(failure @ Failure::Output(_)) => return Err(failure),
                Err(Failure::Interrupted) => {
                    note(" Interrupted. The connection is replaced.");
                    repl.connect();
                }
                Err(failure) => failure.report(),
            }
            break;
        }
    }
}

impl Repl<'_> {
    fn obey(&mut self, request: &Request) -> Result {
        if request.is_empty() {
            Ok(())
        } else if request.is("clear") {
            self.editor.clear_screen().map_err(unusable)
        } else if request.is_any(&["help", "?"]) {
            let text = self.editor.helper().map(|manual| manual.help(&request.words[1..]));
            self.output.line(&text.unwrap_or_default())
        } else {
            let _interrupt = CaughtInterrupt::new();
            let may_gain_access =
                !self.session.is_connected() || request.is_any(&["auth", "hello"]);
            self.session.run(request, self.output)?;
            if may_gain_access {
                self.load_manual();
            }
            Ok(())
        }
    }

    fn connect(&mut self) {
        let _interrupt = CaughtInterrupt::new();
        match self.session.connect() {
            Ok(()) => self.load_manual(),
            Err(failure) => failure.report(),
        }
    }

    fn load_manual(&mut self) {
        if self.editor.helper().is_none_or(Manual::is_empty)
            && let Some(docs) = self.session.ask(&Request::new(&["COMMAND", "DOCS"]), self.output)
        {
            self.editor.set_helper(Some(Manual::read(&docs)));
        }
    }

    fn load_history(&mut self) -> rustyline::Result<()> {
        if let Some(path) = history::prepare_file()? {
            self.editor.load_history(&path)?;
            self.history_file = Some(path);
        }
        Ok(())
    }

    fn remember(&mut self, line: &str) {
        if !history::may_hold_password(line)
            && self.editor.add_history_entry(line).is_ok_and(|is_new| is_new)
            && let Some(path) = &self.history_file
            && let Err(error) = self.editor.append_history(path)
        {
            note(&format!("The history will not be saved: {error}"));
            self.history_file = None;
        }
    }
}

fn editor() -> rustyline::Result<Editor<Manual, FileHistory>> {
    let config = Config::builder().max_history_size(HISTORY_LINES)?;
    let mut editor = Editor::with_config(config.completion_type(CompletionType::List).build())?;
    editor.set_helper(Some(Manual::default()));
    Ok(editor)
}

fn unusable(error: ReadlineError) -> Failure {
    Failure::Usage(format!("cannot use the terminal: {error}"))
}

impl Helper for Manual {}

impl Validator for Manual {}

impl Completer for Manual {
    type Candidate = String;

    fn complete(
        &self,
        line: &str,
        cursor: usize,
        _: &Context,
    ) -> rustyline::Result<(usize, Vec<String>)> {
        Ok(self.complete(&line[..cursor]))
    }
}

impl Hinter for Manual {
    type Hint = Usage;

    fn hint(&self, line: &str, cursor: usize, _: &Context) -> Option<Usage> {
        self.hint(line).filter(|_| cursor == line.len()).map(Usage)
    }
}

impl Highlighter for Manual {
    fn highlight_hint<'h>(&self, hint: &'h str) -> Cow<'h, str> {
        format!("\x1b[2m{hint}\x1b[0m").into()
    }
}

impl Hint for Usage {
    fn display(&self) -> &str {
        &self.0
    }

    fn completion(&self) -> Option<&str> {
        None
    }
}
