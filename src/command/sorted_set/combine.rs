//! Commands over several sorted sets or sets.

use std::cmp::Ordering;

use super::inputs::{self, Aggregate, Input};
use super::{gather, log_result, reply_entries, store};
use crate::base::number::parse_f64;
use crate::command::{Args, Command, Context, Error, Keys, Result};
use crate::keyspace::Keyspace;
use crate::value::sorted_set::Entry;

const READS: &str = "readonly movablekeys";
const STORES: &str = "write denyoom movablekeys";
const INPUTS: &[Keys] = &[Keys::counted(1, "RO access")];
const TARGET_AND_INPUTS: &[Keys] = &[Keys::at(1, "OW update"), Keys::counted(2, "RO access")];

pub const COMMANDS: &[Command] = &[
    Command::new("zdiff", -3, zdiff, READS, "@sortedset").keys(INPUTS),
    Command::new("zdiffstore", -4, zdiffstore, STORES, "@sortedset").keys(TARGET_AND_INPUTS),
    Command::new("zinter", -3, zinter, READS, "@sortedset").keys(INPUTS),
    Command::new("zintercard", -3, zintercard, READS, "@sortedset").keys(INPUTS),
    Command::new("zinterstore", -4, zinterstore, STORES, "@sortedset").keys(TARGET_AND_INPUTS),
    Command::new("zunion", -3, zunion, READS, "@sortedset").keys(INPUTS),
    Command::new("zunionstore", -4, zunionstore, STORES, "@sortedset").keys(TARGET_AND_INPUTS),
];

#[derive(Clone, Copy, PartialEq)]
enum Operation {
    Difference,
    Intersection,
    Union,
}

struct Combination<'a> {
    operation: Operation,
    inputs: Vec<Input<'a>>,
    aggregate: Aggregate,
    has_weights: bool,
    with_scores: bool,
}

fn zdiff(cx: &mut Context, args: Args) -> Result {
    combine(cx, args, Operation::Difference, "zdiff")
}

fn zdiffstore(cx: &mut Context, args: Args) -> Result {
    combine_and_store(cx, args, Operation::Difference, "zdiffstore")
}

fn zinter(cx: &mut Context, args: Args) -> Result {
    combine(cx, args, Operation::Intersection, "zinter")
}

fn zintercard(cx: &mut Context, mut args: Args) -> Result {
    let (inputs, limit) = (read_inputs(cx.keyspace, &mut args, "zintercard")?, args.final_limit()?);
    cx.reply.integer(inputs::intersection(inputs, Aggregate::Sum).take(limit).count());
    Ok(())
}

fn zinterstore(cx: &mut Context, args: Args) -> Result {
    combine_and_store(cx, args, Operation::Intersection, "zinterstore")
}

fn zunion(cx: &mut Context, args: Args) -> Result {
    combine(cx, args, Operation::Union, "zunion")
}

fn zunionstore(cx: &mut Context, args: Args) -> Result {
    combine_and_store(cx, args, Operation::Union, "zunionstore")
}

fn combine(cx: &mut Context, mut args: Args, operation: Operation, name: &str) -> Result {
    let inputs = read_inputs(cx.keyspace, &mut args, name)?;
    let combination = Combination::parse(args, operation, inputs, true)?;
    let with_scores = combination.with_scores;
    reply_entries(cx.reply, combination.into_entries().into_iter(), with_scores);
    Ok(())
}

fn combine_and_store(
    cx: &mut Context,
    mut args: Args,
    operation: Operation,
    name: &'static str,
) -> Result {
    let (target, inputs) = (args.key()?, read_inputs(cx.keyspace, &mut args, name)?);
    let combination = Combination::parse(args, operation, inputs, false)?;
    let depends_on_order = combination.depends_on_order();
    let set = gather(combination.into_entries());
    if depends_on_order {
        log_result(cx, target, &set);
    }
    store(cx, target, set, name);
    Ok(())
}

/// Reads `numkeys key...`. A key of the wrong type outranks a bad option after it.
fn read_inputs<'a>(
    keyspace: &'a mut Keyspace,
    args: &mut Args,
    name: &str,
) -> Result<Vec<Input<'a>>> {
    match args.integer()? {
        count @ 1.. => inputs::read(keyspace, args.split_off(count as usize)?),
        _ => Err(format!("ERR at least 1 input key is needed for '{name}' command").into()),
    }
}

