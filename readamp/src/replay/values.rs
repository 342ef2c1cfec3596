//! Stand-ins for the values that a trace does not hold.

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

/// Gives values that compress to about half, as `db_bench`'s do.
pub(super) struct Values {
    rng: SmallRng,
    value: Vec<u8>,
}

impl Values {
    pub(super) fn new() -> Self {
        Self { rng: SmallRng::seed_from_u64(1), value: Vec::new() }
    }

    pub(super) fn next(&mut self, size: u32) -> &[u8] {
        self.value.clear();
        self.value.resize(size as usize, 0);
        self.rng.fill_bytes(&mut self.value[..size as usize / 2]);
        &self.value
    }
}
