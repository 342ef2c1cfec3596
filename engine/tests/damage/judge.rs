//! What `verify`, `salvage` and an open store must do with a damaged sample.

use std::collections::BTreeSet;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;

use fusekv::fs::sim::SimFileSystem;
use fusekv::{Append, Bytes, Db, Error, KeyspaceOptions, Loss, Result, SalvageReport};

use crate::disk::{
    COPY, Contents, Files, MANIFEST, STORE, contents_of, disk_with, files_of, key, options,
    place_of,
};
use crate::sample::{KEYS, KEYSPACES, Sample};

const MAX_HEAP_BYTES: u64 = 4 << 20;
const FILE_HEADER_BYTES: usize = 28;
const RECORD_HEADER_BYTES: usize = 22;

/// Applies `damage` to the sample's files and checks every outcome. `what` names it in a failure.
pub(crate) fn judge(sample: &Sample, what: &str, damage: impl FnOnce(&mut Files)) {
    let mut files = sample.files.clone();
    damage(&mut files);
    let case = Case::new(sample, &files);
    let checked = panic::catch_unwind(AssertUnwindSafe(|| {
        let heap = allocation_counter::measure(|| case.check());
        assert!(heap.bytes_max < MAX_HEAP_BYTES, "{} bytes were allocated", heap.bytes_max);
    }));
    assert!(checked.is_ok(), "{what}, in a store with is_closed = {}", sample.is_closed);
}

/// Salvages the store, and checks that the original is untouched and the copy sound.
pub(crate) fn salvaged(fs: &SimFileSystem) -> (SalvageReport, Contents) {
    let before = files_of(fs);
    let report = fusekv::salvage(STORE, COPY, &options(fs)).unwrap();
    assert!(files_of(fs) == before, "the salvage changed the original");
    fusekv::verify(COPY, &options(fs)).unwrap();
    let copy = contents_of(&open_copy(fs));
    assert_eq!(report.entries, copy.len() as u64);
    (report, copy)
}

/// Gives the sample's merge operator to the keyspaces that have lost its name.
fn open_copy(fs: &SimFileSystem) -> Db {
    let db = Db::open(COPY, options(fs).read_only(true)).unwrap();
    let mut lacking = db.keyspace_names();
    lacking.retain(|name| {
        let mut entries = db.open_keyspace(name).unwrap().iter();
        entries.any(|entry| matches!(entry, Err(Error::NoMergeOperator { operator: None, .. })))
    });
    if lacking.is_empty() {
        return db;
    }
    let db = Db::open(COPY, options(&fs.after_process_death())).unwrap();
    for name in lacking {
        db.keyspace(&name, KeyspaceOptions::default().merge_operator(Arc::new(Append))).unwrap();
    }
    db
}

/// Fails if the copy differs from `expected` in a key that no loss covers.
pub(crate) fn check_losses_cover(report: &SalvageReport, copy: &Contents, expected: &Contents) {
    let has_keyspace = |copy: &Contents, name| copy.keys().any(|(keyspace, _)| keyspace == name);
    let blames_manifest = |loss: &Loss| loss.cause.to_string().contains(MANIFEST);
    for place @ (keyspace, key) in copy.keys().chain(expected.keys()) {
        let mut own = report.losses.iter().filter(|loss| loss.keyspace == *keyspace).peekable();
        let is_reported = match own.peek() {
            Some(_) => own.any(|loss| loss.contains(key)),
            // A keyspace's very name can be lost with the manifest.
            None => !has_keyspace(copy, keyspace) && report.losses.iter().any(blames_manifest),
        };
        let key = key.escape_ascii();
        assert!(
            copy.get(place) == expected.get(place) || is_reported,
            "{key} in {keyspace} changed in silence: {report:?}"
        );
    }
}

struct Case<'a> {
    sample: &'a Sample,
    files: &'a Files,
    damaged: BTreeSet<&'a str>,
    /// What the store holds, if the damage cannot be told from what a crash leaves.
    as_if_crashed: Option<&'a Contents>,
}

impl<'a> Case<'a> {
    fn new(sample: &'a Sample, files: &'a Files) -> Self {
        let differing = sample.files.iter().filter(|(name, bytes)| files.get(*name) != Some(bytes));
        let damaged: BTreeSet<_> = differing.map(|(name, _)| name.as_str()).collect();
        let as_if_crashed = match damaged.first() {
            None => Some(&sample.contents),
            Some(name) if damaged.len() == 1 && !sample.is_closed => {
                files.get(*name).and_then(|bytes| torn_tail(sample, name, bytes))
            }
            Some(_) => None,
        };
        Self { sample, files, damaged, as_if_crashed }
    }

    fn expected(&self) -> &Contents {
        self.as_if_crashed.unwrap_or(&self.sample.contents)
    }

