//! Gaussian elimination over GF(2), on rows of one cache line.

use std::ops::BitXor;

const WORDS: usize = 16;
pub(super) const MAX_COLUMNS: usize = (WORDS - 1) * 32;

/// A set of unknowns, and in the last word a constant.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub(super) struct Row([u32; WORDS]);

impl Row {
    pub(super) fn unit(column: usize) -> Self {
        let mut row = Self::default();
        row.0[column / 32] = 1 << (column % 32);
        row
    }

    #[inline(always)]
    pub(super) fn constant(value: u32) -> Self {
        let mut row = Self::default();
        row.0[WORDS - 1] = value;
        row
    }

    #[inline(always)]
    fn bit(&self, column: usize) -> u32 {
        self.0[column / 32 % WORDS] >> (column % 32) & 1
    }

    fn first_column(&self) -> Option<usize> {
        let word = self.0[..WORDS - 1].iter().position(|&word| word != 0)?;
        Some(word * 32 + self.0[word].trailing_zeros() as usize)
    }
}

impl BitXor for Row {
    type Output = Self;

    #[inline(always)]
    fn bitxor(mut self, other: Self) -> Self {
        for (word, other) in self.0.iter_mut().zip(other.0) {
            *word ^= other;
        }
        self
    }
}

/// Values for the unknowns that make every row XOR to zero.
pub(super) fn solve(rows: &mut [Row]) -> Option<[u32; MAX_COLUMNS]> {
    let mut listed = [0u16; 512];
    for index in 0..rows.len() {
        let pivot = rows[index];
        let Some(column) = pivot.first_column() else {
            if pivot.0[WORDS - 1] != 0 {
                return None;
            }
            continue;
        };
        let mut count = 0;
        for (other, row) in rows.iter().enumerate() {
            listed[count % 512] = other as u16;
            count += row.bit(column) as usize;
        }
        for &other in &listed[..count] {
            rows[usize::from(other)] = rows[usize::from(other)] ^ pivot;
        }
        rows[index] = pivot;
    }
    let mut values = [0; MAX_COLUMNS];
    for row in rows {
        if let Some(column) = row.first_column() {
            values[column] = row.0[WORDS - 1];
        }
    }
    Some(values)
}
