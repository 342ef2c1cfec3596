//! One shard of a cache: its two queues of segments, and the choice of what to evict.

use std::collections::VecDeque;

use super::ghost::Ghost;
use super::segment::{MAX_SEGMENT_BYTES, MIN_RECORDS_PER_SEGMENT, Segment};
use super::slots::{Hash, Place, Slot, Slots};

/// The small queue's share of the memory is one in this many.
const SMALL_QUEUE_DIVISOR: usize = 16;
const MIN_SEGMENT_BYTES: usize = 256;
/// With this for the allocator, a segment takes a power of two, and smaller ones fill its hole.
const ALLOCATOR_BYTES: usize = 16;
/// A new record may need a segment, and so may the records that outlive the eviction for it.
const SPARE_SEGMENTS: usize = 2;
/// A record may take one in this many of a shard's bytes.
const RECORD_DIVISOR: usize = 12;
/// One of up to these bytes may take a larger share.
const SMALL_RECORD_BYTES: usize = 1 << 20;
const SMALL_RECORD_DIVISOR: usize = 4;
/// Each time this many segments in a row have freed too little, a record needs one more use to stay.
const PATIENCE: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Small,
    Main,
}

#[derive(Default)]
struct Queue {
    /// Oldest first.
    segments: VecDeque<u16>,
    /// The segment that takes new records.
    open: Option<u16>,
    bytes: usize,
}

#[derive(Default)]
pub(in crate::cache) struct Shard<S> {
    capacity: usize,
    slots: Slots,
    ghost: Ghost,
    queues: [Queue; 2],
    /// By number. Those that `free_numbers` lists are empty.
    segments: Vec<S>,
    free_numbers: Vec<u16>,
    /// Evicted segments, for the next that are needed. A full cache thus allocates nothing, and
    /// leaves no holes in the heap.
    spares: [Option<S>; SPARE_SEGMENTS],
    /// The size of new segments. The capacity keeps room for the spares.
    segment_bytes: usize,
    /// Segments and tables that others of another size have replaced.
    freed_bytes: usize,
}

impl<S: Segment> Shard<S> {
    /// Everything that the shard has allocated.
    pub(super) fn memory_bytes(&self) -> usize {
        self.used_bytes() + self.spares.iter().flatten().count() * self.segment_bytes
    }

    pub(super) fn take_freed_bytes(&mut self) -> usize {
        std::mem::take(&mut self.freed_bytes)
    }

    #[inline]
    fn used_bytes(&self) -> usize {
        let [small, main] = &self.queues;
        let lists = self.segments.capacity() * (size_of::<S>() + 3 * size_of::<u16>());
        small.bytes + main.bytes + self.slots.memory_bytes() + self.ghost.memory_bytes() + lists
    }

    /// What `read` makes of the record with this hash, which may be another key's. If it
    /// gives `Some` and `is_use` is set, the record is kept for longer.
    #[inline]
    pub(in crate::cache) fn get<T>(
        &self,
        hash: u64,
        is_use: bool,
        read: impl FnOnce(&S::Record) -> Option<T>,
    ) -> Option<T> {
        let (index, slot) = self.slots.find(Hash::new(hash))?;
        let Place { segment, position } = slot.place();
        let found = read(self.segments[usize::from(segment)].record(position)?)?;
        if is_use {
            self.slots.count_use(index, slot);
        }
        Some(found)
    }

    /// Adds the record that `parts` make up, in place of any with the same hash.
    #[inline]
    pub(in crate::cache) fn insert(&mut self, hash: u64, parts: &[&[u8]]) {
        let short = Hash::new(hash);
        self.put(
            short,
            if self.ghost.contains(short) { Kind::Main } else { Kind::Small },
            0,
            parts,
        );
    }

    /// Replaces the record with this hash, if there is one, and keeps its standing.
    pub(in crate::cache) fn replace(&mut self, hash: u64, parts: &[&[u8]]) {
        let hash = Hash::new(hash);
        let Some((_, slot)) = self.slots.find(hash) else { return };
        let Place { segment, position } = slot.place();
        if !self.segments[usize::from(segment)].overwrite(position, parts, len_of(parts)) {
            match slot.uses().checked_sub(1) {
                Some(uses) => self.put(hash, Kind::Main, uses, parts),
                None => self.put(hash, Kind::Small, 0, parts),
            }
        }
    }

    /// The record's bytes stay until its segment is evicted.
    pub(in crate::cache) fn remove(&mut self, hash: u64) {
        self.forget(Hash::new(hash));
    }

    /// Lowers the capacity by a few segments at most. Returns whether it has reached `capacity`.
    pub(super) fn step_toward(&mut self, capacity: usize) -> bool {
        self.capacity = capacity.max(self.memory_bytes().saturating_sub(4 * MAX_SEGMENT_BYTES));
        let share = (self.capacity / S::LEAST_COUNT).clamp(MIN_SEGMENT_BYTES, S::FULL_BYTES);
        let fitting = (1 << share.ilog2()) - ALLOCATOR_BYTES;
        // A new size moves every record, and into another heap if a job's thread asks for room.
        if fitting > self.segment_bytes || share < self.segment_bytes / 2 {
            (self.segment_bytes, self.spares) = (fitting, Default::default());
        }
        self.evict_to_capacity();
        self.capacity == capacity
    }

    fn forget(&mut self, hash: Hash) {
        if let Some((index, _)) = self.slots.find(hash) {
            self.slots.remove(index);
        }
    }

