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

    #[inline]
    fn step(&mut self, direction: State) -> Option<Result<(Bytes, Bytes)>> {
        let (state, rest) = (std::mem::replace(&mut self.state, State::Ended), &mut self.rest);
        let moved = match (state, direction) {
            (State::Ended, _) => return None,
            (State::Forward, State::Forward) => self.cursor.advance(),
            (State::Backward, State::Backward) => self.cursor.retreat(),
            _ => self.cursor.step(|scan| {
                match (state, scan.entry()) {
                    (State::Forward, Some((key, _))) => rest.start = successor(key),
                    (State::Backward, Some((key, _))) => rest.end = Some(key.to_vec()),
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
        let entry = moved.map(|entry| entry.filter(|(key, _)| is_left(key))).transpose()?;
        Some(entry.map(|(key, value)| {
            self.state = direction;
            (Bytes::copy_from_slice(key), Bytes::copy_from_slice(value))
        }))
    }
}

impl Iterator for Iter {
    type Item = Result<(Bytes, Bytes)>;

    fn next(&mut self) -> Option<Self::Item> {
        self.step(State::Forward)
    }

    fn last(mut self) -> Option<Self::Item> {
        self.next_back()
    }
}

impl DoubleEndedIterator for Iter {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.step(State::Backward)
    }
}
