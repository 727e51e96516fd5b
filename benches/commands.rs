//! The cost of a command from its bytes to its reply's, on one thread and without sockets.

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use slotwise::Embedded;

const KEYS: usize = 1_000_000;
const PIPELINE: usize = 64;
const VALUE: &str = "0123456789abcdef0123456789abcdef";

fn encode(words: &[String]) -> Vec<u8> {
    let bulks: String = words.iter().map(|word| format!("${}\r\n{word}\r\n", word.len())).collect();
    format!("*{}\r\n{bulks}", words.len()).into_bytes()
}

fn key(number: usize) -> String {
    format!("key:{number:012}")
}

/// In a template, `K` stands for a random key, `N` for a random number and `V` for a value.
fn pipeline(template: &str, random: &mut fastrand::Rng) -> Vec<u8> {
    let mut fill = |word| match word {
        "K" => key(random.usize(..KEYS)),
        "N" => random.usize(..KEYS).to_string(),
        "V" => VALUE.to_owned(),
        _ => word.to_owned(),
    };
    (0..PIPELINE)
        .flat_map(|_| encode(&template.split(' ').map(&mut fill).collect::<Vec<_>>()))
        .collect()
}

fn commands(criterion: &mut Criterion) {
    for shards in [1, 4] {
        let mut server = Embedded::new(shards);
        for number in 0..KEYS {
            server.exchange(&encode(&["SET".into(), key(number), VALUE.into()]));
        }
        let mut group = criterion.benchmark_group(format!("{shards} shards"));
        group.throughput(Throughput::Elements(PIPELINE as u64));
        for template in [
            "PING",
            "GET K",
            "SET K V",
            "INCR counter",
            "MGET K K K K K K K K K K",
            "HSET hash K V",
            "ZADD board N K",
        ] {
            let mut random = fastrand::Rng::with_seed(1);
            let pipelines: Vec<_> = (0..4096).map(|_| pipeline(template, &mut random)).collect();
            let mut turns = pipelines.iter().cycle();
            group.bench_function(template, |bencher| {
                bencher.iter(|| turns.next().map(|requests| server.exchange(requests)));
            });
        }
        group.finish();
    }
}

criterion_group!(benches, commands);
criterion_main!(benches);
