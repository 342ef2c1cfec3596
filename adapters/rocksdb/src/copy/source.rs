//! Opens the database to copy, with the options that it recorded.
//!
//! An OPTIONS file records the application's code by name alone, and RocksDB loads its own class
//! of that name, if it has one. So no such code may decide what is copied unless it is checked.

use std::path::{Path, PathBuf};
use std::{fs, io};

use rocksdb::{
    Cache, ColumnFamilyDescriptor, DBRecoveryMode, DBWithThreadMode, Env, ErrorKind, SingleThreaded,
};

use super::SourceOptions;
use crate::options_file::OptionsFile;
use crate::{Error, ffi};

const CACHE_BYTES: usize = 32 << 20;
const OPEN_FILES: i32 = 256;

/// The names that RocksDB has a merge operator for. They only choose the wording of a refusal.
const BUILT_IN_MERGE_OPERATORS: [&str; 16] = [
    "BytesXOR",
    "bytesxor",
    "CassandraValueMergeOperator",
    "MaxOperator",
    "max",
    "MergeSortOperator",
    "sortlist",
    "PutOperator",
    "put",
    "put_v1",
    "StringAppendOperator",
    "stringappend",
    "StringAppendTESTOperator",
    "stringappendtest",
    "UInt64AddOperator",
    "uint64add",
];

/// `rocksdb::DB` changes with that crate's features; this does not.
pub(super) type Database = DBWithThreadMode<SingleThreaded>;

/// A database that is open for reading.
pub(super) struct Source {
    pub(super) db: Database,
    pub(super) families: Vec<String>,
    pub(super) withheld: WithheldOperators,
    recorded: OptionsFile,
}

impl Source {
    pub(super) fn open(path: &Path, stated: &SourceOptions) -> Result<Self, Error> {
        crate::ffi::check_version()?;
        // The manifest decides which families exist: a read-only open would skip one that a stale
        // OPTIONS file leaves out.
        let families = Database::list_cf(&rocksdb::Options::default(), path)?;
        let recorded = OptionsFile::latest(path).map_err(Error::SourceOptions)?;
        let (mut options, mut loaded) = load(&recorded, stated)?;
        check_wal_dir(&options, path)?;
        check_wal_filter(&recorded, path)?;
        // Best-efforts recovery reads no log, and falls back to an older state if a table is missing.
        options = options.get_options_from_string("best_efforts_recovery=false")?;
        // The default mode ends the replay of the log, with no error, at a record that it cannot apply.
        options.set_wal_recovery_mode(DBRecoveryMode::TolerateCorruptedTailRecords);
        options.set_paranoid_checks(true);
        options.set_max_open_files(OPEN_FILES);
        options.create_if_missing(false);
        let descriptors = families.iter().map(|name| {
            match loaded.iter().position(|family| family.name() == name) {
                Some(index) => loaded.swap_remove(index),
                None => ColumnFamilyDescriptor::new(name, rocksdb::Options::default()),
            }
        });
        let withheld = WithheldOperators::of(&recorded, stated);
        let db = Database::open_cf_descriptors_read_only(&options, path, descriptors, false)
            .map_err(|error| withheld.explain(None, error.into()))?;
        check_key_order(&db, &recorded)?;
        Ok(Self { db, families, withheld, recorded })
    }

    pub(super) fn has_ttl(&self, family: &str) -> bool {
        let filters = ["compaction_filter", "compaction_filter_factory"];
        let mut names = filters.iter().filter_map(|name| self.recorded.get(Some(family), name));
        names.any(|name| name.contains("TtlCompactionFilter"))
    }
}

/// The merge operators that were not loaded though RocksDB has one of their name, by family.
pub(super) struct WithheldOperators(Vec<(String, String)>);

impl WithheldOperators {
    fn of(recorded: &OptionsFile, stated: &SourceOptions) -> Self {
        let operators = recorded.lines().iter().filter_map(|line| {
            let (family, ("merge_operator", value)) = (line.family.as_ref()?, line.option()?)
            else {
                return None;
            };
            let name = operator_name(value);
            (BUILT_IN_MERGE_OPERATORS.contains(&name) && !stated.is_built_in(family, name))
                .then(|| (family.clone(), name.to_owned()))
        });
        Self(operators.collect())
    }

