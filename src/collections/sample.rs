//! Random choices without repeats, in which every subset is as likely as any other.
//!
//! A few of many are drawn one by one, and a repeat is drawn again: the work is in proportion to
//! the count, as long as repeats are rare. A larger share is chosen in one pass, which takes each
//! candidate with the probability that the number still wanted bears to the number still to come.

use std::hash::Hash;
use std::iter;

use ahash::AHashSet;
use either::Either;

/// A pass is the quicker way to choose more than one candidate in this many.
const SPARSE: usize = 10;

/// Says of each of `len` candidates in turn whether it is among `count` chosen ones, and ends
/// after the last of those.
pub fn verdicts(mut len: usize, count: usize) -> impl Iterator<Item = bool> {
    let mut wanted = count.min(len);
    iter::from_fn(move || {
        (wanted > 0).then(|| {
            let chosen = wanted == len || fastrand::usize(..len) < wanted;
            wanted -= usize::from(chosen);
            len -= 1;
            chosen
        })
    })
}

/// `count` of the `len` candidates, or all if there are no more, in their own order.
pub fn in_order<T>(
    candidates: impl Iterator<Item = T>,
    len: usize,
    count: usize,
) -> impl Iterator<Item = T> {
    verdicts(len, count).zip(candidates).filter_map(|(chosen, item)| chosen.then_some(item))
}

/// As [`in_order`], but in time proportional to `count`, and in order only for a large share.
/// `draw` gives any candidate with equal probability, and `identity` tells candidates apart.
pub fn distinct<T, Identity: Hash + Eq>(
    candidates: impl Iterator<Item = T>,
    len: usize,
    count: usize,
    draw: impl FnMut() -> Option<T>,
    identity: impl Fn(&T) -> Identity,
) -> impl Iterator<Item = T> {
    if count > len / SPARSE {
        return Either::Left(in_order(candidates, len, count));
    }
    let mut seen = AHashSet::with_capacity(count);
    Either::Right(iter::from_fn(draw).filter(move |item| seen.insert(identity(item))).take(count))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn choose(len: usize, count: usize) -> Vec<usize> {
        distinct(0..len, len, count, || fastrand::choice(0..len), |index| *index).collect()
    }

    #[test]
    fn asking_for_too_many_gives_all_in_order() {
        assert_eq!(choose(4, usize::MAX), [0, 1, 2, 3]);
        assert_eq!(choose(0, 3), [0; 0]);
        assert_eq!(choose(3, 0), [0; 0]);
    }

    #[test]
    fn every_candidate_is_as_likely_whether_few_or_many_are_chosen() {
        fastrand::seed(1);
        for count in [3, 10, 29] {
            let mut hits = [0usize; 30];
            for _ in 0..30_000 / count {
                let chosen = choose(hits.len(), count);
                assert_eq!((chosen.len(), AHashSet::from_iter(&chosen).len()), (count, count));
                chosen.into_iter().for_each(|index| hits[index] += 1);
            }
            assert!(hits.iter().all(|hits| hits.abs_diff(1000) < 120), "{count}: {hits:?}");
        }
    }
}
