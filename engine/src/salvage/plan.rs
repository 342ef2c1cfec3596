//! Works out which keyspaces a damaged store had, and which files hold each.

use std::collections::{BTreeMap, BTreeSet};

use super::foreign::what_holds_if_foreign;
use super::logs::{self, LoggedWrites};
use super::source::{Source, damage_apart};
use super::table_plan::{TablePlan, TableState};
use crate::coding::Decoder;
use crate::entry::{KeyspaceId, Kind};
use crate::error::{Error, Result};
use crate::fs::StoreFile;
use crate::settings::Settings;
use crate::table::TableProperties;
use crate::versions::catalog::{
    Catalog, DEFAULT_KEYSPACE_ID, DEFAULT_KEYSPACE_NAME, KeyspaceRecord,
};
use crate::versions::change::Change;
use crate::versions::manifest::{
    check_against_logs, lost_record, parse_catalog, read_catalog, readable_records,
};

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
        let mut remains = Remains::read(source)?;
        let (logged, log_damage, progress) =
            logs::read(source, &remains.catalog, remains.damage.is_none())?;
        if remains.damage.is_none() {
            remains.damage = check_against_logs(&source.folder, &remains.catalog, &progress).err();
        }
        let mut keyspaces = BTreeMap::<_, KeyspacePlan>::new();
        for (&id, record) in &remains.catalog.keyspaces {
            let tables = record.tables.values().map(|table| TablePlan::recorded(source, table));
            let (record, tables) = (record.clone(), tables.collect::<Result<_>>()?);
            keyspaces.insert(id, KeyspacePlan { record, tables, ..KeyspacePlan::default() });
        }
        let is_whole = remains.damage.is_none();
        if !is_whole {
            adopt_unrecorded_tables(source, &remains, &mut keyspaces)?;
        }
        for (id, mut writes) in logged {
            if keyspaces.contains_key(&id) || !is_whole {
                let keyspace = keyspaces.entry(id).or_default();
                // A table may hold an operand folded into another, and it must not count twice.
                let flushed = keyspace.tables.iter().filter_map(TablePlan::max_sequence).max();
                writes.entries.retain(|it| {
                    it.trailer.kind() != Kind::Operand || Some(it.trailer.sequence()) > flushed
                });
                keyspace.logged = writes;
            }
        }
        keyspaces.retain(|id, _| !remains.dropped_keyspaces.contains(id));
        keyspaces.iter_mut().for_each(|(&id, keyspace)| keyspace.describe_if_lost(id));
        keyspaces.entry(DEFAULT_KEYSPACE_ID).or_default().record.name =
            DEFAULT_KEYSPACE_NAME.to_owned();
        give_distinct_names(&mut keyspaces);
        Ok(Self {
            keyspaces: keyspaces.into_values().collect(),
            unbounded_damage: remains.damage.into_iter().chain(log_damage).collect(),
        })
    }
}

impl KeyspacePlan {
    /// Takes a lost name and settings from the newest table that the keyspace wrote.
    fn describe_if_lost(&mut self, id: KeyspaceId) {
        let described = self.tables.iter().filter_map(|table| {
            let TableState::Open(file) = &table.state else { return None };
            let (_, name) = file.properties.keyspace.as_ref().filter(|owner| owner.0 == id)?;
            Some((table.number, name, &file.properties))
        });
        if self.record.name.is_empty()
            && let Some((_, name, properties)) = described.max_by_key(|&(number, ..)| number)
        {
            (self.record.name, self.record.settings) = (name.clone(), settings_of(properties));
        }
    }
}

impl Remains {
    fn read(source: &Source) -> Result<Self> {
        let manifest = source.folder.path_of(StoreFile::Manifest);
        let as_written =
            source.folder.read(StoreFile::Manifest).and_then(|it| parse_catalog(&it, &manifest));
        if let Some(catalog) = as_written.ok().and_then(|it| what_holds_if_foreign(source, &it)) {
            let damage =
                Some(Error::corruption(&manifest, 0, "this is the manifest of another store"));
            return Ok(Self { catalog, damage, ..Self::default() });
        }
        let damage = match damage_apart(read_catalog(&source.folder))? {
            Ok(catalog) => match lost_tail(source, &catalog) {
                None => return Ok(Self { catalog, ..Self::default() }),
                Some(damage) => damage,
            },
            Err(damage) => damage,
        };
        let bytes = source.readable_bytes(StoreFile::Manifest)?;
        let records = readable_records(&bytes);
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
            Change::AddTable(id, _)
            | Change::AddRangeDelete(id, _)
            | Change::PendingDelete(id, _)
            | Change::Flushed(id, _) => {
                self.catalog.keyspaces.entry(id).or_default();
            }
            _ => {}
        }
        self.catalog.apply(change)
    }
}

/// The manifest of a store that was not closed can lose its last records without a mark. A sign of
/// that is a file that it names and is gone, beside a later table that it does not name.
fn lost_tail(source: &Source, catalog: &Catalog) -> Option<Error> {
    let tables = catalog.keyspaces.values().flat_map(|keyspace| keyspace.tables.keys().copied());
    let logs = catalog.logs.keys().copied();
    let named = tables.map(StoreFile::Table).chain(logs.map(StoreFile::Log));
    let missing = named.filter(|file| !source.files.contains(file));
    let oldest_missing = missing.filter_map(StoreFile::number).min()?;
    let is_later = |file| matches!(file, StoreFile::Table(number) if number > oldest_missing);
    let unnamed = source.files.iter().find(|&&file| is_later(file) && !catalog.needs(file))?;
    (!catalog.is_closed).then(|| lost_record(&source.folder, &format!("names {}", unnamed.name())))
}

fn adopt_unrecorded_tables(
    source: &Source,
    remains: &Remains,
    keyspaces: &mut BTreeMap<KeyspaceId, KeyspacePlan>,
) -> Result<()> {
    for &file in &source.files {
        let StoreFile::Table(number) = file else { continue };
        if remains.catalog.needs(file) || remains.removed_tables.contains(&number) {
            continue;
        }
        let opened = damage_apart(source.open_table(file))?;
        let owner = opened.as_ref().ok().and_then(|table| table.properties.keyspace.as_ref());
        let keyspace = keyspaces.entry(owner.map_or(UNTRACED, |&(id, _)| id)).or_default();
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
        merge_operator: table.merge_operator.clone(),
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
