//! A skiplist for one writer and any number of readers, in one array of atomic words.
//!
//! A node is complete before a release store links it in, so readers need no lock, and because
//! every word is atomic, the code needs no `unsafe`. Nodes grow from the front of the array and
//! their bodies from the back, so that a search touches little memory, however large the values:
//!
//! ```text
//! node  links, highest level first | body's index and key length (at the node's index) | key
//! body  trailer | operands in a row and value length | value
//! link  mark | next node
//! ```
//!
//! A link's mark is at least the age rank of every entry that it passes or leads to. So a search
//! can pass a stretch of old entries, and stop at the first new one.

use std::cmp::Ordering;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::atomic::{AtomicU64, AtomicUsize};
use super::zeroed_words;
use crate::entry::{Kind, Sequence, Trailer};
use crate::key::head;

pub(super) const MAX_HEIGHT: usize = 12;
const WORD: usize = size_of::<u64>();
/// What each entry reserves for links. It takes 4/3 words on average.
const RESERVED_LINK_BYTES: usize = 12;
/// The words of a body before its value.
const BODY_HEADER_WORDS: usize = 2;
/// The node before the first. It has links and nothing else.
pub(super) const HEAD: Node = Node(MAX_HEIGHT);
const FIRST_FREE: usize = MAX_HEIGHT + 1;

/// An entry: the index of the word before its key.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Node(usize);

/// Where an entry goes: the node before it on each level.
pub(super) struct Place([Node; MAX_HEIGHT]);

/// Entries by ascending key, and the versions of one key newest first.
pub(super) struct SkipList {
    words: Box<[AtomicU64]>,
    nodes_end: AtomicUsize,
    bodies_start: AtomicUsize,
    len: AtomicUsize,
    /// Marks count from here. 0 until the first entry.
    first_sequence: AtomicU64,
    /// What was reserved for links and not taken. Tall nodes draw on it, so room never runs out.
    spare_link_bytes: AtomicUsize,
    /// The last node of each level, so that keys in ascending order need no search.
    tails: [AtomicUsize; MAX_HEIGHT],
}

impl SkipList {
    /// The room to reserve for an entry.
    #[inline]
    pub(super) fn entry_bytes(key: &[u8], value: &[u8]) -> usize {
        let words = 1 + key.len().div_ceil(WORD) + BODY_HEADER_WORDS + value.len().div_ceil(WORD);
        RESERVED_LINK_BYTES + words * WORD
    }

    pub(super) fn new(capacity_bytes: usize) -> Option<Self> {
        let words = FIRST_FREE + MAX_HEIGHT + capacity_bytes.div_ceil(WORD);
        Some(Self {
            words: zeroed_words(u32::try_from(words).ok()? as usize)?,
            first_sequence: 0.into(),
            nodes_end: FIRST_FREE.into(),
            bodies_start: words.into(),
            len: 0.into(),
            spare_link_bytes: (MAX_HEIGHT * WORD).into(),
            tails: [HEAD.0; MAX_HEIGHT].map(AtomicUsize::new),
        })
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len.load(Relaxed)
    }

    #[inline]
    pub(super) fn first_sequence(&self) -> Sequence {
        self.first_sequence.load(Relaxed)
    }

    /// The place for a new version of `key`.
    #[inline]
    pub(super) fn place(&self, key: &[u8]) -> Place {
        let Place(mut before) = self.end();
        if before[0] != HEAD && self.compare(before[0], key, head(key)).is_ge() {
            self.descend(key, |level, node| before[level] = node);
        }
        Place(before)
    }

    /// How many operands in a row are the newest versions of `key`, whose `place` this is.
    pub(super) fn operands_at(&self, place: &Place, key: &[u8]) -> u32 {
        let newest =
            self.next(place.0[0]).filter(|&node| self.compare(node, key, head(key)).is_eq());
        newest.map_or(0, |node| self.operands(node))
    }

    /// The caller has checked for room, and `trailer` is newer than any in the list.
    #[inline]
    pub(super) fn insert(&self, place: Place, key: &[u8], trailer: Trailer, value: &[u8]) {
        if self.len() == 0 {
            self.first_sequence.store(trailer.sequence(), Relaxed);
        }
        let operands =
            if trailer.kind() == Kind::Operand { self.operands_at(&place, key) + 1 } else { 0 };
        self.add(place, key, (trailer, operands), value);
    }

