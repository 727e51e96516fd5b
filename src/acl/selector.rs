//! One set of commands, keys and channels. A request must fit one of its user's selectors whole.

use ahash::RandomState;
use indexmap::{IndexMap, IndexSet};

use super::commands::Commands;
use super::rules::{Fault, Grammar, Table, is_one_word};
use crate::base::glob;
use crate::resp::split_words;

#[derive(Clone, Default)]
pub struct Selector {
    pub commands: Commands,
    has_all_keys: bool,
    keys: IndexMap<Box<[u8]>, Access, RandomState>,
    has_all_channels: bool,
    channels: IndexSet<Box<[u8]>, RandomState>,
}

/// What is done, or may be done, with a key's value.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Access {
    pub reads: bool,
    pub writes: bool,
}

impl Access {
    fn covers(self, needed: Self) -> bool {
        (self.reads || !needed.reads) && (self.writes || !needed.writes)
    }
}

impl Selector {
    pub fn new(opens_channels: bool) -> Self {
        Self { has_all_channels: opens_channels, ..Self::default() }
    }

    pub fn all() -> Self {
        Self { commands: Commands::all(), has_all_keys: true, ..Self::new(true) }
    }

    /// Reads what stands between a selector's parentheses.
    pub fn parse(text: &[u8], grammar: Grammar) -> Result<Self, Fault> {
        let mut selector = Self::new(grammar.opens_channels);
        for rule in split_words(text).ok_or(Fault::Syntax)?.as_request().words() {
            // A saved selector with such a rule would be read back as something else.
            if rule.ends_with(b")") || rule.iter().any(|byte| b"\"'".contains(byte)) {
                return Err(Fault::Syntax);
            }
            selector.apply(rule, grammar.table)?;
        }
        Ok(selector)
    }

    pub fn is_all(&self) -> bool {
        self.commands.is_all() && self.has_all_keys && self.has_all_channels
    }

    #[inline]
    pub fn has_all_keys(&self) -> bool {
        self.has_all_keys
    }

    #[inline]
    pub fn allows_key(&self, key: &[u8], needed: Access) -> bool {
        let fits = |pattern, access: Access| access.covers(needed) && glob::matches(pattern, key);
        self.has_all_keys || self.keys.iter().any(|(pattern, &access)| fits(pattern, access))
    }

    pub fn reads_every_key(&self) -> bool {
        self.has_all_keys || self.keys.get(&b"*"[..]).is_some_and(|access| access.reads)
    }

    /// A pattern of channels must be one of its own, letter for letter.
    pub fn allows_channel(&self, channel: &[u8], is_pattern: bool) -> bool {
        let fits =
            |own: &[u8]| if is_pattern { own == channel } else { glob::matches(own, channel) };
        self.has_all_channels || self.channels.iter().any(|own| fits(own))
    }

    pub fn apply(&mut self, rule: &[u8], table: &dyn Table) -> Result<(), Fault> {
        match &rule.to_ascii_lowercase()[..] {
            b"allkeys" | b"~*" => (self.has_all_keys, self.keys) = (true, IndexMap::default()),
            b"resetkeys" => (self.has_all_keys, self.keys) = (false, IndexMap::default()),
            b"allchannels" | b"&*" => {
                (self.has_all_channels, self.channels) = (true, IndexSet::default())
            }
            b"resetchannels" => {
                (self.has_all_channels, self.channels) = (false, IndexSet::default())
            }
            b"allcommands" | b"+@all" => self.commands = Commands::all(),
            b"nocommands" | b"-@all" => self.commands = Commands::default(),
            [b'~' | b'%', ..] => self.add_keys(rule)?,
            [b'&', ..] => self.add_channels(&rule[1..])?,
            [b'+' | b'-', ..] => self.commands.apply(rule, table)?,
            _ => return Err(Fault::Syntax),
        }
        Ok(())
    }

    pub fn describe_keys(&self) -> Vec<u8> {
        let rules = self.keys.iter().map(|(pattern, access)| match (access.reads, access.writes) {
            (true, true) => [b"~", &**pattern].concat(),
            (true, false) => [b"%R~", &**pattern].concat(),
            (false, _) => [b"%W~", &**pattern].concat(),
        });
        if self.has_all_keys { b"~*".into() } else { rules.collect::<Vec<_>>().join(&b' ') }
    }

    pub fn describe_channels(&self) -> Vec<u8> {
        let rules = self.channels.iter().map(|pattern| [b"&", &**pattern].concat());
        if self.has_all_channels { b"&*".into() } else { rules.collect::<Vec<_>>().join(&b' ') }
    }

    /// Rules that make a new selector equal to this one, whatever `acl-pubsub-default` is.
    pub fn describe(&self) -> Vec<u8> {
        let reset = if self.has_all_channels { "" } else { "resetchannels" }.into();
        let mut parts =
            vec![self.describe_keys(), reset, self.describe_channels(), self.commands.describe()];
        parts.retain(|part| !part.is_empty());
        parts.join(&b' ')
    }

    fn add_keys(&mut self, rule: &[u8]) -> Result<(), Fault> {
        if self.has_all_keys {
            return Err(Fault::AfterAllKeys);
        }
        let mut halves = rule.splitn(2, |&byte| byte == b'~');
        let (head, pattern) =
            (halves.next().unwrap_or_default(), halves.next().unwrap_or_default());
        let letters = head.strip_prefix(b"%").unwrap_or(b"RW").to_ascii_uppercase();
        let are_known = !letters.is_empty() && letters.iter().all(|letter| b"RW".contains(letter));
        if !are_known || !is_one_word(pattern) {
            return Err(Fault::Syntax);
        }
        let access = self.keys.entry(pattern.into()).or_default();
        access.reads |= letters.contains(&b'R');
        access.writes |= letters.contains(&b'W');
        Ok(())
    }

    fn add_channels(&mut self, pattern: &[u8]) -> Result<(), Fault> {
        if self.has_all_channels {
            return Err(Fault::AfterAllChannels);
        }
        if !is_one_word(pattern) {
            return Err(Fault::Syntax);
        }
        self.channels.insert(pattern.into());
        Ok(())
    }
}
