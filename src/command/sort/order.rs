//! Puts members in order. With a LIMIT, only those that it picks are sorted among themselves.

use std::cmp::Ordering;
use std::ops::Range;

use super::options::Options;
use super::pattern::Pattern;
use crate::base::c_text::{skip_spaces, until_nul};
use crate::base::number::parse_f64;
use crate::collections::packed_list::Item;
use crate::command::{Error, Result};
use crate::keyspace::Keyspace;

const NOT_A_SCORE: Error = Error::new("ERR One or more scores can't be converted into double");

/// The members within the LIMIT, in order.
pub fn sorted<'m>(
    keyspace: &mut Keyspace,
    members: &[&'m [u8]],
    options: &Options,
) -> Result<Vec<&'m [u8]>> {
    let (window, mut key) = (options.window(members.len()), Vec::new());
    let directed = |order: Ordering| if options.is_descending { order.reverse() } else { order };
    if !options.is_alphabetic {
        let by = options.by.as_ref().unwrap_or(&Pattern::Member);
        let mut rows = Vec::with_capacity(members.len());
        for &member in members {
            let weight = by.lookup(keyspace, member, &mut key);
            rows.push((weight.map_or(Some(0.0), score).ok_or(NOT_A_SCORE)?, member));
        }
        let rows = pick(&mut rows, window, |left, right| {
            directed(left.0.total_cmp(&right.0).then_with(|| left.1.cmp(right.1)))
        });
        return Ok(rows.iter().map(|&(_, member)| member).collect());
    }
    let Some(by) = &options.by else {
        let mut rows = members.to_vec();
        return Ok(pick(&mut rows, window, |left, right| directed(left.cmp(right))).to_vec());
    };
    members.iter().for_each(|member| _ = by.lookup(keyspace, member, &mut key));
    let weights = members.iter().map(|member| by.revisit(keyspace, member, &mut key));
    let mut rows: Vec<_> = weights.map(|weight| weight.map(Item::text)).enumerate().collect();
    let rows = pick(&mut rows, window, |(left, left_weight), (right, right_weight)| {
        directed(left_weight.as_deref().cmp(&right_weight.as_deref())).then_with(|| {
            if options.keeps_ties_in_place {
                left.cmp(right)
            } else {
                members[*left].cmp(members[*right])
            }
        })
    });
    Ok(rows.iter().map(|&(index, _)| members[index]).collect())
}

/// Reads a weight as C's `strtod` does, refusing what that finds out of range. Zero has no sign.
fn score(weight: Item) -> Option<f64> {
    let text = match weight {
        Item::Integer(number) => return Some(number as f64),
        Item::Bytes(text) => text,
    };
    let text = until_nul(text);
    let number = if text.is_empty() { 0.0 } else { parse_f64(skip_spaces(text))? };
    (!number.is_subnormal()).then_some(number + 0.0)
}

/// The rows that a whole sort would put in `window`, in linear time plus that of sorting them.
fn pick<T>(rows: &mut [T], window: Range<usize>, order: impl Fn(&T, &T) -> Ordering) -> &[T] {
    if window.is_empty() {
        return &[];
    }
    if window.end < rows.len() {
        rows.select_nth_unstable_by(window.end, &order);
    }
    if window.start > 0 {
        rows[..window.end].select_nth_unstable_by(window.start, &order);
    }
    let picked = &mut rows[window];
    picked.sort_unstable_by(order);
    picked
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_weight_may_be_empty_or_follow_spaces_but_not_be_out_of_range() {
        for (text, number) in [("", 0.0), (" \t2", 2.0), ("0x10\0junk", 16.0)] {
            assert_eq!(score(Item::Bytes(text.as_bytes())), Some(number), "{text:?}");
        }
        for text in [" ", "1 ", "nan", "1e999", "1e-310"] {
            assert_eq!(score(Item::Bytes(text.as_bytes())), None, "{text:?}");
        }
    }

    #[test]
    fn every_window_is_that_of_a_whole_sort() {
        for (start, end) in (0..=41).flat_map(|end| (0..=end).map(move |start| (start, end))) {
            let mut rows: Vec<usize> = (0..41).map(|number| number * 17 % 41).collect();
            assert!(pick(&mut rows, start..end, usize::cmp).iter().copied().eq(start..end));
        }
    }
}
