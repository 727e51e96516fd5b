//! What reading a rule needs, and how it can fail.

use std::borrow::Cow;

use crate::base::limits::{MAX_USER_BYTES, MAX_USER_RULES};

/// The command table, as rules see it. Names are in lower case, a subcommand's like `config|get`.
pub trait Table {
    /// The commands and subcommands in a category, which is named without its `@`.
    fn category(&self, name: &[u8]) -> Option<Vec<&'static str>>;

    /// A command and then its subcommands. None of either for one that only Redis has.
    fn command(&self, name: &[u8]) -> Option<Vec<&'static str>>;
}

#[derive(Clone, Copy)]
pub struct Grammar<'a> {
    pub table: &'a dyn Table,
    /// Whether a new user or selector has every channel.
    pub opens_channels: bool,
}

/// The texts are Redis's, where it has the error.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("Syntax error")]
    Syntax,
    #[error("Unknown command or category name in ACL")]
    UnknownName,
    #[error(
        "Adding a pattern after the * pattern (or the 'allkeys' flag) is not valid and does not \
         have any effect. Try 'resetkeys' to start with an empty list of patterns"
    )]
    AfterAllKeys,
    #[error(
        "Adding a pattern after the * pattern (or the 'allchannels' flag) is not valid and does \
         not have any effect. Try 'resetchannels' to start with an empty list of channels"
    )]
    AfterAllChannels,
    #[error("The password you are trying to remove from the user does not exist")]
    NoSuchPassword,
    #[error(
        "The password hash must be exactly 64 characters and contain only lowercase hexadecimal \
         characters"
    )]
    BadHash,
    #[error("Allowing first-arg of a subcommand is not supported")]
    SubcommandArgument,
    #[error("Unmatched parenthesis in acl selector")]
    OpenSelector,
    #[error("A user may have {MAX_USER_RULES} rules, of {MAX_USER_BYTES} bytes in all")]
    TooLarge,
}

#[derive(Debug, PartialEq, Eq)]
pub struct RuleError {
    pub rule: Vec<u8>,
    pub fault: Fault,
}

impl RuleError {
    /// The reply of ACL SETUSER.
    pub fn reply(&self) -> Vec<u8> {
        let (rule, fault) = (&self.rule[..], self.fault.to_string());
        match self.fault {
            Fault::OpenSelector => [b"ERR ", fault.as_bytes(), b" starting at '", rule, b"'."],
            _ => [b"ERR Error in ACL SETUSER modifier '", rule, b"': ", fault.as_bytes(), b""],
        }
        .concat()
    }

    /// For the log. A rule that is not understood may be part of a password, and is left out.
    pub fn without_secrets(&self) -> String {
        let (rule, fault) = (self.rule.escape_ascii(), self.fault);
        match fault {
            Fault::UnknownName => format!("Error in applying operation '{rule}': {fault}"),
            _ => fault.to_string(),
        }
    }
}

/// Makes one rule of each selector that is spread over several words.
pub fn join_selectors<'a>(
    mut words: impl Iterator<Item = &'a [u8]>,
) -> Result<Vec<Cow<'a, [u8]>>, RuleError> {
    let mut rules = Vec::new();
    while let Some(first) = words.next() {
        let mut rule = Cow::Borrowed(first);
        while rule.starts_with(b"(") && !rule.ends_with(b")") {
            let unmatched = || RuleError { rule: first.into(), fault: Fault::OpenSelector };
            rule.to_mut().extend([b" ", words.next().ok_or_else(unmatched)?].concat());
        }
        rules.push(rule);
    }
    Ok(rules)
}

/// Whether it would be read back from a line of rules as the same single word.
pub fn is_one_word(text: &[u8]) -> bool {
    !text.iter().any(|byte| matches!(byte, 0 | b' ' | b'\t'..=b'\r'))
}
