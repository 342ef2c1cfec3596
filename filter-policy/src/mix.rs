//! The seeded bijection that every filter applies to a key's hash. It is part of the formats.

pub(crate) const FIRST: u64 = 0xff51_afd7_ed55_8ccd;
pub(crate) const SECOND: u64 = 0xc4ce_b9fe_1a85_ec53;
/// 2^64 divided by the golden ratio.
pub(crate) const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

/// Spreads a stored seed over 64 bits.
#[inline]
pub(crate) fn salt(seed: u8) -> u64 {
    (u64::from(seed) + 1).wrapping_mul(GOLDEN)
}

/// Two rounds, so that hashes as regular as 1, 2, 3 fill a filter evenly.
#[inline(always)]
pub(crate) fn mix(hash: u64, salt: u64) -> u64 {
    fold(fold((hash ^ salt).wrapping_mul(FIRST)).wrapping_mul(SECOND))
}

/// Undoes [`mix`], so that a builder can change seeds without a second copy of its hashes.
pub(crate) fn unmix(mixed: u64, salt: u64) -> u64 {
    let halfway = fold(mixed).wrapping_mul(const { inverse(SECOND) });
    fold(halfway).wrapping_mul(const { inverse(FIRST) }) ^ salt
}

/// Maps a uniform `value` to `0..range`, keeping order.
#[inline(always)]
pub(crate) fn reduce(value: u32, range: u32) -> u32 {
    ((u64::from(value) * u64::from(range)) >> 32) as u32
}

/// Its own inverse.
#[inline(always)]
fn fold(value: u64) -> u64 {
    value ^ (value >> 32)
}

/// The inverse of an odd number modulo 2^64. Each Newton step doubles the correct bits, from 3.
const fn inverse(odd: u64) -> u64 {
    let (mut inverse, mut correct_bits) = (odd, 3);
    while correct_bits < 64 {
        inverse = inverse.wrapping_mul(2u64.wrapping_sub(odd.wrapping_mul(inverse)));
        correct_bits *= 2;
    }
    inverse
}
