//! What the user asks for, and the text that stands for it in RocksDB's OPTIONS file.

use std::ops::RangeInclusive;

use fusekv_filter::FuseKind;

/// `cpp/policy.cc` registers its factory for ids that start with this name.
const POLICY_NAME: &str = "fusekv.fuse";
const KIND_NAMES: [(FuseKind, &str); 3] =
    [(FuseKind::Ring, "fuse-ring"), (FuseKind::ThreeWise, "fuse3"), (FuseKind::FourWise, "fuse4")];
pub(crate) const BITS_PER_KEY: RangeInclusive<f64> = 2.0..=32.0;

/// The filters to build. The default is `fuse-ring` at 10 bits per key on every level.
#[derive(Debug, Clone, Copy, PartialEq)]
#[must_use]
pub struct FuseConfig {
    kind: FuseKind,
    bits_per_key: f64,
    level_widths: bool,
}

impl Default for FuseConfig {
    fn default() -> Self {
        Self { kind: FuseKind::Ring, bits_per_key: 10.0, level_widths: false }
    }
}

impl FuseConfig {
    /// Sets the real size of the filters, from 2 to 32 bits per key; fractions count. Ribbon's
    /// setting differs: it is in "Bloom-equivalent" bits, of which 10 take about 7.
    pub fn bits_per_key(mut self, bits_per_key: f64) -> Self {
        self.bits_per_key = bits_per_key;
        self
    }

    /// Sets the kind of filter to build. Tables of every kind are read whatever this says.
    pub fn kind(mut self, kind: FuseKind) -> Self {
        self.kind = kind;
        self
    }

    /// Gives the small upper levels more bits, and the last level a little fewer.
    ///
    /// The total is unchanged when each level is `max_bytes_for_level_multiplier` times the one
    /// above it, so set that option first. A table keeps its width when RocksDB moves it down
    /// without rewriting it: leave this off for keys that arrive in order. Universal and FIFO
    /// compaction keep equal widths, as does `optimize_filters_for_hits`.
    pub fn level_widths(mut self, enabled: bool) -> Self {
        self.level_widths = enabled;
        self
    }

    /// The value for `filter_policy=` in an option string, such as `fusekv.fuse:fuse-ring:10`.
    /// Level widths need the options' `max_bytes_for_level_multiplier`.
    ///
    /// # Errors
    /// Says which setting is out of range.
    #[doc(hidden)]
    pub fn option_string(self, level_multiplier: f64) -> Result<String, String> {
        Ok(self.resolve(level_multiplier)?.id())
    }

    pub(crate) fn resolve(self, level_multiplier: f64) -> Result<Settings, String> {
        let settings = Settings {
            kind: self.kind,
            bits_per_key: self.bits_per_key,
            level_multiplier: self.level_widths.then_some(level_multiplier),
        };
        settings.checked()
    }
}

/// A [`FuseConfig`] in range, with what it takes from RocksDB's options.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Settings {
    pub(crate) kind: FuseKind,
    pub(crate) bits_per_key: f64,
    /// `None` for equal widths.
    pub(crate) level_multiplier: Option<f64>,
}

impl Settings {
    /// `fusekv.fuse:KIND:BITS`, and `:MULTIPLIER` for level widths. OPTIONS files store it.
    pub(crate) fn id(&self) -> String {
        let kind = self.kind_name().unwrap_or_default();
        let id = format!("{POLICY_NAME}:{kind}:{}", self.bits_per_key);
        match self.level_multiplier {
            Some(multiplier) => format!("{id}:{multiplier}"),
            None => id,
        }
    }

    pub(crate) fn from_id(id: &[u8]) -> Option<Self> {
        let fields: Vec<&str> = str::from_utf8(id).ok()?.split(':').collect();
        let (kind, bits_per_key, level_multiplier) = match fields[..] {
            // RocksDB's C interface records a policy's name without its settings.
            [POLICY_NAME] => ("fuse-ring", "10", None),
            [POLICY_NAME, kind, bits] => (kind, bits, None),
            [POLICY_NAME, kind, bits, multiplier] => (kind, bits, Some(multiplier.parse().ok()?)),
            _ => return None,
        };
        let settings = Self {
            kind: KIND_NAMES.iter().find(|(_, name)| *name == kind)?.0,
            bits_per_key: bits_per_key.parse().ok()?,
            level_multiplier,
        };
        settings.checked().ok()
    }

    fn kind_name(&self) -> Option<&'static str> {
        Some(KIND_NAMES.iter().find(|(kind, _)| *kind == self.kind)?.1)
    }

    fn checked(self) -> Result<Self, String> {
        if self.kind_name().is_none() {
            return Err(format!("{:?} filters are not supported", self.kind));
        }
        if !BITS_PER_KEY.contains(&self.bits_per_key) {
            let (min, max) = BITS_PER_KEY.into_inner();
            let bits = self.bits_per_key;
            return Err(format!("bits per key must be {min} to {max}, not {bits}"));
        }
        match self.level_multiplier {
            Some(multiplier) if !(2.0..f64::INFINITY).contains(&multiplier) => Err(format!(
                "level widths need a max_bytes_for_level_multiplier of at least 2, not {multiplier}"
            )),
            _ => Ok(self),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_keep_their_spelling_and_round_trip() {
        let wide = FuseConfig::default().bits_per_key(12.25).level_widths(true);
        for (config, id) in [
            (FuseConfig::default(), "fusekv.fuse:fuse-ring:10"),
            (wide.kind(FuseKind::ThreeWise), "fusekv.fuse:fuse3:12.25:8"),
            (wide.kind(FuseKind::FourWise), "fusekv.fuse:fuse4:12.25:8"),
        ] {
            let settings = config.resolve(8.0).unwrap();
            assert_eq!(settings.id(), id);
            assert_eq!(Settings::from_id(id.as_bytes()), Some(settings));
        }
    }

    #[test]
    fn malformed_ids_are_refused() {
        for rest in ["", "fuse3", "xor:10", "fuse3:NaN", "fuse3:9:1", "fuse3:9:8:7"] {
            let id = format!("{POLICY_NAME}:{rest}");
            assert_eq!(Settings::from_id(id.as_bytes()), None, "{id}");
        }
    }
}
