//! The rules of `save`.

use super::{Kind, Refusal, Syntax};

/// A snapshot is due once there are this many changes, and this long has passed since the last.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SaveRule {
    pub seconds: u64,
    pub changes: u64,
}

/// Pairs of numbers with spaces between them.
pub struct SaveRules;

impl SaveRule {
    pub const DEFAULTS: [Self; 3] = [
        Self { seconds: 3600, changes: 1 },
        Self { seconds: 300, changes: 100 },
        Self { seconds: 60, changes: 10_000 },
    ];
}

impl Kind<Vec<SaveRule>> for SaveRules {
    fn syntax(&self) -> Syntax {
        let syntax = Syntax::new("RULES", "pairs of seconds and changes, or \"\" for none");
        Syntax { takes_array: true, false_means: "", ..syntax }
    }

    fn parse(&self, text: &str, _: &Vec<SaveRule>) -> Result<Vec<SaveRule>, Refusal> {
        let numbers: Vec<_> = text.split_whitespace().map(|word| word.parse().ok()).collect();
        let rules = numbers.chunks(2).map(|pair| match *pair {
            [Some(seconds @ 1..), Some(changes)] => Ok(SaveRule { seconds, changes }),
            _ => Err(Refusal::NotAllowed("Invalid save parameters".into())),
        });
        rules.collect()
    }

    fn show(&self, rules: &Vec<SaveRule>) -> String {
        let pairs = rules.iter().map(|rule| format!("{} {}", rule.seconds, rule.changes));
        pairs.collect::<Vec<_>>().join(" ")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rules_come_in_pairs_and_wait_at_least_a_second() {
        let parse = |text| SaveRules.parse(text, &Vec::new());
        assert_eq!(parse("3600 1  300 100 60 10000").unwrap(), SaveRule::DEFAULTS);
        assert_eq!(SaveRules.show(&parse("5 0").unwrap()), "5 0");
        for text in ["1", "0 1", "1 -1", "a b", "1 2 3"] {
            assert!(parse(text).is_err(), "{text}");
        }
    }
}
