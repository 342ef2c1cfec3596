//! Recognises a manifest that is intact, but another store's. Salts tell whose each file is.

use super::source::Source;
use crate::fs::StoreFile;
use crate::versions::catalog::Catalog;
use crate::versions::change::Change;
use crate::wal::log::log_framing;
use crate::wal::record::FILE_HEADER_BYTES;

/// If `catalog` is not the folder's, what of it still holds: a copy of the store, or the store as it
/// once was, may share tables with it.
pub(super) fn what_holds_if_foreign(source: &Source, catalog: &Catalog) -> Option<Catalog> {
    let logs: Vec<_> = source.files.iter().filter_map(|&file| salt_of_log(source, file)).collect();
    if catalog.logs.values().any(|log| logs.contains(&log.salt)) {
        return None;
    }
    let found: Vec<_> = (source.files.iter())
        .filter(|file| matches!(file, StoreFile::Table(_)))
        .filter_map(|&file| Some((file.number()?, source.open_table(file).ok()?.footer.salt)))
        .collect();
    let mut shared = Catalog::default();
    for (&id, keyspace) in &catalog.keyspaces {
        let mut tables =
            keyspace.tables.values().filter(|it| found.contains(&(it.number, it.salt))).peekable();
        let named = tables
            .peek()
            .map(|_| Change::Keyspace(id, keyspace.name.clone(), keyspace.settings.clone()));
        shared.apply_all(
            named.into_iter().chain(tables.map(|table| Change::AddTable(id, table.clone()))),
        );
    }
    let named = || catalog.keyspaces.values().flat_map(|keyspace| keyspace.tables.values());
    let unnamed = found.iter().filter(|(_, salt)| named().all(|table| table.salt != *salt)).count();
    // One file from elsewhere, beside others that the manifest names, is that file's damage.
    let is_foreign = match unnamed == found.len() {
        // Between an open store's manifest and one log, with no table to tell, the manifest wins.
        true if found.is_empty() && named().next().is_none() && !catalog.is_closed => {
            logs.len() > 1
        }
        true => unnamed + logs.len() > 0,
        false => unnamed > 0 && !logs.is_empty(),
    };
    is_foreign.then_some(shared)
}

fn salt_of_log(source: &Source, file: StoreFile) -> Option<u32> {
    let StoreFile::Log(number) = file else { return None };
    let header = source.open(file).ok()?.read(0, FILE_HEADER_BYTES).ok()?;
    Some(log_framing(number, 0).as_stated_in(&header, &source.folder.path_of(file)).ok()?.salt)
}
