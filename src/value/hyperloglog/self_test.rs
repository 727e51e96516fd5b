//! A check, on the running processor, of both encodings and the estimator.

use super::{HyperLogLog, REGISTERS, dense, empty};

/// The counts at which the estimate is checked.
const CHECKPOINTS: [u32; 6] = [1, 10, 100, 1000, 10_000, 100_000];
/// Six standard errors.
const TOLERANCE: f64 = 6.0 * 1.04 / REGISTERS.isqrt() as f64;

/// Says what is wrong, if anything. The data is seeded, so it cannot fail by chance.
pub fn self_test(sparse_limit: usize) -> Result<(), String> {
    let mut random = fastrand::Rng::with_seed(1);
    check_dense_registers(&mut random)?;
    check_estimates(&mut random, sparse_limit)
}

fn check_dense_registers(random: &mut fastrand::Rng) -> Result<(), String> {
    let (mut body, mut expected) = ([0; dense::BYTES], [0; REGISTERS]);
    for _ in 0..2 * REGISTERS {
        let (index, rank) = (random.usize(..REGISTERS), random.u8(..=dense::MAX_VALUE));
        dense::raise(&mut body, index, rank);
        expected[index] = rank.max(expected[index]);
    }
    match dense::groups(&body).flatten().zip(expected).position(|(found, put)| found != put) {
        Some(index) => Err(format!("register {index} does not hold what was put in it")),
        None => Ok(()),
    }
}

fn check_estimates(random: &mut fastrand::Rng, sparse_limit: usize) -> Result<(), String> {
    let (mut strings, mut added) = ([empty(), empty()], 0);
    for checkpoint in CHECKPOINTS {
        let elements = Vec::from_iter((added..checkpoint).map(|_| random.u64(..).to_le_bytes()));
        added = checkpoint;
        // With no room to grow, the second string is dense from its first element on.
        let [first, second] = &mut strings;
        let counts = [(first, sparse_limit), (second, 0)].map(|(string, limit)| {
            let mut log = HyperLogLog::open(string)?;
            log.add_all(elements.iter(), limit)?;
            log.count()
        });
        let exact = f64::from(checkpoint);
        match counts {
            [Ok(count), Ok(other)]
                if count == other && (count as f64 - exact).abs() <= exact * TOLERANCE => {}
            _ => return Err(format!("the encodings count {checkpoint} elements as {counts:?}")),
        }
    }
    Ok(())
}