    /// Fills this empty list, which has the room, with the entries of `other`.
    pub(super) fn copy_from(&self, other: &Self) {
        self.first_sequence.store(other.first_sequence(), Relaxed);
        let (mut key, mut value) = (Vec::new(), Vec::new());
        for node in std::iter::successors(other.next(HEAD), |&node| other.next(node)) {
            other.copy_key(node, &mut key);
            other.copy_value(node, &mut value);
            self.add(self.end(), &key, (other.trailer(node), other.operands(node)), &value);
        }
    }

    #[inline]
    fn end(&self) -> Place {
        Place(self.tails.each_ref().map(|tail| Node(tail.load(Relaxed))))
    }

    fn add(
        &self,
        Place(before): Place,
        key: &[u8],
        (trailer, operands): (Trailer, u32),
        value: &[u8],
    ) {
        let height = self.draw_height(trailer);
        let body = self.bodies_start.load(Relaxed) - BODY_HEADER_WORDS - value.len().div_ceil(WORD);
        self.words[body].store(trailer.0, Relaxed);
        self.words[body + 1].store(u64::from(operands) << 32 | value.len() as u64, Relaxed);
        self.store_bytes(body + BODY_HEADER_WORDS, value);
        self.bodies_start.store(body, Relaxed);
        let node = Node(self.nodes_end.load(Relaxed) + height);
        self.words[node.0].store((body as u64) << 16 | key.len() as u64, Relaxed);
        self.nodes_end.store(self.store_bytes(node.0 + 1, key), Relaxed);
        self.len.store(self.len() + 1, Relaxed);

        let (mark, is_last) =
            (u64::from(self.mark(trailer.sequence())), self.next(before[0]).is_none());
        for (level, before) in before.into_iter().enumerate() {
            let old = self.link(before, level).load(Relaxed);
            let mut next = old as u32;
            if level < height {
                self.link(node, level).store(if is_last { 0 } else { old }, Relaxed);
                if next == 0 {
                    self.tails[level].store(node.0, Relaxed);
                }
                next = node.0 as u32;
            }
            self.link(before, level).store(mark.max(old >> 32) << 32 | u64::from(next), Release);
        }
    }

    /// The age rank of an entry at `sequence`, from 1. It is 0 before the first, and saturates.
    #[inline]
    pub(super) fn mark(&self, sequence: Sequence) -> u32 {
        let rank = sequence.saturating_add(1).saturating_sub(self.first_sequence());
        rank.try_into().unwrap_or(u32::MAX)
    }

    fn draw_height(&self, trailer: Trailer) -> usize {
        let lot = fusekv_filter::hash_key(&trailer.0.to_le_bytes());
        let available = self.spare_link_bytes.load(Relaxed) + RESERVED_LINK_BYTES;
        let height = (1 + lot.trailing_zeros() as usize / 2).min(MAX_HEIGHT).min(available / WORD);
        self.spare_link_bytes.store(available - height * WORD, Relaxed);
        height
    }

    /// The newest version of `key` at or before `read_at`.
    pub(super) fn find(&self, key: &[u8], read_at: Sequence) -> Option<Node> {
        self.seek_version(key, read_at).filter(|&node| self.compare(node, key, head(key)).is_eq())
    }

    /// The same, or else the first entry after `key`.
    pub(super) fn seek_version(&self, key: &[u8], read_at: Sequence) -> Option<Node> {
        let key_head = head(key);
        let is_before = |node| match self.compare(node, key, key_head) {
            Ordering::Equal => self.trailer(node).sequence() > read_at,
            order => order.is_lt(),
        };
        self.walk(is_before, |_, _| {})
    }

    /// The first entry at or after `key`.
    pub(super) fn seek(&self, key: &[u8]) -> Option<Node> {
        self.descend(key, |_, _| {})
    }

    /// The last entry before `key`, or the last of all.
    pub(super) fn seek_before(&self, key: Option<&[u8]>) -> Option<Node> {
        self.last_where(|node| key.is_none_or(|key| self.compare(node, key, head(key)).is_lt()))
    }

    #[inline]
    pub(super) fn next(&self, node: Node) -> Option<Node> {
        self.follow(node, 0)
    }

    /// The entry before `node`, whose key is `key`.
    pub(super) fn previous(&self, node: Node, key: &[u8]) -> Option<Node> {
        let (key_head, trailer) = (head(key), self.trailer(node));
        self.last_where(|other| {
            self.compare(other, key, key_head)
                .then_with(|| trailer.0.cmp(&self.trailer(other).0))
                .is_lt()
        })
    }