    #[inline]
    fn put(&mut self, hash: Hash, kind: Kind, uses: u8, parts: &[&[u8]]) {
        let fits = len_of(parts) <= self.max_record_bytes();
        match fits.then(|| self.append(kind, hash, parts)).flatten() {
            Some(place) => {
                self.fit_tables(1);
                self.slots.insert(Slot::new(hash, uses, place));
            }
            None => self.forget(hash),
        }
        if self.is_over() {
            self.evict_to_capacity();
        }
    }

    /// A record is copied in before others make room for it, so a large one must be a small share.
    #[inline]
    fn max_record_bytes(&self) -> usize {
        let in_small_shard = (self.capacity / SMALL_RECORD_DIVISOR).min(SMALL_RECORD_BYTES);
        in_small_shard.max(self.capacity / RECORD_DIVISOR)
    }

    #[inline]
    fn is_over(&self) -> bool {
        self.used_bytes() + SPARE_SEGMENTS * self.segment_bytes > self.capacity
            || self.segments.len() - self.free_numbers.len() > usize::from(u16::MAX) - PATIENCE
    }

    #[inline]
    fn fit_tables(&mut self, extra: usize) {
        let old_bytes = self.slots.memory_bytes() + self.ghost.memory_bytes();
        if self.slots.fit(extra) {
            self.freed_bytes += old_bytes;
            self.ghost.resize(self.slots.len());
        }
    }

    #[inline]
    fn append(&mut self, kind: Kind, hash: Hash, parts: &[&[u8]]) -> Option<Place> {
        let (len, open) = (len_of(parts), self.queues[kind as usize].open);
        open.and_then(|number| self.push(kind, number, hash, parts, len)).or_else(|| {
            let number = self.add_segment(kind, S::room_for(len))?;
            self.push(kind, number, hash, parts, len)
        })
    }

    #[inline]
    fn push(
        &mut self,
        kind: Kind,
        number: u16,
        hash: Hash,
        parts: &[&[u8]],
        len: usize,
    ) -> Option<Place> {
        let segment = &mut self.segments[usize::from(number)];
        let before = segment.memory_bytes();
        let position = segment.push(hash.0, parts, len)?;
        self.queues[kind as usize].bytes += segment.memory_bytes() - before;
        Some(Place { segment: number, position })
    }

    #[cold]
    fn add_segment(&mut self, kind: Kind, room: usize) -> Option<u16> {
        let is_large = room > self.segment_bytes / MIN_RECORDS_PER_SEGMENT;
        let number = self.free_numbers.pop().or_else(|| {
            let number = self.segments.len().try_into().ok()?;
            self.segments.push(S::default());
            Some(number)
        })?;
        let segment = (self.spares.iter_mut().filter(|_| !is_large).find_map(Option::take))
            .unwrap_or_else(|| S::with_capacity(if is_large { room } else { self.segment_bytes }));
        let queue = &mut self.queues[kind as usize];
        queue.bytes += segment.memory_bytes();
        queue.segments.push_back(number);
        if !is_large {
            queue.open = Some(number);
        }
        self.segments[usize::from(number)] = segment;
        Some(number)
    }

    fn evict_to_capacity(&mut self) {
        let mut evicted = 0;
        while self.is_over() {
            let [small, main] = &self.queues;
            let is_small_due = small.bytes > self.capacity / SMALL_QUEUE_DIVISOR;
            let kind = if is_small_due || main.bytes == 0 { Kind::Small } else { Kind::Main };
            if !self.evict_segment(kind, 1 + evicted / PATIENCE) {
                let Self { capacity, segment_bytes, .. } = *self;
                *self = Self { capacity, segment_bytes, ..Self::default() };
                return;
            }
            self.fit_tables(0);
            evicted += 1;
        }
    }

    /// Frees a queue's oldest segment, if it has one. Records with `min_uses` move to the main queue.
    fn evict_segment(&mut self, kind: Kind, min_uses: usize) -> bool {
        let queue = &mut self.queues[kind as usize];
        let Some(number) = queue.segments.pop_front() else { return false };
        let mut segment = std::mem::take(&mut self.segments[usize::from(number)]);
        queue.bytes -= segment.memory_bytes();
        queue.open.take_if(|open| *open == number);
        for (hash, position, record) in segment.records() {
            let (hash, place) = (Hash(hash), Place { segment: number, position });
            let live = self.slots.find(hash).filter(|(_, slot)| slot.place() == place);
            let Some((index, slot)) = live else { continue };
            let stays = usize::from(slot.uses()) >= min_uses;
            match stays.then(|| self.append(Kind::Main, hash, &[record])).flatten() {
                Some(place) => self.slots.replace(index, Slot::new(hash, slot.uses() - 1, place)),
                None => {
                    self.slots.remove(index);
                    self.ghost.insert(hash);
                }
            }
        }
        self.free_numbers.push(number);
        // A lone record's allocation is soon taken by another like it.
        let unused_bytes = segment.records().nth(1).map_or(0, |_| segment.memory_bytes());
        match self.spares.iter_mut().find(|spare| spare.is_none()) {
            Some(spare) if segment.clear(self.segment_bytes) => *spare = Some(segment),
            _ => self.freed_bytes += unused_bytes,
        }
        true
    }
}

#[inline]
fn len_of(parts: &[&[u8]]) -> usize {
    parts.iter().map(|part| part.len()).sum()
}
