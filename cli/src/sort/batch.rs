//! Entries that are sorted in memory.

use anyhow::Result;

#[derive(Debug, Clone, Copy)]
struct Slot {
    /// Eight bytes of the key, which settle most comparisons without a cache miss.
    abbreviation: u64,
    start: usize,
    key_bytes: u32,
    value_bytes: u32,
}

#[derive(Debug, Default)]
pub(super) struct Batch {
    /// Each key, followed by its value.
    data: Vec<u8>,
    slots: Vec<Slot>,
    /// The length of the prefix that all keys have in common. Abbreviations start after it.
    shared_bytes: usize,
}

impl Batch {
    pub(super) fn push(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        self.shared_bytes = if self.slots.is_empty() {
            key.len()
        } else {
            let shared = self.data[..self.shared_bytes].iter();
            shared.zip(key).take_while(|(a, b)| a == b).count()
        };
        self.slots.push(Slot {
            abbreviation: 0,
            start: self.data.len(),
            key_bytes: key.len().try_into()?,
            value_bytes: value.len().try_into()?,
        });
        self.data.extend_from_slice(key);
        self.data.extend_from_slice(value);
        Ok(())
    }

    pub(super) fn bytes(&self) -> usize {
        self.data.len() + size_of_val(self.slots.as_slice())
    }

    /// Calls `each` with the last entry of every key, in ascending order, and empties the batch.
    pub(super) fn drain(&mut self, mut each: impl FnMut(&[u8], &[u8]) -> Result<()>) -> Result<()> {
        let key = |slot: &Slot| &self.data[slot.start..][..slot.key_bytes as usize];
        for slot in &mut self.slots {
            slot.abbreviation = abbreviate(&key(slot)[self.shared_bytes..]);
        }
        // Stable, as empty entries share a `start` and nothing else records the order of arrival.
        self.slots
            .sort_by(|a, b| a.abbreviation.cmp(&b.abbreviation).then_with(|| key(a).cmp(key(b))));
        let is_same_key = |a: &Slot, b: &Slot| a.abbreviation == b.abbreviation && key(a) == key(b);
        for slot in self.slots.chunk_by(is_same_key).filter_map(<[Slot]>::last) {
            let value = &self.data[slot.start + slot.key_bytes as usize..];
            each(key(slot), &value[..slot.value_bytes as usize])?;
        }
        self.data.clear();
        self.slots.clear();
        Ok(())
    }
}

/// A number that orders keys as their bytes do, though different keys may tie.
pub(super) fn abbreviate(key: &[u8]) -> u64 {
    let padded = || std::array::from_fn(|at| key.get(at).copied().unwrap_or(0));
    u64::from_be_bytes(key.first_chunk().copied().unwrap_or_else(padded))
}
