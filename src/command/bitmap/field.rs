//! One integer of any width at any bit of a string, and what becomes of a value that is too wide.

use std::ops::RangeInclusive;

use crate::base::number::parse_i64;

#[derive(Clone, Copy)]
pub struct Field {
    pub kind: Kind,
    pub offset: usize,
}

/// Every value of every kind fits an `i64`.
#[derive(Clone, Copy)]
pub struct Kind {
    pub bits: u32,
    is_signed: bool,
}

#[derive(Clone, Copy)]
pub enum Overflow {
    Wrap,
    Saturate,
    Fail,
}

impl Field {
    /// The offset of the bit after it.
    pub fn end(self) -> usize {
        self.offset + self.kind.bits as usize
    }

    pub fn get(self, string: &[u8]) -> i64 {
        self.kind.wrap((self.window(string) >> self.shift()) as i128)
    }

    /// The string must reach the field's end.
    pub fn set(self, string: &mut [u8], value: i64) {
        let mask = ((1 << self.kind.bits) - 1) << self.shift();
        let window = self.window(string) & !mask | (value as u128) << self.shift() & mask;
        let bytes = &mut string[self.offset / 8..self.end().div_ceil(8)];
        bytes.copy_from_slice(&window.to_be_bytes()[..bytes.len()]);
    }

    /// The 16 bytes from the field's first one on.
    fn window(self, string: &[u8]) -> u128 {
        let rest = string.get(self.offset / 8..).unwrap_or_default();
        let mut window = [0; 16];
        let len = rest.len().min(window.len());
        window[..len].copy_from_slice(&rest[..len]);
        u128::from_be_bytes(window)
    }

    /// How many of the window's bits follow the field.
    fn shift(self) -> u32 {
        u128::BITS - (self.offset % 8) as u32 - self.kind.bits
    }
}

impl Kind {
    /// From `i1` to `i64`, and from `u1` to `u63`.
    pub fn parse(word: &[u8]) -> Option<Self> {
        let (sign, digits) = word.split_first()?;
        match (sign, parse_i64(digits)?) {
            (b'i', bits @ 1..=64) => Some(Self { bits: bits as u32, is_signed: true }),
            (b'u', bits @ 1..=63) => Some(Self { bits: bits as u32, is_signed: false }),
            _ => None,
        }
    }

    /// What a field holds after it is set to `value`, unless that fails.
    ///
    /// Redis takes two sorts of negative values for too large, and so saturates them upwards: any
    /// for an unsigned field, and one that lies more than `i64::MAX` below a narrow signed maximum.
    pub fn assigned(self, value: i64, overflow: Overflow) -> Option<i64> {
        let is_far_below = self.bits < 64 && self.range().end().checked_sub(value).is_none();
        let is_read_unsigned = !self.is_signed || is_far_below;
        self.fit(if is_read_unsigned { (value as u64).into() } else { value.into() }, overflow)
    }

    /// What a field holds after `amount` is added to `value`, unless that fails.
    pub fn sum(self, value: i64, amount: i64, overflow: Overflow) -> Option<i64> {
        self.fit(i128::from(value) + i128::from(amount), overflow)
    }

    fn fit(self, value: i128, overflow: Overflow) -> Option<i64> {
        let (min, max) = self.range().into_inner();
        let nearest = value.clamp(min.into(), max.into());
        match overflow {
            Overflow::Wrap => Some(self.wrap(value)),
            Overflow::Saturate => Some(nearest as i64),
            Overflow::Fail => (nearest == value).then_some(nearest as i64),
        }
    }

    /// The value that the lowest bits of `value` stand for.
    fn wrap(self, value: i128) -> i64 {
        let spare = u64::BITS - self.bits;
        let raised = (value as u64) << spare;
        if self.is_signed { raised as i64 >> spare } else { (raised >> spare) as i64 }
    }

    fn range(self) -> RangeInclusive<i64> {
        let spare = u64::BITS - self.bits;
        if self.is_signed { i64::MIN >> spare..=i64::MAX >> spare } else { 0..=self.wrap(-1) }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::bit_at;
    use super::*;

    proptest! {
        #![proptest_config(crate::base::seeded::cases(300))]

        #[test]
        fn a_field_holds_its_value_and_leaves_other_bits_alone(
            (is_signed, bits, offset) in (any::<bool>(), 1..=63u32, 0..=32usize),
            (before, value) in any::<([u8; 12], i64)>(),
        ) {
            let kind = Kind { bits: bits + u32::from(is_signed), is_signed };
            let (field, mut after) = (Field { kind, offset }, before);
            field.set(&mut after, value);
            for at in 0..96 {
                let is_inside = (offset..field.end()).contains(&at);
                let own = || value >> (field.end() - 1 - at) & 1 == 1;
                prop_assert_eq!(bit_at(&after, at), if is_inside { own() } else { bit_at(&before, at) });
            }
            prop_assert_eq!(Some(field.get(&after)), kind.assigned(value, Overflow::Wrap));
            prop_assert!(kind.range().contains(&field.get(&after)));
        }
    }
}
