//! Iterators that yield owned entries.

use std::fmt;
use std::iter::FusedIterator;

use crate::access::DBAccess;
use crate::db::DB;
use crate::error::Error;
use crate::raw_iterator::DBRawIteratorWithThreadMode;

/// Which way an iterator goes.
#[derive(Debug, Clone, Copy)]
pub enum Direction {
    /// To higher keys.
    Forward,
    /// To lower keys.
    Reverse,
}

/// Where an iterator starts.
#[derive(Debug, Clone, Copy)]
pub enum IteratorMode<'a> {
    /// At the first key, forwards.
    Start,
    /// At the last key, backwards.
    End,
    /// At this key, or at the next one in that direction.
    From(&'a [u8], Direction),
}

/// An iterator over a [`DB`].
pub type DBIterator<'a> = DBIteratorWithThreadMode<'a, DB>;

/// Keys and values in order. It ends after its first error.
pub struct DBIteratorWithThreadMode<'a, D: DBAccess> {
    /// On the entry that comes next.
    raw: DBRawIteratorWithThreadMode<'a, D>,
    direction: Direction,
    has_ended: bool,
}

impl<'a, D: DBAccess> DBIteratorWithThreadMode<'a, D> {
    pub(crate) fn new(raw: DBRawIteratorWithThreadMode<'a, D>, mode: IteratorMode<'_>) -> Self {
        let mut iterator = Self { raw, direction: Direction::Forward, has_ended: false };
        iterator.set_mode(mode);
        iterator
    }

    /// Starts over, on the same data.
    pub fn set_mode(&mut self, mode: IteratorMode<'_>) {
        match mode {
            IteratorMode::Start => self.raw.seek_to_first(),
            IteratorMode::End => self.raw.seek_to_last(),
            IteratorMode::From(key, Direction::Forward) => self.raw.seek(key),
            IteratorMode::From(key, Direction::Reverse) => self.raw.seek_for_prev(key),
        }
        self.has_ended = false;
        self.direction = match mode {
            IteratorMode::Start => Direction::Forward,
            IteratorMode::End => Direction::Reverse,
            IteratorMode::From(_, direction) => direction,
        };
    }

    /// Starts over, on the data as it is now, even if this was made from a snapshot.
    pub fn refresh(&mut self, mode: IteratorMode<'_>) -> Result<(), Error> {
        self.raw.refresh().map(|()| self.set_mode(mode))
    }
}

impl<D: DBAccess> Iterator for DBIteratorWithThreadMode<'_, D> {
    type Item = Result<(Box<[u8]>, Box<[u8]>), Error>;

    fn next(&mut self) -> Option<Self::Item> {
        let Some((key, value)) = self.raw.item() else {
            let had_ended = std::mem::replace(&mut self.has_ended, true);
            return self.raw.status().err().filter(|_| !had_ended).map(Err);
        };
        let entry = (key.into(), value.into());
        match self.direction {
            Direction::Forward => self.raw.next(),
            Direction::Reverse => self.raw.prev(),
        }
        Some(Ok(entry))
    }
}

impl<D: DBAccess> FusedIterator for DBIteratorWithThreadMode<'_, D> {}

impl<'a, D: DBAccess> From<DBIteratorWithThreadMode<'a, D>> for DBRawIteratorWithThreadMode<'a, D> {
    fn from(iterator: DBIteratorWithThreadMode<'a, D>) -> Self {
        iterator.raw
    }
}

impl<D: DBAccess> fmt::Debug for DBIteratorWithThreadMode<'_, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("DBIterator").field(&self.raw).field(&self.direction).finish()
    }
}
