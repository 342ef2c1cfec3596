//! The names of the files in a store's folder.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};

/// A file that a store makes. It touches no other.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum StoreFile {
    Lock,
    Manifest,
    /// The next manifest, until it is complete.
    NewManifest,
    /// Takes up room, so that a manifest can be written on a full disk.
    Reserve,
    Log(u64),
    Table(u64),
}

impl StoreFile {
    pub(crate) fn name(self) -> String {
        match self {
            Self::Lock => "LOCK".to_owned(),
            Self::Manifest => "MANIFEST".to_owned(),
            Self::NewManifest => "fkv-manifest.tmp".to_owned(),
            Self::Reserve => "fkv-reserve".to_owned(),
            Self::Log(number) => format!("fkv-{number:06}.log"),
            Self::Table(number) => format!("fkv-{number:06}.sst"),
        }
    }

    pub(super) fn path_in(self, dir: &Path) -> PathBuf {
        dir.join(self.name())
    }

    pub(crate) fn parse(name: &OsStr) -> Option<Self> {
        let name = name.to_str()?;
        let digits = name.trim_matches(|c: char| !c.is_ascii_digit());
        let number = digits.parse().ok().filter(|&number| number < u64::MAX / 2).unwrap_or(0);
        let unnumbered = [Self::Lock, Self::Manifest, Self::NewManifest, Self::Reserve];
        let mut all = unnumbered.into_iter().chain([Self::Log(number), Self::Table(number)]);
        all.find(|file| file.name() == name)
    }

    pub(crate) fn number(self) -> Option<u64> {
        match self {
            Self::Log(number) | Self::Table(number) => Some(number),
            _ => None,
        }
    }
}