impl<'a> Combination<'a> {
    fn parse(
        mut args: Args,
        operation: Operation,
        mut inputs: Vec<Input<'a>>,
        takes_with_scores: bool,
    ) -> Result<Self> {
        let merges_scores = operation != Operation::Difference;
        let (mut aggregate, mut has_weights, mut with_scores) = (Aggregate::Sum, false, false);
        while let Some(option) = args.keyword() {
            match &*option {
                b"weights" if merges_scores => {
                    has_weights = true;
                    for (weight, input) in args.split_off(inputs.len())?.zip(&mut inputs) {
                        let error = Error::new("ERR weight value is not a float");
                        input.weight = parse_f64(weight).ok_or(error)?;
                    }
                }
                b"aggregate" if merges_scores => {
                    aggregate = args.one_of([
                        ("sum", Aggregate::Sum),
                        ("min", Aggregate::Min),
                        ("max", Aggregate::Max),
                    ])?
                }
                b"withscores" if takes_with_scores => with_scores = true,
                _ => return Err(Error::SYNTAX),
            }
        }
        Ok(Self { operation, inputs, aggregate, has_weights, with_scores })
    }

    /// Servers differ in the order in which they take the inputs. It decides how three scores round
    /// as a sum, and what becomes of an infinity with a weight of zero.
    fn depends_on_order(&self) -> bool {
        let sums = self.operation != Operation::Difference && self.aggregate == Aggregate::Sum;
        self.has_weights || sums && self.inputs.len() > 2
    }

    /// The result, in a sorted set's order.
    fn into_entries(self) -> Vec<Entry<'a>> {
        let mut entries = match self.operation {
            Operation::Difference => inputs::difference(self.inputs),
            Operation::Intersection => inputs::intersection(self.inputs, self.aggregate).collect(),
            Operation::Union => inputs::union(self.inputs, self.aggregate),
        };
        entries.sort_unstable_by(|(left, left_score), (right, right_score)| {
            let by_score = left_score.partial_cmp(right_score).unwrap_or(Ordering::Equal);
            by_score.then_with(|| left.text().cmp(&right.text()))
        });
        entries
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{OK, error, on_any_shards};

    #[test]
    fn sets_and_sorted_sets_combine() {
        on_any_shards(|client| {
            client.expect("ZADD a 1 7 2 x 3 y", 3);
            client.expect("SADD b 7 8", 2);
            client.expect("ZINTER 2 a b WEIGHTS 2 10 WITHSCORES", ["7", "12"]);
            client.expect("ZUNION 3 a b c AGGREGATE MAX", ["7", "8", "x", "y"]);
            client.expect("ZDIFF 2 a b", ["x", "y"]);
            client.expect("ZDIFF 2 b a WITHSCORES", ["8", "1"]);
            client.expect("ZINTERCARD 2 a a LIMIT 2", 2);
        });
    }

    #[test]
    fn a_result_may_replace_an_input_and_is_never_nan() {
        on_any_shards(|client| {
            client.expect("ZADD a inf x inf y", 2);
            client.expect("ZADD b -inf x", 1);
            client.expect("ZUNIONSTORE b 2 a b", 2);
            client.expect("ZRANGE b 0 -1 WITHSCORES", ["x", "0", "y", "inf"]);
            client.expect("OBJECT ENCODING b", "listpack");
            client.expect("ZINTERSTORE c 1 a WEIGHTS 0", 2);
            client.expect("ZMSCORE c x y", ["0", "0"]);
            client.expect("ZDIFFSTORE c 2 a b", 0);
            client.expect("EXISTS c", 0);
        });
    }

    #[test]
    fn a_bad_request_leaves_the_target() {
        on_any_shards(|client| {
            client.expect("SET a text", OK);
            client.expect("ZUNIONSTORE a 3 b c", error("ERR syntax error"));
            client.expect("ZUNIONSTORE a 1 b WEIGHTS x", error("ERR weight value is not a float"));
            client.expect(
                "ZDIFFSTORE a 0 b",
                error("ERR at least 1 input key is needed for 'zdiffstore' command"),
            );
            client.expect("GET a", "text");
        });
    }

    #[test]
    fn a_result_that_depends_on_the_order_of_its_inputs_is_logged_itself() {
        on_any_shards(|client| {
            client.expect("ZADD a 0.1 x inf y", 2);
            client.expect_effects("ZUNIONSTORE b 2 a a", ["ZUNIONSTORE b 2 a a"]);
            client.expect_effects("ZINTERSTORE c 3 a a a", ["ZADD c 0.30000000000000004 x inf y"]);
            let replacement = ["MULTI", "DEL c", "ZADD c 0 x 0 y", "EXEC"];
            client.expect_effects("ZUNIONSTORE c 1 a WEIGHTS 0", replacement);
            client.expect_effects("ZINTERSTORE c 3 a b d", ["DEL c"]);
            client.expect_effects("ZINTERSTORE c 3 a b d", []);
        });
    }
}
