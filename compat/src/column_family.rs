//! The handles of column families, and the two ways in which a database holds them.

use std::collections::BTreeMap;
use std::marker::PhantomData;
use std::panic::RefUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::RwLock;

use crate::family::Family;
use crate::options::Options;

/// The column family that every database has.
pub const DEFAULT_COLUMN_FAMILY_NAME: &str = "default";

/// A column family to open, with its options.
#[derive(Debug)]
pub struct ColumnFamilyDescriptor {
    pub(crate) name: String,
    pub(crate) options: Options,
    ttl: ColumnFamilyTtl,
}

impl ColumnFamilyDescriptor {
    /// In an open with a TTL, it takes the database's.
    pub fn new<S: Into<String>>(name: S, options: Options) -> Self {
        Self::new_with_ttl(name, options, ColumnFamilyTtl::SameAsDb)
    }

    /// `ttl` counts only in an open with a TTL.
    pub fn new_with_ttl<S: Into<String>>(name: S, options: Options, ttl: ColumnFamilyTtl) -> Self {
        Self { name: name.into(), options, ttl }
    }

    /// Changes the TTL.
    pub fn set_ttl(&mut self, ttl: ColumnFamilyTtl) {
        self.ttl = ttl;
    }

    /// The name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The TTL.
    pub fn ttl(&self) -> ColumnFamilyTtl {
        self.ttl
    }
}

/// How long a column family's values live, in an open with a TTL.
#[derive(Debug, Clone, Copy, Default)]
pub enum ColumnFamilyTtl {
    /// For ever.
    #[default]
    Disabled,
    /// This long.
    Duration(Duration),
    /// As long as the open says.
    SameAsDb,
}

/// A column family of a [`SingleThreaded`] database.
#[derive(Debug)]
pub struct ColumnFamily(Arc<Family>);

/// A column family of a [`MultiThreaded`] database.
#[derive(Debug)]
pub struct BoundColumnFamily<'a>(Arc<Family>, PhantomData<&'a ()>);

/// What [`DB`](crate::DB)'s `cf_handle` returns.
#[cfg(not(feature = "multi-threaded-cf"))]
pub type ColumnFamilyRef<'a> = &'a ColumnFamily;
/// What [`DB`](crate::DB)'s `cf_handle` returns.
#[cfg(feature = "multi-threaded-cf")]
pub type ColumnFamilyRef<'a> = Arc<BoundColumnFamily<'a>>;

/// A handle of either kind.
pub trait AsColumnFamilyRef {
    #[doc(hidden)]
    fn family(&self) -> &Arc<Family>;
}

impl AsColumnFamilyRef for ColumnFamily {
    #[inline]
    fn family(&self) -> &Arc<Family> {
        &self.0
    }
}

impl AsColumnFamilyRef for &ColumnFamily {
    #[inline]
    fn family(&self) -> &Arc<Family> {
        &self.0
    }
}

impl AsColumnFamilyRef for Arc<BoundColumnFamily<'_>> {
    #[inline]
    fn family(&self) -> &Arc<Family> {
        &self.0
    }
}

/// Whether column families are created and dropped through `&mut self` or through `&self`. In both
/// modes, any number of threads may read and write.
pub trait ThreadMode {
    #[doc(hidden)]
    fn holding(families: Vec<Arc<Family>>) -> Self;
}

/// Column families are created and dropped through `&mut self`.
#[derive(Debug)]
pub struct SingleThreaded(pub(crate) BTreeMap<String, ColumnFamily>);

/// Column families are created and dropped through `&self`.
#[derive(Debug)]
pub struct MultiThreaded(pub(crate) RwLock<BTreeMap<String, Arc<BoundColumnFamily<'static>>>>);

// The program's code never runs under the lock.
impl RefUnwindSafe for MultiThreaded {}

impl SingleThreaded {
    pub(crate) fn entry(family: Arc<Family>) -> (String, ColumnFamily) {
        (family.keyspace().name().to_owned(), ColumnFamily(family))
    }
}

impl MultiThreaded {
    pub(crate) fn entry(family: Arc<Family>) -> (String, Arc<BoundColumnFamily<'static>>) {
        (family.keyspace().name().to_owned(), Arc::new(BoundColumnFamily(family, PhantomData)))
    }
}

impl ThreadMode for SingleThreaded {
    fn holding(families: Vec<Arc<Family>>) -> Self {
        Self(families.into_iter().map(Self::entry).collect())
    }
}

impl ThreadMode for MultiThreaded {
    fn holding(families: Vec<Arc<Family>>) -> Self {
        Self(RwLock::new(families.into_iter().map(Self::entry).collect()))
    }
}
