//! Flags that several commands share, and opening a store by them.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use fusekv::filter::{FilterPolicy, POLICY_NAMES, policy_by_name};
use fusekv::{Db, FilterBudget, Keyspace, KeyspaceOptions, Options};

use crate::progress::warn;

const DEFAULT_KEYSPACE: &str = "default";
const MAX_KEYSPACE_NAME_BYTES: usize = 255;
const MAX_BITS_PER_KEY: f64 = 32.0;
const MIN_MEMORY_LIMIT: usize = 1 << 20;

pub(crate) type Policy = Arc<dyn FilterPolicy>;

pub(crate) fn policy_parser() -> impl TypedValueParser<Value = Policy> {
    PossibleValuesParser::new(POLICY_NAMES)
        .try_map(|name| policy_by_name(&name).ok_or("unknown filter"))
}

pub(crate) fn parse_bits_per_key(text: &str) -> Result<f64, String> {
    (text.parse().ok())
        .filter(|bits| (0.0..=MAX_BITS_PER_KEY).contains(bits))
        .ok_or_else(|| format!("give a number from 0 to {MAX_BITS_PER_KEY}"))
}

pub(crate) fn parse_size(text: &str) -> Result<usize, &'static str> {
    let bytes = parse_size::Config::new().with_binary().parse_size(text).ok();
    (bytes.and_then(|bytes| bytes.try_into().ok())).ok_or("give a size such as 8MiB, 8M or 8388608")
}

/// The store checks the limit too, but by then a command would have read its input.
pub(crate) fn parse_memory_limit(text: &str) -> Result<usize, &'static str> {
    match parse_size(text)? {
        ..MIN_MEMORY_LIMIT => Err("give 1MiB or more; a number alone counts bytes"),
        bytes => Ok(bytes),
    }
}

/// The store checks names too, but by then `put` would have created it.
pub(crate) fn parse_delimiter(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        [byte] if !b"\"\r\n".contains(byte) => Ok(*byte),
        _ => Err("give `tab`, or one ASCII character that is no quote or line end"),
    }
}

fn parse_keyspace_name(name: &str) -> Result<String, String> {
    match name.len() {
        1..=MAX_KEYSPACE_NAME_BYTES => Ok(name.to_owned()),
        _ => Err(format!("a name has 1 to {MAX_KEYSPACE_NAME_BYTES} bytes")),
    }
}

/// The folder that holds `path`, or would.
pub(crate) fn parent_of(path: &Path) -> &Path {
    let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty());
    parent.unwrap_or(Path::new("."))
}

/// Refuses to create what is more likely a mistake than meant: `-`, or a path with no parent.
pub(crate) fn check_new_path(path: &Path) -> Result<()> {
    ensure!(
        path != Path::new("-"),
        "cannot write this to stdout: give a path, or ./- if that is the name you want"
    );
    let parent = parent_of(path);
    ensure!(
        parent.is_dir(),
        "cannot create {}: there is no folder {}",
        path.display(),
        parent.display()
    );
    Ok(())
}

#[derive(Debug, clap::Args)]
pub(crate) struct MemoryFlag {
    /// One limit for all of the store's memory, such as 256MiB [default: none]
    #[arg(long = "memory", id = "memory", value_name = "SIZE", value_parser = parse_memory_limit, help_heading = "Memory")]
    pub(crate) limit: Option<usize>,
}

impl MemoryFlag {
    pub(crate) fn options(&self) -> Options {
        self.limit.into_iter().fold(Options::default(), Options::memory_limit)
    }
}

/// A store, and the memory to open it with.
#[derive(Debug, clap::Args)]
pub(crate) struct StoreFlags {
    /// The store's folder
    pub(crate) dir: PathBuf,
    #[command(flatten)]
    pub(crate) memory: MemoryFlag,
    /// Filter memory, as an average over all keys [default: 10, or what --memory finds best]
    #[arg(long, value_name = "B", value_parser = parse_bits_per_key, help_heading = "Memory")]
    bits_per_key: Option<f64>,
    /// Filter memory, as a cap such as 8MiB
    #[arg(long, value_name = "SIZE", value_parser = parse_size, conflicts_with = "bits_per_key", help_heading = "Memory")]
    filter_memory: Option<usize>,
    /// Memory for cached data; 0 caches none
    #[arg(long, value_name = "SIZE", value_parser = parse_size, help_heading = "Memory")]
    cache: Option<usize>,
    /// Memory for writes that are not yet in a table
    #[arg(long, value_name = "SIZE", value_parser = parse_size, help_heading = "Memory")]
    pub(crate) memtable: Option<usize>,
}

