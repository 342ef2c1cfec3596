//! Numbers that lie near a straight line, each stored as its distance from the line in a few bits.

/// The largest number that can be packed. Its distance must fit in one unaligned word.
pub(super) const MAX_PACKED: u64 = 1 << 54;
/// A read takes a whole word, so this many bytes must follow the last array.
pub(super) const PADDING_BYTES: usize = size_of::<u64>();

/// Where an array lies in its owner's bytes, and how to read it.
#[derive(Default)]
pub(super) struct PackedArray {
    /// Number `i` is `base + i * slope + its bits`, modulo 2⁶⁴.
    base: u64,
    slope: u64,
    start: u32,
    width: u8,
}

impl PackedArray {
    /// Lays out `numbers`, none above [`MAX_PACKED`], from byte `start`.
    pub(super) fn fit(numbers: &[u64], start: u32) -> Self {
        let rise =
            numbers.last().zip(numbers.first()).map(|(last, &first)| last.saturating_sub(first));
        let slope = rise.unwrap_or(0) / (numbers.len().max(2) - 1) as u64;
        let (mut low, mut high, mut line) = (i64::MAX, i64::MIN, 0);
        for &number in numbers {
            let distance = number as i64 - line;
            (low, high, line) = (low.min(distance), high.max(distance), line + slope as i64);
        }
        let width = (u64::BITS - high.saturating_sub(low).max(0).leading_zeros()) as u8;
        Self { base: low as u64, slope, start, width }
    }

    /// The byte after the last of `count` numbers.
    pub(super) fn end(&self, count: usize) -> usize {
        self.start as usize + (count * usize::from(self.width)).div_ceil(8)
    }

    /// Appends the numbers that the array was fitted to.
    pub(super) fn write(&self, numbers: &[u64], out: &mut Vec<u8>) {
        debug_assert_eq!(out.len(), self.start as usize);
        let (mut line, mut pending, mut bits) = (self.base, 0u128, 0);
        for &number in numbers {
            pending |= u128::from(number.wrapping_sub(line)) << bits;
            (line, bits) = (line.wrapping_add(self.slope), bits + u32::from(self.width));
            if bits >= u64::BITS {
                out.extend_from_slice(&(pending as u64).to_le_bytes());
                (pending, bits) = (pending >> u64::BITS, bits - u64::BITS);
            }
        }
        out.extend_from_slice(&pending.to_le_bytes()[..bits.div_ceil(8) as usize]);
    }

    /// Numbers `index` and `index + 1`.
    #[inline(always)]
    pub(super) fn pair(&self, bytes: &[u8], index: usize) -> (u64, u64) {
        let width = usize::from(self.width);
        let bits_at = |bit: usize| {
            let word = bytes[self.start as usize + bit / 8..].first_chunk().unwrap_or(&[0; 8]);
            u64::from_le_bytes(*word) >> (bit % 8) & ((1 << width) - 1)
        };
        let line = self.base.wrapping_add(index as u64 * self.slope);
        let next = line.wrapping_add(self.slope).wrapping_add(bits_at((index + 1) * width));
        (line.wrapping_add(bits_at(index * width)), next)
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::*;

    #[test]
    fn any_numbers_read_back() {
        let mut rng = StdRng::seed_from_u64(1);
        for round in 0..2000 {
            let most = MAX_PACKED >> (round % 56);
            let draw = |_| [0, most, rng.random_range(0..=most)][rng.random_range(0..3)];
            let mut numbers: Vec<u64> = (0..2 + round % 23).map(draw).collect();
            if round % 3 == 0 {
                numbers.sort();
            }
            let (array, mut bytes) = (PackedArray::fit(&numbers, 3), vec![0xff; 3]);
            array.write(&numbers, &mut bytes);
            assert_eq!(bytes.len(), array.end(numbers.len()));
            bytes.extend([0xff; PADDING_BYTES]);
            for (index, pair) in numbers.windows(2).enumerate() {
                assert_eq!(array.pair(&bytes, index), (pair[0], pair[1]));
            }
        }
    }
}
