//! Which commands a selector allows.

use std::collections::BTreeMap;

use ahash::{HashMap, HashSet};

use super::rules::{Fault, Table, is_one_word};

#[derive(Clone, Default)]
pub struct Commands {
    /// Whether the rules begin with `+@all`, and not with `-@all`.
    begins_with_all: bool,
    /// Those for which the later rules say the opposite.
    exceptions: HashSet<&'static str>,
    /// Commands that are refused unless their first argument is one of these.
    first_arguments: HashMap<&'static str, HashSet<Box<[u8]>>>,
    /// The later rules that have not been superseded, by what follows the sign in lower case: the
    /// turn of each, and its sign.
    rules: BTreeMap<Vec<u8>, (u64, u8)>,
    turns: u64,
}

impl Commands {
    pub fn all() -> Self {
        Self { begins_with_all: true, ..Self::default() }
    }

    pub fn is_all(&self) -> bool {
        self.begins_with_all && self.exceptions.is_empty()
    }

    #[inline]
    pub fn allow(&self, name: &str, first_argument: Option<&[u8]>) -> bool {
        let is_listed = |argument: &[u8]| {
            let mut listed = self.first_arguments.get(name).into_iter().flatten();
            listed.any(|other| other.eq_ignore_ascii_case(argument))
        };
        self.begins_with_all != self.exceptions.contains(name)
            || first_argument.is_some_and(is_listed)
    }

    /// Takes a rule that begins with `+` or `-`.
    pub fn apply(&mut self, rule: &[u8], table: &dyn Table) -> Result<(), Fault> {
        let rule = rule.to_ascii_lowercase();
        let (allows, subject) = (rule.starts_with(b"+"), &rule[1..]);
        let names = match subject.strip_prefix(b"@") {
            Some(category) => table.category(category),
            None => table.command(subject),
        };
        match names {
            Some(names) => names.into_iter().for_each(|name| self.set(name, allows)),
            None if allows => self.allow_first_argument(subject, table)?,
            None => return Err(Fault::UnknownName),
        }
        if !is_one_word(subject) {
            return Err(Fault::Syntax);
        }
        let [first_part, past_parts] = [b'|', b'|' + 1].map(|byte| [subject, &[byte]].concat());
        self.rules.extract_if(first_part..past_parts, |_, _| true).for_each(drop);
        self.turns += 1;
        self.rules.insert(subject.into(), (self.turns, rule[0]));
        Ok(())
    }

    pub fn describe(&self) -> Vec<u8> {
        let mut rules: Vec<_> = self.rules.iter().collect();
        rules.sort_unstable_by_key(|(_, (turn, _))| turn);
        let mut text = Vec::from(if self.begins_with_all { "+@all" } else { "-@all" });
        for (subject, &(_, sign)) in rules {
            text.extend([b' ', sign].iter().chain(subject));
        }
        text
    }

    fn set(&mut self, name: &'static str, allows: bool) {
        self.first_arguments.remove(name);
        if allows == self.begins_with_all {
            self.exceptions.remove(name);
        } else {
            self.exceptions.insert(name);
        }
    }

    fn allow_first_argument(&mut self, subject: &[u8], table: &dyn Table) -> Result<(), Fault> {
        let bar = memchr::memrchr(b'|', subject).ok_or(Fault::UnknownName)?;
        let (command, argument) = (&subject[..bar], &subject[bar + 1..]);
        match table.command(command).ok_or(Fault::UnknownName)?[..] {
            _ if command.contains(&b'|') => return Err(Fault::SubcommandArgument),
            _ if argument.is_empty() => return Err(Fault::Syntax),
            [name] => _ = self.first_arguments.entry(name).or_default().insert(argument.into()),
            _ => return Err(Fault::UnknownName),
        }
        Ok(())
    }
}