impl StoreFlags {
    /// Options that create no store.
    pub(crate) fn options(&self) -> Options {
        let mut options = self.memory.options().create_if_missing(false);
        let by_bits = self.bits_per_key.map(FilterBudget::BitsPerKey);
        if let Some(budget) = by_bits.or(self.filter_memory.map(FilterBudget::Bytes)) {
            options = options.filter_budget(budget);
        }
        if let Some(bytes) = self.cache {
            options = options.cache_size(bytes);
        }
        if let Some(bytes) = self.memtable {
            options = options.memtable_size(bytes);
        }
        options
    }

    pub(crate) fn open_to_read(&self) -> Result<Db> {
        Ok(Db::open(&self.dir, self.options().read_only(true))?)
    }

    /// The same, or beside a writer the store as it is at this moment.
    pub(crate) fn open_to_inspect(&self) -> Result<Db> {
        match Db::open(&self.dir, self.options().read_only(true)) {
            Err(fusekv::Error::StoreInUse { .. }) => {
                Ok(Db::open(&self.dir, self.options().secondary(true))?)
            }
            opened => Ok(opened?),
        }
    }

    pub(crate) fn open_to_write(&self) -> Result<Db> {
        Ok(Db::open(&self.dir, self.options())?)
    }

    pub(crate) fn open_or_create(&self) -> Result<Db> {
        check_new_path(&self.dir)?;
        Ok(Db::open(&self.dir, self.options().create_if_missing(true))?)
    }
}

#[derive(Debug, clap::Args)]
pub(crate) struct KeyspaceFlag {
    /// The keyspace to use [default: default]
    #[arg(long = "keyspace", id = "keyspace", value_name = "NAME")]
    #[arg(value_parser = parse_keyspace_name)]
    name: Option<String>,
}

impl KeyspaceFlag {
    pub(crate) fn name(&self) -> &str {
        self.name.as_deref().unwrap_or(DEFAULT_KEYSPACE)
    }

    pub(crate) fn open(&self, db: &Db) -> Result<Keyspace> {
        open_keyspace(db, self.name())
    }

    /// Names the other keyspaces that hold entries, unless the flag shows that one was meant.
    pub(crate) fn warn_of_others(&self, db: &Db) {
        if self.name.is_some() {
            return;
        }
        // A keyspace that cannot be read may hold entries.
        let is_empty = |name: &str| db.open_keyspace(name).is_ok_and(|k| k.iter().next().is_none());
        let mut others = db.keyspace_names();
        others.retain(|name| name != DEFAULT_KEYSPACE && !is_empty(name));
        if !others.is_empty() {
            warn(format_args!(
                "only the keyspace {DEFAULT_KEYSPACE:?} was read, but there are entries in \
                 {others:?}: --keyspace chooses"
            ));
        }
    }
}

/// Opens a keyspace that exists, or lists those that do.
pub(crate) fn open_keyspace(db: &Db, name: &str) -> Result<Keyspace> {
    match db.open_keyspace(name) {
        Err(fusekv::Error::UnknownKeyspace(_)) => {
            Err(anyhow!("there is no keyspace {name:?}; the store has {:?}", db.keyspace_names()))
        }
        opened => opened.with_context(|| format!("cannot open the keyspace {name:?}")),
    }
}

#[derive(Debug, clap::Args)]
pub(crate) struct FilterFlag {
    /// The filter of the keyspace's new tables, from now on [default: unchanged; at first, fuse-ring]
    #[arg(long = "filter", value_name = "NAME", value_parser = policy_parser())]
    pub(crate) policy: Option<Policy>,
}

impl FilterFlag {
    /// Opens or creates a keyspace, and gives it the filter if the flag names one.
    pub(crate) fn apply(&self, db: &Db, keyspace: &str) -> Result<Keyspace> {
        let mut options = KeyspaceOptions::default();
        if let Some(policy) = &self.policy {
            options = options.filter_policy(Arc::clone(policy));
        }
        Ok(db.keyspace(keyspace, options)?)
    }
}
