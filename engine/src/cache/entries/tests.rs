use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::*;
use crate::cache::BlockId;

fn cache(entry_bytes: usize, block_bytes: usize) -> Arc<EntryCache> {
    let bytes = entry_bytes + block_bytes;
    let cache = EntryCache::new(bytes, bytes, BlockCache::new(bytes, bytes));
    cache.set_capacity(entry_bytes, &drop);
    cache.blocks.set_capacity(block_bytes, &drop);
    cache
}

fn key(name: &str) -> HashedKey<'_> {
    HashedKey::new(name.as_bytes())
}

fn fill(view: &CacheView, key: HashedKey<'_>, value: &[u8]) {
    view.fill(key, Fill { value, block: None, reads: 1 });
}

fn values<const N: usize>(view: &CacheView, names: [&str; N]) -> [String; N] {
    names.map(|name| view.get(key(name), true).unwrap_or_default().escape_ascii().to_string())
}

#[test]
fn keyspaces_do_not_see_each_others_entries() {
    let cache = cache(1 << 20, 0);
    let [first, second] = [cache.add_keyspace(), cache.add_keyspace()];
    fill(&first, key("a"), b"1");
    assert_eq!([&first, &second].map(|view| values(view, ["a"])), [["1"], [""]]);
}

#[test]
fn an_update_replaces_or_invalidates_what_it_names() {
    let old = cache(1 << 20, 0).add_keyspace();
    let names = ["kept", "replaced", "invalid", "range", "range too", "grown", "uncached"];
    names[..6].iter().for_each(|name| fill(&old, key(name), b"1"));
    let mut update = old.update();
    ["replaced", "range too", "uncached"].iter().for_each(|name| update.replace(key(name), b"22"));
    update.replace(key("grown"), &[0; MAX_VALUE_BYTES + 1]);
    update.invalidate(key("invalid"));
    update.invalidate_ranges(vec![KeyRange::with_prefix(b"ra")]);
    let new = update.finish();
    assert_eq!(values(&new, names), ["1", "22", "", "", "", "", ""]);
    assert_eq!(values(&old, names), ["1", "", "", "1", "", "", ""]);
    fill(&new, key("range"), b"3");
    assert_eq!([&old, &new].map(|view| values(view, ["range"])), [[""], ["3"]]);
}

#[test]
fn a_fill_that_raced_with_an_update_is_dropped() {
    let old = cache(1 << 20, 0).add_keyspace();
    let update = old.update();
    assert!(update.is_empty());
    fill(&old, key("during"), b"1");
    let new = update.finish();
    fill(&old, key("after"), b"1");
    assert_eq!(values(&new, ["during", "after"]), ["", ""]);
}

#[test]
fn an_entry_takes_no_more_than_its_stated_overhead() {
    let cache = cache(8 << 20, 0);
    let view = cache.add_keyspace();
    let keys = || (0..90_000u128).map(u128::to_be_bytes);
    keys().for_each(|key| fill(&view, HashedKey::new(&key), &[0; 100]));
    let held = keys().filter(|key| view.get(HashedKey::new(key), false).is_some()).count();
    assert!(held * (116 + OVERHEAD_BYTES + 4) >= cache.capacity(), "{held}");
}

/// The reads that a last MiB of entries saves, under skewed gets of keys that lie `stride` apart.
fn worth_of_entries(stride: u64) -> f64 {
    const KEYS: u64 = 200_000;
    let (cache, mut rng) = (cache(2 << 20, 1 << 16), StdRng::seed_from_u64(5));
    let (view, mut curve) = (cache.add_keyspace(), Curve::default());
    for count in 1..=150_000 {
        let number = (KEYS as f64).powf(rng.random()) as u64 * stride % KEYS;
        let (bytes, id) = (number.to_be_bytes(), BlockId { table: 1, offset: number / 40 });
        if view.get(HashedKey::new(&bytes), true).is_none() {
            let reads = cache.blocks.get(id).map_or(1, |_| 0);
            if reads > 0 {
                cache.blocks.insert(id, &[0; 4000]);
            }
            let block = cache.blocks.sampled(id, 4000);
            let fill = Fill { value: &[0; 100], block, reads };
            view.fill(HashedKey::new(&bytes), fill);
        }
        if count % 10_000 == 0 {
            [curve, _] = cache.observe(10_000);
        }
    }
    curve.reads(1 << 20) - curve.reads(2 << 20)
}

#[test]
fn entries_are_worth_memory_unless_hot_keys_are_neighbours() {
    assert!(worth_of_entries(7919) > 0.03);
    assert_eq!(worth_of_entries(1), 0.0);
}
