//! Searches that pass a stretch of old entries by the marks on the links.

use super::skiplist::{HEAD, MAX_HEIGHT, Node, SkipList};
use crate::entry::Sequence;
use crate::key::head;

/// Finds the nearest entry that is newer than a sequence number, or else outside a range of keys.
pub(super) struct NewerSearch<'a> {
    list: &'a SkipList,
    start: &'a [u8],
    end: Option<&'a [u8]>,
    /// Entries up to this one are old.
    sequence: Sequence,
    /// A link with a mark up to this one passes only old entries.
    old_mark: u32,
}

impl<'a> NewerSearch<'a> {
    pub(super) fn new(
        list: &'a SkipList,
        start: &'a [u8],
        end: Option<&'a [u8]>,
        sequence: Sequence,
    ) -> Self {
        Self { list, start, end, sequence, old_mark: list.mark(sequence).min(u32::MAX - 1) }
    }

    /// The first new entry of the range, or else the first entry after it.
    pub(super) fn first(&self) -> Option<Node> {
        self.first_between(HEAD, None, MAX_HEIGHT - 1)
    }

    /// The last new entry of the range, or else the last entry before it.
    pub(super) fn last(&self) -> Option<Node> {
        self.last_between(HEAD, None, MAX_HEIGHT - 1, &mut Vec::new())
    }

    /// Searches the entries after `node`, up to and including `stop`.
    fn first_between(&self, mut node: Node, stop: Option<Node>, level: usize) -> Option<Node> {
        loop {
            let (next, mark) = self.list.span(node, level);
            let is_passed = |last| {
                let is_old = mark <= self.old_mark || level == 0 && self.is_old(last);
                is_old && self.is_before_end(last) || self.is_before_start(last)
            };
            if !next.is_some_and(is_passed) {
                let found =
                    if level == 0 { next } else { self.first_between(node, next, level - 1) };
                if found.is_some() {
                    return found;
                }
            }
            node = next.filter(|_| next != stop)?;
        }
    }

    /// `spans` is a stack of the links that are yet to be searched.
    fn last_between(
        &self,
        mut node: Node,
        stop: Option<Node>,
        level: usize,
        spans: &mut Vec<(Node, Option<Node>, u32)>,
    ) -> Option<Node> {
        let outer = spans.len();
        loop {
            let (next, mark) = self.list.span(node, level);
            spans.push((node, next, mark));
            match next {
                Some(further) if next != stop && self.is_before_end(further) => node = further,
                _ => break,
            }
        }
        while spans.len() > outer {
            let (node, next, mark) = spans.pop()?;
            let found = if level == 0 {
                let is_wanted = |&it: &Node| !self.is_old(it) || self.is_before_start(it);
                next.filter(|&next| self.is_before_end(next)).filter(is_wanted)
            } else if mark <= self.old_mark && node != HEAD && !self.is_before_start(node) {
                None
            } else {
                self.last_between(node, next, level - 1, spans)
            };
            if found.is_some() {
                return found;
            }
        }
        None
    }

    fn is_old(&self, node: Node) -> bool {
        self.list.trailer(node).sequence() <= self.sequence
    }

    fn is_before_start(&self, node: Node) -> bool {
        self.list.compare(node, self.start, head(self.start)).is_lt()
    }

    fn is_before_end(&self, node: Node) -> bool {
        self.end.is_none_or(|end| self.list.compare(node, end, head(end)).is_lt())
    }
}