    #[inline]
    pub(super) fn trailer(&self, node: Node) -> Trailer {
        Trailer(self.words[self.body(node)].load(Relaxed))
    }

    #[inline]
    pub(super) fn copy_key(&self, node: Node, out: &mut Vec<u8>) {
        self.load_bytes(node.0 + 1, self.key_len(node), out);
    }

    #[inline]
    pub(super) fn copy_value(&self, node: Node, out: &mut Vec<u8>) {
        self.load_bytes(self.body(node) + BODY_HEADER_WORDS, self.value_len(node), out);
    }

    #[inline]
    pub(super) fn value_len(&self, node: Node) -> usize {
        self.words[self.body(node) + 1].load(Relaxed) as u32 as usize
    }

    fn operands(&self, node: Node) -> u32 {
        (self.words[self.body(node) + 1].load(Relaxed) >> 32) as u32
    }

    #[inline]
    fn key_len(&self, node: Node) -> usize {
        usize::from(self.words[node.0].load(Relaxed) as u16)
    }

    #[inline]
    fn body(&self, node: Node) -> usize {
        (self.words[node.0].load(Relaxed) >> 16) as usize
    }

    #[inline]
    fn link(&self, node: Node, level: usize) -> &AtomicU64 {
        &self.words[node.0 - 1 - level]
    }

    #[inline]
    fn follow(&self, node: Node, level: usize) -> Option<Node> {
        self.span(node, level).0
    }

    /// Where a link leads, and its mark.
    #[inline]
    pub(super) fn span(&self, node: Node, level: usize) -> (Option<Node>, u32) {
        let link = self.link(node, level).load(Acquire);
        ((link as u32 != 0).then_some(Node(link as u32 as usize)), (link >> 32) as u32)
    }

    /// Reports the last node before `key` on each level, and returns the first that is not before.
    #[inline]
    fn descend(&self, key: &[u8], visit: impl FnMut(usize, Node)) -> Option<Node> {
        let key_head = head(key);
        self.walk(|node| self.compare(node, key, key_head).is_lt(), visit)
    }

    fn last_where(&self, is_before: impl Fn(Node) -> bool) -> Option<Node> {
        let mut last = HEAD;
        self.walk(is_before, |_, node| last = node);
        (last != HEAD).then_some(last)
    }

    #[inline]
    fn walk(
        &self,
        is_before: impl Fn(Node) -> bool,
        mut visit: impl FnMut(usize, Node),
    ) -> Option<Node> {
        let (mut node, mut bound) = (HEAD, None);
        for level in (0..MAX_HEIGHT).rev() {
            bound = loop {
                match self.follow(node, level) {
                    Some(next) if Some(next) != bound && is_before(next) => node = next,
                    next => break next,
                }
            };
            visit(level, node);
        }
        bound
    }

    /// How the key of `node` compares with `key`, whose [`head`] is `key_head`.
    #[inline]
    pub(super) fn compare(&self, node: Node, key: &[u8], key_head: u64) -> Ordering {
        let len = self.key_len(node);
        let stored = |index: usize| self.words[node.0 + 1 + index].load(Relaxed);
        if len > 0 && stored(0) != key_head {
            return stored(0).cmp(&key_head);
        }
        // Zero padding can make a key look equal to a longer one, and then the lengths decide.
        (1..len.min(key.len()).div_ceil(WORD))
            .map(|index| stored(index).cmp(&head(&key[index * WORD..])))
            .find(|order| order.is_ne())
            .unwrap_or_else(|| len.cmp(&key.len()))
    }

    /// Returns the index after the last word written.
    #[inline]
    fn store_bytes(&self, start: usize, bytes: &[u8]) -> usize {
        let (whole, rest) = bytes.as_chunks();
        for (word, chunk) in self.words[start..start + whole.len()].iter().zip(whole) {
            word.store(u64::from_be_bytes(*chunk), Relaxed);
        }
        if !rest.is_empty() {
            self.words[start + whole.len()].store(head(rest), Relaxed);
        }
        start + bytes.len().div_ceil(WORD)
    }

    #[inline]
    fn load_bytes(&self, start: usize, len: usize, out: &mut Vec<u8>) {
        let words = &self.words[start..start + len.div_ceil(WORD)];
        out.resize(words.len() * WORD, 0);
        for (chunk, word) in out.as_chunks_mut().0.iter_mut().zip(words) {
            *chunk = word.load(Relaxed).to_be_bytes();
        }
        out.truncate(len);
    }
}
