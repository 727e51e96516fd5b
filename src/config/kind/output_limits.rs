//! The limits on unsent replies, for each class of client.

use super::number::{MB, parse_size, with_unit};
use super::{Kind, Refusal, Syntax};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OutputLimits {
    pub normal: OutputLimit,
    pub replica: OutputLimit,
    pub pubsub: OutputLimit,
}

/// Sizes in bytes, of which 0 is no limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OutputLimit {
    pub hard: usize,
    pub soft: usize,
    /// How long a client may stay above `soft`.
    pub soft_seconds: u64,
}

/// Groups of four words: class, hard limit, soft limit, seconds.
pub struct ClassLimits;

impl Default for OutputLimits {
    fn default() -> Self {
        Self {
            normal: OutputLimit { hard: 0, soft: 0, soft_seconds: 0 },
            replica: OutputLimit { hard: 256 * MB, soft: 64 * MB, soft_seconds: 60 },
            pubsub: OutputLimit { hard: 32 * MB, soft: 8 * MB, soft_seconds: 60 },
        }
    }
}

impl Kind<OutputLimits> for ClassLimits {
    fn syntax(&self) -> Syntax {
        let allowed = "groups of four words: a class (normal, replica or pubsub), \
                       a hard size, a soft size and seconds";
        Syntax { takes_array: true, ..Syntax::new("LIMITS", allowed) }
    }

    fn parse(&self, text: &str, current: &OutputLimits) -> Result<OutputLimits, Refusal> {
        let refusal = |what| Refusal::NotAllowed(format!("{what} in buffer limit configuration."));
        let words: Vec<&str> = text.split_whitespace().collect();
        let (groups, []) = words.as_chunks() else {
            return Err(refusal("Wrong number of arguments"));
        };
        let mut limits = *current;
        for [class, hard, soft, seconds] in groups {
            let limit = match class.to_ascii_lowercase().as_str() {
                "normal" => &mut limits.normal,
                "replica" | "slave" => &mut limits.replica,
                "pubsub" => &mut limits.pubsub,
                _ => return Err(refusal("Invalid client class specified")),
            };
            *limit = parse_limit(hard, soft, seconds)
                .ok_or_else(|| refusal("Error in hard, soft or soft_seconds setting"))?;
        }
        Ok(limits)
    }

    fn show(&self, value: &OutputLimits) -> String {
        show_limits(value, "slave", |size| size.to_string())
    }

    fn show_to_people(&self, value: &OutputLimits) -> String {
        show_limits(value, "replica", with_unit)
    }
}

fn parse_limit(hard: &str, soft: &str, seconds: &str) -> Option<OutputLimit> {
    let soft_seconds = seconds.parse::<u32>().ok()?.into();
    Some(OutputLimit { hard: parse_size(hard)?, soft: parse_size(soft)?, soft_seconds })
}

fn show_limits(limits: &OutputLimits, replica: &str, size: fn(usize) -> String) -> String {
    [("normal", limits.normal), (replica, limits.replica), ("pubsub", limits.pubsub)]
        .map(|(class, OutputLimit { hard, soft, soft_seconds })| {
            format!("{class} {} {} {soft_seconds}", size(hard), size(soft))
        })
        .join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_class_that_is_left_out_keeps_its_limits() {
        let limits = ClassLimits.parse("REPLICA 1mb 2k 3", &OutputLimits::default()).unwrap();
        let limits = ClassLimits.parse("normal 4 5 6", &limits).unwrap();
        assert_eq!(
            ClassLimits.show(&limits),
            "normal 4 5 6 slave 1048576 2000 3 pubsub 33554432 8388608 60"
        );
    }

    #[test]
    fn each_mistake_has_its_own_reply() {
        for (text, reply) in [
            ("normal 1 2", "Wrong number of arguments"),
            ("master 1 2 3", "Invalid client class specified"),
            ("normal x 2 3", "Error in hard, soft or soft_seconds setting"),
            ("normal 1 2 -1", "Error in hard, soft or soft_seconds setting"),
        ] {
            let refusal = ClassLimits.parse(text, &OutputLimits::default()).unwrap_err();
            assert_eq!(refusal.to_string(), format!("{reply} in buffer limit configuration."));
        }
    }
}
