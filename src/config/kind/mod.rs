//! The kinds of value: how each is read from text, shown, and described to a person.

mod access;
mod duration;
mod event_classes;
mod master;
mod node_name;
mod number;
mod output_file;
mod output_limits;
mod percentiles;
mod place;
mod save_rules;
mod share;
mod shutdown;
mod unsupported;
mod word;

pub use access::{Password, UsersFile};
pub use duration::{Period, PeriodOrOff};
pub use event_classes::{ClassLetters, EventClasses};
pub use master::{Host, HostAndPort, MasterAddress};
pub use node_name::NodeName;
pub use number::{Bytes, Clamped, Fraction, GB, Integer, MB};
pub use output_file::OutputFile;
pub use output_limits::{ClassLimits, OutputLimit, OutputLimits};
pub use percentiles::Percentiles;
pub use place::{Addresses, BindAddress, Directory, FileName, Line, Permissions};
pub use save_rules::{SaveRule, SaveRules};
pub use share::{BytesOrPercent, Share};
pub use shutdown::{ShutdownOptions, ShutdownWords};
pub use unsupported::Only;
pub use word::{Choice, OneOf, OneOfOr, Switch};

/// A way to write values of type `T`. `parse` accepts all that either way of showing gives.
pub trait Kind<T> {
    fn syntax(&self) -> Syntax;

    /// `current` supplies the parts of a value that the text leaves out.
    fn parse(&self, text: &str, current: &T) -> Result<T, Refusal>;

    /// The value as CONFIG GET gives it.
    fn show(&self, value: &T) -> String;

    fn show_to_people(&self, value: &T) -> String {
        self.show(value)
    }
}

/// What help, error messages and the file reader know of a kind.
pub struct Syntax {
    /// The value's name in `--help`.
    pub placeholder: &'static str,
    /// Completes "it takes ...".
    pub allowed: String,
    /// Whether a TOML array may stand for words with spaces between them.
    pub takes_array: bool,
    /// The text that a TOML `false` stands for.
    pub false_means: &'static str,
}

impl Syntax {
    fn new(placeholder: &'static str, allowed: impl Into<String>) -> Self {
        Self { placeholder, allowed: allowed.into(), takes_array: false, false_means: "no" }
    }
}

/// Why a text is no value of a kind, as CONFIG SET says it: in Redis's words, where it has any.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    /// The words add nothing to a list of the allowed values.
    #[error("{0}")]
    NotAllowed(String),
    /// The words give a cause that such a list does not show.
    #[error("{0}")]
    Because(String),
}
