//! What a row of the table holds, and the macro that writes a field and its row together.

use super::Settings;
use super::kind::{Refusal, Syntax};
use super::settings::TABLE;

/// All that the program knows about one setting.
pub struct Setting {
    pub name: String,
    pub alias: Option<&'static str>,
    pub section: &'static str,
    pub help: String,
    pub syntax: Syntax,
    pub access: Access,
    /// CONFIG GET gives it only by its name, so that tools which copy every setting leave it out.
    pub is_hidden: bool,
    pub default: DefaultValue,
    pub field: Field,
}

/// Whether CONFIG SET may change a setting.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Mutable,
    Fixed,
    /// It cannot change either, but its present value is taken. It is not among Redis's fixed settings,
    /// so tools that set all that they have read do not leave it out.
    Settled,
    /// A client could do harm with it, so `enable-protected-configs` decides.
    Protected,
}

pub enum DefaultValue {
    /// The value, as a person would write it.
    Written(String),
    /// A rule that no written value expresses, and a value to show in its place.
    #[cfg_attr(not(test), expect(dead_code, reason = "the test that writes config.toml reads it"))]
    Implied { rule: &'static str, example: &'static str },
}

/// The way from a row to its field of [`Settings`].
pub struct Field {
    pub get: fn(&Settings) -> String,
    pub show_to_people: fn(&Settings) -> String,
    pub is_same: fn(&Settings, &Settings) -> bool,
    pub set: fn(&mut Settings, &str) -> Result<(), Refusal>,
    pub after_set: Option<fn(&mut Settings)>,
}

impl Setting {
    /// Finds a setting by its name or alias, in any letter case, and returns that spelling too.
    pub fn find(name: &[u8]) -> Option<(&'static Self, &'static str)> {
        Self::spellings().find(|(_, known)| known.as_bytes().eq_ignore_ascii_case(name))
    }

    /// Every name and alias, in the table's order.
    pub fn spellings() -> impl Iterator<Item = (&'static Self, &'static str)> {
        TABLE.iter().flat_map(|setting| {
            let names = [setting.name.as_str()].into_iter().chain(setting.alias);
            names.map(move |name| (setting, name))
        })
    }

    /// The value as CONFIG GET gives it.
    pub fn get(&self, settings: &Settings) -> String {
        (self.field.get)(settings)
    }

    /// Changes nothing unless it succeeds.
    pub fn set(&self, settings: &mut Settings, text: &str) -> Result<(), Refusal> {
        (self.field.set)(settings, text)?;
        if let Some(after_set) = self.field.after_set {
            after_set(settings);
        }
        Ok(())
    }
}

/// The options that may end a row.
impl Setting {
    pub fn alias(self, alias: &'static str) -> Self {
        Self { alias: Some(alias), ..self }
    }

    pub fn hidden(self) -> Self {
        Self { is_hidden: true, ..self }
    }

    pub fn fixed(self) -> Self {
        Self { access: Access::Fixed, ..self }
    }

    pub fn settled(self) -> Self {
        Self { access: Access::Settled, ..self }
    }

    pub fn protected(self) -> Self {
        Self { access: Access::Protected, ..self }
    }

    pub fn implied(self, rule: &'static str, example: &'static str) -> Self {
        Self { default: DefaultValue::Implied { rule, example }, ..self }
    }

    pub fn after_set(mut self, action: fn(&mut Settings)) -> Self {
        self.field.after_set = Some(action);
        self
    }
}

/// Defines `Settings`, its `Default` and `TABLE` from sections of rows:
///
/// ```text
/// /// Help, for `--help`, `config.toml` and the manual.
/// field_name: Type = default => kind, option(arguments), ...;
/// ```
///
/// The setting's name is the field's, with hyphens.
macro_rules! settings {
    ($($section:literal {$(
        $(#[doc = $help:literal])+
        $field:ident: $type:ty = $default:expr => $kind:expr
            $(, $option:ident($($argument:expr),*))*;
    )+})+) => {
        /// The value of every setting.
        #[derive(Clone, Debug, PartialEq)]
        pub struct Settings {
            $($($(#[doc = $help])+ pub $field: $type,)+)+
            /// The absolute path of the file that was read at start.
            pub config_file: Option<std::path::PathBuf>,
            /// The text after each `user` directive of that file.
            pub users: Vec<String>,
        }

        impl Default for Settings {
            fn default() -> Self {
                Self { $($($field: $default,)+)+ config_file: None, users: Vec::new() }
            }
        }

        pub static TABLE: std::sync::LazyLock<Vec<$crate::config::table::Setting>> =
            std::sync::LazyLock::new(|| {
                use $crate::config::kind::Kind;
                use $crate::config::table::{Access, DefaultValue, Field, Setting};

                let defaults = Settings::default();
                vec![$($(Setting {
                    name: stringify!($field).replace('_', "-"),
                    alias: None,
                    section: $section,
                    help: concat!($($help),+).trim().to_owned(),
                    syntax: Kind::<$type>::syntax(&$kind),
                    access: Access::Mutable,
                    is_hidden: false,
                    default: DefaultValue::Written($kind.show_to_people(&defaults.$field)),
                    field: Field {
                        get: |settings| $kind.show(&settings.$field),
                        show_to_people: |settings| $kind.show_to_people(&settings.$field),
                        is_same: |one, other| one.$field == other.$field,
                        set: |settings, text| {
                            settings.$field = $kind.parse(text, &settings.$field)?;
                            Ok(())
                        },
                        after_set: None,
                    },
                }$(.$option($($argument),*))*,)+)+]
            });
    };
}
pub(super) use settings;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_two_settings_share_a_spelling() {
        for (setting, name) in Setting::spellings() {
            assert_eq!(Setting::find(name.as_bytes()).unwrap().0.name, setting.name);
        }
    }
}
