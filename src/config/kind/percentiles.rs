//! A list of percentiles.

use super::{Kind, Refusal, Syntax};
use crate::base::limits::MAX_PERCENTILES;

/// Numbers from 0 to 100 with spaces between them.
pub struct Percentiles;

impl Kind<Vec<f64>> for Percentiles {
    fn syntax(&self) -> Syntax {
        let allowed = format!("up to {MAX_PERCENTILES} numbers from 0 to 100");
        Syntax { takes_array: true, false_means: "", ..Syntax::new("PERCENTILES", allowed) }
    }

    fn parse(&self, text: &str, _: &Vec<f64>) -> Result<Vec<f64>, Refusal> {
        if text.split_whitespace().nth(MAX_PERCENTILES).is_some() {
            return Err(Refusal::NotAllowed(format!("more than {MAX_PERCENTILES} percentiles")));
        }
        let percentile = |word: &str| match word.parse::<f64>() {
            // The range lets a negative zero through.
            Ok(number) if (0.0..=100.0).contains(&number) => Ok(number.abs()),
            Ok(_) => {
                Err("latency-tracking-info-percentiles parameters should sit between [0.0,100.0]")
            }
            Err(_) => Err("Invalid latency-tracking-info-percentiles parameters"),
        };
        let all: Result<_, _> = text.split_whitespace().map(percentile).collect();
        all.map_err(|reason| Refusal::NotAllowed(reason.into()))
    }

    fn show(&self, percentiles: &Vec<f64>) -> String {
        percentiles.iter().map(f64::to_string).collect::<Vec<_>>().join(" ")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_few_numbers_up_to_a_hundred_are_taken() {
        let parse = |text: &str| Percentiles.parse(text, &Vec::new());
        assert_eq!(Percentiles.show(&parse("-0  50.0 99.99 100").unwrap()), "0 50 99.99 100");
        for text in ["50 a", "101", "-1", "nan", &"1 ".repeat(MAX_PERCENTILES + 1)] {
            assert!(parse(text).is_err(), "{text}");
        }
    }
}