    fn check(&self) {
        let fs = disk_with(self.files);
        let verified = fusekv::verify(STORE, &options(&fs));
        match &verified {
            Ok(_) => assert!(self.as_if_crashed.is_some(), "verify passed"),
            Err(error) => self.check_error(error),
        }
        let (report, copy) = salvaged(&fs);
        assert!(verified.is_err() || report.losses.is_empty(), "{report:?}");
        self.check_copy(&report, &copy);

        match Db::open(STORE, options(&fs)) {
            Ok(db) => {
                self.check_reads(&db);
                // A compaction must not give damage a fresh checksum, or drop what it cannot read.
                self.or_damage(db.compact());
                self.check_reads(&db);
            }
            Err(error) => {
                self.check_error(&error);
                assert!(verified.is_err());
                assert!(files_of(&fs) == *self.files, "the failed open changed the folder");
            }
        }
    }

    fn check_error(&self, error: &Error) {
        let (name, offset) = place_of(error);
        // A manifest that has lost records names files that are rightly gone.
        if self.damaged.contains(MANIFEST) && !self.sample.files.contains_key(&name) {
            return;
        }
        assert!(self.damaged.contains(&*name), "the wrong file is blamed: {error}");
        let (before, after) = (&self.sample.files[&name], self.files.get(&name));
        if let Some(after) = after.filter(|after| after.len() == before.len()) {
            let last = before.iter().zip(after).rposition(|(a, b)| a != b).unwrap();
            assert!(offset <= last as u64, "the damage ends at {last}: {error}");
        }
    }

    fn or_damage<T>(&self, outcome: Result<T>) -> Option<T> {
        outcome.inspect_err(|error| self.check_error(error)).ok()
    }

    fn check_copy(&self, report: &SalvageReport, copy: &Contents) {
        check_losses_cover(report, copy, self.expected());
        report.losses.iter().for_each(|loss| self.check_error(&loss.cause));
        for ((keyspace, key), value) in copy {
            let owners = KEYSPACES
                .iter()
                .filter(|own| *own == keyspace || keyspace.starts_with("lost+found"));
            let mut writes = owners.map(|&own| (own.to_owned(), key.clone(), value.clone()));
            assert!(writes.any(|write| self.sample.written.contains(&write)), "an invented entry");
        }
    }

    fn check_reads(&self, db: &Db) {
        assert_eq!(db.keyspace_names(), KEYSPACES);
        for name in KEYSPACES {
            let keyspace = db.open_keyspace(name).unwrap();
            let keys: Vec<_> = (0..=KEYS).map(key).collect();
            let value_of = |key: &Vec<u8>| self.expected().get(&(name.to_owned(), key.clone()));
            let values: Vec<_> =
                keys.iter().map(|key| value_of(key).cloned().map(Bytes::from)).collect();
            for (key, value) in keys.iter().zip(&values) {
                assert!(self.or_damage(keyspace.get(key)).is_none_or(|found| found == *value));
            }
            assert!(self.or_damage(keyspace.multi_get(&keys)).is_none_or(|found| found == values));

            let entries = keys.into_iter().zip(values);
            let entries = entries.filter_map(|(key, value)| Some((key.into(), value?)));
            self.check_scan(keyspace.iter(), entries.clone());
            self.check_scan(keyspace.iter().rev(), entries.rev());
        }
    }

    /// A scan gives the right entries until it ends or fails.
    fn check_scan(
        &self,
        scan: impl Iterator<Item = Result<(Bytes, Bytes)>>,
        mut expected: impl Iterator<Item = (Bytes, Bytes)>,
    ) {
        for entry in scan {
            let Some(entry) = self.or_damage(entry) else { return };
            assert_eq!(Some(entry), expected.next());
        }
        assert_eq!(expected.next(), None);
    }
}

/// The one exception: damage to the end of a file that was never closed, where no later record
/// says that the end was synced. Gives what the store then holds.
fn torn_tail<'a>(sample: &'a Sample, name: &str, damaged: &[u8]) -> Option<&'a Contents> {
    let sound = &sample.files[name];
    let same = sound.iter().zip(damaged).take_while(|(a, b)| a == b).count();
    let [is_newest_log, is_spare_log] = sample.newest_logs.each_ref().map(|log| log == name);
    if same < FILE_HEADER_BYTES || !(is_newest_log || is_spare_log || name == MANIFEST) {
        return None;
    }
    let header = |start: usize| start..start + RECORD_HEADER_BYTES;
    let survives = |start| damaged.get(header(start)) == Some(&sound[header(start)]);
    if !is_newest_log {
        // The sample's last edits only repeat what its logs hold, so nothing may be lost with them.
        let is_vouched = record_starts(sound).any(|start| start > same && survives(start));
        return (!is_vouched).then_some(&sample.contents);
    }
    let writes = &sample.newest_writes;
    if writes.iter().any(|&(start, _)| start > same && survives(start)) {
        return None;
    }
    let torn = writes.iter().rfind(|&&(start, _)| start <= same && same < sound.len());
    Some(torn.map_or(&sample.contents, |(_, before)| before))
}

/// The offsets of a sound log's or manifest's records.
pub(crate) fn record_starts(file: &[u8]) -> impl Iterator<Item = usize> {
    let next = |&start: &usize| {
        let len = u32::from_le_bytes(*file.get(start + 4..)?.first_chunk()?);
        Some(start + RECORD_HEADER_BYTES + len as usize)
    };
    std::iter::successors(Some(FILE_HEADER_BYTES), next).take_while(|&start| start < file.len())
}
