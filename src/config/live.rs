//! CONFIG GET and CONFIG SET.

use either::Either;

use super::Settings;
use super::foreign::Foreign;
use super::table::{Access, Setting};
use crate::base::glob::matches_ignoring_case;

/// Why CONFIG SET changed nothing. It displays as Redis's reply, without the leading `ERR `.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum ChangeError {
    #[error("Unknown option or number of arguments for CONFIG SET - '{name}'")]
    Unknown { name: String },
    #[error("CONFIG SET failed (possibly related to argument '{name}') - {reason}")]
    Refused { name: String, reason: String },
}

/// The longest value that is read, and the most of an unknown name that is quoted back.
const MAX_TEXT_BYTES: usize = 4096;

impl Settings {
    /// The names and aliases that match any pattern, each once, with their values. A pattern
    /// with no wildcard is a name, and comes back in the letter case that it was asked in.
    /// Redis's other settings are among them where a value says what Slotwise does.
    pub fn get_matching(&self, patterns: &[&[u8]]) -> Vec<(String, String)> {
        let ours = Setting::spellings().map(|(setting, name)| (name, Either::Left(setting)));
        let foreign = Foreign::all()
            .filter(|foreign| Setting::find(foreign.name.as_bytes()).is_none())
            .filter_map(|foreign| Some((foreign.name, Either::Right(foreign.in_effect?))));
        let mut unmatched: Vec<_> = ours.chain(foreign).collect();
        let mut found = Vec::new();
        for &pattern in patterns {
            let is_glob = pattern.iter().any(|byte| b"*?[".contains(byte));
            unmatched.retain(|&(name, value)| {
                let shown = if is_glob {
                    let is_listed = !value.either(|setting| setting.is_hidden, |_| false);
                    (is_listed && matches_ignoring_case(pattern, name.as_bytes()))
                        .then(|| name.to_owned())
                } else {
                    pattern.eq_ignore_ascii_case(name.as_bytes()).then(|| quotable(pattern))
                };
                let Some(shown) = shown else { return true };
                found.push((shown, value.either(|setting| setting.get(self), str::to_owned)));
                false
            });
        }
        found
    }

    /// These settings with every pair applied in order. Names are checked before any value is.
    pub fn with_changes(&self, pairs: &[(&[u8], &[u8])]) -> Result<Settings, ChangeError> {
        self.change(pairs, false)
    }

    /// The same, for a client that `enable-protected-configs` trusts.
    pub fn with_trusted_changes(&self, pairs: &[(&[u8], &[u8])]) -> Result<Settings, ChangeError> {
        self.change(pairs, true)
    }

    fn change(&self, pairs: &[(&[u8], &[u8])], is_trusted: bool) -> Result<Settings, ChangeError> {
        let mut changes: Vec<(&Setting, &str, &[u8])> = Vec::new();
        for &(given, value) in pairs {
            let Some((setting, name)) = Setting::find(given) else {
                check_foreign(&quotable(given), &quotable(value))?;
                continue;
            };
            let reason = match setting.access {
                Access::Settled if setting.get(self).as_bytes() == value => continue,
                Access::Fixed | Access::Settled => "can't set immutable config",
                Access::Protected if !is_trusted => "can't set protected config",
                _ if changes.iter().any(|&(_, earlier, _)| earlier == name) => {
                    "duplicate parameter"
                }
                _ => {
                    changes.push((setting, name, value));
                    continue;
                }
            };
            return Err(ChangeError::Refused { name: quotable(given), reason: reason.into() });
        }

        let mut changed = self.clone();
        for (setting, name, value) in changes {
            let refused = |reason| ChangeError::Refused { name: name.into(), reason };
            if value.len() > MAX_TEXT_BYTES {
                return Err(refused(format!("argument is longer than {MAX_TEXT_BYTES} bytes")));
            }
            setting
                .set(&mut changed, &String::from_utf8_lossy(value))
                .map_err(|refusal| refused(refusal.to_string()))?;
        }
        Ok(changed)
    }
}

/// A setting that only Redis has can be set to what holds anyway, and to nothing else.
fn check_foreign(name: &str, value: &str) -> Result<(), ChangeError> {
    let foreign = Foreign::find(name).ok_or_else(|| ChangeError::Unknown { name: name.into() })?;
    let reason = match foreign.in_effect {
        _ if foreign.is_in_effect(value) => return Ok(()),
        Some(only) => format!("it is always '{only}' in Slotwise: {}", foreign.reason),
        None => format!("it has no effect in Slotwise: {}", foreign.reason),
    };
    Err(ChangeError::Refused { name: name.into(), reason })
}

