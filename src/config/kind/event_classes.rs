//! The classes of keyspace notifications, each written as a letter.

use super::{Kind, Refusal, Syntax};

/// In the order that CONFIG GET gives them. `A` stands for the first ten.
const LETTERS: &[u8] = b"g$lshzxetdnKEm";
const ALL: u16 = (1 << 10) - 1;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct EventClasses(u16);

pub struct ClassLetters;

impl EventClasses {
    pub fn has(self, letter: u8) -> bool {
        bit(letter).is_some_and(|bit| self.0 & bit != 0)
    }

    /// Whether there is a channel to publish on.
    pub fn is_on(self) -> bool {
        self.0 != 0 && (self.has(b'K') || self.has(b'E'))
    }
}

impl Kind<EventClasses> for ClassLetters {
    fn syntax(&self) -> Syntax {
        Syntax { false_means: "", ..Syntax::new("LETTERS", "any of the letters Ag$lshzxeKEtmdn") }
    }

    fn parse(&self, text: &str, _: &EventClasses) -> Result<EventClasses, Refusal> {
        let add = |bits, letter| Some(bits | if letter == b'A' { ALL } else { bit(letter)? });
        let refusal = "Invalid event class character. Use 'Ag$lshzxeKEtmdn'.";
        text.bytes().try_fold(0, add).map(EventClasses).ok_or(Refusal::NotAllowed(refusal.into()))
    }

    fn show(&self, value: &EventClasses) -> String {
        let (all, rest) =
            if value.0 & ALL == ALL { ("A", EventClasses(value.0 & !ALL)) } else { ("", *value) };
        let letters = LETTERS.iter().filter(|&&letter| rest.has(letter));
        all.chars().chain(letters.map(|&letter| char::from(letter))).collect()
    }
}

fn bit(letter: u8) -> Option<u16> {
    LETTERS.iter().position(|&known| known == letter).map(|index| 1 << index)
}
