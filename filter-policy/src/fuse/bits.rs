//! Converts between 32-bit values and tightly packed fields, lowest bit first.
//!
//! Eight fields of `W` bits fill exactly `W` bytes. With `W` a constant, every shift and offset in
//! such a group is a constant too, so there is one copy of each loop for each width.

pub(super) type Group = [u32; 8];

macro_rules! for_width {
    ($width:expr, $function:ident $arguments:tt) => {
        for_width!($width, $function $arguments,
            1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31 32)
    };
    ($width:expr, $function:ident $arguments:tt, $($each:literal)*) => {
        match $width {
            $($each => $function::<$each> $arguments,)*
            _ => {}
        }
    };
}

/// Appends the low `width` bits of each value.
pub(super) fn pack(groups: &[Group], width: u8, out: &mut Vec<u8>) {
    let start = out.len();
    out.resize(start + groups.len() * usize::from(width), 0);
    let out = &mut out[start..];
    for_width!(width, pack_fields(groups, out));
}

/// Fills `groups` from the start of `bytes`. Fields past their end read as zero.
pub(super) fn unpack(bytes: &[u8], width: u8, groups: &mut [Group]) {
    for_width!(width, unpack_fields(bytes, groups));
}

/// Appends one bit of each value.
#[inline(always)]
pub(super) fn pack_bit(groups: &[Group], bit: u8, out: &mut Vec<u8>) {
    out.extend(groups.iter().map(|group| {
        let ones = u64::from_le_bytes(group.map(|value| (value >> bit) as u8 & 1));
        // The product moves the low bit of each byte into the top byte.
        (ones.wrapping_mul(0x0102_0408_1020_4080) >> 56) as u8
    }));
}

/// Cuts `bytes` to `bits` past `start`. The rest of the last byte becomes zero.
pub(super) fn truncate(bytes: &mut Vec<u8>, start: usize, bits: u64) {
    bytes.truncate(start + bits.div_ceil(8) as usize);
    if let (Some(last), used @ 1..) = (bytes.last_mut(), bits % 8) {
        *last &= (1 << used) - 1;
    }
}

fn pack_fields<const W: usize>(groups: &[Group], out: &mut [u8]) {
    for (group, out) in groups.iter().zip(out.as_chunks_mut::<W>().0) {
        let mut words = [0u64; 5];
        for (index, &value) in group.iter().enumerate() {
            let field = u128::from(value & u32::MAX >> (32 - W)) << (index * W % 64);
            words[index * W / 64] |= field as u64;
            words[index * W / 64 + 1] |= (field >> 64) as u64;
        }
        for (bytes, word) in out.chunks_mut(8).zip(words) {
            bytes.copy_from_slice(&word.to_le_bytes()[..bytes.len()]);
        }
    }
}

fn unpack_fields<const W: usize>(mut bytes: &[u8], groups: &mut [Group]) {
    /// Enough for a 64-bit load at the last field of the widest group.
    const WINDOW: usize = 36;
    let mut padded;
    for group in groups {
        let window = if let Some(window) = bytes.first_chunk::<WINDOW>() {
            window
        } else {
            padded = [0; WINDOW];
            padded[..bytes.len()].copy_from_slice(bytes);
            &padded
        };
        for (index, value) in group.iter_mut().enumerate() {
            let word =
                window[index * W / 8..].first_chunk().map_or(0, |word| u64::from_le_bytes(*word));
            *value = (word >> (index * W % 8)) as u32 & u32::MAX >> (32 - W);
        }
        bytes = bytes.get(W..).unwrap_or_default();
    }
}
