//! A filter as a file of its own. All numbers are little-endian.
//!
//! ```text
//! magic [8] | version u32 | keys u64 | name length u8 | policy name | filter | XXH3-64 of all before
//! ```
//!
//! A filter's bytes carry no checksum, and one flipped bit in them would be a false negative.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use fusekv::filter::{Filter, hash_key, policy_by_name};

pub(crate) const MAGIC: &[u8] = b"\x89FKVFLT\n";
const VERSION: u32 = 1;

pub(crate) struct FilterFile {
    pub(crate) policy: String,
    pub(crate) keys: u64,
    pub(crate) file_bytes: u64,
    pub(crate) filter: Box<dyn Filter>,
}

pub(crate) fn encode(policy: &str, keys: u64, filter: &[u8]) -> Result<Vec<u8>> {
    let mut bytes = MAGIC.to_vec();
    bytes.extend(VERSION.to_le_bytes());
    bytes.extend(keys.to_le_bytes());
    bytes.push(u8::try_from(policy.len())?);
    bytes.extend(policy.as_bytes());
    bytes.extend(filter);
    bytes.extend(hash_key(&bytes).to_le_bytes());
    Ok(bytes)
}

/// Refuses a path at which a filter would replace anything but an empty file or another filter.
pub(crate) fn check_replaceable(path: &Path) -> Result<()> {
    let Ok(existing) = path.metadata() else { return Ok(()) };
    let name = path.display();
    ensure!(existing.is_file(), "cannot replace {name}: it is not a regular file");
    let mut start = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAGIC.len() as u64).read_to_end(&mut start))
        .with_context(|| format!("cannot read {name}"))?;
    ensure!(
        start.is_empty() || start == MAGIC,
        "{name} exists and is not a filter file: check the order of the arguments, or remove it"
    );
    Ok(())
}

impl FilterFile {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        crate::foreign::refuse(path)?;
        let file = File::open(path).with_context(|| format!("cannot open {}", path.display()))?;
        Self::read(file).with_context(|| path.display().to_string())
    }

    fn read(mut file: File) -> Result<Self> {
        let mut bytes = Vec::new();
        (&mut file).take(MAGIC.len() as u64).read_to_end(&mut bytes)?;
        ensure!(bytes == MAGIC, "not a filter file: `fusekv filter build` makes one");
        file.read_to_end(&mut bytes)?;
        let (version, keys, policy, filter) = checked_fields(&bytes)
            .context("the filter file is damaged or cut short: its checksum does not match")?;
        ensure!(
            version == VERSION,
            "filter file format {version} is newer than this release reads"
        );
        let policy = String::from_utf8_lossy(policy).into_owned();
        let opener =
            policy_by_name(&policy).with_context(|| format!("unknown filter {policy:?}"))?;
        Ok(Self {
            filter: opener.open(filter.to_vec())?,
            policy,
            keys,
            file_bytes: bytes.len() as u64,
        })
    }
}

/// The version, the number of keys, the policy's name and the filter, if the checksum holds.
fn checked_fields(bytes: &[u8]) -> Option<(u32, u64, &[u8], &[u8])> {
    let (covered, checksum) = bytes.split_last_chunk()?;
    if hash_key(covered) != u64::from_le_bytes(*checksum) {
        return None;
    }
    let (version, rest) = covered.strip_prefix(MAGIC)?.split_first_chunk()?;
    let (keys, rest) = rest.split_first_chunk()?;
    let (name_bytes, rest) = rest.split_first()?;
    let (policy, filter) = rest.split_at_checked(usize::from(*name_bytes))?;
    Some((u32::from_le_bytes(*version), u64::from_le_bytes(*keys), policy, filter))
}
