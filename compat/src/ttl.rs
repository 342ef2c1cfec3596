//! Write times. As in RocksDB, a database that is opened with a TTL appends one to each value, and
//! only the open says how long a value lives.

use std::time::{Duration, SystemTime};

use crate::error::{ErrorKind, Result};

/// Seconds since 1970, little-endian. This is RocksDB's layout, so a copied database keeps its times.
const STAMP_BYTES: usize = 4;
/// RocksDB has had TTLs since this second, and takes an earlier time for a value that has none.
const EARLIEST: u32 = 1_368_146_402;

/// How the values of a column family are stored in this open.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Ttl {
    /// As they are.
    Unstamped,
    /// With a write time, and for ever.
    Endless,
    /// With a write time, and for so many seconds.
    Seconds(u64),
}

impl Ttl {
    /// Less than a second means for ever, as in RocksDB.
    pub(crate) fn of(duration: Duration) -> Self {
        if duration.as_secs() == 0 { Self::Endless } else { Self::Seconds(duration.as_secs()) }
    }

    #[inline]
    pub(crate) fn is_stamped(self) -> bool {
        self != Self::Unstamped
    }

    /// The program's part of a stored value.
    #[inline]
    pub(crate) fn strip(self, stored: &[u8]) -> Result<&[u8]> {
        if !self.is_stamped() {
            return Ok(stored);
        }
        split(stored).map(|(value, _)| value).ok_or_else(|| {
            ErrorKind::Corruption.because("a value has no write time: it was written without a TTL")
        })
    }

    /// A value that has no write time never is.
    pub(crate) fn is_over_for(self, stored: &[u8]) -> bool {
        let Self::Seconds(seconds) = self else { return false };
        split(stored).is_some_and(|(_, written)| u64::from(now().saturating_sub(written)) > seconds)
    }
}

/// `value` with the present time.
pub(crate) fn stamp(value: &[u8]) -> Vec<u8> {
    [value, &now().to_le_bytes()].concat()
}

fn split(stored: &[u8]) -> Option<(&[u8], u32)> {
    let (value, time) = stored.split_last_chunk::<STAMP_BYTES>()?;
    Some((value, u32::from_le_bytes(*time))).filter(|(_, time)| *time >= EARLIEST)
}

/// A clock that was never set still gives a time that can be read back.
fn now() -> u32 {
    let seconds = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
    u32::try_from(seconds).unwrap_or(u32::MAX).max(EARLIEST)
}
