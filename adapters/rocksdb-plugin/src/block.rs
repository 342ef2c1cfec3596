//! A filter block as RocksDB stores it: a fuse filter, then a five-byte trailer.

use fusekv_filter::{FilterError, FilterSize, FuseBuilder, FuseKind, FuseView, hash_key};

/// Part of the format. RocksDB's own reader takes the fifth byte from the end as a signed tag:
/// positive is a legacy Bloom filter, -1 a Bloom filter, -2 a Ribbon filter, and the other negative
/// values are reserved and answer "maybe". Any other first byte would make stock RocksDB lose keys.
const TRAILER: [u8; 5] = [(-100_i8).cast_unsigned(), b'f', b'k', b'v', 1];

/// RocksDB's own spelling of "always maybe". It reads five bytes or fewer as "always absent".
pub(crate) const ALWAYS_MAYBE: &[u8] = &[0; 6];

/// The fuse filter in `block`, or `None` if another policy wrote it.
pub(crate) fn open(block: &[u8]) -> Option<Result<FuseView<'_>, FilterError>> {
    block.strip_suffix(&TRAILER).map(FuseView::open)
}

/// Builds the filter block of a table, or one partition after another.
#[derive(Debug)]
pub(crate) struct BlockBuilder {
    filter: FuseBuilder,
    /// Holds the block that `finish` returned until RocksDB has copied it.
    finished: Vec<u8>,
    /// Whether `detect_filter_construct_corruption` is set.
    verify: bool,
    /// The hashes in `finished`, until it is verified.
    unverified: Vec<u64>,
    pending: Pending,
}

/// State of the block in progress. None may outlive it: a prefix that the previous partition has
/// seen must still enter this one.
#[derive(Debug, Default)]
struct Pending {
    entries: usize,
    last_key: Option<u64>,
    last_prefix: Option<u64>,
    to_verify: Vec<u64>,
}

impl BlockBuilder {
    pub(crate) fn new(kind: FuseKind, bits_per_key: f64, verify: bool) -> Option<Self> {
        Some(Self {
            filter: FuseBuilder::new(kind, FilterSize::BitsPerKey(bits_per_key)).ok()?,
            finished: Vec::new(),
            verify,
            unverified: Vec::new(),
            pending: Pending::default(),
        })
    }

    /// RocksDB cuts partitions by this count, so runs of one key or prefix count once.
    pub(crate) fn entries(&self) -> usize {
        self.pending.entries
    }

    pub(crate) fn add(&mut self, key: &[u8]) {
        let hash = hash_key(key);
        self.insert(hash);
        self.pending.last_key = Some(hash);
    }

    pub(crate) fn add_with_prefix(&mut self, key: &[u8], prefix: &[u8]) {
        let hash = hash_key(prefix);
        self.insert(hash);
        self.pending.last_prefix = Some(hash);
        self.add(key);
    }

    fn insert(&mut self, hash: u64) {
        if self.pending.last_key == Some(hash) || self.pending.last_prefix == Some(hash) {
            return;
        }
        self.filter.add_hash(hash);
        self.pending.entries += 1;
        if self.verify {
            self.pending.to_verify.push(hash);
        }
    }

    /// Returns the block and starts the next. A failed build costs reads, not the table.
    pub(crate) fn finish(&mut self) -> &[u8] {
        let pending = std::mem::take(&mut self.pending);
        self.unverified = Vec::new();
        let Ok(filter) = self.filter.finish() else {
            return ALWAYS_MAYBE;
        };
        self.unverified = pending.to_verify;
        self.finished = filter;
        self.finished.reserve_exact(TRAILER.len());
        self.finished.extend_from_slice(&TRAILER);
        &self.finished
    }

    pub(crate) fn awaits_verification(&self) -> bool {
        !self.unverified.is_empty()
    }

    /// Whether `block`, RocksDB's copy of the one last finished, still passes every key.
    pub(crate) fn verify(&mut self, block: &[u8]) -> bool {
        let hashes = std::mem::take(&mut self.unverified);
        matches!(open(block), Some(Ok(view)) if hashes.iter().all(|h| view.contains_hash(*h)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn builder() -> BlockBuilder {
        BlockBuilder::new(FuseKind::Ring, 20.0, true).unwrap()
    }

    #[test]
    fn repeated_keys_and_prefixes_count_once() {
        let mut builder = builder();
        for key in ["a", "a", "a1", "a1", "a2", "b1"].map(str::as_bytes) {
            builder.add_with_prefix(key, &key[..1]);
        }
        assert_eq!(builder.entries(), ["a", "a1", "a2", "b", "b1"].len());
    }

    #[test]
    fn a_prefix_that_spans_partitions_enters_each() {
        let mut builder = builder();
        for _partition in 0..2 {
            builder.add_with_prefix(b"user/1", b"user");
            assert_eq!(builder.entries(), 2);
            let view = open(builder.finish()).unwrap().unwrap();
            assert!(view.contains_hash(hash_key(b"user")));
            assert!(view.contains_hash(hash_key(b"user/1")));
        }
    }

    #[test]
    fn verification_notices_damage_to_the_header_the_slots_or_the_trailer() {
        for (damage, passes) in [(0, true), (0xff, false)] {
            for share in [0.0, 0.5, 1.0] {
                let mut builder = builder();
                (0..1000_u32).for_each(|i| builder.add(&i.to_be_bytes()));
                let mut block = builder.finish().to_vec();
                let start = (share * (block.len() - 16) as f64) as usize;
                block[start..][..16].iter_mut().for_each(|byte| *byte ^= damage);
                assert!(builder.awaits_verification());
                assert_eq!(builder.verify(&block), passes);
            }
        }
    }
}
