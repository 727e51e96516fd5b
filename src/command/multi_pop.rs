//! The arguments that LMPOP, ZMPOP and their blocking forms share.

use super::{Args, Error, Result};

/// `numkeys key... WHERE [COUNT count]`.
pub struct MultiPop<'a, End> {
    pub keys: Args<'a>,
    pub end: End,
    /// At least one.
    pub count: usize,
}

impl<'a, End> MultiPop<'a, End> {
    /// `ends` gives the two words for WHERE, and what each means. A blocking form's timeout comes
    /// first in the request, but its errors rank after these.
    pub fn parse(mut args: Args<'a>, ends: [(&str, End); 2]) -> Result<Self> {
        let key_count = positive(&mut args, "ERR numkeys should be greater than 0")?;
        let keys = args.split_off(key_count)?;
        let (_, end) = ends.into_iter().find(|(word, _)| args.accept(word)).ok_or(Error::SYNTAX)?;
        let mut count = 1;
        if args.accept("count") {
            count = positive(&mut args, "ERR count should be greater than 0")?;
        }
        args.finish()?;
        Ok(Self { keys, end, count })
    }
}

fn positive(args: &mut Args, error: &'static str) -> Result<usize> {
    Ok(args.integer_in(1..=i64::MAX, Error::new(error))? as usize)
}
