//! Finds each filter's setting for equal memory and for equal reads, and tries all six.

use std::collections::HashSet;

use anyhow::Result;

use super::candidate::{Candidate, Kind, Shape, smallest};
use super::database::{Family, Table, sample};
use super::layout::Extractor;
use super::replay::Replay;
use super::report::{Alternative, Baseline, Comparison, Cost};
use super::trial::{Outcome, Trial};
use super::workload::Lookup;

/// RocksDB's usual Bloom filter, in tenths of a bit. It is the baseline where filters are missing.
const USUAL_BLOOM: u32 = 100;
/// The share of entries that must have a filter for the present ones to be the baseline.
const COVERED: f64 = 0.9;
/// Fewer false positives than this say too little of the present filters' rate.
const ENOUGH_SEEN: u64 = 100;
/// A setting within this share of a target meets it, so that rounding adds no tenth of a bit.
const TOLERANCE: f64 = 0.005;

/// A table whose filter a get would ask.
struct Filtered<'a> {
    table: &'a Table,
    shape: Shape,
    probes: &'a [&'a Lookup],
    probe_weight: f64,
    /// Its keys are read, and real filters built.
    is_scanned: bool,
}

impl Filtered<'_> {
    fn expected(&self, candidate: &Candidate) -> Result<Outcome> {
        let rate =
            if self.probes.is_empty() { 0.0 } else { candidate.expected_rate(self.shape)? };
        let bytes = candidate.expected_bytes(self.shape);
        Ok(Outcome { bytes, false_positives: rate * self.probe_weight })
    }
}

/// One family and its replayed lookups.
pub(super) struct Study<'a> {
    family: &'a Family<'a>,
    replay: &'a Replay<'a>,
    tables: Vec<Filtered<'a>>,
}

impl<'a> Study<'a> {
    pub(super) fn new(family: &'a Family, replay: &'a Replay, scan_bytes: u64) -> Result<Self> {
        let with_probes = || family.tables.iter().zip(&replay.probes);
        let probed = with_probes().filter(|(_, probes)| !probes.is_empty()).map(|(table, _)| table);
        let scanned: HashSet<u64> = sample(probed, scan_bytes).iter().map(|t| t.number).collect();
        let tables = with_probes().filter(|(table, _)| family.takes_filter(table));
        let tables = tables.map(|(table, probes)| Filtered {
            table,
            shape: Shape {
                entries: table.facts.filter_entries as usize,
                partitions: family.layout.partitions,
                index_partitions: table.facts.index_partitions as usize,
            },
            probes,
            probe_weight: probes.iter().map(|probe| probe.weight).sum(),
            is_scanned: scanned.contains(&table.number)
                && family.layout.extractor != Extractor::Unknown,
        });
        let mut study = Self { family, replay, tables: tables.collect() };
        study.count_missing_entries()?;
        Ok(study)
    }

    /// A table with no filter does not say how many distinct keys and prefixes it has.
    fn count_missing_entries(&mut self) -> Result<()> {
        let layout = &self.family.layout;
        for filtered in self.tables.iter_mut().filter(|t| t.is_scanned && t.shape.entries == 0) {
            let (mut last_key, mut last_prefix) = (None::<Vec<u8>>, None::<Vec<u8>>);
            let entries = &mut filtered.shape.entries;
            self.family.cursor(filtered.table)?.for_each_key(|key| {
                let whole = Some(key).filter(|_| layout.whole_keys);
                let prefix = layout.extractor.prefix(key).filter(|prefix| Some(*prefix) != whole);
                for (entry, last) in [(whole, &mut last_key), (prefix, &mut last_prefix)] {
                    if let Some(entry) = entry.filter(|entry| last.as_deref() != Some(entry)) {
                        entry.clone_into(last.get_or_insert_default());
                        *entries += 1;
                    }
                }
            })?;
        }
        let known = || self.tables.iter().filter(|table| table.shape.entries > 0);
        let ratio = match known().map(|known| known.table.facts.entries).sum::<u64>() {
            0 => 1.0,
            stored => known().map(|known| known.shape.entries as f64).sum::<f64>() / stored as f64,
        };
        for unknown in self.tables.iter_mut().filter(|table| table.shape.entries == 0) {
            unknown.shape.entries = (ratio * unknown.table.facts.entries as f64) as usize;
        }
        Ok(())
    }

