//! Checks a whole store.

use std::path::Path;

use crate::error::Result;
use crate::options::Options;
use crate::store::Store;

/// What [`verify`] checked.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct VerifyReport {
    /// The number of tables.
    pub tables: usize,
    /// Their entries, counting tombstones and each version of a key.
    pub entries: u64,
    /// Their size.
    pub bytes: u64,
}

/// Checks the manifest, the logs and every byte of every table, the order of keys, and that every
/// key passes its table's filter. The first damage found is the error.
///
/// It changes nothing, and needs a store that no writer has open. A filter whose policy `options`
/// does not know is checked by its checksum alone.
pub fn verify(path: impl AsRef<Path>, options: &Options) -> Result<VerifyReport> {
    let no_filters = crate::options::FilterBudget::Bytes(0);
    let store = Store::open(
        path.as_ref(),
        &options.clone().read_only(true).secondary(false).filter_budget(no_filters),
    )?;
    let mut report = VerifyReport::default();
    for tree in store.versions().trees() {
        for (_, table) in tree.version().tables() {
            tree.verify(&table.file)?;
            report.tables += 1;
            report.entries += table.properties().entries;
            report.bytes += table.bytes();
        }
    }
    Ok(report)
}
