//! Folds a key's merge operands into its value.
//!
//! An operand that is written before its base expires goes with that base. A later one starts a new
//! value, which expires when the operand says. Only the stamps decide that, so the result is the
//! same whichever of the versions a compaction has folded before.

use std::collections::VecDeque;
use std::ops::Range;

use super::resolve::Verdict;
use crate::clock::{Millis, NEVER};
use crate::entry::Kind;
use crate::error::Result;
use crate::merge_operator::Merger;
use crate::stamp::Stamp;

/// The versions of one key that decide its value: some operands, and the base under them.
#[derive(Default)]
pub(crate) struct Versions {
    /// Oldest first, each with its place in `bytes`.
    operands: VecDeque<(Stamp, Range<usize>)>,
    bytes: Vec<u8>,
    base: Vec<u8>,
    /// `None` if there is no base.
    base_expires_at: Option<Millis>,
}

pub(crate) struct Value {
    pub(crate) bytes: Vec<u8>,
    pub(crate) expires_at: Millis,
}

impl Versions {
    #[inline]
    pub(crate) fn clear(&mut self) {
        self.operands.clear();
        self.bytes.clear();
        self.base_expires_at = None;
    }

    /// Adds a version under those that it has. Returns whether a still older one matters.
    pub(crate) fn add_older(&mut self, verdict: Verdict, stored: &[u8]) -> bool {
        match verdict {
            Verdict::TooNew => {}
            Verdict::Operand => {
                let operand = self.keep_operand(stored);
                self.operands.push_front(operand);
            }
            _ => self.set_base(verdict, stored),
        }
        matches!(verdict, Verdict::TooNew | Verdict::Operand)
    }

    /// Adds a version on top of those that it has.
    #[inline]
    pub(crate) fn add_newer(&mut self, verdict: Verdict, stored: &[u8]) {
        match verdict {
            Verdict::TooNew => {}
            Verdict::Operand => {
                let operand = self.keep_operand(stored);
                self.operands.push_back(operand);
            }
            _ => {
                self.clear();
                self.set_base(verdict, stored);
            }
        }
    }

    /// When the key's value expires, as seen at the time `now`. `None` if it has none then.
    pub(crate) fn expires_at(&self, now: Millis) -> Option<Millis> {
        self.lifetime(now).map(|(expires_at, _)| expires_at)
    }

    /// The same, with the operand that the value starts from unless that is the base.
    fn lifetime(&self, now: Millis) -> Option<(Millis, Option<usize>)> {
        let (mut expires_at, mut first) = (self.base_expires_at, None);
        for (index, (stamp, _)) in self.operands.iter().enumerate() {
            // A batch's own operand has no time yet.
            let written_at = if stamp.written_at == NEVER { now } else { stamp.written_at };
            if expires_at.is_none_or(|expires_at| expires_at <= written_at) {
                (expires_at, first) = (Some(stamp.expires_at), Some(index));
            }
        }
        expires_at.filter(|&at| at > now).map(|at| (at, first))
    }

    /// The key's value at the time `now`.
    pub(crate) fn fold(&self, key: &[u8], merger: &Merger, now: Millis) -> Result<Option<Value>> {
        let Some((expires_at, first)) = self.lifetime(now) else { return Ok(None) };
        let (base, first) = (first.is_none().then_some(&self.base[..]), first.unwrap_or(0));
        let bytes = match &self.operands_from(first)[..] {
            [] => self.base.clone(),
            operands => merger.merge(key, base, operands)?,
        };
        Ok(Some(Value { bytes, expires_at }))
    }

    /// As [`fold`](Self::fold), into `value`. A plain value is not copied. Returns when it expires, if
    /// there is one.
    #[inline]
    pub(super) fn fold_into(
        &mut self,
        key: &[u8],
        merger: &Merger,
        now: Millis,
        value: &mut Vec<u8>,
    ) -> Result<Option<Millis>> {
        if self.operands.is_empty() {
            std::mem::swap(value, &mut self.base);
            return Ok(self.base_expires_at.take().filter(|&at| at > now));
        }
        Ok(self.fold(key, merger, now)?.map(|folded| {
            *value = folded.bytes;
            folded.expires_at
        }))
    }

    /// Whether nothing but deletions decided the last fold.
    #[inline]
    pub(super) fn is_deleted(&self) -> bool {
        self.operands.is_empty() && self.base_expires_at.is_none()
    }

    /// One stored operand in place of all. No value under them may ever expire.
    pub(crate) fn combine(&self, key: &[u8], merger: &Merger) -> Option<Vec<u8>> {
        let (stamp, _) = self.operands.back().filter(|_| self.operands.len() > 1)?;
        let (combined, mut stored) = (merger.combine(key, &self.operands_from(0))?, Vec::new());
        stamp.encode(Kind::Operand, &combined, &mut stored);
        Some(stored)
    }

    fn operands_from(&self, first: usize) -> Vec<&[u8]> {
        self.operands.range(first..).map(|(_, place)| &self.bytes[place.clone()]).collect()
    }

    fn keep_operand(&mut self, stored: &[u8]) -> (Stamp, Range<usize>) {
        let ((stamp, operand), start) = (Stamp::split(Kind::Operand, stored), self.bytes.len());
        self.bytes.extend_from_slice(operand);
        (stamp, start..self.bytes.len())
    }

    #[inline]
    fn set_base(&mut self, verdict: Verdict, stored: &[u8]) {
        if !verdict.is_deleted() {
            let kind = if verdict == Verdict::Expiring { Kind::ExpiringPut } else { Kind::Put };
            let (stamp, value) = Stamp::split(kind, stored);
            value.clone_into(&mut self.base);
            self.base_expires_at = Some(stamp.expires_at);
        }
    }
}

impl Value {
    /// The kind and the stored form of the entry that holds it.
    pub(crate) fn into_entry(self) -> (Kind, Vec<u8>) {
        if self.expires_at == NEVER {
            return (Kind::Put, self.bytes);
        }
        let (stamp, mut stored) =
            (Stamp { expires_at: self.expires_at, ..Stamp::NONE }, Vec::new());
        stamp.encode(Kind::ExpiringPut, &self.bytes, &mut stored);
        (Kind::ExpiringPut, stored)
    }
}
