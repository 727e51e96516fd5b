//! `math.random` on the generator of POSIX's `lrand48`, so that a seed gives the numbers that it
//! gives on Redis, and interpreters share no state.

use crate::script::machine::{Frame, Native};

pub const MATH: &[(&str, Native)] = &[("random", random), ("randomseed", randomseed)];

const LARGEST: u64 = i32::MAX as u64;

fn random(frame: &mut Frame) -> i32 {
    let (stack, state) = (frame.stack, &mut frame.run().workspace.random);
    *state = state.wrapping_mul(0x5_deec_e66d).wrapping_add(11) & ((1 << 48) - 1);
    let fraction = ((*state >> 17) % LARGEST) as f64 / LARGEST as f64;
    let bound = |index| f64::from(stack.expect_integer(index) as i32);
    let (low, high) = match stack.top() {
        0 => {
            stack.push_number(fraction);
            return 1;
        }
        1 => (1.0, bound(1)),
        2 => (bound(1), bound(2)),
        _ => stack.fail(&[b"wrong number of arguments"]),
    };
    if low > high {
        stack.refuse_argument(stack.top(), c"interval is empty");
    }
    stack.push_number((fraction * (high - low + 1.0)).floor() + low);
    1
}

fn randomseed(frame: &mut Frame) -> i32 {
    let seed = frame.stack.expect_integer(1) as u32;
    frame.run().workspace.random = u64::from(seed) << 16 | 0x330e;
    0
}
