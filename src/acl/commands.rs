//! Which commands a selector allows.

use ahash::{HashMap, HashSet};

use super::rules::{Fault, Table, is_one_word};

#[derive(Clone, Default)]
pub struct Commands {
    /// Whether the rules begin with `+@all`, and not with `-@all`.
    begins_with_all: bool,
    /// Those for which the later rules say the opposite.
    exceptions: HashSet<&'static str>,
    /// Commands that are refused unless their first argument is one of these.
    first_arguments: HashMap<&'static str, Vec<Box<[u8]>>>,
    /// The later rules in lower case, without those that have been superseded.
    rules: Vec<Box<[u8]>>,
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
        self.rules
            .retain(|earlier| !matches!(earlier[1..].strip_prefix(subject), Some([] | [b'|', ..])));
        self.rules.push(rule.into());
        Ok(())
    }

    pub fn describe(&self) -> Vec<u8> {
        let first: &[u8] = if self.begins_with_all { b"+@all" } else { b"-@all" };
        let rules = std::iter::once(first).chain(self.rules.iter().map(|rule| &**rule));
        rules.collect::<Vec<_>>().join(&b' ')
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
            [name] => {
                let listed = self.first_arguments.entry(name).or_default();
                listed.retain(|other| **other != *argument);
                listed.push(argument.into());
            }
            _ => return Err(Fault::UnknownName),
        }
        Ok(())
    }
}
