//! Runs the lookups, and sorts the blocks that they read by what a filter could do about them.

use anyhow::Result;

use super::database::{Block, Family};
use super::workload::Lookup;

/// All counts are of blocks, weighted by their lookups.
#[derive(Default)]
pub(super) struct Replay<'a> {
    /// In tables that hold the key.
    pub(super) useful: f64,
    /// In tables that lack the key, but whose filter is not asked or rightly passes its prefix.
    pub(super) unavoidable: f64,
    /// For each table and in its order, the reads that only a false positive lets by.
    pub(super) probes: Vec<Vec<&'a Lookup>>,
    /// With the filters that the tables have.
    pub(super) total_now: f64,
    /// How many false positives `total_now` rests on, unweighted.
    pub(super) false_positives_seen: u64,
}

impl<'a> Replay<'a> {
    /// `lookups` are in the family's order, so each table is opened about once.
    pub(super) fn run(family: &Family, lookups: &'a [Lookup]) -> Result<Self> {
        let mut replay = Self::default();
        let mut readers = vec![Vec::new(); family.tables.len()];
        for lookup in lookups {
            for block in family.blocks_read(&lookup.key, false)? {
                match block {
                    Block::InTable(table) => readers[table].push(lookup),
                    Block::Blob => replay.useful += lookup.weight,
                }
            }
        }
        for (index, readers) in readers.into_iter().enumerate() {
            let probes = replay.classify(family, index, readers)?;
            replay.probes.push(probes);
        }
        replay.count_now(family, lookups)?;
        Ok(replay)
    }

    fn classify(
        &mut self,
        family: &Family,
        index: usize,
        readers: Vec<&'a Lookup>,
    ) -> Result<Vec<&'a Lookup>> {
        let (layout, table) = (&family.layout, &family.tables[index]);
        let mut probes = Vec::new();
        if readers.is_empty() {
            return Ok(probes);
        }
        let takes_filter = family.takes_filter(table);
        let mut cursor = family.cursor(table)?;
        for lookup in readers {
            if cursor.seek(&lookup.key)? == Some(&lookup.key) {
                self.useful += lookup.weight;
                continue;
            }
            let can_reject = match layout.question(&lookup.key).filter(|_| takes_filter) {
                Some(prefix) if !layout.whole_keys => {
                    let next = cursor.seek(prefix)?;
                    next.and_then(|key| layout.extractor.prefix(key)) != Some(prefix)
                }
                question => question.is_some(),
            };
            match can_reject {
                true => probes.push(lookup),
                false => self.unavoidable += lookup.weight,
            }
        }
        Ok(probes)
    }

    fn count_now(&mut self, family: &Family, lookups: &[Lookup]) -> Result<()> {
        let has_filters = family.tables.iter().any(|table| table.facts.filter_bytes > 0);
        if family.layout.policy.is_none() || !has_filters {
            self.total_now = self.useful + self.unavoidable + self.avoidable();
            return Ok(());
        }
        for lookup in lookups {
            let weight = lookup.weight / lookup.keys().len() as f64;
            for key in lookup.keys() {
                for block in family.blocks_read(&key, true)? {
                    self.total_now += weight;
                    let was_probe = matches!(block, Block::InTable(table) if self.probes[table]
                        .binary_search_by(|p| family.layout.compare(&p.key, &lookup.key))
                        .is_ok());
                    self.false_positives_seen += u64::from(was_probe);
                }
            }
        }
        Ok(())
    }

    /// What a perfect filter would save over none.
    pub(super) fn avoidable(&self) -> f64 {
        self.probes.iter().flatten().map(|probe| probe.weight).sum()
    }
}
