//! The cell of a key, and the cells of a range.
//!
//! A cell is a *stem* and then a *window*, which is its last 16 bytes or fewer after the delimiters.
//! A range is answered only if all its keys have one stem. Windows then sort as their keys do, so
//! every key in the range has a window between those of the bounds, and none can be missed.

use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::range::ScanRange;
use super::shape::ScanShape;

/// Part of the format, like everything that decides a cell's hash.
const WINDOW_BYTES: usize = 16;
/// A range of more cells is not answered: asking would take long, and some cell would pass.
pub(super) const MAX_CELLS: usize = 64;

/// Padded with zeros, so that arrays compare as the cells do.
type Window = [u8; WINDOW_BYTES];

#[derive(Clone, Copy)]
pub(super) struct Cell<'a> {
    stem: &'a [u8],
    window: Window,
    /// If the key has only zeros after its cell, its length after the stem.
    bare_len: Option<usize>,
}

impl Cell<'_> {
    pub(super) fn hash(&self, shape: ScanShape) -> u64 {
        hash(seed_of(self.stem), &self.window, shape)
    }
}

#[inline]
fn seed_of(stem: &[u8]) -> u64 {
    if stem.is_empty() { 0 } else { xxh3_64(stem) }
}

#[inline]
fn hash(seed: u64, window: &Window, shape: ScanShape) -> u64 {
    xxh3_64_with_seed(&window[..shape.window_len()], seed)
}

impl ScanShape {
    #[inline]
    pub(super) fn window_len(self) -> usize {
        usize::from(self.bits.div_ceil(8)).min(WINDOW_BYTES)
    }

    /// The distance between neighbouring values of the window's last byte.
    #[inline]
    fn last_step(self) -> u8 {
        1 << (self.bits.wrapping_neg() % 8)
    }

    /// `None` for a key that ends before its stem does. No range that is answered holds one.
    #[inline]
    pub(super) fn cell(self, key: &[u8]) -> Option<Cell<'_>> {
        let (stem, rest) = key.split_at_checked(self.stem_len(key)?)?;
        Some(self.cell_after(stem, rest))
    }

    #[inline]
    fn stem_len(self, key: &[u8]) -> Option<usize> {
        Some(self.anchor_len(key)? + usize::from(self.bits.div_ceil(8)) - self.window_len())
    }

    #[inline]
    fn cell_after<'a>(self, stem: &'a [u8], rest: &[u8]) -> Cell<'a> {
        let (inside, outside) = rest.split_at(rest.len().min(self.window_len()));
        let (mut window, mut cut_bits) = (Window::default(), 0);
        window[..inside.len()].copy_from_slice(inside);
        if let Some(last) = window[..self.window_len()].last_mut() {
            cut_bits = *last % self.last_step();
            *last -= cut_bits;
        }
        let is_bare = cut_bits == 0 && outside.iter().all(|&byte| byte == 0);
        Cell { stem, window, bare_len: is_bare.then_some(rest.len()) }
    }
}

/// What the cells of a set of keys are made of. It spares a range the cells that cannot exist, such
/// as all those between `0999` and `1000` where keys have only digits.
#[derive(Debug, Clone, Copy)]
pub(super) struct Alphabet {
    /// The least and the greatest byte at each place of a window.
    pub(super) least: Window,
    pub(super) greatest: Window,
    /// The least [`Cell::bare_len`], or the type's maximum.
    pub(super) shortest_bare: u16,
}

impl Default for Alphabet {
    fn default() -> Self {
        Self { least: [u8::MAX; _], greatest: [0; _], shortest_bare: u16::MAX }
    }
}

impl Alphabet {
    #[inline]
    pub(super) fn add(&mut self, cell: &Cell<'_>) {
        self.least = std::array::from_fn(|at| self.least[at].min(cell.window[at]));
        self.greatest = std::array::from_fn(|at| self.greatest[at].max(cell.window[at]));
        if let Some(len) = cell.bare_len {
            self.shortest_bare = self.shortest_bare.min(u16::try_from(len).unwrap_or(u16::MAX));
        }
    }
}

