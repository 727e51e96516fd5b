//! One fuzzer for all targets, which `FUZZ_TARGET` chooses among. Run it with `scripts/fuzz`.

#![no_main]

use std::sync::LazyLock;

use libfuzzer_sys::{fuzz_mutator, fuzz_target, fuzzer_mutate};
use slotwise::fuzz::{mutate_words, target};

static NAME: LazyLock<String> = LazyLock::new(|| std::env::var("FUZZ_TARGET").unwrap_or_default());

fuzz_target!(|bytes: &[u8]| target(&NAME).expect("FUZZ_TARGET names no target")(bytes));

fuzz_mutator!(|bytes: &mut [u8], len: usize, most: usize, seed: u32| {
    if *NAME != "commands" || seed % 4 == 0 {
        return fuzzer_mutate(bytes, len, most);
    }
    let changed = mutate_words(&bytes[..len], seed);
    let len = changed.len().min(most);
    bytes[..len].copy_from_slice(&changed[..len]);
    len
});
