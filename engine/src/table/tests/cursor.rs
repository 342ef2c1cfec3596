use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::{Entry, draw_key, get, write};
use crate::counters::Counters;
use crate::table::TableOptions;
use crate::table::caches::TableCaches;
use crate::table::cursor::{ScanContext, TableCursor};
use crate::table::file::CacheUse;

#[test]
fn any_moves_agree_with_a_list() {
    let mut rng = StdRng::seed_from_u64(1);
    for block_size in [1, 60, 700, 1 << 20] {
        let draw = |rng: &mut StdRng| draw_key(rng, &[0, 1, 255], 6);
        let mut entries: Vec<Entry> = (1..900)
            .rev()
            .map(|at| (draw(&mut rng), at, vec![at as u8; at as usize % 70]))
            .collect();
        entries.sort_by_key(|entry| entry.0.clone());
        let (table, _) = write(&entries, TableOptions::default().block_size(block_size));
        let mut cursor = TableCursor::new(table, ScanContext::UNCOUNTED);
        let mut position: Option<usize> = None;
        for _ in 0..20_000 {
            let key = draw(&mut rng);
            let first = entries.partition_point(|entry| entry.0 < key);
            let (moved, expected) = match (position, rng.random_range(0..40)) {
                (Some(at), 2..14) => (cursor.advance(), Some(at + 1)),
                (Some(at), 14..) => (cursor.retreat(), at.checked_sub(1)),
                (_, choice) if choice % 2 == 0 => (cursor.seek(&key), Some(first)),
                _ => (cursor.seek_before(Some(&key)), first.checked_sub(1)),
            };
            position = expected.filter(|&at| at < entries.len());
            let found = (moved.unwrap())
                .then(|| (cursor.key().into(), cursor.trailer().sequence(), cursor.value().into()));
            assert_eq!(found.as_ref(), position.map(|at| &entries[at]));
        }
    }
}

#[test]
fn seeks_read_each_block_once_while_they_stay_in_it() {
    let entries: Vec<Entry> = (0..3000u32).map(|at| (at.to_be_bytes().into(), 1, vec![])).collect();
    let (table, _) = write(&entries, TableOptions::default());
    let caches = TableCaches::standalone(TableOptions::default().fs);
    let counters = Counters::new(caches.counters.clone());
    let context =
        ScanContext { cache_use: CacheUse::Bypass, counters: Some((counters.clone(), 0)) };
    let mut cursor = TableCursor::new(table.clone(), context);
    assert!(entries.iter().all(|entry| cursor.seek(&entry.0).unwrap()));
    let level = &counters.local().levels[0];
    assert_eq!(level.blocks_read.get(), table.properties.data_blocks);
    assert_eq!(level.index_blocks_read.get() + level.index_cache_hits.get(), 1);
}

#[test]
fn an_old_version_is_found_in_few_reads() {
    let version = |key: &str, at: u64| (key.into(), at, at.to_be_bytes().into());
    for after in [vec![], vec![version("z", 1)]] {
        let versions = (2..3000).rev().map(|at| version("key", at));
        let entries: Vec<_> = [version("a", 1)].into_iter().chain(versions).chain(after).collect();
        let (table, _) = write(&entries, TableOptions::default().block_size(30));
        assert!(table.top_index.len() > 2);
        for read_at in 1..3000 {
            let (found, cost) = get(&table, b"key", read_at);
            assert_eq!(found, (read_at > 1).then(|| read_at.to_be_bytes().into()));
            assert!(cost.blocks_read.get() <= 15);
        }
    }
}
