//! An open column family: a keyspace, and what this open says about its values.

use std::borrow::Cow;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use fusekv::{Bytes, Cursor, Db, Keyspace};
use parking_lot::Mutex;

use crate::error::{Error, ErrorKind, Result};
use crate::filtering::FamilyFilter;
use crate::options::{Options, WriteOptions};
use crate::slice_transform::Transform;
use crate::ttl::{self, Ttl};
use crate::write_batch::Action;

/// RocksDB's, for a column family that has a filter.
const DEFAULT_PERIOD: Duration = Duration::from_secs(30 * 24 * 60 * 60);

/// What the handles of a column family share.
#[derive(Debug)]
pub struct Family {
    keyspace: Keyspace,
    ttl: Ttl,
    has_operator: bool,
    transform: Option<Transform>,
    is_manual_only: Arc<AtomicBool>,
    period: Option<Duration>,
    /// What it held when it was dropped, for the handles that are left.
    remains: Mutex<Option<Cursor>>,
}

// The engine catches the panics of the code that it calls, and no lock here is held around any.
impl UnwindSafe for Family {}
impl RefUnwindSafe for Family {}

impl Family {
    /// Gives the keyspace its options, and creates it if it is missing.
    pub(crate) fn configure(db: &Db, name: &str, options: &Options, ttl: Ttl) -> Result<Self> {
        let is_manual_only = Arc::new(AtomicBool::new(options.disable_auto_compactions));
        let (mut given, mut period) = (options.for_keyspace(), None);
        if let Some(fns) = &options.merge {
            given = given.merge_operator(fns.for_family(name, ttl));
        }
        if let Some(filter) = FamilyFilter::new(ttl, &options.filter, &is_manual_only) {
            given = given.compaction_filter(Arc::new(filter));
            period = Some(options.period.unwrap_or(DEFAULT_PERIOD)).filter(|it| !it.is_zero());
        }
        Ok(Self { is_manual_only, period, ..Self::over(db.keyspace(name, given)?, options, ttl) })
    }

    /// Leaves the keyspace as it is.
    pub(crate) fn over(keyspace: Keyspace, options: &Options, ttl: Ttl) -> Self {
        Self {
            keyspace,
            ttl,
            has_operator: options.merge.is_some(),
            transform: options.transform,
            is_manual_only: Arc::default(),
            period: None,
            remains: Mutex::default(),
        }
    }

    #[inline]
    pub(crate) fn keyspace(&self) -> &Keyspace {
        &self.keyspace
    }

    #[inline]
    pub(crate) fn ttl(&self) -> Ttl {
        self.ttl
    }

    pub(crate) fn transform(&self) -> Option<Transform> {
        self.transform
    }

    /// How long a table may go without meeting the compaction filter.
    pub(crate) fn period(&self) -> Option<Duration> {
        self.period
    }

    pub(crate) fn is_manual_only(&self) -> bool {
        self.is_manual_only.load(Relaxed)
    }

    pub(crate) fn set_manual_only(&self, manual_only: bool) {
        self.is_manual_only.store(manual_only, Relaxed);
    }

    /// Keeps what it holds readable after a drop.
    pub(crate) fn keep_remains(&self) {
        *self.remains.lock() = Some(self.keyspace.iter().into_cursor());
    }

    /// One write on its own.
    #[inline]
    pub(crate) fn write(
        &self,
        action: Action,
        key: &[u8],
        value: &[u8],
        options: &WriteOptions,
    ) -> Result<()> {
        let writer = self.keyspace.writer(options.engine);
        let written = match action {
            Action::Put if !self.ttl.is_stamped() => writer.put(key, value),
            Action::Put => writer.put(key, ttl::stamp(value)),
            Action::Merge if !self.has_operator => {
                return Err(ErrorKind::NotSupported.because(self.lack_of_operator()));
            }
            Action::Merge => writer.merge(key, self.encode(value)),
            Action::Delete | Action::SingleDelete => writer.delete(key),
            Action::DeleteRange => writer.delete_range(key, value),
        };
        written.or_else(|error| match error {
            fusekv::Error::UnknownKeyspace(_) if options.ignore_missing_families => Ok(()),
            error => Err(error.into()),
        })
    }

    /// The stored form of a value or an operand.
    #[inline]
    pub(crate) fn encode<'v>(&self, value: &'v [u8]) -> Cow<'v, [u8]> {
        if self.ttl.is_stamped() { ttl::stamp(value).into() } else { value.into() }
    }

    /// The program's value for what the engine read.
    #[inline]
    pub(crate) fn decode(&self, mut stored: Option<Bytes>) -> Result<Option<Bytes>> {
        if let Some(stored) = stored.as_mut().filter(|_| self.ttl.is_stamped()) {
            stored.truncate(self.ttl.strip(stored)?.len());
        }
        Ok(stored)
    }

    /// The value that `key` had when the column family was dropped, if that is why a get failed.
    #[cold]
    pub(crate) fn get_from_remains(
        &self,
        key: &[u8],
        error: fusekv::Error,
    ) -> Result<Option<Bytes>> {
        match (&error, &mut *self.remains.lock()) {
            (fusekv::Error::UnknownKeyspace(_), Some(cursor)) => {
                let entry = cursor.seek(key)?.filter(|(found, _)| *found == key);
                self.decode(entry.map(|(_, value)| Bytes::copy_from_slice(value)))
            }
            _ => Err(read_error(error)),
        }
    }

    /// Why it refuses merges, if it does.
    pub(crate) fn check_merges(&self) -> Result<()> {
        match self.has_operator {
            true => Ok(()),
            false => Err(ErrorKind::InvalidArgument.because(self.lack_of_operator())),
        }
    }

    fn lack_of_operator(&self) -> String {
        format!("the column family {:?} was opened without a merge operator", self.keyspace.name())
    }
}

#[cold]
pub(crate) fn read_error(error: fusekv::Error) -> Error {
    match error {
        fusekv::Error::UnknownKeyspace(name) => ErrorKind::ColumnFamilyDropped.because(name),
        error => error.into(),
    }
}
