//! Gauss–Jordan elimination over GF(2), on rows of one cache line.
//!
//! Columns are cleared eight at a time by the method of the four Russians: a row's byte picks, from
//! two small tables, the sum of pivot rows that clears it. No branch depends on a row's bits.

use std::ops::{BitXor, BitXorAssign};

const WORDS: usize = 16;
/// A row's first word is its constant, so its unknowns start at this bit.
const FIRST_UNKNOWN: usize = 32;
pub(super) const MAX_UNKNOWNS: usize = WORDS * 32 - FIRST_UNKNOWN;

/// The XOR of a 32-bit constant and a set of unknowns.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub(super) struct Row([u32; WORDS]);

impl Row {
    #[inline(always)]
    pub(super) fn unknown(index: usize) -> Self {
        let (mut row, column) = (Self::default(), FIRST_UNKNOWN + index);
        row.0[column / 32] = 1 << (column % 32);
        row
    }

    #[inline(always)]
    pub(super) fn constant(value: u32) -> Self {
        let mut row = Self::default();
        row.0[0] = value;
        row
    }

    #[inline(always)]
    fn byte(&self, index: usize) -> u8 {
        (self.0[index / 4 % WORDS] >> (index % 4 * 8)) as u8
    }
}

impl BitXor for Row {
    type Output = Self;

    #[inline(always)]
    fn bitxor(mut self, other: Self) -> Self {
        self ^= other;
        self
    }
}

impl BitXorAssign for Row {
    #[inline(always)]
    fn bitxor_assign(&mut self, other: Self) {
        for word in 0..WORDS {
            self.0[word] ^= other.0[word];
        }
    }
}

/// Finds values for the first `unknowns` that make every row zero, if there are any.
#[inline(always)]
pub(super) fn solve(rows: &mut [Row], unknowns: usize) -> Option<[u32; MAX_UNKNOWNS]> {
    // `rows[index]` decides the unknown `decided[index]`, for each index below `rank`.
    let mut decided = [0u16; MAX_UNKNOWNS];
    let mut rank = 0;
    // The last unknowns occur in the most rows, so their pivots are found soonest.
    for byte in (FIRST_UNKNOWN / 8..(FIRST_UNKNOWN + unknowns).div_ceil(8)).rev() {
        let (bits, found) = find_pivots(&mut rows[rank..], byte);
        let bits = &bits[..found];
        let pivots = reduce_pivots(&rows[rank..], bits, byte);
        let (low, high) = (sums(&pivots[..4]), sums(&pivots[4..]));
        for row in &mut *rows {
            let byte = usize::from(row.byte(byte));
            *row ^= low[byte % 16] ^ high[byte / 16];
        }
        for &bit in bits {
            rows[rank] = pivots[bit];
            decided[rank] = (byte * 8 + bit - FIRST_UNKNOWN) as u16;
            rank += 1;
        }
    }
    // Unknowns that no row decides stay zero.
    let mut values = [0; MAX_UNKNOWNS];
    for (row, &unknown) in rows[..rank].iter().zip(&decided) {
        values[usize::from(unknown)] = row.0[0];
    }
    rows[rank..].iter().all(|row| row.0[0] == 0).then_some(values)
}

/// Moves to the front rows whose `byte`s are independent and span those of all the rows.
/// Returns the bit that each decides, and their number.
#[inline(always)]
fn find_pivots(rows: &mut [Row], byte: usize) -> ([usize; 8], usize) {
    // What the pivots so far leave of each low nibble, then of each high nibble.
    let mut left: [u8; 32] = std::array::from_fn(|index| (index % 16) as u8 * [1, 16][index / 16]);
    let (mut bits, mut found) = ([0; 8], 0);
    for index in 0..rows.len() {
        let value = usize::from(rows[index].byte(byte));
        let rest = left[value % 16] ^ left[16 + value / 16];
        if rest == 0 {
            continue;
        }
        let lowest = rest & rest.wrapping_neg();
        for entry in &mut left {
            *entry ^= if *entry & lowest == 0 { 0 } else { rest };
        }
        rows.swap(found, index);
        bits[found] = rest.trailing_zeros() as usize;
        found += 1;
        if found == 8 {
            break;
        }
    }
    (bits, found)
}

/// For each of `bits`, the sum of the first rows that has this bit and none of the others.
#[inline(always)]
fn reduce_pivots(rows: &[Row], bits: &[usize], byte: usize) -> [Row; 8] {
    // Eliminates on the bytes alone. The high byte of each entry lists the rows that it sums.
    let mut entries = [0u16; 8];
    for (index, (entry, row)) in entries.iter_mut().zip(&rows[..bits.len()]).enumerate() {
        *entry = 0x100 << index | u16::from(row.byte(byte));
    }
    for (index, &bit) in bits.iter().enumerate() {
        let pivot = entries[index];
        for entry in &mut entries {
            *entry ^= if *entry >> bit & 1 == 0 { 0 } else { pivot };
        }
        entries[index] = pivot;
    }
    let mut chosen = [Row::default(); 8];
    chosen[..bits.len()].copy_from_slice(&rows[..bits.len()]);
    let (low, high) = (sums(&chosen[..4]), sums(&chosen[4..]));
    let mut pivots = [Row::default(); 8];
    for (&bit, entry) in bits.iter().zip(entries) {
        pivots[bit] = low[usize::from(entry >> 8 & 15)] ^ high[usize::from(entry >> 12)];
    }
    pivots
}

/// The sum of each subset of four rows.
#[inline(always)]
fn sums(rows: &[Row]) -> [Row; 16] {
    let mut sums = [Row::default(); 16];
    for subset in 1..16usize {
        sums[subset] = sums[subset & (subset - 1)] ^ rows[subset.trailing_zeros() as usize];
    }
    sums
}
