//! Files and flags, from the command line's words to the settings.

mod flags;
mod redis_format;
mod rewrite;
mod toml_format;

use std::ffi::OsString;
use std::fs;
use std::path::PathBuf;

use super::{Invocation, Settings, StartError, from_command_line};

/// Files for a test. In their text, in command lines and in messages, `@` stands for the folder.
struct Folder(tempfile::TempDir);

impl Folder {
    fn with(files: &[(&str, &str)]) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        for (name, text) in files {
            fs::create_dir_all(folder.path(name).parent().unwrap()).unwrap();
            fs::write(folder.path(name), text.replace("@/", &folder.prefix())).unwrap();
        }
        folder
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().canonicalize().unwrap().join(name)
    }

    fn prefix(&self) -> String {
        self.path("").display().to_string()
    }

    fn text(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap().replace(&self.prefix(), "@/")
    }

    fn start(&self, line: &str) -> Result<Invocation, String> {
        start(&line.replace("@/", &self.prefix()), "")
            .map_err(|error| error.to_string().replace(&self.prefix(), "@/"))
    }

    fn settings(&self, line: &str) -> Settings {
        self.start(line).unwrap().settings
    }
}

fn start(line: &str, input: &str) -> Result<Invocation, StartError> {
    let mut words = vec![OsString::from("slotwise")];
    let add = |word: &[u8]| words.push(str::from_utf8(word).unwrap().into());
    crate::base::words::split(line.as_bytes(), add).unwrap();
    from_command_line(words, input.as_bytes())
}

/// The settings that a file of this name and text gives, with no trace of where it was.
fn parse(name: &str, text: &str) -> Result<Settings, String> {
    let invocation = Folder::with(&[(name, text)]).start(&format!("@/{name}"))?;
    Ok(Settings { config_file: None, ..invocation.settings })
}

fn shown(settings: &Settings, name: &str) -> String {
    settings.get_matching(&[name.as_bytes()]).remove(0).1
}
