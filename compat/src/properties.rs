//! The names of properties, for [`property_value`](crate::DBCommon::property_value).

use std::borrow::{Borrow, Cow};
use std::convert::Infallible;
use std::ffi::{CStr, CString};
use std::fmt;
use std::ops::Deref;

use crate::c_str::CStrLike;

macro_rules! properties {
    ($doc:literal: $($constant:ident = $name:literal,)*) => {$(
        #[doc = $doc]
        pub const $constant: &PropName = &PropName(Cow::Borrowed($name));
    )*};
}

properties! {
    "Text for people, in fusekv's own layout.":
    STATS = c"rocksdb.stats",
    SSTABLES = c"rocksdb.sstables",
    CFSTATS = c"rocksdb.cfstats",
    CFSTATS_NO_FILE_HISTOGRAM = c"rocksdb.cfstats-no-file-histogram",
    DBSTATS = c"rocksdb.dbstats",
    LEVELSTATS = c"rocksdb.levelstats",
    OPTIONS_STATISTICS = c"rocksdb.options-statistics",
}

properties! {
    "A number for the column family. Memtables count together, active or not.":
    ESTIMATE_NUM_KEYS = c"rocksdb.estimate-num-keys",
    ESTIMATE_LIVE_DATA_SIZE = c"rocksdb.estimate-live-data-size",
    ESTIMATE_TABLE_READERS_MEM = c"rocksdb.estimate-table-readers-mem",
    TOTAL_SST_FILES_SIZE = c"rocksdb.total-sst-files-size",
    LIVE_SST_FILES_SIZE = c"rocksdb.live-sst-files-size",
    CUR_SIZE_ACTIVE_MEM_TABLE = c"rocksdb.cur-size-active-mem-table",
    CUR_SIZE_ALL_MEM_TABLES = c"rocksdb.cur-size-all-mem-tables",
    SIZE_ALL_MEM_TABLES = c"rocksdb.size-all-mem-tables",
    NUM_ENTRIES_ACTIVE_MEM_TABLE = c"rocksdb.num-entries-active-mem-table",
}

properties! {
    "A number for the whole database.":
    NUM_IMMUTABLE_MEM_TABLE = c"rocksdb.num-immutable-mem-table",
    MEM_TABLE_FLUSH_PENDING = c"rocksdb.mem-table-flush-pending",
    NUM_RUNNING_FLUSHES = c"rocksdb.num-running-flushes",
    COMPACTION_PENDING = c"rocksdb.compaction-pending",
    ESTIMATE_PENDING_COMPACTION_BYTES = c"rocksdb.estimate-pending-compaction-bytes",
    NUM_RUNNING_COMPACTIONS = c"rocksdb.num-running-compactions",
    BACKGROUND_ERRORS = c"rocksdb.background-errors",
    IS_WRITE_STOPPED = c"rocksdb.is-write-stopped",
    NUM_SNAPSHOTS = c"rocksdb.num-snapshots",
    OLDEST_SNAPSHOT_TIME = c"rocksdb.oldest-snapshot-time",
    BLOCK_CACHE_CAPACITY = c"rocksdb.block-cache-capacity",
    BLOCK_CACHE_USAGE = c"rocksdb.block-cache-usage",
    BLOCK_CACHE_PINNED_USAGE = c"rocksdb.block-cache-pinned-usage",
}

