//! RocksDB with no prefix extractor, and with the best of several.

use std::collections::HashSet;

use anyhow::Result;
use fusekv_benches::engine::{self, Engine, Setup, Side};
use fusekv_benches::process::Meter;
use fusekv_readamp::ScanPattern;
use fusekv_readamp::parts::{MOST_ROWS, Scan, ScanSubject, Subject, value_of};
use rocksdb::{ReadOptions, SliceTransform};
use tempfile::TempDir;

use crate::mixed::cost_of_gets;
use crate::{BITS_PER_KEY, Case, Measured};

/// Ribbon's setting is in "Bloom-equivalent" bits: this many for each real one.
const SETTING_PER_BIT: f64 = 1.49;
/// More bits for each prefix would save nothing.
const MOST_BITS: f64 = 30.0;
/// A range that spans up to this many prefixes is scanned with one seek for each.
const MOST_SEEKS: usize = 3;

#[derive(Debug, Clone, Copy)]
enum Extractor {
    Fixed(usize),
    SecondSlash,
}

impl Extractor {
    fn candidates(pattern: Option<ScanPattern>) -> Vec<Self> {
        let lengths: &[usize] = match pattern {
            Some(ScanPattern::Delimited) => return vec![Self::SecondSlash],
            Some(ScanPattern::Fixed) => &[8],
            Some(ScanPattern::Triples) => &[8, 16, 24],
            Some(ScanPattern::Windows) => &[5, 6],
            Some(_) => &[7, 8],
            None => &[4, 5, 6],
        };
        lengths.iter().map(|&len| Self::Fixed(len)).collect()
    }

    fn prefix(self, key: &[u8]) -> Option<&[u8]> {
        match self {
            Self::Fixed(len) => key.get(..len),
            Self::SecondSlash => {
                let mut slashes = key.iter().enumerate().filter(|(_, byte)| **byte == b'/');
                slashes.nth(1).map(|(at, _)| &key[..=at])
            }
        }
    }

    fn transform(self) -> SliceTransform {
        match self {
            Self::Fixed(len) => SliceTransform::create_fixed_prefix(len),
            Self::SecondSlash => SliceTransform::create(
                "second slash",
                |key| Self::SecondSlash.prefix(key).unwrap_or(key),
                Some(|key| Self::SecondSlash.prefix(key).is_some()),
            ),
        }
    }

    /// Where to seek, if each seek can stay within one prefix.
    fn seeks(self, scan: &Scan) -> Option<Vec<Vec<u8>>> {
        let (mut prefix, mut seeks) =
            (self.prefix(&scan.start)?.to_vec(), vec![scan.start.clone()]);
        if scan.is_prefix {
            return Some(seeks);
        }
        loop {
            let last = prefix.iter().rposition(|&byte| byte != u8::MAX)?;
            prefix[last] += 1;
            prefix[last + 1..].fill(0);
            if prefix >= *scan.end.as_ref()? {
                break;
            } else if seeks.len() == MOST_SEEKS {
                return None;
            }
            seeks.push(prefix.clone());
        }
        Some(seeks)
    }
}

/// With `has_gets`, half of the operations are gets, and the filter holds whole keys too.
pub(crate) fn measure(case: &Case, has_gets: bool) -> Result<[Measured; 2]> {
    let with = |extractor: Option<Extractor>| -> Result<Measured> {
        let rocks = Rocks::load(case, extractor, has_gets || extractor.is_none())?;
        let mut empty = case.cost_of_scans(&rocks, case.few_empty())?;
        if empty.reads < 0.1 {
            empty = case.cost_of_scans(&rocks, &case.empty)?;
        }
        if has_gets {
            empty = empty.mixed_with(cost_of_gets(case, &rocks)?);
        }
        let found = (!has_gets).then(|| case.cost_of_scans(&rocks, &case.found));
        Ok(Measured {
            side: format!("RocksDB, {} extractor", if extractor.is_some() { "best" } else { "no" }),
            setting: extractor.map(|extractor| format!("{extractor:?}")).unwrap_or_default(),
            bits_per_key: case.bits_per_key(rocks.db.shape()?.filter_bytes as usize),
            empty,
            found: found.transpose()?,
            warm_up: None,
        })
    };
    let tried = Extractor::candidates(case.pattern).into_iter().map(|it| with(Some(it)));
    Ok([with(None)?, Measured::best(tried.collect::<Result<_>>()?)?])
}

struct Rocks<'a> {
    db: engine::Rocks,
    extractor: Option<Extractor>,
    meter: &'a Meter,
    _folder: TempDir,
}

impl<'a> Rocks<'a> {
    fn load(case: &'a Case, extractor: Option<Extractor>, has_whole_keys: bool) -> Result<Self> {
        let (tree, folder) = (case.workload.tree(), tempfile::tempdir()?);
        let runs = 0..tree.run_sizes().len();
        let prefixes = runs.clone().flat_map(|run| tree.tables(run)).map(|keys| {
            keys.filter_map(|key| extractor?.prefix(key)).collect::<HashSet<_>>().len()
        });
        let entries = prefixes.sum::<usize>() + if has_whole_keys { tree.key_count() } else { 0 };
        let bits = MOST_BITS.min(BITS_PER_KEY * tree.key_count() as f64 / entries as f64);
        let setup = Setup::counting(Side::RocksdbRibbon, bits * SETTING_PER_BIT);
        let db =
            engine::Rocks::open_adjusted(&folder.path().join("db"), setup, |options, table| {
                table.set_whole_key_filtering(has_whole_keys);
                extractor.inspect(|extractor| options.set_prefix_extractor(extractor.transform()));
            })?;
        // The oldest run goes first: each lands one level above the last.
        for run in runs.rev() {
            let tables = tree.tables(run).map(|keys| keys.map(|key| (key, value_of(key))));
            db.ingest(tables, tempfile::tempdir_in(&folder)?.path())?;
        }
        Ok(Self { db, extractor, meter: &case.meter, _folder: folder })
    }
}

impl Subject for Rocks<'_> {
    type Error = anyhow::Error;

    fn get(&self, key: &[u8]) -> Result<Option<impl AsRef<[u8]>>> {
        Ok(self.db.plain()?.get_pinned(key)?)
    }

    fn reads(&self) -> Result<u64> {
        Ok(self.meter.reads()?.calls)
    }
}

impl ScanSubject for Rocks<'_> {
    fn scan(&self, scan: &Scan) -> Result<usize> {
        let seeks = self.extractor.and_then(|extractor| extractor.seeks(scan));
        let mut options = ReadOptions::default();
        options.set_prefix_same_as_start(seeks.is_some());
        options.set_total_order_seek(seeks.is_none());
        if let Some(end) = &scan.end {
            options.set_iterate_upper_bound(end.clone());
        }
        let (mut iterator, mut rows) = (self.db.plain()?.raw_iterator_opt(options), 0);
        for start in seeks.unwrap_or_else(|| vec![scan.start.clone()]) {
            iterator.seek(start);
            while iterator.valid() && rows < MOST_ROWS {
                rows += 1;
                iterator.next();
            }
            iterator.status()?;
        }
        Ok(rows)
    }
}
