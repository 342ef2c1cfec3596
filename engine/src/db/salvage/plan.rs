//! Works out which keyspaces a damaged store had, and which files hold each.

use std::collections::{BTreeMap, BTreeSet};

use super::logs::{self, LoggedWrites};
use super::source::{Source, damage_apart, is_recorded};
use crate::coding::Decoder;
use crate::entry::KeyspaceId;
use crate::error::{Error, Result};
use crate::fs::StoreFile;
use crate::table::TableProperties;
use crate::table::file::Table;
use crate::version::catalog::{
    Catalog, DEFAULT_KEYSPACE_ID, DEFAULT_KEYSPACE_NAME, KeyspaceRecord,
};
use crate::version::change::{Change, TableRecord};
use crate::version::manifest::{FRAMING, read_catalog};
use crate::version::settings::Settings;
use crate::wal::record::FILE_HEADER_BYTES;

const LOST_AND_FOUND: &str = "lost+found";
/// Stands for no keyspace: a store never gives out this id.
const UNTRACED: KeyspaceId = KeyspaceId::MAX;

pub(super) struct Plan {
    /// The default keyspace comes first.
    pub(super) keyspaces: Vec<KeyspacePlan>,
    /// Damage that may have touched any key.
    pub(super) unbounded_damage: Vec<Error>,
}

#[derive(Default)]
pub(super) struct KeyspacePlan {
    /// With an empty name, if that is lost.
    pub(super) record: KeyspaceRecord,
    pub(super) tables: Vec<TablePlan>,
    pub(super) logged: LoggedWrites,
}

pub(super) struct TablePlan {
    pub(super) number: u64,
    /// `None` if the manifest has lost it.
    pub(super) record: Option<TableRecord>,
    pub(super) state: TableState,
}

pub(super) enum TableState {
    Open(Box<Table>),
    /// The file does not open as a table, but may start with good blocks.
    Headless(Error),
    /// The file is another table.
    Replaced(Error),
}

/// What can be read of the manifest.
#[derive(Default)]
struct Remains {
    catalog: Catalog,
    /// Why the catalog may lack changes.
    damage: Option<Error>,
    removed_tables: BTreeSet<u64>,
    dropped_keyspaces: BTreeSet<KeyspaceId>,
}

impl Plan {
    pub(super) fn new(source: &Source) -> Result<Self> {
        let remains = Remains::read(source)?;
        let mut keyspaces = BTreeMap::<_, KeyspacePlan>::new();
        for (&id, record) in &remains.catalog.keyspaces {
            let tables = record.tables.values().map(|table| TablePlan::recorded(source, table));
            let (record, tables) = (record.clone(), tables.collect::<Result<_>>()?);
            keyspaces.insert(id, KeyspacePlan { record, tables, ..KeyspacePlan::default() });
        }
        keyspaces.entry(DEFAULT_KEYSPACE_ID).or_default().record.name =
            DEFAULT_KEYSPACE_NAME.to_owned();

        let is_whole = remains.damage.is_none();
        if !is_whole {
            adopt_unrecorded_tables(source, &remains, &mut keyspaces)?;
        }
        let (logged, log_damage) = logs::read(source, &remains.catalog, is_whole)?;
        for (id, writes) in logged {
            if keyspaces.contains_key(&id) || !is_whole {
                keyspaces.entry(id).or_default().logged = writes;
            }
        }
        keyspaces.retain(|id, _| !remains.dropped_keyspaces.contains(id));
        give_distinct_names(&mut keyspaces);
        Ok(Self {
            keyspaces: keyspaces.into_values().collect(),
            unbounded_damage: remains.damage.into_iter().chain(log_damage).collect(),
        })
    }
}

impl TablePlan {
    fn recorded(source: &Source, record: &TableRecord) -> Result<Self> {
        let state = match damage_apart(source.open_table(StoreFile::Table(record.number)))? {
            Ok(table) if is_recorded(&table, record) => TableState::Open(table.into()),
            opened => match (source.find_table(record), opened) {
                (Some(renamed), _) => TableState::Open(renamed.into()),
                (None, Err(cause)) => TableState::Headless(cause),
                (None, Ok(other)) => {
                    let reason = "this is not the table that the manifest names";
                    TableState::Replaced(Error::corruption(&other.path, 0, reason))
                }
            },
        };
        Ok(Self { number: record.number, record: Some(record.clone()), state })
    }
}

impl Remains {
    fn read(source: &Source) -> Result<Self> {
        let damage = match damage_apart(read_catalog(&source.folder))? {
            Ok(catalog) => match lost_tail(source, &catalog)? {
                None => return Ok(Self { catalog, ..Self::default() }),
                Some(damage) => damage,
            },
            Err(damage) => damage,
        };
        let bytes = source.readable_bytes(StoreFile::Manifest)?;
        let records = FRAMING.scan(&bytes);
        let mut remains = Self::default();
        let mut all_apply = true;
        for (_, payload) in records.intact.iter().chain(&records.stranded) {
            let mut decoder = Decoder(payload);
            while !decoder.is_empty() {
                let Some(change) = Change::decode(&mut decoder) else {
                    all_apply = false;
                    break;
                };
                all_apply &= remains.apply(change).is_some();
            }
        }
        // Nothing follows the record that closes a store, so the damage is around the records.
        let is_whole = all_apply && records.stranded.is_empty() && remains.catalog.is_closed;
        remains.damage = (!is_whole).then_some(damage);
        Ok(remains)
    }

