//! Redis's settings for what Slotwise does not do. They accept only the value that turns the
//! feature off, so that nobody is told of a safety or a saving that is not there.

use super::{Kind, Refusal, Syntax};

/// One value of another kind, and the reason that the rest are refused.
pub struct Only<K, T>(pub K, pub T, pub &'static str);

impl<K: Kind<T>, T: PartialEq> Kind<T> for Only<K, T> {
    fn syntax(&self) -> Syntax {
        let Self(kind, only, _) = self;
        Syntax { allowed: format!("only {}", kind.show(only)), ..kind.syntax() }
    }

    fn parse(&self, text: &str, current: &T) -> Result<T, Refusal> {
        let Self(kind, only, reason) = self;
        let value = kind.parse(text, current)?;
        if value == *only { Ok(value) } else { Err(Refusal::Because((*reason).into())) }
    }

    fn show(&self, value: &T) -> String {
        self.0.show(value)
    }
}
