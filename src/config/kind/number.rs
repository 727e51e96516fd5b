//! Integers, sizes in bytes and fractions. Every range includes both its ends.

use std::fmt::Display;

use super::{Kind, Refusal, Syntax};
use crate::base::number::parse_i64;

const KB: usize = 1 << 10;
pub const MB: usize = 1 << 20;
pub const GB: usize = 1 << 30;

/// An integer in a range.
pub struct Integer(pub i64, pub i64);

/// A count that is moved into a range when it lies outside it.
pub struct Clamped(pub u32, pub u32);

/// A number of bytes in a range, with an optional unit.
pub struct Bytes(pub usize, pub usize);

/// A number from 0 to 1.
pub struct Fraction;

impl<T: TryFrom<i64> + Display> Kind<T> for Integer {
    fn syntax(&self) -> Syntax {
        let allowed = match *self {
            Self(least, i64::MAX) => format!("an integer, {least} or more"),
            Self(least, most) => format!("an integer from {least} to {most}"),
        };
        Syntax::new("NUMBER", allowed)
    }

    fn parse(&self, text: &str, _: &T) -> Result<T, Refusal> {
        let Self(least, most) = *self;
        let number = parse_i64(text.as_bytes()).ok_or_else(|| {
            Refusal::NotAllowed("argument couldn't be parsed into an integer".into())
        })?;
        match T::try_from(number) {
            Ok(value) if (least..=most).contains(&number) => Ok(value),
            _ => Err(out_of_range(least, most)),
        }
    }

    fn show(&self, value: &T) -> String {
        value.to_string()
    }
}

impl Kind<u32> for Clamped {
    fn syntax(&self) -> Syntax {
        let Self(least, most) = self;
        let allowed = format!("a count, which is brought into the range {least} to {most}");
        Syntax::new("NUMBER", allowed)
    }

    fn parse(&self, text: &str, current: &u32) -> Result<u32, Refusal> {
        Ok(Integer(0, i32::MAX.into()).parse(text, current)?.clamp(self.0, self.1))
    }

    fn show(&self, value: &u32) -> String {
        value.to_string()
    }
}

impl Kind<usize> for Bytes {
    fn syntax(&self) -> Syntax {
        let size = "a size in bytes, or in k, kb, m, mb, g or gb";
        match self.0 {
            0 => Syntax::new("SIZE", size),
            least => Syntax::new("SIZE", format!("{size}, at least {}", with_unit(least))),
        }
    }

    fn parse(&self, text: &str, _: &usize) -> Result<usize, Refusal> {
        let Self(least, most) = *self;
        match parse_size(text) {
            Some(size) if (least..=most).contains(&size) => Ok(size),
            Some(_) => Err(out_of_range(least, most)),
            None => Err(Refusal::NotAllowed("argument must be a memory value".into())),
        }
    }

    fn show(&self, value: &usize) -> String {
        value.to_string()
    }

    fn show_to_people(&self, value: &usize) -> String {
        with_unit(*value)
    }
}

impl Kind<f64> for Fraction {
    fn syntax(&self) -> Syntax {
        Syntax::new("FRACTION", "a number from 0 to 1, such as 0.4")
    }

    fn parse(&self, text: &str, _: &f64) -> Result<f64, Refusal> {
        match text.parse::<f64>() {
            // The range lets a negative zero through.
            Ok(number) if (0.0..=1.0).contains(&number) => Ok(number.abs()),
            Ok(_) => Err(out_of_range(0, 1)),
            Err(_) => Err(Refusal::NotAllowed("argument couldn't be parsed into a number".into())),
        }
    }

    fn show(&self, value: &f64) -> String {
        value.to_string()
    }
}

/// Reads digits and a unit: `k`, `m` and `g` are powers of 1000, `kb`, `mb` and `gb` of 1024.
pub fn parse_size(text: &str) -> Option<usize> {
    let unit = text.trim_start_matches(|c: char| c.is_ascii_digit());
    let count: usize = text.strip_suffix(unit)?.parse().ok()?;
    count.checked_mul(match unit.to_ascii_lowercase().as_str() {
        "" | "b" => 1,
        "k" => 1_000,
        "m" => 1_000_000,
        "g" => 1_000_000_000,
        "kb" => KB,
        "mb" => MB,
        "gb" => GB,
        _ => return None,
    })
}

/// Writes a size in the largest unit that divides it.
pub fn with_unit(size: usize) -> String {
    [(GB, "gb"), (MB, "mb"), (KB, "kb")]
        .into_iter()
        .find(|&(unit, _)| size != 0 && size.is_multiple_of(unit))
        .map_or_else(|| size.to_string(), |(unit, name)| format!("{}{name}", size / unit))
}

fn out_of_range<T: Display>(least: T, most: T) -> Refusal {
    Refusal::NotAllowed(format!("argument must be between {least} and {most} inclusive"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_have_decimal_and_binary_units() {
        for (text, size) in [("007", 7), ("5B", 5), ("2k", 2000), ("2KB", 2048), ("1gB", GB)] {
            assert_eq!(parse_size(text), Some(size), "{text}");
            assert_eq!(parse_size(&with_unit(size)), Some(size));
        }
        for text in ["", "mb", "-1", "+1", "1 mb", "1.5gb", "1tb", "99999999999999999gb"] {
            assert_eq!(parse_size(text), None, "{text}");
        }
    }

    #[test]
    fn a_fraction_lies_between_zero_and_one() {
        for (text, shown) in [("0.4", "0.4"), ("1", "1"), ("-0", "0"), (".5", "0.5")] {
            assert_eq!(Fraction.show(&Fraction.parse(text, &0.0).unwrap()), shown);
        }
        for text in ["1.01", "-0.1", "nan", "inf", "40%", "0,4", ""] {
            assert!(Fraction.parse(text, &0.0).is_err(), "{text}");
        }
    }
}
