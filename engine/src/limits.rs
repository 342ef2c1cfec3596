//! How large a key, a value and a batch may be.

/// The longest key.
pub const MAX_KEY_BYTES: usize = 65_535;
/// The longest value: 256 MiB.
pub const MAX_VALUE_BYTES: usize = 256 << 20;
/// The largest batch: 1 GiB of keys and values, with a few bytes for each operation.
pub const MAX_BATCH_BYTES: usize = 1 << 30;
