//! Lengths of time, in whole milliseconds.

use std::time::Duration;

use super::{Kind, Refusal, Syntax};

/// A duration from a millisecond up to the given one.
pub struct Period(pub Duration);

/// A [`Period`], or none, which is written as `off` or as zero.
pub struct PeriodOrOff(pub Duration);

/// Each unit in milliseconds, longest first.
const UNITS: [(&str, u64); 5] =
    [("d", 86_400_000), ("h", 3_600_000), ("m", 60_000), ("s", 1000), ("ms", 1)];

impl Kind<Duration> for Period {
    fn syntax(&self) -> Syntax {
        Syntax::new("DURATION", describe(self.0))
    }

    fn parse(&self, text: &str, _: &Duration) -> Result<Duration, Refusal> {
        parse_duration(text)
            .filter(|duration| !duration.is_zero() && *duration <= self.0)
            .ok_or_else(|| Refusal::NotAllowed(format!("argument must be {}", describe(self.0))))
    }

    fn show(&self, value: &Duration) -> String {
        with_unit(*value)
    }
}

impl Kind<Option<Duration>> for PeriodOrOff {
    fn syntax(&self) -> Syntax {
        let allowed = format!("off, 0, or {}", describe(self.0));
        Syntax { false_means: "off", ..Syntax::new("DURATION", allowed) }
    }

    fn parse(&self, text: &str, _: &Option<Duration>) -> Result<Option<Duration>, Refusal> {
        match parse_duration(text) {
            Some(Duration::ZERO) => Ok(None),
            Some(duration) if duration <= self.0 => Ok(Some(duration)),
            None if text.eq_ignore_ascii_case("off") => Ok(None),
            _ => Err(Refusal::NotAllowed(format!("argument must be {}", self.syntax().allowed))),
        }
    }

    fn show(&self, value: &Option<Duration>) -> String {
        value.map_or_else(|| "off".into(), with_unit)
    }
}

fn describe(longest: Duration) -> String {
    format!("a duration from 1ms to {}, in ms, s, m, h, d or bare seconds", with_unit(longest))
}

/// Rounds to the millisecond, but refuses what would round to zero, since zero can mean "off".
fn parse_duration(text: &str) -> Option<Duration> {
    let unit = text.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
    let count: f64 = text.strip_suffix(unit)?.parse().ok()?;
    let unit = if unit.is_empty() { "s" } else { unit };
    let (_, scale) = UNITS.into_iter().find(|(name, _)| name.eq_ignore_ascii_case(unit))?;
    // The cast saturates, far above any limit.
    let milliseconds = (count * scale as f64).round() as u64;
    (milliseconds > 0 || count == 0.0).then_some(Duration::from_millis(milliseconds))
}

fn with_unit(duration: Duration) -> String {
    let milliseconds = duration.as_millis();
    let divides = |&(_, scale): &(&str, u64)| milliseconds.is_multiple_of(scale.into());
    let (name, scale) = UNITS.into_iter().find(divides).unwrap_or(("ms", 1));
    format!("{}{name}", milliseconds / u128::from(scale))
}

#[cfg(test)]
mod tests {
    use super::*;

    const TWO_DAYS: Duration = Duration::from_secs(2 * 86_400);

    #[test]
    fn a_duration_is_shown_in_the_longest_unit_that_fits() {
        let kind = PeriodOrOff(TWO_DAYS);
        for (text, shown) in [
            ("5", "5s"),
            ("1500ms", "1500ms"),
            ("1.5S", "1500ms"),
            ("120s", "2m"),
            ("60m", "1h"),
            ("48h", "2d"),
            ("0", "off"),
            ("0ms", "off"),
            ("OFF", "off"),
        ] {
            assert_eq!(kind.show(&kind.parse(text, &None).unwrap()), shown, "{text}");
        }
    }

    #[test]
    fn malformed_tiny_and_huge_durations_are_refused() {
        for text in ["", "s", "-1s", "1w", "1h30m", "1e3", "1.2.3", "0.1ms", "3d", &"9".repeat(400)]
        {
            assert!(PeriodOrOff(TWO_DAYS).parse(text, &None).is_err(), "{text}");
        }
        for text in ["0", "off", "3d"] {
            assert!(Period(TWO_DAYS).parse(text, &TWO_DAYS).is_err(), "{text}");
        }
    }
}
