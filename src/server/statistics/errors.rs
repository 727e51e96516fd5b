//! Counts of error replies by their codes.
//!
//! Each core counts the usual codes for itself. Scripts can make up others, so those share one table
//! of limited size, and cannot crowd the usual ones out.

use std::collections::BTreeMap;
use std::sync::Mutex;

use crate::base::limits::{MAX_ERROR_CODE_BYTES, MAX_OTHER_ERROR_CODES};
use crate::base::lock::lock;
use crate::base::shard_set::ShardId;
use crate::server::Server;
use crate::server::counters::Counter;

const USUAL_CODES: [&str; 20] = [
    "ERR",
    "WRONGTYPE",
    "BUSY",
    "BUSYGROUP",
    "BUSYKEY",
    "DENIED",
    "EXECABORT",
    "INVALIDOBJ",
    "LOADING",
    "MISCONF",
    "NOAUTH",
    "NOGROUP",
    "NOPERM",
    "NOPROTO",
    "NOSCRIPT",
    "NOTBUSY",
    "OOM",
    "UNBLOCKED",
    "UNKILLABLE",
    "WRONGPASS",
];
/// Stands for all codes that came when the table was full.
const OVERFLOW_CODE: &str = "OTHER";

/// One core's counts of the usual codes.
#[derive(Default)]
pub struct ErrorCounts([Counter; USUAL_CODES.len()]);

pub(super) type OtherErrors = Mutex<BTreeMap<String, u64>>;

impl Server {
    /// Counts an error reply, by its text. Only `core` itself may call this.
    pub fn count_error(&self, core: ShardId, text: &[u8]) {
        let (core, code) = (self.core(core), code_of(text));
        core.counters.error_replies.add(1);
        if let Some(index) = USUAL_CODES.iter().position(|usual| usual.as_bytes() == code) {
            return core.errors.0[index].add(1);
        }
        let code: String = code.iter().map(harmless).collect();
        let mut others = lock(&self.statistics.other_errors);
        let has_place = others.len() < MAX_OTHER_ERROR_CODES || others.contains_key(&code);
        *others.entry(if has_place { code } else { OVERFLOW_CODE.into() }).or_default() += 1;
    }

    /// Since the last reset. A code has only letters, digits, `_`, `-` and `.`.
    pub fn error_counts(&self) -> BTreeMap<String, u64> {
        let mut counts = lock(&self.statistics.other_errors).clone();
        for (index, code) in USUAL_CODES.into_iter().enumerate() {
            let count = self.cores().iter().map(|core| core.errors.0[index].get()).sum::<u64>();
            counts.extend((count > 0).then(|| (code.to_owned(), count)));
        }
        counts
    }
}

impl ErrorCounts {
    pub(super) fn reset(&self) {
        self.0.iter().for_each(Counter::reset);
    }
}

/// The first word, if it is short and others follow it.
fn code_of(text: &[u8]) -> &[u8] {
    match text.iter().take(MAX_ERROR_CODE_BYTES + 1).position(|&byte| byte == b' ') {
        Some(end @ 1..) => &text[..end],
        _ => b"ERR",
    }
}

fn harmless(&byte: &u8) -> char {
    if byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'.') { byte.into() } else { '_' }
}
