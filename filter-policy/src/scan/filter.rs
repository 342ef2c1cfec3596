//! A fuse filter of cells, and its builder.
//!
//! ```text
//! version | delimiter | count | bits: u16 | shortest bare key: u16 | least | greatest | fuse filter
//! ```

use super::cells::{Alphabet, MAX_CELLS, Span};
use super::range::ScanRange;
use super::shape::ScanShape;
use crate::{Filter, FilterError, FilterSize, FuseBuilder, FuseFilter, FuseKind, HashedKey};

const VERSION: u8 = 1;

/// Collects the cells of a set of keys.
#[derive(Debug)]
pub struct ScanFilterBuilder {
    shape: ScanShape,
    alphabet: Alphabet,
    fuse: FuseBuilder,
    last_hash: Option<u64>,
    cells: usize,
}

impl ScanFilterBuilder {
    /// An empty builder. A `size` in bits per key counts for each distinct cell.
    ///
    /// # Errors
    /// If `size` is out of range.
    pub fn new(shape: ScanShape, size: FilterSize) -> Result<Self, FilterError> {
        let fuse = FuseBuilder::new(FuseKind::Ring, size)?;
        Ok(Self { shape, alphabet: Alphabet::default(), fuse, last_hash: None, cells: 0 })
    }

    /// Adds a key. Keys may repeat and come in any order, but sorted keys take the least scratch.
    #[inline]
    pub fn add(&mut self, key: &[u8]) {
        let Some(cell) = self.shape.cell(key) else { return };
        self.alphabet.add(&cell);
        let hash = cell.hash(self.shape);
        if self.last_hash.replace(hash) != Some(hash) {
            self.fuse.add_hash(hash);
            self.cells += 1;
        }
    }

    /// The cells so far, each of which takes 10 bytes of scratch. Exact if the keys were sorted.
    pub fn cells(&self) -> usize {
        self.cells
    }

    /// Returns the filter, and leaves the builder empty.
    ///
    /// # Errors
    /// If there are more than 2^30 distinct cells.
    pub fn finish(&mut self) -> Result<ScanFilter, FilterError> {
        (self.last_hash, self.cells) = (None, 0);
        let alphabet = std::mem::take(&mut self.alphabet);
        Ok(ScanFilter { shape: self.shape, alphabet, fuse: FuseFilter::open(self.fuse.finish()?)? })
    }
}

/// What a [`ScanFilter`] says of a range.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ScanAnswer {
    /// No key that was added lies in the range.
    Empty,
    /// One may.
    Maybe,
    /// The shape does not suit the range: it spans over 64 cells, or lacks the delimiters.
    Abstain,
}

/// Tells of prefixes and short ranges that they hold no key. It never says so of one that does.
///
/// ```
/// use fusekv_filter::{FilterSize, ScanAnswer, ScanFilterBuilder, ScanRange, ScanShape};
///
/// let mut builder = ScanFilterBuilder::new(ScanShape::delimiter(b'/', 1), FilterSize::Width(16))?;
/// builder.add(b"ada/name");
/// let filter = builder.finish()?;
/// assert_eq!(filter.ask(&ScanRange::prefix(b"ada/")), ScanAnswer::Maybe);
/// assert_eq!(filter.ask(&ScanRange::prefix(b"bob/n")), ScanAnswer::Empty);
/// assert_eq!(filter.ask(&ScanRange::prefix(b"bo")), ScanAnswer::Abstain);
/// # Ok::<(), fusekv_filter::FilterError>(())
/// ```
#[derive(Debug, Clone)]
pub struct ScanFilter {
    shape: ScanShape,
    alphabet: Alphabet,
    fuse: FuseFilter,
}

