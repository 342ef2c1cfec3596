//! Cursors, with RocksDB's bounds, prefix mode and tailing.

use std::fmt;
use std::marker::PhantomData;
use std::ops::Bound;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use fusekv::Cursor;

use crate::access::DBAccess;
use crate::db::DB;
use crate::error::{Error, ErrorKind, Result};
use crate::family::{Family, dropped_error};
use crate::options::{IterateBounds, PrefixRange, ReadOptions};
use crate::slice_transform::Transform;
use crate::view::View;

/// A cursor over a [`DB`].
pub type DBRawIterator<'a> = DBRawIteratorWithThreadMode<'a, DB>;

/// A position among the entries, which lends them without copying. It starts on none.
///
/// When it is not [valid](Self::valid), [`status`](Self::status) tells an error from the end.
pub struct DBRawIteratorWithThreadMode<'a, D: DBAccess>(Position<'a>, PhantomData<fn() -> D>);

impl<'a, D: DBAccess> DBRawIteratorWithThreadMode<'a, D> {
    pub(crate) fn new(db: &'a D, family: Option<&Arc<Family>>, options: ReadOptions) -> Self {
        let view = db.view();
        let family = family.unwrap_or(view.default_family()).clone();
        Self(Position::new(view, family, options), PhantomData)
    }

    /// Whether it is on an entry.
    #[inline]
    pub fn valid(&self) -> bool {
        self.0.value_len.is_some()
    }

    /// The error that stopped it, until the next seek.
    pub fn status(&self) -> Result<(), Error> {
        self.0.status.clone()
    }

    /// Moves on to the data as it is now, even from a snapshot. It is then on no entry.
    pub fn refresh(&mut self) -> Result<(), Error> {
        let options = ReadOptions { snapshot: None, ..std::mem::take(&mut self.0.options) };
        self.0 = Position::new(self.0.view, self.0.family.clone(), options);
        Ok(())
    }

    /// Moves to the first entry.
    pub fn seek_to_first(&mut self) {
        let bound = self.0.options.lower_bound.clone();
        self.0.seek(bound.as_deref(), true);
    }

    /// Moves to the last entry.
    pub fn seek_to_last(&mut self) {
        let bound = self.0.options.upper_bound.clone();
        self.0.seek(bound.as_deref(), false);
    }

    /// Moves to the first entry at or after `key`.
    pub fn seek<K: AsRef<[u8]>>(&mut self, key: K) {
        self.0.seek(Some(key.as_ref()), true);
    }

    /// Moves to the last entry at or before `key`.
    pub fn seek_for_prev<K: AsRef<[u8]>>(&mut self, key: K) {
        self.0.seek(Some(key.as_ref()), false);
    }

    /// Moves to the next entry, if it is on one.
    #[inline]
    pub fn next(&mut self) {
        self.0.step(true);
    }

    /// Moves to the entry before, if it is on one.
    #[inline]
    pub fn prev(&mut self) {
        self.0.step(false);
    }

    /// The key and the value.
    #[inline]
    pub fn item(&self) -> Option<(&[u8], &[u8])> {
        self.0.entry()
    }

    /// The key.
    #[inline]
    pub fn key(&self) -> Option<&[u8]> {
        Some(self.item()?.0)
    }

    /// The value.
    #[inline]
    pub fn value(&self) -> Option<&[u8]> {
        Some(self.item()?.1)
    }

    /// The key's timestamp, which is empty, as in any database whose comparator has none.
    pub fn timestamp(&self) -> Option<&[u8]> {
        self.valid().then_some(&[])
    }
}

impl<D: DBAccess> fmt::Debug for DBRawIteratorWithThreadMode<'_, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DBRawIterator").field("key", &self.key()).finish_non_exhaustive()
    }
}

struct Position<'a> {
    view: View<'a>,
    family: Arc<Family>,
    /// They have a snapshot if the cursor may have to be opened again on the same data.
    options: ReadOptions,
    /// Set if it keeps to one prefix.
    transform: Option<Transform>,
    /// Of the last seek.
    prefix: Option<Vec<u8>>,
    /// `None` until the first seek, if that decides its range.
    cursor: Option<Cursor>,
    /// What the cursor saw of a transaction's writes or, when tailing, of the store's.
    version: Option<u64>,
    /// The program's part of the value. `None` on no entry.
    value_len: Option<usize>,
    status: Result<()>,
}

// The engine catches the panics of the code that it calls, and a step that the extractor
// interrupts leaves it on no entry.
impl UnwindSafe for Position<'_> {}
impl RefUnwindSafe for Position<'_> {}

