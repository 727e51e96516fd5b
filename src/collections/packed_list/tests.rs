use proptest::prelude::*;

use super::*;
use crate::base::memory::allocation_size;

fn list_of(items: &[Item<'_>]) -> PackedList {
    let mut list = PackedList::new();
    list.insert_many(Position::START, items);
    list
}

#[test]
fn an_empty_list_owns_no_memory() {
    let mut list = list_of(&[Item::Integer(1)]);
    assert_eq!(list.heap_bytes(), 16);
    assert_eq!(list.remove(Position::START, 5), 1);
    assert_eq!((list.heap_bytes(), list.as_bytes()), (0, &[7, 0, 0, 0, 0, 0, 0xFF][..]));
    assert_eq!((list.first(), list.last(), list.seek(0)), (None, None, None));
}

#[test]
fn entries_have_the_listpack_encoding() {
    let cases: [(&str, &[u8]); 10] = [
        ("127", &[0x7F, 1]),
        ("128", &[0xC0, 0x80, 2]),
        ("-4096", &[0xD0, 0, 2]),
        ("4096", &[0xF1, 0, 0x10, 3]),
        ("-32769", &[0xF2, 0xFF, 0x7F, 0xFF, 4]),
        ("8388608", &[0xF3, 0, 0, 0x80, 0, 5]),
        ("2147483648", &[0xF4, 0, 0, 0, 0x80, 0, 0, 0, 0, 9]),
        ("", &[0x80, 1]),
        ("01", &[0x82, b'0', b'1', 3]),
        ("-0", &[0x82, b'-', b'0', 3]),
    ];
    for (text, entry) in cases {
        let expected = [&[entry.len() as u8 + 7, 0, 0, 0, 1, 0], entry, &[0xFF]].concat();
        assert_eq!(list_of(&[text.as_bytes().into()]).as_bytes(), expected, "{text:?}");
    }
}

#[test]
fn long_strings_widen_their_heads_and_trailers() {
    let cases: [(usize, &[u8], &[u8]); 8] = [
        (63, &[0xBF], &[64]),
        (125, &[0xE0, 125], &[127]),
        (126, &[0xE0, 126], &[1, 0x80]),
        (4095, &[0xEF, 0xFF], &[32, 0x81]),
        (4096, &[0xF0, 0, 0x10, 0, 0], &[32, 0x85]),
        (16_377, &[0xF0, 0xF9, 0x3F, 0, 0], &[127, 0xFE]),
        (16_378, &[0xF0, 0xFA, 0x3F, 0, 0], &[0, 0xFF, 0xFF]),
        (2_097_146, &[0xF0, 0xFA, 0xFF, 0x1F, 0], &[0, 0xFF, 0xFF, 0xFF]),
    ];
    for (length, head, trailer) in cases {
        let string = vec![b'x'; length];
        let list = list_of(&[Item::Bytes(&string)]);
        assert!(list.as_bytes()[6..] == [head, &string, trailer, &[0xFF]].concat(), "{length}");
        assert!(list.iter().next_back() == Some(Item::Bytes(&string)), "{length}");
    }
}

#[test]
fn a_count_too_large_for_the_header_is_recovered() {
    let mut list = list_of(&vec![Item::Integer(1); 65_534]);
    list.insert_many(list.end(), &[Item::Integer(2); 3]);
    assert_eq!((list.len(), &list.as_bytes()[4..6]), (65_537, &[0xFF, 0xFF][..]));
    list.remove(Position::START, 3);
    assert_eq!(list.buffer.count(), Some(65_534));
}

#[test]
fn growth_wastes_nothing_and_popping_the_front_moves_nothing() {
    let mut list = PackedList::new();
    for number in 0..2000 {
        list.insert(Position::START, number);
        assert_eq!(list.heap_bytes(), allocation_size(list.byte_size()));
    }
    let end = list.as_bytes().as_ptr_range().end;
    list.remove(Position::START, 1);
    list.insert(Position::START, 1999);
    assert_eq!(list.as_bytes().as_ptr_range().end, end);
}

#[test]
fn items_are_equal_by_their_text() {
    assert_eq!(Item::Bytes(b"-12"), Item::Integer(-12));
    assert_ne!(Item::Integer(12), Item::Bytes(b"012"));
    assert_eq!(&*Item::Integer(i64::MIN).text(), b"-9223372036854775808");
}

fn member() -> impl Strategy<Value = Vec<u8>> {
    prop_oneof![
        (any::<i64>(), 0..64u32)
            .prop_map(|(number, shift)| (number >> shift).to_string().into_bytes()),
        prop::collection::vec(prop::sample::select(&b"01-\xFF"[..]), 0..4),
        (60..140usize, any::<u8>()).prop_map(|(length, byte)| vec![byte; length]),
    ]
}

fn check(list: &PackedList, model: &[Vec<u8>]) {
    let items: Vec<Item> = model.iter().map(|member| Item::Bytes(member)).collect();
    assert_eq!(list.as_bytes(), list_of(&items).as_bytes());
    assert_eq!((list.len(), list.is_empty()), (model.len(), model.is_empty()));
    assert!(list.iter().map(Item::to_vec).eq(model.iter().cloned()));
    assert!(list.iter().rev().eq(items.iter().rev().copied()));
    let next = |position: &Position| Some(list.after(*position)).filter(|next| *next < list.end());
    let forwards = std::iter::successors(list.first(), next);
    assert!(forwards.map(|position| list.get(position)).eq(items));
    assert_eq!(list.heap_bytes(), allocation_size(list.heap_bytes()));
    assert!(list.heap_bytes() <= allocation_size(list.byte_size() * 9 / 8 + 16));
}

proptest! {
    #![proptest_config(crate::base::seeded::cases(100))]

    #[test]
    fn it_behaves_as_a_vector(
        steps in prop::collection::vec((0..9, any::<usize>(), member(), member()), 0..80),
    ) {
        let (mut list, mut model) = (PackedList::new(), Vec::<Vec<u8>>::new());
        for (action, choice, one, other) in steps {
            let index = choice % (model.len() + 1);
            let position = list.seek(index).unwrap_or(list.end());
            match action {
                0 => {
                    list.insert(Position::START, &one[..]);
                    model.insert(0, one);
                }
                1 => {
                    list.push_back(&one[..]);
                    model.push(one);
                }
                2 | 3 => {
                    list.insert_many(position, &[Item::Bytes(&one), Item::Bytes(&other)]);
                    model.splice(index..index, [one, other]);
                }
                4 if index < model.len() => {
                    list.replace(position, &one[..]);
                    model[index] = one;
                }
                5 | 6 => {
                    let removed = model.drain(index..model.len().min(index + choice % 5)).count();
                    prop_assert_eq!(list.remove(position, choice % 5), removed);
                }
                7 => {
                    let tail = list.split_off(position);
                    check(&list, &model[..index]);
                    check(&tail, &model[index..]);
                    list = list.clone();
                    list.append(&tail);
                }
                _ => for stride in 1..4 {
                    let needle = model.get(index).unwrap_or(&one);
                    let found = (0..model.len()).step_by(stride).find(|at| model[*at] == *needle);
                    let expected = found.and_then(|found| list.seek(found));
                    prop_assert_eq!(list.find(&needle[..], stride), expected);
                },
            }
            check(&list, &model);
        }
    }
}
