//! An iterator over a range, from either end.

use bytes::Bytes;

use super::cursor::Cursor;
use crate::error::Result;
use crate::key::{KeyRange, successor};
use crate::read::Scan;

/// The keys and values of a range in order, as they were when the iterator was made.
///
/// It ends after its first error. It keeps on disk each sorted run that it reads, whole. It does not
/// keep the store open: after a close it may end in [`Error::Closed`](crate::Error::Closed).
#[derive(Debug)]
#[must_use]
pub struct Iter {
    cursor: Cursor,
    /// What has not been yielded. The end that is moving is brought up to date when it stops.
    rest: KeyRange,
    state: State,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    Unpositioned,
    /// The cursor is on the entry that `next` gave last.
    Forward,
    /// The cursor is on the entry that `next_back` gave last.
    Backward,
    Ended,
}

impl Iter {
    pub(super) fn new(cursor: Cursor) -> Self {
        Self { cursor, rest: KeyRange::default(), state: State::Unpositioned }
    }

    /// Starts over with the entries of the range at or after `key`.
    pub fn seek(&mut self, key: impl AsRef<[u8]>) {
        (self.rest, self.state) = (KeyRange::new(&(key..)), State::Unpositioned);
    }

    /// Starts over with the entries of the range at or before `key`. Read them from the back.
    pub fn seek_back(&mut self, key: impl AsRef<[u8]>) {
        (self.rest, self.state) = (KeyRange::new(&(..=key)), State::Unpositioned);
    }

    /// A cursor over the whole range, on no entry.
    pub fn into_cursor(mut self) -> Cursor {
        self.cursor.scan.iter_mut().for_each(Scan::leave);
        self.cursor
    }

    /// The keys that are left, without their values.
    pub fn keys(self) -> Keys {
        Keys(self)
    }

    #[inline]
    fn step_to_entry(&mut self, direction: State) -> Option<Result<(Bytes, Bytes)>> {
        let copy = |(key, value)| (Bytes::copy_from_slice(key), Bytes::copy_from_slice(value));
        self.step(direction).map(|scan| scan.and_then(Scan::entry).map(copy)).transpose()
    }

    fn step_to_key(&mut self, direction: State) -> Option<Result<Bytes>> {
        self.step(direction)
            .map(|scan| scan.and_then(Scan::key).map(Bytes::copy_from_slice))
            .transpose()
    }

    /// The scan, if it is on an entry that has not been yielded.
    #[inline]
    fn step(&mut self, direction: State) -> Result<Option<&Scan>> {
        let (state, rest) = (std::mem::replace(&mut self.state, State::Ended), &mut self.rest);
        let moved = match (state, direction) {
            (State::Ended, _) => return Ok(None),
            (State::Forward, State::Forward) => self.cursor.moved(Scan::advance),
            (State::Backward, State::Backward) => self.cursor.moved(Scan::retreat),
            _ => self.cursor.moved(|scan| {
                match (state, scan.key()) {
                    (State::Forward, Some(key)) => rest.start = successor(key),
                    (State::Backward, Some(key)) => rest.end = Some(key.to_vec()),
                    _ => {}
                }
                match direction {
                    State::Forward => scan.seek(&rest.start),
                    _ => scan.seek_before(rest.end.as_deref()),
                }
            }),
        };
        let is_left = |key: &[u8]| {
            if direction == State::Forward { rest.ends_after(key) } else { *key >= *rest.start }
        };
        Ok(Some(moved?)
            .filter(|scan| scan.key().is_some_and(is_left))
            .inspect(|_| self.state = direction))
    }
}

impl Iterator for Iter {
    type Item = Result<(Bytes, Bytes)>;

    fn next(&mut self) -> Option<Self::Item> {
        self.step_to_entry(State::Forward)
    }

    fn last(mut self) -> Option<Self::Item> {
        self.next_back()
    }
}

impl DoubleEndedIterator for Iter {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.step_to_entry(State::Backward)
    }
}

/// The keys of an [`Iter`].
#[derive(Debug)]
#[must_use]
pub struct Keys(Iter);

impl Iterator for Keys {
    type Item = Result<Bytes>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.step_to_key(State::Forward)
    }

    fn last(mut self) -> Option<Self::Item> {
        self.next_back()
    }
}

impl DoubleEndedIterator for Keys {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.0.step_to_key(State::Backward)
    }
}
