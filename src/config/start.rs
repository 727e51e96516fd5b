//! Setting values before the server runs, with messages meant for the person who starts it.

use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use super::Settings;
use super::kind::Refusal;
use super::table::Setting;

/// Why the command line does not lead to a running server. The text has no final newline.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum StartError {
    /// The help or the version was asked for: print it to standard output and exit with 0.
    #[error("{0}")]
    Information(String),
    /// Print it to standard error and exit with 1.
    #[error("{0}")]
    Failure(String),
}

/// The Jaro-Winkler similarity below which a suggestion is more likely to mislead than to help.
const LEAST_SIMILARITY: f64 = 0.8;

impl Settings {
    /// Sets any setting, even one that CONFIG SET may not.
    #[cfg(test)]
    pub fn set_at_start(&mut self, name: &str, value: &str) -> Result<(), StartError> {
        let (setting, _) = Setting::find(tidy(name).as_bytes()).expect("a known setting");
        assign(self, setting, value).map_err(StartError::Failure)
    }
}

/// The working directory as of the first call, which comes before the server moves into `dir`.
pub fn start_directory() -> &'static Path {
    static PATH: LazyLock<PathBuf> =
        LazyLock::new(|| std::env::current_dir().unwrap_or_else(|_| PathBuf::from(".")));
    &PATH
}

pub fn assign(settings: &mut Settings, setting: &Setting, value: &str) -> Result<(), String> {
    setting.set(settings, value).map_err(|refusal| match refusal {
        _ if setting.name.ends_with("pass") => cannot_be(setting, "the given password"),
        Refusal::NotAllowed(_) => cannot_be(setting, &format!("{value:?}")),
        Refusal::Because(reason) => cannot_be(setting, &format!("{value:?}: {reason}")),
    })
}

pub fn cannot_be(setting: &Setting, what: &str) -> String {
    format!("{} cannot be {what}; it takes {}", setting.name, setting.syntax.allowed)
}

/// The known name that a mistyped one most resembles, if any does.
pub fn nearest<'a>(name: &str, known: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let name = tidy(name);
    known
        .filter(|known| strsim::jaro_winkler(&name, known) >= LEAST_SIMILARITY)
        .min_by_key(|known| strsim::damerau_levenshtein(&name, known))
}

/// Letter case makes no difference to a name, and nor do underscores for hyphens.
pub fn tidy(name: &str) -> String {
    name.to_ascii_lowercase().replace('_', "-")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn failure(name: &str, value: &str) -> String {
        let mut settings = Settings::default();
        let error = settings.set_at_start(name, value).unwrap_err();
        assert_eq!(settings, Settings::default());
        error.to_string()
    }

    #[test]
    fn a_mistyped_name_gets_the_nearest_one() {
        for (name, meant) in [
            ("prot", "port"),
            ("shard", "shards"),
            ("max-memory", "maxmemory"),
            ("MAXMEMORY_POLCY", "maxmemory-policy"),
            ("key-limit", "keys-limit"),
        ] {
            assert_eq!(nearest(name, Setting::spellings().map(|(_, known)| known)), Some(meant));
        }
        assert_eq!(nearest("zebra", Setting::spellings().map(|(_, known)| known)), None);
    }

    #[test]
    fn a_bad_value_gets_the_allowed_ones_and_any_further_cause() {
        assert_eq!(
            failure("port", "-1"),
            "port cannot be \"-1\"; it takes an integer from 0 to 65535"
        );
        assert_eq!(
            failure("aof-use-rdb-preamble", "no"),
            "aof-use-rdb-preamble cannot be \"no\": the base is always a snapshot; it takes only yes"
        );
        assert!(failure("default-ttl", "36526d").contains("from 1ms to 36525d"));
    }
}
