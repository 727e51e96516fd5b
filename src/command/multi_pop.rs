//! The arguments that LMPOP, ZMPOP and their blocking forms share.

use super::{Args, Result};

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
        let key_count = args.positive("ERR numkeys should be greater than 0")?;
        let keys = args.split_off(key_count)?;
        let end = args.one_of(ends)?;
        let mut count = 1;
        if args.accept("count") {
            count = args.positive("ERR count should be greater than 0")?;
        }
        args.finish()?;
        Ok(Self { keys, end, count })
    }
}