properties! {
    "fusekv has no such property, so its value is `None`.":
    CF_FILE_HISTOGRAM = c"rocksdb.cf-file-histogram",
    NUM_IMMUTABLE_MEM_TABLE_FLUSHED = c"rocksdb.num-immutable-mem-table-flushed",
    NUM_ENTRIES_IMM_MEM_TABLES = c"rocksdb.num-entries-imm-mem-tables",
    NUM_DELETES_ACTIVE_MEM_TABLE = c"rocksdb.num-deletes-active-mem-table",
    NUM_DELETES_IMM_MEM_TABLES = c"rocksdb.num-deletes-imm-mem-tables",
    IS_FILE_DELETIONS_ENABLED = c"rocksdb.is-file-deletions-enabled",
    NUM_LIVE_VERSIONS = c"rocksdb.num-live-versions",
    CURRENT_SUPER_VERSION_NUMBER = c"rocksdb.current-super-version-number",
    MIN_LOG_NUMBER_TO_KEEP = c"rocksdb.min-log-number-to-keep",
    MIN_OBSOLETE_SST_NUMBER_TO_KEEP = c"rocksdb.min-obsolete-sst-number-to-keep",
    BASE_LEVEL = c"rocksdb.base-level",
    AGGREGATED_TABLE_PROPERTIES = c"rocksdb.aggregated-table-properties",
    ACTUAL_DELAYED_WRITE_RATE = c"rocksdb.actual-delayed-write-rate",
    ESTIMATE_OLDEST_KEY_TIME = c"rocksdb.estimate-oldest-key-time",
}

/// The number of the column family's tables at `level`.
pub fn num_files_at_level(level: usize) -> PropertyName {
    at_level("num-files", level)
}

/// fusekv has no such property, so its value is `None`.
pub fn compression_ratio_at_level(level: usize) -> PropertyName {
    at_level("compression-ratio", level)
}

/// fusekv has no such property, so its value is `None`.
pub fn aggregated_table_properties_at_level(level: usize) -> PropertyName {
    at_level("aggregated-table-properties", level)
}

fn at_level(name: &str, level: usize) -> PropertyName {
    let name = CString::new(format!("rocksdb.{name}-at-level{level}")).unwrap_or_default();
    PropertyName(PropName(name.into()))
}

/// A property's name, borrowed.
#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PropName(Cow<'static, CStr>);

/// A property's name, owned.
#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PropertyName(PropName);

impl PropName {
    /// The name as a C string.
    pub fn as_c_str(&self) -> &CStr {
        &self.0
    }

    /// The name.
    pub fn as_str(&self) -> &str {
        // Every name is made here, of ASCII.
        self.0.to_str().unwrap_or_default()
    }
}

impl PropertyName {
    /// The name as a C string.
    pub fn into_c_string(self) -> CString {
        self.0.0.into_owned()
    }

    /// The name.
    pub fn into_string(self) -> String {
        self.as_str().to_owned()
    }
}

impl Deref for PropName {
    type Target = CStr;

    fn deref(&self) -> &CStr {
        &self.0
    }
}

impl Deref for PropertyName {
    type Target = PropName;

    fn deref(&self) -> &PropName {
        &self.0
    }
}

impl Borrow<PropName> for PropertyName {
    fn borrow(&self) -> &PropName {
        &self.0
    }
}

impl ToOwned for PropName {
    type Owned = PropertyName;

    fn to_owned(&self) -> PropertyName {
        PropertyName(Self(self.0.clone()))
    }
}

impl CStrLike for PropertyName {
    type Baked = CString;
    type Error = Infallible;

    fn bake(self) -> Result<CString, Infallible> {
        Ok(self.into_c_string())
    }
}

/// Makes a name convert to strings, compare with them and print as one.
macro_rules! like_strings {
    ($name:ty: $($string:ty => $view:ident),*) => {
        impl AsRef<CStr> for $name {
            fn as_ref(&self) -> &CStr {
                self.as_c_str()
            }
        }

        impl AsRef<str> for $name {
            fn as_ref(&self) -> &str {
                self.as_str()
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(self.as_str(), f)
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Debug::fmt(self.as_str(), f)
            }
        }

        impl<'a> CStrLike for &'a $name {
            type Baked = &'a CStr;
            type Error = Infallible;

            fn bake(self) -> Result<&'a CStr, Infallible> {
                Ok(self.as_c_str())
            }
        }

        $(
            impl PartialEq<$string> for $name {
                fn eq(&self, other: &$string) -> bool {
                    *self.$view() == *other
                }
            }

            impl PartialEq<$name> for $string {
                fn eq(&self, other: &$name) -> bool {
                    other == self
                }
            }
        )*
    };
}

like_strings!(PropName: CStr => as_c_str, str => as_str);
like_strings!(PropertyName: CString => as_c_str, String => as_str);