/// A client's text, made fit for the one line of an error reply.
fn quotable(text: &[u8]) -> String {
    String::from_utf8_lossy(&text[..text.len().min(MAX_TEXT_BYTES)]).replace(['\r', '\n'], " ")
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::config::settings::TABLE;
    use crate::config::{EvictionPolicy, LogLevel};

    fn get(settings: &Settings, patterns: &str) -> String {
        let patterns: Vec<&[u8]> = patterns.split(' ').map(str::as_bytes).collect();
        let pairs = settings.get_matching(&patterns);
        pairs.iter().map(|(name, value)| format!("{name}={value}")).collect::<Vec<_>>().join(" ")
    }

    fn set(words: &str) -> Result<Settings, String> {
        let words: Vec<&[u8]> = words.split(' ').map(str::as_bytes).collect();
        let pairs: Vec<_> = words.chunks(2).map(|pair| (pair[0], pair[1])).collect();
        Settings::default().with_changes(&pairs).map_err(|error| error.to_string())
    }

    #[test]
    fn get_matches_names_aliases_and_globs_once_each() {
        for (patterns, reply) in [
            ("HZ", "HZ=10"),
            ("H[z]", "hz=10"),
            ("rdb-key-* key-load-delay", "key-load-delay=0"),
            ("import-* slaveof", "import-mode=no slaveof="),
            ("h? HZ hz", "hz=10"),
            ("hash-*-value", "hash-max-listpack-value=64 hash-max-ziplist-value=64"),
            ("eviction save", "eviction=noeviction save=3600 1 300 100 60 10000"),
            ("proto-max-bulk-len", "proto-max-bulk-len=536870912"),
            ("maxmemory_policy h\\z nothing*", ""),
        ] {
            assert_eq!(get(&Settings::default(), patterns), reply);
        }
    }

    #[test]
    fn set_applies_every_pair() {
        let settings = set("MaxMemory 1mb eviction LRU log-level warn save ").unwrap();
        assert_eq!(settings.maxmemory, 1 << 20);
        assert_eq!(settings.maxmemory_policy, Some(EvictionPolicy::AllKeysLru));
        assert_eq!(settings.loglevel, LogLevel::Warning);
        assert_eq!(get(&settings, "maxmemory-policy"), "maxmemory-policy=allkeys-lru");

        let settings = set("hash-max-ziplist-value 1 hash-max-listpack-value 2").unwrap();
        assert_eq!(settings.hash_max_listpack_value, 2);
    }

    #[test]
    fn our_own_fixed_settings_take_their_present_values_and_no_others() {
        assert_eq!(set("log-format text metrics-port 0"), Ok(Settings::default()));
        for words in ["log-format json", "databases 16"] {
            assert!(set(words).unwrap_err().ends_with("can't set immutable config"), "{words}");
        }
    }

    #[test]
    fn set_names_the_first_bad_name_or_else_the_first_bad_value() {
        for (words, name, reason) in [
            ("hz 1 HZ 2", "HZ", "duplicate parameter"),
            ("hz x DATABASES 1 foo 1", "DATABASES", "can't set immutable config"),
            ("dir .", "dir", "can't set protected config"),
            ("timeout 1 HZ 05", "hz", "argument couldn't be parsed into an integer"),
            ("hz -1", "hz", "argument must be between 0 and 2147483647 inclusive"),
            ("max-clients 0", "max-clients", "argument must be between 1 and 4294967295 inclusive"),
            ("maxmemory -1", "maxmemory", "argument must be a memory value"),
            ("appendonly true", "appendonly", "argument must be 'yes' or 'no'"),
            ("aof-use-rdb-preamble no", "aof-use-rdb-preamble", "the base is always a snapshot"),
            ("save 1", "save", "Invalid save parameters"),
            (
                "tls-dh-params-file x",
                "tls-dh-params-file",
                "it has no effect in Slotwise: TLS has no such option",
            ),
            (
                "activerehashing YES socket-mark-id 1",
                "socket-mark-id",
                "it is always '0' in Slotwise: sockets carry no mark for a firewall",
            ),
            (&format!("hz {}", "1".repeat(5000)), "hz", "argument is longer than 4096 bytes"),
            (
                "proto-max-bulk-len 1kb",
                "proto-max-bulk-len",
                "argument must be between 1048576 and 9223372036854775807 inclusive",
            ),
            (
                "loglevel x",
                "loglevel",
                "argument(s) must be one of the following: debug, verbose, notice, warning, nothing",
            ),
        ] {
            let reply = format!("CONFIG SET failed (possibly related to argument '{name}') - ");
            assert_eq!(set(words).unwrap_err(), reply + reason);
        }
        assert_eq!(
            set("hz x A\r\nb 1").unwrap_err(),
            "Unknown option or number of arguments for CONFIG SET - 'A  b'"
        );
    }

    proptest! {
        #![proptest_config(crate::base::seeded::cases(200))]

        #[test]
        fn what_get_gave_can_be_set_and_changes_nothing(
            values in prop::collection::vec(
                "-?[0-9]{1,20}|[0-9]{1,3}(\\.[0-9]{1,3})?(|k|mb|gb|ms|s|h|d)|yes|lfu|off|\
                 pubsub [0-9]{1,3}kb 0 [0-9]|\\PC{0,4}",
                1..4,
            )
        ) {
            let mutable = || TABLE.iter().filter(|setting| setting.access == Access::Mutable);
            let mut settings = Settings::default();
            for (setting, value) in mutable().zip(values.iter().cycle()) {
                let pair = (setting.name.as_bytes(), value.as_bytes());
                settings = settings.with_changes(&[pair]).unwrap_or(settings);
            }

            let shown: Vec<_> = mutable().map(|row| (&row.name, row.get(&settings))).collect();
            let pairs: Vec<_> =
                shown.iter().map(|(name, value)| (name.as_bytes(), value.as_bytes())).collect();
            let restored = Settings::default().with_changes(&pairs).unwrap();
            prop_assert_eq!(get(&restored, "*"), get(&settings, "*"));
        }
    }
}