/// The cells that keys in one range could have.
pub(super) struct Span<'a> {
    shape: ScanShape,
    alphabet: &'a Alphabet,
    stem: &'a [u8],
    first: Window,
    /// The window of the range's end, and whether keys before the end can have it too.
    last: (Window, bool),
}

impl<'a> Span<'a> {
    /// `None` unless all keys in `range` have one stem.
    #[inline]
    pub(super) fn new(
        shape: ScanShape,
        alphabet: &'a Alphabet,
        range: &'a ScanRange<'_>,
    ) -> Option<Self> {
        let shared = range.common_prefix();
        let stem = shared.get(..shape.stem_len(shared)?)?;
        let first = shape.cell_after(stem, &range.start[stem.len()..]).window;
        let last = match range.end.as_ref().and_then(|end| end.strip_prefix(stem)) {
            None => ([u8::MAX; _], true),
            Some(rest) => {
                // If the end is its cell and zeros, the only smaller keys of that cell are the end
                // with fewer zeros.
                let end = shape.cell_after(stem, rest);
                let has_shorter =
                    |len| rest.last() == Some(&0) && len > alphabet.shortest_bare.into();
                (end.window, end.bare_len.is_none_or(has_shorter))
            }
        };
        Some(Self { shape, alphabet, stem, first, last })
    }

    /// How many bits of a key decide its cell here.
    pub(super) fn depth_bits(&self) -> usize {
        8 * (self.stem.len() + self.shape.window_len()) - self.shape.last_step().ilog2() as usize
    }

    pub(super) fn holds_cell_of(&self, key: &[u8]) -> bool {
        self.shape.cell(key).is_some_and(|cell| {
            cell.stem == self.stem && cell.window >= self.first && self.reaches(&cell.window)
        })
    }

    /// The number of cells, unless there are more than [`MAX_CELLS`].
    pub(super) fn count(&self) -> Option<usize> {
        Some(self.windows().take(MAX_CELLS + 1).count()).filter(|&count| count <= MAX_CELLS)
    }

    /// Fills the start of `hashes` with those of the cells, unless there are too many.
    #[inline]
    pub(super) fn hash_into<'h>(&self, hashes: &'h mut [u64; MAX_CELLS]) -> Option<&'h [u64]> {
        let (seed, mut count) = (seed_of(self.stem), 0);
        for window in self.windows() {
            *hashes.get_mut(count)? = hash(seed, &window, self.shape);
            count += 1;
        }
        Some(&hashes[..count])
    }

    #[inline]
    fn reaches(&self, window: &Window) -> bool {
        let (window, last) = (u128::from_be_bytes(*window), u128::from_be_bytes(self.last.0));
        window < last || (window == last && self.last.1)
    }

    /// The windows of the span that the alphabet allows, in order.
    #[inline]
    fn windows(&self) -> impl Iterator<Item = Window> {
        let next = |window: &Window| self.raise_before(*window, self.shape.window_len());
        std::iter::successors(self.first_allowed(), next).take_while(|window| self.reaches(window))
    }

    #[inline]
    fn first_allowed(&self) -> Option<Window> {
        let Alphabet { least, greatest, .. } = self.alphabet;
        let is_outside = |&at: &usize| !(least[at]..=greatest[at]).contains(&self.first[at]);
        match (0..self.shape.window_len()).find(is_outside) {
            None => Some(self.first),
            Some(at) if self.first[at] < least[at] => Some(self.least_from(self.first, at)),
            Some(at) => self.raise_before(self.first, at),
        }
    }

    /// The first allowed window that is greater in its first `len` bytes, as an odometer turns.
    #[inline]
    fn raise_before(&self, mut window: Window, len: usize) -> Option<Window> {
        let at = (0..len).rfind(|&at| window[at] < self.alphabet.greatest[at])?;
        let step = if at + 1 == self.shape.window_len() { self.shape.last_step() } else { 1 };
        window[at] = window[at].saturating_add(step);
        Some(self.least_from(window, at + 1))
    }

    #[inline]
    fn least_from(&self, mut window: Window, from: usize) -> Window {
        let len = self.shape.window_len();
        window[from..len].copy_from_slice(&self.alphabet.least[from..len]);
        window
    }
}
