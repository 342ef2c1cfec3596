//! RocksDB's own Ribbon filter, through `ribbon.cc`.
#![expect(unsafe_code, reason = "calls into C++")]

use std::ffi::c_void;

use librocksdb_sys as _;

#[link(name = "ribbon_shim", kind = "static")]
unsafe extern "C" {
    safe fn ribbon_new(bloom_equivalent_bits: f64) -> *mut c_void;
    fn ribbon_free(ribbon: *mut c_void);
    fn ribbon_build(ribbon: *mut c_void, keys: *const u8, key_bytes: usize, count: usize) -> usize;
    fn ribbon_count(ribbon: *mut c_void, keys: *const u8, key_bytes: usize, count: usize) -> usize;
    fn ribbon_count_batched(
        ribbon: *mut c_void,
        keys: *const u8,
        key_bytes: usize,
        count: usize,
    ) -> usize;
}

/// A builder, and a reader of the last filter that it built. A key is the bytes of a `K`.
pub(crate) struct Ribbon {
    handle: *mut c_void,
    bytes: usize,
}

/// Types with no padding, whose every byte may be read.
pub(crate) trait PlainKey {}
impl PlainKey for u64 {}
impl PlainKey for [u8; 16] {}

impl Ribbon {
    /// RocksDB sizes a Ribbon filter by the bits that its Bloom filter needs for the same rate.
    pub(crate) fn new(bloom_equivalent_bits: u8) -> Self {
        let handle = ribbon_new(bloom_equivalent_bits.max(1).into());
        let mut ribbon = Self { handle, bytes: 0 };
        ribbon.build::<u64>(&[]);
        ribbon
    }

    pub(crate) fn build<K: PlainKey>(&mut self, keys: &[K]) {
        // SAFETY: the handle lives until `drop`, and the shim reads only the bytes of `keys`.
        self.bytes =
            unsafe { ribbon_build(self.handle, keys.as_ptr().cast(), size_of::<K>(), keys.len()) };
    }

    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    /// How many of `keys` pass, asked one at a time or 32 at a time.
    pub(crate) fn count<K: PlainKey>(&self, keys: &[K], batched: bool) -> usize {
        let count = if batched { ribbon_count_batched } else { ribbon_count };
        // SAFETY: as in `build`, which `new` has called, so there is a reader.
        unsafe { count(self.handle, keys.as_ptr().cast(), size_of::<K>(), keys.len()) }
    }
}

impl Drop for Ribbon {
    fn drop(&mut self) {
        // SAFETY: the handle came from `ribbon_new`, and is not used again.
        unsafe { ribbon_free(self.handle) }
    }
}
