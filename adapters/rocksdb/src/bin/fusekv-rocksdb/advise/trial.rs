//! Builds a candidate's real filters from a table's keys, and puts the table's probes to them.

use anyhow::Result;

use super::candidate::{Candidate, Shape};
use super::inspect::TrialFilter;
use super::layout::Layout;
use super::workload::Lookup;

/// What a candidate costs and wastes.
#[derive(Clone, Copy, Default)]
pub(super) struct Outcome {
    pub(super) bytes: f64,
    pub(super) false_positives: f64,
}

impl std::ops::Add for Outcome {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let false_positives = self.false_positives + other.false_positives;
        Self { bytes: self.bytes + other.bytes, false_positives }
    }
}

/// Takes one table's keys in order, as RocksDB's table builder would.
pub(super) struct Trial<'a> {
    layout: &'a Layout,
    filter: TrialFilter,
    entries_per_filter: usize,
    entries: usize,
    last_prefix: Option<Vec<u8>>,
    /// Those that no finished partition has answered.
    probes: &'a [&'a Lookup],
    outcome: Outcome,
}

impl<'a> Trial<'a> {
    pub(super) fn new(
        candidate: &Candidate,
        layout: &'a Layout,
        shape: Shape,
        probes: &'a [&'a Lookup],
    ) -> Result<Self> {
        Ok(Self {
            layout,
            filter: TrialFilter::new(&candidate.setting())?,
            entries_per_filter: candidate.entries_per_filter(shape),
            entries: 0,
            last_prefix: None,
            probes,
            outcome: Outcome::default(),
        })
    }

    pub(super) fn add(&mut self, key: &[u8]) {
        let prefix = self.layout.extractor.prefix(key);
        if self.entries >= self.entries_per_filter {
            // A seek may land on either side of the cut, so both hold the prefixes at it.
            if let Some(prefix) = prefix {
                self.filter.add(prefix, None);
            }
            let before = |probe: &&Lookup| self.layout.compare(&probe.key, key).is_lt();
            self.finish_filter(self.probes.partition_point(before));
            if let Some(prefix) = &self.last_prefix {
                self.filter.add(prefix, None);
            }
        }
        self.entries = match (self.layout.whole_keys, prefix) {
            (true, prefix) => self.filter.add(key, prefix),
            (false, Some(prefix)) => self.filter.add(prefix, None),
            (false, None) => self.entries,
        };
        if self.last_prefix.as_deref() != prefix {
            self.last_prefix = prefix.map(Vec::from);
        }
    }

    pub(super) fn finish(mut self) -> Outcome {
        self.finish_filter(self.probes.len());
        self.outcome
    }

    fn finish_filter(&mut self, probes: usize) {
        self.outcome.bytes += self.filter.finish() as f64;
        self.entries = 0;
        let (answered, rest) = self.probes.split_at(probes);
        self.probes = rest;
        let passes =
            |key: &Vec<u8>| self.layout.question(key).is_none_or(|q| self.filter.may_match(q));
        for probe in answered {
            let share = probe.keys().filter(passes).count() as f64 / probe.keys().len() as f64;
            self.outcome.false_positives += probe.weight * share;
        }
    }
}
