//! Reading a file of either format, with the files that it includes.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::directive::{Directive, Fault, INCLUDE, Source};
use super::encoding::{Undecodable, decode};
use super::{Settings, redis_format, start_directory, toml_format};
use crate::base::glob;
use crate::base::limits::{MAX_CONFIG_BYTES, MAX_INCLUDE_DEPTH, MAX_INCLUDED_FILES};

const REDIS_PORT: u16 = 6379;

/// A file's text. Every error in this module is a whole message, with the file's name and the line.
pub struct Document {
    pub path: PathBuf,
    pub text: String,
    pub format: Format,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Redis,
    Toml,
}

/// Puts the directives of included files in the place of each `include`.
#[derive(Default)]
pub struct Expansion {
    pub directives: Vec<Directive>,
    /// The files that are being read, the outermost first.
    open: Vec<PathBuf>,
    included: usize,
    /// Where a relative `include` starts. In Redis, `dir` moves that.
    directory: PathBuf,
}

impl Document {
    pub fn open(path: &Path) -> Result<Self, String> {
        Self::read(path, File::open(path).map_err(|error| unreadable(path, &error))?)
    }

    pub fn read(path: &Path, source: impl Read) -> Result<Self, String> {
        let (mut bytes, name) = (Vec::new(), path.display());
        let mut source = source.take(MAX_CONFIG_BYTES as u64 + 1);
        source.read_to_end(&mut bytes).map_err(|error| unreadable(path, &error))?;
        if bytes.len() > MAX_CONFIG_BYTES {
            return Err(format!("cannot read {name}: it is longer than {MAX_CONFIG_BYTES} bytes"));
        }
        let text = decode(&bytes).map_err(|Undecodable { line, encoding }| {
            format!("{name}:{line}: this line is not valid {encoding}; save the file as UTF-8")
        })?;
        Ok(Self { format: Format::of(path, &text), path: path.into(), text })
    }

    /// Its own directives, with each `include` as it stands.
    pub fn parse(&self) -> Result<Vec<Directive>, String> {
        let name = self.path.display().to_string();
        match self.format {
            Format::Redis => redis_format::parse(&self.text, &name),
            Format::Toml => toml_format::parse(&self.text, &name),
        }
        .map_err(|Fault { line, problem }| format!("{name}:{line}: {problem}"))
    }
}

impl Format {
    /// What holds where the main file is silent.
    pub fn defaults(self) -> Settings {
        match self {
            Self::Redis => Settings { port: REDIS_PORT, ..Settings::default() },
            Self::Toml => Settings::default(),
        }
    }

    fn of(path: &Path, text: &str) -> Self {
        let has_extension =
            |wanted| path.extension().is_some_and(|it| it.eq_ignore_ascii_case(wanted));
        let mut lines = text.lines().map(str::trim);
        let first = lines.find(|line| !line.is_empty() && !line.starts_with('#')).unwrap_or("");
        let assigns =
            first.split_once('=').is_some_and(|(name, _)| name.split_whitespace().count() == 1);
        let looks_like_toml = assigns || first.starts_with('[');
        if has_extension("toml") || !has_extension("conf") && looks_like_toml {
            Self::Toml
        } else {
            Self::Redis
        }
    }
}

impl Expansion {
    pub fn add_document(&mut self, document: &Document) -> Result<(), String> {
        let is_included = !self.open.is_empty();
        self.open.push(identity(&document.path));
        for directive in document.parse()? {
            let span = directive.span.clone().filter(|_| !is_included);
            self.add(Directive { span, ..directive })?;
        }
        self.open.pop();
        Ok(())
    }

    pub fn add(&mut self, directive: Directive) -> Result<(), String> {
        match (directive.key().as_str(), directive.words.as_slice()) {
            (INCLUDE | "user", [none]) if none.is_empty() && directive.source == Source::Toml => {}
            (INCLUDE, [pattern]) => return self.include(pattern, &directive.place),
            (INCLUDE, _) => {
                return Err(format!("{}: include takes one path or pattern", directive.place));
            }
            (key, words) => {
                if let ("dir", [directory], Source::Redis) = (key, words, directive.source) {
                    self.directory = directory.into();
                }
                self.directives.push(directive);
            }
        }
        Ok(())
    }

    fn include(&mut self, pattern: &str, place: &str) -> Result<(), String> {
        let here = |problem| format!("{place}: {problem}");
        let paths = find(start_directory().join(&self.directory), Path::new(pattern));
        for path in paths.map_err(here)? {
            self.included += 1;
            if self.open.contains(&identity(&path)) {
                return Err(here(format!("{} includes itself", path.display())));
            }
            if self.open.len() > MAX_INCLUDE_DEPTH {
                return Err(here(format!("includes nest more than {MAX_INCLUDE_DEPTH} deep")));
            }
            if self.included > MAX_INCLUDED_FILES {
                return Err(here(format!("more than {MAX_INCLUDED_FILES} files are included")));
            }
            self.add_document(&Document::open(&path).map_err(here)?)?;
        }
        Ok(())
    }
}

/// The paths that a pattern stands for, in order. As in a shell, a wildcard passes over names that
/// begin with a dot. It may match nothing, but a folder that cannot be listed is an error: the files
/// in it might have set a password.
fn find(start: PathBuf, pattern: &Path) -> Result<Vec<PathBuf>, String> {
    let (mut paths, mut has_wildcard) = (vec![start], false);
    for part in pattern {
        if !part.as_bytes().iter().any(|byte| b"*?[".contains(byte)) {
            paths.iter_mut().for_each(|path| path.push(part));
            continue;
        }
        has_wildcard = true;
        for folder in std::mem::take(&mut paths) {
            let found = list(&folder, part.as_bytes());
            paths.extend(found.map_err(|error| unreadable(&folder, &error))?);
            if paths.len() > MAX_INCLUDED_FILES {
                return Err(format!("the pattern matches more than {MAX_INCLUDED_FILES} files"));
            }
        }
    }
    paths.retain(|path| !has_wildcard || !fs::metadata(path).is_err_and(|error| is_absent(&error)));
    paths.sort();
    Ok(paths)
}

fn list(folder: &Path, pattern: &[u8]) -> io::Result<Vec<PathBuf>> {
    let entries = match fs::read_dir(folder) {
        Err(error) if is_absent(&error) => return Ok(Vec::new()),
        entries => entries?,
    };
    let mut paths = Vec::new();
    for entry in entries {
        let name = entry?.file_name();
        let is_hidden = name.as_bytes().starts_with(b".") && !pattern.starts_with(b".");
        if !is_hidden && glob::matches(pattern, name.as_bytes()) {
            paths.push(folder.join(name));
        }
    }
    Ok(paths)
}

fn is_absent(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory)
}

fn identity(path: &Path) -> PathBuf {
    fs::canonicalize(path).unwrap_or_else(|_| path.into())
}

fn unreadable(path: &Path, error: &io::Error) -> String {
    format!("cannot read {}: {error}", path.display())
}
