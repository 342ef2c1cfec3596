//! The paper's construction, for `fuse3` and `fuse4`: peel every key, then assign in reverse.

use super::geometry;
use crate::fuse::FuseKind;
use crate::fuse::format::Shape;
use crate::fuse::pack::Packer;
use crate::fuse::place::{MAX_CHAIN_SEGMENT_BITS, chain_slots};

/// The geometry of the paper's Table 1, changed after `failures` seeds have failed.
pub(super) fn shape(kind: FuseKind, keys: u32, failures: u8) -> Shape {
    let log_keys = log2(keys.max(2));
    let (factor, segment_bits) = match kind {
        FuseKind::ThreeWise => (
            0.875 + 0.25 * (log2(1_000_000) / log_keys).max(1.0),
            log_keys / 1.735_522 + 2.25, // 1.735522 = log2(3.33)
        ),
        _ => (
            0.77 + 0.305 * (log2(600_000) / log_keys).max(1.0),
            log_keys / 1.541_019 - 0.5, // 1.541019 = log2(2.91)
        ),
    };
    // Just past a size where the segment doubles, a chain has so few segments that most seeds
    // fail. Every second try halves them in the same space; from the fifth, the array grows too.
    let segment_bits = (segment_bits as u8)
        .min(MAX_CHAIN_SEGMENT_BITS)
        .saturating_sub(failures % 2);
    let growth = 1.0 + f64::from((failures / 4).min(32)) / 64.0;
    let segments = ((f64::from(keys) * factor * growth) as u32).div_ceil(1 << segment_bits);
    geometry(
        kind,
        keys,
        segments.max(kind.arity()) << segment_bits,
        segment_bits,
    )
}

/// A binary logarithm to 20 bits. The standard library's may round differently on each system.
fn log2(value: u32) -> f64 {
    let mut log = f64::from(value.ilog2());
    let mut mantissa = f64::from(value) / f64::from(1u32 << value.ilog2());
    let mut bit = 1.0;
    for _ in 0..20 {
        mantissa *= mantissa;
        bit /= 2.0;
        if mantissa >= 2.0 {
            mantissa /= 2.0;
            log += bit;
        }
    }
    log
}

#[derive(Default)]
pub(super) struct Peeler {
    /// For each slot, the number of its keys in the low half and the sum of their indexes in the
    /// high half. Neither can overflow into the other, however hashes crowd.
    cells: Vec<u64>,
    /// Slots that came down to one key. The part already read holds the order of peeling.
    queue: Vec<u32>,
}

impl Peeler {
    pub(super) fn memory_bytes(&self) -> usize {
        self.cells.capacity() * size_of::<u64>() + self.queue.capacity() * size_of::<u32>()
    }

    /// Packs the slots, unless some keys cannot be peeled.
    #[inline(always)]
    pub(super) fn solve<const ARITY: usize>(
        &mut self,
        hashes: &[u64],
        shape: &Shape,
        packer: &mut Packer,
    ) -> bool {
        let (starts, segment) = (shape.slots - shape.span(), shape.segment());
        let slots_of =
            |mixed| chain_slots::<ARITY>(mixed, starts, segment).map(|slot| slot as usize);
        let cells = zeroed(&mut self.cells, shape.slots as usize);
        let queue = zeroed(&mut self.queue, shape.slots as usize + 1);

        for (index, &mixed) in hashes.iter().enumerate() {
            for slot in slots_of(mixed) {
                cells[slot] = cells[slot].wrapping_add((index as u64) << 32 | 1);
            }
        }
        let (mut head, mut tail, mut peeled) = (0, 0, 0);
        for (slot, &cell) in cells.iter().enumerate() {
            queue[tail] = slot as u32;
            tail += usize::from(cell as u32 == 1);
        }
        while head < tail {
            let own = queue[head];
            head += 1;
            let cell = cells[own as usize];
            if cell as u32 != 1 {
                continue;
            }
            queue[peeled] = own;
            peeled += 1;
            for slot in slots_of(hashes[(cell >> 32) as usize]) {
                cells[slot] = cells[slot].wrapping_sub(cell);
                queue[tail] = slot as u32;
                tail += usize::from(cells[slot] as u32 == 1);
            }
            cells[own as usize] = cell - 1;
        }
        if peeled < hashes.len() {
            return false;
        }
        // Every count is now zero, so the low halves are free to take the values.
        for &own in queue[..peeled].iter().rev() {
            let mixed = hashes[(cells[own as usize] >> 32) as usize];
            cells[own as usize] = slots_of(mixed)
                .iter()
                .fold(mixed, |xor, &slot| xor ^ cells[slot]);
        }
        packer.extend(cells, |&cell| cell as u32);
        true
    }
}

fn zeroed<T: Copy + Default>(buffer: &mut Vec<T>, len: usize) -> &mut [T] {
    buffer.clear();
    buffer.reserve_exact(len);
    buffer.resize(len, T::default());
    buffer
}
