use std::collections::HashMap;

use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::*;
use crate::cache::mix;

fn with_capacity<S: Segment>(bytes: usize) -> Fifo<S> {
    let fifo = Fifo::new(bytes);
    fifo.set_capacity(bytes, &drop);
    fifo
}

fn get<S: Segment>(fifo: &Fifo<S>, key: u64) -> Option<Vec<u8>> {
    let read =
        |record: &S::Record| Some(record.as_ref().strip_prefix(&key.to_le_bytes())?.to_vec());
    fifo.shard(mix(key)).read().get(mix(key), true, read)
}

fn insert<S: Segment>(fifo: &Fifo<S>, key: u64, value: &[u8]) {
    fifo.shard(mix(key)).write().insert(mix(key), &[&key.to_le_bytes(), value]);
}

/// Returns whether it was a hit.
fn read_through(fifo: &Fifo<Packed>, key: u64) -> bool {
    get(fifo, key).ok_or_else(|| insert(fifo, key, &[7; 100])).is_ok()
}

fn gives_only_the_latest_value_and_keeps_to_its_capacity<S: Segment>() {
    let mut rng = StdRng::seed_from_u64(4);
    let (fifo, mut latest, mut hits) = (with_capacity::<S>(1 << 20), HashMap::new(), 0);
    for step in 0..60_000u32 {
        let key = rng.random_range(0..40u64) * rng.random_range(0..40);
        let len = if rng.random_bool(0.005) {
            rng.random_range(0..100_000)
        } else {
            rng.random_range(0..3) * 40
        };
        let value = vec![step as u8; len];
        match rng.random_range(0..1000) {
            0 => fifo.set_capacity([0, 100, 3000, 50_000, 1 << 20][rng.random_range(0..5)], &drop),
            1..50 => {
                fifo.shard(mix(key)).write().remove(mix(key));
                latest.remove(&key);
            }
            50..200 => {
                fifo.shard(mix(key)).write().replace(mix(key), &[&key.to_le_bytes(), &value]);
                latest.entry(key).and_modify(|old| *old = value);
            }
            200..500 => {
                insert(&fifo, key, &value);
                latest.insert(key, value);
            }
            _ => {
                if let Some(found) = get(&fifo, key) {
                    assert_eq!(Some(&found), latest.get(&key));
                    hits += 1;
                }
            }
        }
        assert!(fifo.memory_bytes() <= fifo.capacity());
    }
    assert!(hits > 2000, "{hits}");
}

#[test]
fn packed_records_are_current_and_bounded() {
    gives_only_the_latest_value_and_keeps_to_its_capacity::<Packed>();
}

#[test]
fn shared_records_are_current_and_bounded() {
    gives_only_the_latest_value_and_keeps_to_its_capacity::<Shared>();
}

#[test]
fn it_counts_what_it_allocates_and_frees_what_it_gives_up() {
    let fifo = with_capacity::<Packed>(2 << 20);
    let filled =
        allocation_counter::measure(|| (0..40_000).for_each(|key| _ = read_through(&fifo, key)));
    let counted = fifo.memory_bytes() as i64;
    assert!((counted - filled.bytes_current).abs() < counted / 200, "{counted}, {filled:?}");
    assert!(counted > (2 << 20) * 97 / 100);
    let shrunk = allocation_counter::measure(|| fifo.set_capacity(0, &drop));
    assert_eq!(shrunk.bytes_current, -filled.bytes_current);
}

#[test]
fn keys_that_are_read_once_leave_the_hot_ones_alone() {
    let fifo = with_capacity::<Packed>(1 << 20);
    let hot_hits = || (0..5000).filter(|&key| read_through(&fifo, key)).count();
    assert_eq!([hot_hits(), hot_hits()], [0, 5000]);
    (10_000..60_000).for_each(|key| _ = read_through(&fifo, key));
    assert!(hot_hits() > 4900);
}

#[test]
fn a_new_set_of_hot_keys_takes_over() {
    let fifo = with_capacity::<Packed>(1 << 20);
    for first in [0, 10_000] {
        let pass = || (first..first + 6000).filter(|&key| read_through(&fifo, key)).count();
        let hits = [(); 12].map(|()| pass());
        assert!(hits[11] > 5800, "{hits:?}");
    }
}

#[test]
fn a_full_cache_reuses_its_segments() {
    let (fifo, mut rng) = (with_capacity::<Packed>(1 << 20), StdRng::seed_from_u64(5));
    let mut churn =
        || (0..60_000).for_each(|_| _ = read_through(&fifo, rng.random_range(0..20_000)));
    churn();
    assert!(fifo.take_freed_bytes() > 100_000, "the tables have grown");
    churn();
    assert_eq!(fifo.take_freed_bytes(), 0);
}
