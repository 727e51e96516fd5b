//! The log: text or JSON, on standard output or in a file, at a level that CONFIG SET can change.
//!
//! Each event is one line, whatever a client has put into its message.

use std::fmt::{self, Write as _};
use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock};

use tracing::field::Field;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::{Writer, debug_fn};
use tracing_subscriber::fmt::writer::BoxMakeWriter;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Layer, Registry, reload};

use crate::base::lock::lock;
use crate::config::{LogFormat, LogLevel, Settings};

static FILTER: OnceLock<reload::Handle<Targets, Registry>> = OnceLock::new();

/// It is opened anew for each line, so that rotation needs no signal. When that fails, as with no
/// descriptor left, the line goes to the file that was last open.
struct LogFile {
    path: PathBuf,
    last: Mutex<File>,
}

/// Writes what could end a line, or steer a terminal, as an escape.
struct Escaping<'a, 'b>(&'a mut Writer<'b>);

/// Starts no thread.
pub fn start(settings: &Settings) -> Result<(), String> {
    let output = match settings.logfile.as_ref().map(|path| settings.dir.join(path)) {
        None => BoxMakeWriter::new(io::stdout),
        Some(path) => {
            let file = open(&path)
                .map_err(|error| format!("cannot open the logfile {}: {error}", path.display()))?;
            BoxMakeWriter::new(Arc::new(LogFile { path, last: Mutex::new(file) }))
        }
    };
    let (filter, handle) = reload::Layer::new(targets(settings.loglevel));
    let subscriber = tracing_subscriber::registry().with(filter);
    if subscriber.with(lines(settings.log_format, output)).try_init().is_ok() {
        _ = FILTER.set(handle);
    }
    Ok(())
}

pub fn set_level(level: LogLevel) {
    if let Some(handle) = FILTER.get() {
        _ = handle.reload(targets(level));
    }
}

fn lines<S>(format: LogFormat, output: BoxMakeWriter) -> Box<dyn Layer<S> + Send + Sync>
where
    S: tracing::Subscriber + for<'a> tracing_subscriber::registry::LookupSpan<'a>,
{
    let layer = tracing_subscriber::fmt::layer().with_target(false).log_internal_errors(false);
    let layer = layer.with_writer(output);
    match format {
        LogFormat::Text => layer.fmt_fields(debug_fn(write_field).delimited(" ")).boxed(),
        LogFormat::Json => layer.json().flatten_event(true).boxed(),
    }
}

fn write_field(line: &mut Writer<'_>, field: &Field, value: &dyn fmt::Debug) -> fmt::Result {
    match field.name() {
        "message" => write!(Escaping(line), "{value:?}"),
        name => write!(Escaping(line), "{name}={value:?}"),
    }
}

fn targets(level: LogLevel) -> Targets {
    let level = match level {
        LogLevel::Debug => LevelFilter::TRACE,
        LogLevel::Verbose => LevelFilter::DEBUG,
        LogLevel::Notice => LevelFilter::INFO,
        LogLevel::Warning => LevelFilter::WARN,
        LogLevel::Nothing => LevelFilter::OFF,
    };
    Targets::new().with_target("slotwise", level).with_default(level.min(LevelFilter::ERROR))
}

fn open(path: &Path) -> io::Result<File> {
    OpenOptions::new().append(true).create(true).open(path)
}

impl Write for &LogFile {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let mut file = lock(&self.last);
        if let Ok(present) = open(&self.path) {
            *file = present;
        }
        file.write_all(line).map(|()| line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl fmt::Write for Escaping<'_, '_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        text.chars().try_for_each(|character| {
            let breaks_or_reorders =
                matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
            if character.is_control() || breaks_or_reorders {
                write!(self.0, "{}", character.escape_default())
            } else {
                self.0.write_char(character)
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn logged(format: LogFormat) -> String {
        let file = tempfile::NamedTempFile::new().unwrap();
        let output = BoxMakeWriter::new(Arc::new(file.reopen().unwrap()));
        let subscriber = tracing_subscriber::registry().with(lines(format, output));
        let text = "é\r\n\x1b[2J\"";
        tracing::subscriber::with_default(subscriber, || tracing::warn!(name = %text, "a {text}"));
        std::fs::read_to_string(file).unwrap()
    }

    #[test]
    fn no_text_can_begin_a_line_of_its_own() {
        let text = logged(LogFormat::Text);
        let end = r#" WARN a é\r\n\u{1b}[2J" name=é\r\n\u{1b}[2J""#;
        assert!(text.ends_with(&format!("{end}\n")), "{text}");
        let json = logged(LogFormat::Json);
        assert!(json.contains(r#""level":"WARN","message":"a é\r\n\u001b[2J\"""#), "{json}");
        assert_eq!((text.lines().count(), json.lines().count()), (1, 1));
    }
}