impl<'a> Position<'a> {
    fn new(view: View<'a>, family: Arc<Family>, options: ReadOptions) -> Self {
        let transform = family.transform().filter(|_| options.prefix_same_as_start);
        let (prefix, cursor, version, value_len) = Default::default();
        let mut position = Self {
            view,
            family,
            options,
            transform,
            prefix,
            cursor,
            version,
            value_len,
            status: Ok(()),
        };
        if position.options.tailing {
            position.options.snapshot = None;
        } else if position.narrows() || view.version().is_some() {
            position.options.snapshot.get_or_insert_with(|| view.present());
        } else {
            position.open();
        }
        position
    }

    /// Whether the keys of one prefix are a range, by which the engine can skip tables.
    fn narrows(&self) -> bool {
        matches!(self.transform, Some(Transform::Fixed(_)))
    }

    fn latest_version(&self) -> Option<u64> {
        let tail = self.options.tailing.then(|| self.view.present().sequence());
        // Neither ever falls, so the sum changes when either does.
        tail.into_iter().chain(self.view.version()).reduce(u64::wrapping_add)
    }

    fn open(&mut self) {
        self.version = self.latest_version();
        let prefix = self.prefix.as_deref().filter(|_| self.narrows());
        let (first, after) = prefix.map(|it| PrefixRange(it).into_bounds()).unwrap_or_default();
        let start = first.as_deref().max(self.options.lower_bound.as_deref());
        let end = after.as_deref().into_iter().chain(self.options.upper_bound.as_deref()).min();
        let range = (
            start.map_or(Bound::Unbounded, Bound::Included),
            end.map_or(Bound::Unbounded, Bound::Excluded),
        );
        let reader = self.view.reader(&self.family, self.options.for_engine());
        self.cursor = Some(reader.range(range).into_cursor());
    }

    /// With no `target`, it goes to an end and takes the prefix of the key there.
    fn seek(&mut self, target: Option<&[u8]>, is_forward: bool) {
        self.value_len = None;
        let prefix = self.transform.zip(target).and_then(|(it, key)| it.prefix_of(key));
        if self.prefix.as_deref() != prefix {
            self.prefix = prefix.map(<[u8]>::to_vec);
            self.close_if_narrowed();
        }
        self.reposition(target, is_forward);
        if let (None, Some(transform), Some((key, _))) = (target, self.transform, self.entry()) {
            self.prefix = transform.prefix_of(key).map(<[u8]>::to_vec);
        }
    }

    fn close_if_narrowed(&mut self) {
        if self.narrows() {
            self.cursor = None;
        }
    }

    fn reposition(&mut self, target: Option<&[u8]>, is_forward: bool) {
        if self.cursor.is_none() || self.version != self.latest_version() {
            self.open();
        }
        self.land(is_forward, |cursor| match (target, is_forward) {
            (Some(key), true) => cursor.seek(key),
            (Some(key), false) => cursor.seek_back(key),
            (None, true) => cursor.first(),
            (None, false) => cursor.last(),
        });
    }

    #[inline]
    fn step(&mut self, is_forward: bool) {
        match self.entry() {
            None => {}
            Some((key, _)) if self.options.tailing && self.version != self.latest_version() => {
                self.reposition(Some(&[key, &[0]].concat()), is_forward);
            }
            Some(_) if is_forward => self.land(true, Cursor::advance),
            Some(_) => self.land(false, Cursor::retreat),
        }
    }

    #[inline]
    fn land(
        &mut self,
        is_forward: bool,
        go: impl FnOnce(&mut Cursor) -> fusekv::Result<Option<(&[u8], &[u8])>>,
    ) {
        (self.value_len, self.status) = (None, Ok(()));
        if self.options.tailing && !is_forward {
            self.status =
                Err(ErrorKind::NotSupported.because("a tailing iterator only goes forwards"));
            return;
        }
        let is_in_prefix = |key| match (self.transform, &self.prefix) {
            (Some(transform), Some(prefix)) => transform.prefix_of(key) == Some(prefix),
            _ => true,
        };
        match self.cursor.as_mut().map_or(Ok(None), go) {
            Ok(Some((key, stored))) if is_in_prefix(key) => match self.family.ttl().strip(stored) {
                Ok(value) => self.value_len = Some(value.len()),
                Err(error) => self.status = Err(error),
            },
            Ok(_) => {}
            Err(error) => self.status = Err(dropped_error(error)),
        }
    }

    #[inline]
    fn entry(&self) -> Option<(&[u8], &[u8])> {
        let (len, (key, stored)) = (self.value_len?, self.cursor.as_ref()?.entry()?);
        Some((key, &stored[..len]))
    }
}
