//! What the stream commands' tests share.

mod blocking;

use crate::testing::{Answer, OK, TestClient};

/// Adds entry `number`-0, whose one field `n` holds the number.
pub fn add(client: &mut TestClient, key: &str, number: u64) {
    client.expect(&format!("XADD {key} {number} n {number}"), format!("{number}-0"));
}

pub fn fill(client: &mut TestClient, key: &str, count: u64) {
    (1..=count).for_each(|number| add(client, key, number));
}

/// Also makes the group `g`, which has read nothing.
pub fn fill_with_group(client: &mut TestClient, key: &str, count: u64) {
    client.expect(&format!("XGROUP CREATE {key} g 0 MKSTREAM"), OK);
    fill(client, key, count);
}

pub fn entries<const N: usize>(numbers: [u64; N]) -> Answer {
    let entry =
        |number: u64| [Answer::from(format!("{number}-0")), ["n", &number.to_string()].into()];
    numbers.map(entry).into()
}

/// One key's part of a read's reply.
pub fn section<const N: usize>(key: &str, numbers: [u64; N]) -> Answer {
    [key.into(), entries(numbers)].into()
}

/// XPENDING's listing, each row as its id, owner and count of deliveries.
pub fn pending(client: &mut TestClient, arguments: &str) -> Vec<String> {
    let rows = client.call(&format!("XPENDING {arguments}")).items();
    let describe =
        |row: Vec<Answer>| format!("{} {} {}", row[0].text(), row[1].text(), row[3].integer());
    rows.iter().map(Answer::items).map(describe).collect()
}