    /// Says what to do if `error` is RocksDB meeting an operand. In a log, it names no family.
    pub(super) fn explain(&self, family: Option<&str>, error: Error) -> Error {
        let withheld = self.0.iter().find(|(of, _)| family.is_none_or(|family| family == of));
        match (&error, withheld.cloned()) {
            (Error::Source(cause), Some((family, name)))
                if cause.kind() == ErrorKind::InvalidArgument
                    && cause.as_ref().contains("merge_operator") =>
            {
                Error::AmbiguousMergeOperator { family, name }
            }
            _ => error,
        }
    }
}

/// The operator in `NAME` or `{id=NAME;...}`, or the one that a TTL database wraps.
fn operator_name(recorded: &str) -> &str {
    let wrapped = recorded.split_once("user_operator=");
    let operator = wrapped.map_or(recorded, |(_, operator)| operator);
    let first = operator.split([';', '}']).next().unwrap_or(operator);
    let has_fields = first.starts_with('{') || first.contains('=');
    let id = operator.split([';', '{', '}']).find_map(|field| field.strip_prefix("id="));
    id.filter(|_| has_fields).unwrap_or(first)
}

/// Loads the recorded options without the code that nobody vouched for. With no merge operator,
/// RocksDB fails at the first operand that it needs, and copies a family that has none.
fn load(
    recorded: &OptionsFile,
    stated: &SourceOptions,
) -> Result<(rocksdb::Options, Vec<ColumnFamilyDescriptor>), Error> {
    if recorded.lines().is_empty() {
        return Ok(Default::default());
    }
    let kept = recorded.lines().iter().filter(|line| match line.option() {
        Some(("merge_operator", value)) => {
            stated.is_built_in(line.family.as_deref().unwrap_or_default(), operator_name(value))
        }
        Some(("compaction_filter" | "compaction_filter_factory" | "wal_filter", _)) => false,
        _ => true,
    });
    let text: String = kept.flat_map(|line| [&line.text, "\n"]).collect();
    let folder = tempfile::tempdir().map_err(Error::SourceOptions)?;
    fs::write(folder.path().join("OPTIONS-000001"), text).map_err(Error::SourceOptions)?;
    Ok(rocksdb::Options::load_latest(
        &folder,
        Env::new()?,
        true,
        Cache::new_lru_cache(CACHE_BYTES),
    )?)
}

/// Tables that another comparator wrote under the name of RocksDB's would lose keys in a scan.
fn check_key_order(db: &Database, recorded: &OptionsFile) -> Result<(), Error> {
    for table in db.live_files()? {
        let family = table.column_family_name;
        let comparator = recorded.get(Some(&family), "comparator").unwrap_or_default();
        let path = db.path().join(table.name.trim_start_matches('/'));
        // Timestamps have an order of their own, and a scan refuses them.
        if !comparator.ends_with(".u64ts")
            && !ffi::table_is_in_order(&path, comparator.contains("ReverseBytewise"))
        {
            return Err(Error::KeysOutOfOrder { family });
        }
    }
    Ok(())
}

/// A checkpoint holds its own logs but records the `wal_dir` of the database that it came from.
/// Nothing tells the two apart, and the check of the copy would read the same wrong logs.
fn check_wal_dir(options: &rocksdb::Options, source: &Path) -> Result<(), Error> {
    let recorded = ffi::wal_dir(options);
    let wal_dir = PathBuf::from(&*String::from_utf8_lossy(recorded));
    match (wal_dir.canonicalize(), source.canonicalize()) {
        _ if recorded.is_empty() => Ok(()),
        (Ok(logs), Ok(source)) if logs == source => Ok(()),
        _ => Err(Error::SeparateWalDir { wal_dir }),
    }
}

/// A `WalFilter` may drop or change any record as the logs are replayed.
fn check_wal_filter(recorded: &OptionsFile, source: &Path) -> Result<(), Error> {
    match recorded.get(None, "wal_filter") {
        Some(name) if has_log_records(source).map_err(Error::SourceOptions)? => {
            Err(Error::WalFilter { name: name.to_owned() })
        }
        _ => Ok(()),
    }
}

fn has_log_records(source: &Path) -> io::Result<bool> {
    for entry in fs::read_dir(source)? {
        let path = entry?.path();
        if path.extension() == Some("log".as_ref()) && path.metadata()?.len() > 0 {
            return Ok(true);
        }
    }
    Ok(false)
}