    /// The tables that lookups probe: those that got real filters, and all.
    pub(super) fn scanned_tables(&self) -> (usize, usize) {
        let probed = || self.tables.iter().filter(|table| !table.probes.is_empty());
        (probed().filter(|table| table.is_scanned).count(), probed().count())
    }

    pub(super) fn compare(&self) -> Result<Comparison> {
        let replay = self.replay;
        let in_use = self.family.tables.iter().filter(|_| self.family.layout.policy.is_some());
        let false_positives = (replay.total_now - replay.useful - replay.unavoidable).max(0.0);
        let bytes = in_use.map(|table| table.facts.filter_bytes as f64).sum();
        let now = Outcome { bytes, false_positives };

        let present = self.present_kind();
        let mut target = match present {
            Some(_) => now,
            None => self.expected(&Candidate::new(Kind::Bloom, USUAL_BLOOM)?)?,
        };
        let mut candidates = Vec::new();
        for kind in Kind::ALL {
            let fills =
                |c: &Candidate| Ok(self.expected(c)?.bytes >= target.bytes * (1.0 - TOLERANCE));
            let candidate = smallest(kind, fills)?;
            if present == Some(kind) && replay.false_positives_seen < ENOUGH_SEEN {
                target.false_positives = self.expected(&candidate)?.false_positives;
            }
            candidates.push(candidate);
        }
        for kind in Kind::ALL {
            let most = target.false_positives * (1.0 + TOLERANCE);
            candidates.push(smallest(kind, |c| Ok(self.expected(c)?.false_positives <= most))?);
        }

        let tried = candidates.iter().zip(self.try_all(&candidates)?);
        let mut alternatives = tried.map(|(candidate, outcome)| Alternative {
            filter: candidate.kind,
            setting: candidate.setting(),
            cost: self.cost(outcome),
        });
        Ok(Comparison {
            now: self.cost(now),
            baseline: if present.is_some() { Baseline::Now } else { Baseline::Bloom10 },
            equal_memory: alternatives.by_ref().take(Kind::ALL.len()).collect(),
            equal_reads: alternatives.collect(),
        })
    }

    /// The commonest kind of filter in use, unless too many entries have none.
    fn present_kind(&self) -> Option<Kind> {
        self.family.layout.policy.as_ref()?;
        let entries_under = |kind| -> usize {
            let has_kind = |filtered: &&Filtered| {
                let facts = &filtered.table.facts;
                facts.filter_bytes > 0 && Kind::of_policy(&facts.filter_policy) == Some(kind)
            };
            self.tables.iter().filter(has_kind).map(|table| table.shape.entries).sum()
        };
        let covered: usize = Kind::ALL.into_iter().map(entries_under).sum();
        let commonest = Kind::ALL.into_iter().max_by_key(|kind| entries_under(*kind));
        commonest.filter(|_| covered > 0 && covered as f64 >= COVERED * self.entries())
    }

    fn entries(&self) -> f64 {
        self.tables.iter().map(|table| table.shape.entries as f64).sum()
    }

    fn expected(&self, candidate: &Candidate) -> Result<Outcome> {
        self.tables.iter().try_fold(Outcome::default(), |sum, t| Ok(sum + t.expected(candidate)?))
    }

    fn try_all(&self, candidates: &[Candidate]) -> Result<Vec<Outcome>> {
        let mut totals = vec![Outcome::default(); candidates.len()];
        for filtered in &self.tables {
            let outcomes: Vec<Outcome> = if filtered.is_scanned {
                let start = |c| Trial::new(c, &self.family.layout, filtered.shape, filtered.probes);
                let mut trials = candidates.iter().map(start).collect::<Result<Vec<_>>>()?;
                let add = |key: &[u8]| trials.iter_mut().for_each(|trial| trial.add(key));
                self.family.cursor(filtered.table)?.for_each_key(add)?;
                trials.into_iter().map(Trial::finish).collect()
            } else {
                candidates.iter().map(|c| filtered.expected(c)).collect::<Result<_>>()?
            };
            totals.iter_mut().zip(outcomes).for_each(|(total, outcome)| *total = *total + outcome);
        }
        Ok(totals)
    }

    fn cost(&self, outcome: Outcome) -> Cost {
        let wasted = self.replay.unavoidable + outcome.false_positives;
        Cost {
            filter_bytes: outcome.bytes.round() as u64,
            bits_per_key: (800.0 * outcome.bytes / self.entries().max(1.0)).round() / 100.0,
            wasted_reads: wasted.round() as u64,
            total_reads: (self.replay.useful + wasted).round() as u64,
        }
    }
}