    fn apply(&mut self, change: Change) -> Option<()> {
        match change {
            Change::RemoveTable(_, number) => _ = self.removed_tables.insert(number),
            Change::DropKeyspace(DEFAULT_KEYSPACE_ID) => return None,
            Change::DropKeyspace(id) => _ = self.dropped_keyspaces.insert(id),
            // The record that made the keyspace may be lost.
            Change::AddTable(id, _) | Change::AddRangeDelete(id, _) | Change::Flushed(id, _) => {
                self.catalog.keyspaces.entry(id).or_default();
            }
            _ => {}
        }
        self.catalog.apply(change)
    }
}

/// The manifest of a store that was not closed can lose its last records without a mark. The folder
/// may still tell: a log takes writes, and a file is removed, only after the manifest says so.
fn lost_tail(source: &Source, catalog: &Catalog) -> Result<Option<Error>> {
    if catalog.is_closed {
        return Ok(None);
    }
    let tables = catalog.keyspaces.values().flat_map(|keyspace| keyspace.tables.keys().copied());
    let logs = catalog.logs.keys().copied();
    let named = tables.map(StoreFile::Table).chain(logs.map(StoreFile::Log));
    let oldest_missing =
        named.filter(|file| !source.files.contains(file)).filter_map(StoreFile::number).min();
    let newest_log = catalog.logs.keys().next_back().copied().unwrap_or(0);
    for &file in source.files.iter().filter(|&&file| !catalog.needs(file)) {
        let is_proof = match file {
            StoreFile::Table(number) => oldest_missing.is_some_and(|missing| missing < number),
            StoreFile::Log(number) => {
                number > newest_log && source.open(file)?.size()? > FILE_HEADER_BYTES
            }
            _ => false,
        };
        if is_proof {
            let path = source.folder.path_of(StoreFile::Manifest);
            let end = source.open(StoreFile::Manifest)?.size()?;
            let reason = format!("its last records may be lost: it does not name {}", file.name());
            return Ok(Some(Error::corruption(&path, end, reason)));
        }
    }
    Ok(None)
}

fn adopt_unrecorded_tables(
    source: &Source,
    remains: &Remains,
    keyspaces: &mut BTreeMap<KeyspaceId, KeyspacePlan>,
) -> Result<()> {
    // Newest first, so that a keyspace whose settings are lost takes its latest.
    for &file in source.files.iter().rev() {
        let StoreFile::Table(number) = file else { continue };
        if remains.catalog.needs(file) || remains.removed_tables.contains(&number) {
            continue;
        }
        let opened = damage_apart(source.open_table(file))?;
        let properties = opened.as_ref().ok().map(|table| &table.properties);
        let owner = properties.and_then(|table| table.keyspace.clone());
        let (id, name) = owner.unwrap_or((UNTRACED, String::new()));
        let keyspace = keyspaces.entry(id).or_default();
        if keyspace.record.name.is_empty() {
            keyspace.record.name = name;
        }
        if keyspace.tables.is_empty() && !remains.catalog.keyspaces.contains_key(&id) {
            keyspace.record.settings = properties.map(settings_of).unwrap_or_default();
        }
        let state =
            opened.map_or_else(TableState::Headless, |table| TableState::Open(table.into()));
        keyspace.tables.push(TablePlan { number, record: None, state });
    }
    Ok(())
}

fn settings_of(table: &TableProperties) -> Settings {
    let defaults = Settings::default();
    let has_extractor = table.prefix_extractor.is_some();
    Settings {
        policy: table.filter_policy.clone().unwrap_or(defaults.policy),
        extractor: table.prefix_extractor.clone(),
        filter_keys: if has_extractor { table.filter_holds } else { defaults.filter_keys },
        compression: table.compression,
        ..defaults
    }
}

/// Files of a dropped keyspace may remain beside a later one of the same name, which keeps it.
fn give_distinct_names(keyspaces: &mut BTreeMap<KeyspaceId, KeyspacePlan>) {
    let mut taken = BTreeSet::from([DEFAULT_KEYSPACE_NAME.to_owned()]);
    let others = keyspaces.range_mut(DEFAULT_KEYSPACE_ID + 1..).rev();
    let names = others.map(|(_, keyspace)| &mut keyspace.record.name);
    let nameless: Vec<_> =
        names.filter(|name| name.is_empty() || !taken.insert(name.to_string())).collect();
    let numbered = (2u64..).map(|count| format!("{LOST_AND_FOUND}-{count}"));
    let spare = [LOST_AND_FOUND.to_owned()].into_iter().chain(numbered);
    for (name, spare) in nameless.into_iter().zip(spare.filter(|name| !taken.contains(name))) {
        *name = spare;
    }
}
