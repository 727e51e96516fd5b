use proptest::prelude::*;

use super::node::LEAF_WIDTH;
use super::*;

/// As large as a pointer, so that nodes have their usual size.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
struct Point {
    score: f32,
    member: [u8; 4],
}

impl Ranked for Point {
    fn score(&self) -> f64 {
        self.score.into()
    }

    fn member(&self) -> &[u8] {
        &self.member
    }

    fn prefetch(&self) {}
}

fn point(score: f32, member: u32) -> Point {
    Point { score, member: member.to_be_bytes() }
}

fn tree_of(points: impl IntoIterator<Item = Point>) -> RankedTree<Point> {
    let mut tree = RankedTree::new();
    points.into_iter().for_each(|point| tree.insert(point));
    tree
}

/// What a walk of every node finds, having checked each on the way.
#[derive(Default)]
struct Audit {
    points: Vec<Point>,
    leaf_depths: Vec<usize>,
    heap_bytes: usize,
}

impl Audit {
    fn of(tree: &RankedTree<Point>) -> Self {
        let mut audit = Self::default();
        audit.visit(&tree.root, 0);
        assert!(audit.points.is_sorted());
        assert!(audit.leaf_depths.iter().all(|&depth| depth == audit.leaf_depths[0]));
        assert_eq!((tree.len(), tree.heap_bytes()), (audit.points.len(), audit.heap_bytes));
        audit
    }

    fn visit(&mut self, node: &Node<Point>, depth: usize) {
        assert!(depth == 0 || !node.is_sparse());
        self.heap_bytes += node.own_bytes();
        match node {
            Node::Leaf(leaf) => {
                self.points.extend_from_slice(leaf);
                self.leaf_depths.push(depth);
            }
            Node::Branch(branch) => {
                assert!(node.width() >= 2);
                let start = self.points.len();
                for (index, child) in branch.children().iter().enumerate() {
                    let child_start = self.points.len();
                    self.visit(child, depth + 1);
                    let first = self.points[child_start];
                    assert_eq!(branch.first_of(index), (first.score(), first));
                    assert_eq!(branch.count_before(index + 1), self.points.len() - start);
                }
            }
        }
    }

    fn leaf_fill(&self) -> f64 {
        self.points.len() as f64 / (self.leaf_depths.len() * LEAF_WIDTH) as f64
    }
}

fn check_queries(tree: &RankedTree<Point>, model: &[Point], random: &mut fastrand::Rng) {
    let rank = random.usize(..=model.len());
    assert_eq!(tree.range(rank..rank + 1).next(), model.get(rank));
    if let Some(point) = model.get(rank) {
        assert_eq!(tree.rank(point), Some(rank));
        assert_eq!(tree.rank(&Point { member: [0xff; 4], ..*point }), None);
        let below = model.partition_point(|other| other.score < point.score);
        assert_eq!(tree.partition_point(|score, _| score < point.score()), below);
    }
    assert_eq!(tree.partition_point(|_, _| true), model.len());

    let end = rank + random.usize(..200);
    let (mut walk, mut expected) =
        (tree.range(rank..end), model[rank..end.min(model.len())].iter());
    for _ in rank..=end {
        assert_eq!(walk.len(), expected.len());
        if random.bool() {
            assert_eq!(walk.next(), expected.next());
        } else {
            assert_eq!(walk.next_back(), expected.next_back());
        }
    }
}

proptest! {
    #![proptest_config(crate::base::seeded::cases(12))]

    #[test]
    fn behaves_as_a_sorted_vector(seed: u64, spread in prop::sample::select(&[0, 20, 30_000][..])) {
        let mut random = fastrand::Rng::with_seed(seed);
        let (mut tree, mut model) = (RankedTree::new(), Vec::new());
        for serial in 0..5_000u32 {
            let sign = if random.bool() { 1.0 } else { -1.0 };
            let point = point(sign * random.i32(0..=spread) as f32, serial.reverse_bits());
            tree.insert(point);
            model.insert(model.partition_point(|other| *other < point), point);
            if random.u8(..5) == 0 {
                let victim = model.remove(random.usize(..model.len()));
                prop_assert!(tree.remove(&victim) && !tree.remove(&victim));
            }
            if serial % 100 == 0 {
                check_queries(&tree, &model, &mut random);
            }
        }
        prop_assert_eq!(Audit::of(&tree.clone()).leaf_depths[0], 2);
        while !model.is_empty() {
            let start = if random.u8(..4) == 0 { 0 } else { random.usize(..model.len()) };
            let end = start + random.usize(..400);
            let mut removed = Vec::new();
            tree.remove_range(start..end, |point| removed.push(point));
            prop_assert!(model.drain(start..end.min(model.len())).eq(removed));
            prop_assert_eq!(&Audit::of(&tree).points, &model);
            check_queries(&tree, &model, &mut random);
        }
    }
}

#[test]
fn leaves_stay_well_filled() {
    let mut random = fastrand::Rng::with_seed(1);
    let scattered = tree_of((0..20_000).map(|serial| point(random.f32(), serial)));
    let ascending = tree_of((0..20_000).map(|serial| point(serial as f32, 0)));
    let descending = tree_of((0..20_000).rev().map(|serial| point(0.0, serial)));
    for (tree, least) in [(scattered, 0.82), (ascending, 0.94), (descending, 0.94)] {
        let fill = Audit::of(&tree).leaf_fill();
        assert!(fill > least, "{fill}");
    }
}

#[test]
fn a_deep_tree_shrinks_to_one_leaf() {
    let mut tree = tree_of((0..70_000).map(|serial| point(serial as f32, 0)));
    assert_eq!(Audit::of(&tree).leaf_depths[0], 3);
    assert!(tree.clone().into_debris().count() >= 2);
    tree.remove_range(1..69_999, drop);
    assert_eq!(Audit::of(&tree).points, [point(0.0, 0), point(69_999.0, 0)]);
    assert_eq!(tree.heap_bytes(), 512);
}

#[test]
fn ranks_past_the_end_are_ignored() {
    let mut tree = tree_of([point(f32::INFINITY, 1), point(f32::NEG_INFINITY, 2)]);
    assert_eq!(tree.range(5..usize::MAX).len(), 0);
    tree.remove_range(5..usize::MAX, drop);
    tree.remove_range(1..usize::MAX, drop);
    assert_eq!(Audit::of(&tree).points, [point(f32::NEG_INFINITY, 2)]);
}