impl ScanFilter {
    /// Opens what [`to_bytes`](Self::to_bytes) returned. The bytes hold no checksum: whoever stores
    /// them must keep one.
    ///
    /// # Errors
    /// If the bytes do not parse, or come from a newer release.
    pub fn open(mut bytes: Vec<u8>) -> Result<Self, FilterError> {
        let too_short = || FilterError::malformed("the scan filter's header is cut short");
        let (&[version, delimiter, count, b0, b1, s0, s1], rest) =
            bytes.split_first_chunk().ok_or_else(too_short)?;
        match version {
            0 => return Err(FilterError::malformed("the scan filter has no version")),
            VERSION => {}
            _ => return Err(FilterError::UnsupportedVersion(version.into())),
        }
        let shape = ScanShape::delimiter(delimiter, count).plus_bits(u16::from_le_bytes([b0, b1]));
        let len = shape.window_len();
        let (least, greatest) = rest.get(..2 * len).ok_or_else(too_short)?.split_at(len);
        let mut alphabet =
            Alphabet { shortest_bare: u16::from_le_bytes([s0, s1]), ..Alphabet::default() };
        alphabet.least[..len].copy_from_slice(least);
        alphabet.greatest[..len].copy_from_slice(greatest);
        bytes.drain(..bytes.len() - rest.len() + 2 * len);
        Ok(Self { shape, alphabet, fuse: FuseFilter::open(bytes)? })
    }

    /// The bytes to store.
    pub fn to_bytes(&self) -> Vec<u8> {
        let (ScanShape { count, delimiter, bits }, len) = (self.shape, self.shape.window_len());
        let Alphabet { least, greatest, shortest_bare } = &self.alphabet;
        let numbers = [bits.to_le_bytes(), shortest_bare.to_le_bytes()];
        let header = [&[VERSION, delimiter, count], numbers.as_flattened()].concat();
        [&header, &least[..len], &greatest[..len], self.fuse.as_bytes()].concat()
    }

    /// Whether any key that was added may lie in `range`.
    pub fn ask(&self, range: &ScanRange<'_>) -> ScanAnswer {
        if range.is_empty() {
            return ScanAnswer::Empty;
        }
        let (mut hashes, fuse) = ([0; MAX_CELLS], self.fuse.view());
        let span = Span::new(self.shape, &self.alphabet, range);
        let passes = match span.and_then(|span| span.hash_into(&mut hashes)) {
            None => return ScanAnswer::Abstain,
            Some(&[hash]) => fuse.contains_hash(hash),
            Some(hashes) => {
                let mut answers = [false; MAX_CELLS];
                fuse.contains_hashes(hashes, &mut answers[..hashes.len()]);
                answers.contains(&true)
            }
        };
        if passes { ScanAnswer::Maybe } else { ScanAnswer::Empty }
    }

    /// The shape of the cells.
    pub fn shape(&self) -> ScanShape {
        self.shape
    }

    /// The number of distinct cells.
    pub fn cells(&self) -> usize {
        self.fuse.view().keys()
    }

    /// The best copy whose [`memory_bytes`](Filter::memory_bytes) is at most `max_bytes`. `None` if
    /// not even the headers fit.
    pub fn to_narrowed(&self, max_bytes: usize) -> Option<Self> {
        let fuse = self.fuse.view().to_narrowed(max_bytes)?;
        Some(Self { shape: self.shape, alphabet: self.alphabet, fuse })
    }
}

/// So that it can be narrowed and budgeted as any filter is. A key passes if its cell does.
impl Filter for ScanFilter {
    fn may_contain(&self, key: HashedKey<'_>) -> bool {
        let cell = self.shape.cell(key.bytes());
        cell.is_none_or(|cell| self.fuse.view().contains_hash(cell.hash(self.shape)))
    }

    fn memory_bytes(&self) -> usize {
        self.fuse.memory_bytes()
    }

    /// For each absent cell that is asked for.
    fn false_positive_rate(&self) -> Option<f64> {
        self.fuse.false_positive_rate()
    }

    fn narrowed(&self, max_bytes: usize) -> Option<Box<dyn Filter>> {
        Some(Box::new(self.to_narrowed(max_bytes)?))
    }

    fn ask_range(&self, range: &ScanRange<'_>) -> ScanAnswer {
        self.ask(range)
    }
}
