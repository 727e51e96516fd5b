//! Values that are one word of a few, in any letter case.

use super::{Kind, Refusal, Syntax};

/// An enum whose variants have names.
pub trait Choice: Copy {
    const NAMES: &[&str];

    fn from_lower_case(word: &str) -> Option<Self>;

    fn word(self) -> &'static str;
}

/// `yes` or `no`.
pub struct Switch;

/// A variant of the field's [`Choice`].
pub struct OneOf;

/// A variant that may be left unnamed, and is then shown as the given one.
pub struct OneOfOr<T>(pub T);

impl Kind<bool> for Switch {
    fn syntax(&self) -> Syntax {
        Syntax::new("yes|no", "yes or no")
    }

    fn parse(&self, text: &str, _: &bool) -> Result<bool, Refusal> {
        match text.to_ascii_lowercase().as_str() {
            "yes" => Ok(true),
            "no" => Ok(false),
            _ => Err(Refusal::NotAllowed("argument must be 'yes' or 'no'".into())),
        }
    }

    fn show(&self, value: &bool) -> String {
        if *value { "yes" } else { "no" }.into()
    }
}

impl<T: Choice> Kind<T> for OneOf {
    fn syntax(&self) -> Syntax {
        Syntax::new("NAME", format!("one of {}", T::NAMES.join(", ")))
    }

    fn parse(&self, text: &str, _: &T) -> Result<T, Refusal> {
        T::from_lower_case(&text.to_ascii_lowercase()).ok_or_else(|| {
            let names = T::NAMES.join(", ");
            Refusal::NotAllowed(format!("argument(s) must be one of the following: {names}"))
        })
    }

    fn show(&self, value: &T) -> String {
        value.word().into()
    }
}

impl<T: Choice> Kind<Option<T>> for OneOfOr<T> {
    fn syntax(&self) -> Syntax {
        Kind::<T>::syntax(&OneOf)
    }

    fn parse(&self, text: &str, _: &Option<T>) -> Result<Option<T>, Refusal> {
        OneOf.parse(text, &self.0).map(Some)
    }

    fn show(&self, value: &Option<T>) -> String {
        OneOf.show(&value.unwrap_or(self.0))
    }
}
