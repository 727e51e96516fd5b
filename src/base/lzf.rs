//! LZF, the compression of Redis's snapshots. The stream is a row of three kinds of token:
//!
//! | bits | meaning |
//! |---|---|
//! | `000lllll` | `l + 1` literal bytes follow |
//! | `lllddddd dddddddd` | copy `l + 2` bytes from `d + 1` bytes back |
//! | `111ddddd llllllll dddddddd` | copy `l + 9` bytes from `d + 1` bytes back |
//!
//! The `lzf` crate is not used because it allocates and clears a table of 65,536 words for each
//! input, however short, and panics on some that barely compress.

const LONGEST_RUN: usize = 32;
const LONGEST_COPY: usize = 264;
const FARTHEST_COPY: usize = 8192;
/// The format allows three, which saves at most one byte and costs the reader a token.
const SHORTEST_COPY: usize = 4;
/// Short tokens are moved as one block of this size where there is room, which needs no call.
const BLOCK: usize = 32;

/// Replaces `output` with the compressed `input`, which may be a thirty-second longer.
pub fn compress(input: &[u8], output: &mut Vec<u8>) {
    output.clear();
    output.reserve(input.len() + input.len() / LONGEST_RUN + BLOCK);
    // Clearing the table is most of the work for a short input.
    if input.len() <= 1024 {
        compress_with::<512>(input, output);
    } else {
        compress_with::<8192>(input, output);
    }
}

/// Says whether `input` is valid and expands to exactly the length of `output`.
#[must_use]
pub fn decompress(input: &[u8], output: &mut [u8]) -> bool {
    expand(input, output) == Some(output.len())
}

/// Expands `input` if it comes to `len` bytes. Nothing is allocated for a false `len`, and a true
/// one fails if there is no memory for it.
pub fn decompress_to_vec(input: &[u8], len: usize) -> std::io::Result<Option<Vec<u8>>> {
    const NOT_WORTH_CHECKING: usize = 16 * 1024;
    if len > NOT_WORTH_CHECKING && expanded_len(input) != Some(len) {
        return Ok(None);
    }
    let mut output = Vec::new();
    output.try_reserve_exact(len)?;
    output.resize(len, 0);
    Ok(decompress(input, &mut output).then_some(output))
}

enum Token {
    Literals(usize),
    Copy { distance: usize, len: usize },
}

impl Token {
    #[inline(always)]
    fn read(input: &mut &[u8]) -> Option<Token> {
        let mut byte = || input.split_off_first().map(|byte| usize::from(*byte));
        let first = byte()?;
        let len = match first >> 5 {
            0 => return Some(Token::Literals(first + 1)),
            7 => byte()? + 9,
            short => short + 2,
        };
        Some(Token::Copy { distance: ((first & 0x1f) << 8 | byte()?) + 1, len })
    }
}

fn expanded_len(mut input: &[u8]) -> Option<usize> {
    let mut total = 0;
    while !input.is_empty() {
        total += match Token::read(&mut input)? {
            Token::Literals(len) => input.split_off(..len)?.len(),
            Token::Copy { distance, len } => (distance <= total).then_some(len)?,
        };
    }
    Some(total)
}

fn expand(mut input: &[u8], output: &mut [u8]) -> Option<usize> {
    let mut filled = 0;
    while !input.is_empty() {
        match Token::read(&mut input)? {
            Token::Literals(len) => {
                let room = &mut output[filled..];
                match (room.first_chunk_mut::<BLOCK>(), input.first_chunk()) {
                    (Some(target), Some(block)) => *target = *block,
                    _ => room.get_mut(..len)?.copy_from_slice(input.get(..len)?),
                }
                input = &input[len..];
                filled += len;
            }
            Token::Copy { distance, len } => {
                let start = filled.checked_sub(distance)?;
                if len <= distance.min(BLOCK) && filled + BLOCK <= output.len() {
                    output.copy_within(start..start + BLOCK, filled);
                } else {
                    repeat(output.get_mut(start..filled + len)?, distance);
                }
                filled += len;
            }
        }
    }
    Some(filled)
}

/// Fills `bytes` with copies of its first `period` bytes.
#[inline]
fn repeat(bytes: &mut [u8], period: usize) {
    if period == 1 {
        return bytes.fill(bytes[0]);
    }
    let mut filled = period;
    while filled < bytes.len() {
        let len = filled.min(bytes.len() - filled);
        bytes.copy_within(..len, filled);
        filled += len;
    }
}

fn compress_with<const SLOTS: usize>(input: &[u8], output: &mut Vec<u8>) {
    // Where each hash was last seen, cut to 16 bits. A wrong place only fails to match.
    let mut seen = [0u16; SLOTS];
    let word_at = |place: usize| input.get(place..)?.first_chunk::<SHORTEST_COPY>().copied();
    let (mut written, mut place) = (0, 0);
    while let Some(word) = word_at(place) {
        let slot = u32::from_le_bytes(word).wrapping_mul(0x9e37_79b1) >> (32 - SLOTS.ilog2());
        let earlier = std::mem::replace(&mut seen[slot as usize], place as u16);
        let distance = usize::from((place as u16).wrapping_sub(earlier));
        if !(1..=FARTHEST_COPY).contains(&distance) || word_at(place - distance) != Some(word) {
            // The longer nothing has matched, the less likely it is that anything will.
            place += 1 + ((place - written) / 64).min(15);
            continue;
        }
        write_literals(&input[written..place], output);
        let ahead = &input[place..input.len().min(place + LONGEST_COPY)];
        let len = common_prefix(ahead, &input[place - distance..]);
        let [high, low] = (distance as u16 - 1).to_be_bytes();
        match len {
            ..9 => output.extend_from_slice(&[(len as u8 - 2) << 5 | high, low]),
            _ => output.extend_from_slice(&[7 << 5 | high, (len - 9) as u8, low]),
        }
        place += len;
        written = place;
    }
    write_literals(&input[written..], output);
}

#[inline]
fn write_literals(literals: &[u8], output: &mut Vec<u8>) {
    for run in literals.chunks(LONGEST_RUN) {
        output.push(run.len() as u8 - 1);
        output.extend_from_slice(run);
    }
}

#[inline]
fn common_prefix(left: &[u8], right: &[u8]) -> usize {
    let mut len = 0;
    for (left, right) in left.as_chunks().0.iter().zip(right.as_chunks().0) {
        let difference = u64::from_le_bytes(*left) ^ u64::from_le_bytes(*right);
        if difference != 0 {
            return len + difference.trailing_zeros() as usize / 8;
        }
        len += 8;
    }
    len + left[len..].iter().zip(&right[len..]).take_while(|(left, right)| left == right).count()
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    fn expanded(input: &[u8], len: usize) -> Option<Vec<u8>> {
        decompress_to_vec(input, len).unwrap()
    }

    #[test]
    fn a_copy_may_overlap_what_it_writes() {
        assert_eq!(expanded(b"\x01ab\xe0\x01\x01", 12).unwrap(), b"abababababab");
        assert_eq!(expanded(b"\x01ab\xe0\x01\x01", 11), None);
        assert_eq!(expanded(b"\x01ab\xe0\x01\x01", 13), None);
        assert_eq!(expanded(b"\x01ab\xe0\x01\x02", 12), None);
    }

    #[test]
    fn a_false_length_is_not_allocated() {
        assert_eq!(expanded(b"\x01ab\xe0\x01\x01", usize::MAX), None);
    }

    #[test]
    fn repeats_shrink_at_any_distance_within_reach() {
        let mut random = fastrand::Rng::with_seed(1);
        for period in [1, 2, 31, 33, 500, 8192] {
            let pattern: Vec<u8> = (0..period).map(|_| random.u8(..)).collect();
            let (input, mut output) = (pattern.repeat(200_000 / period), Vec::new());
            compress(&input, &mut output);
            assert!(output.len() < input.len() / 5, "{period}: {}", output.len());
            assert_eq!(expanded(&output, input.len()), Some(input));
        }
    }

    proptest! {
        #![proptest_config(crate::base::seeded::cases(300))]

        #[test]
        fn what_is_compressed_comes_back(
            pieces in vec((vec(prop_oneof![0..3u8, any::<u8>()], 0..40), 1..12usize), 0..20),
        ) {
            let input: Vec<u8> = pieces.iter().flat_map(|(piece, n)| piece.repeat(*n)).collect();
            let mut output = Vec::new();
            compress(&input, &mut output);
            prop_assert_eq!(expanded_len(&output), Some(input.len()));
            prop_assert_eq!(expanded(&output, input.len()), Some(input));
        }

        #[test]
        fn any_bytes_expand_to_their_own_length_or_not_at_all(
            input in vec(prop_oneof![0..4u8, 32..34u8, any::<u8>()], 0..60),
            other in 0..300usize,
        ) {
            let len = expanded_len(&input);
            for claim in len.into_iter().chain([other]) {
                prop_assert_eq!(expanded(&input, claim).is_some(), len == Some(claim));
            }
        }
    }
}
