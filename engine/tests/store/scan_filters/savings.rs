//! The reads that learned shapes save, with ten bits per key for all filters together.

use fusekv::FilterBudget;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::*;

#[test]
fn absent_prefixes_read_nothing_and_present_ones_one_run() {
    let fs = SimFileSystem::new();
    let db = users(paused(&fs));
    assert!(reads_per_absent_user(&fs, &db) > 2.9);
    warm_up(&db, 600, |step| scan_absent_user(&db, step));
    assert_eq!(shapes(&db), [BY_USER]);
    assert!(bits_per_key(&db) <= 10.0);

    let counts = || {
        [
            sum_levels(&db, |level| level.scan_probes),
            sum_levels(&db, |level| level.scan_negatives),
            sum_levels(&db, |level| level.scan_false_positives),
        ]
    };
    let before = counts();
    let reads = (reads_per_absent_user(&fs, &db) * 1000.0).round() as u64;
    let [probes, negatives, passed] = [0, 1, 2].map(|at| counts()[at] - before[at]);
    assert!(reads <= 20 && probes > 2900, "{reads} reads after {probes} probes");
    assert_eq!((negatives + passed, passed), (probes, reads));

    let snapshot = db.snapshot();
    let present = reads_each(&fs, 0..USERS / 2, |step| {
        let range = user(2 * step) + "0"..=user(2 * step) + "9";
        assert_eq!(db.at(&snapshot).range(range).count(), ROWS as usize);
    });
    assert!(present <= 1.2, "{present}");
}

/// Loads `keys` as three runs. Returns the reads that `scan` wastes without and with scan filters.
fn wasted_reads(keys: &[Vec<u8>], scan: impl Fn(&Db, &mut StdRng)) -> (u64, u64) {
    let db = open(paused(&SimFileSystem::new()));
    for run in [&keys[200..], &keys[40..200], &keys[..40]] {
        run.iter().for_each(|key| db.put(key, "").unwrap());
        db.flush().unwrap();
    }
    let mut rng = StdRng::seed_from_u64(7);
    let wasted = |rng: &mut StdRng| {
        let before = sum_levels(&db, |level| level.empty_scan_reads);
        (0..1000).for_each(|_| scan(&db, rng));
        sum_levels(&db, |level| level.empty_scan_reads) - before
    };
    let without = wasted(&mut rng);
    warm_up(&db, 2000, |_| scan(&db, &mut rng));
    assert!(bits_per_key(&db) <= 10.0);
    (without, wasted(&mut rng))
}

#[test]
fn time_windows_inside_an_entity() {
    const WINDOW: u64 = 60_000;
    let key = |id: u32, time: u64| [&id.to_be_bytes()[..], &time.to_be_bytes()].concat();
    let event = |rng: &mut StdRng| (rng.random_range(0..40), rng.random_range(0..2500 * WINDOW));
    let mut rng = StdRng::seed_from_u64(1);
    let keys: Vec<_> = (0..10_000).map(|_| event(&mut rng)).map(|(id, at)| key(id, at)).collect();
    let (without, with) = wasted_reads(&keys, |db, rng| {
        let (id, at) = event(rng);
        db.range(key(id, at)..key(id, at + WINDOW)).count();
    });
    assert!(with * 20 <= without, "{with} of {without}");
}

#[test]
fn three_prefix_lengths_in_one_keyspace() {
    let terms = |ids: &[u32]| {
        Vec::from_iter(ids.iter().flat_map(|id| id.wrapping_mul(0x9E37_79B9).to_be_bytes()))
    };
    let ids = |rng: &mut StdRng| [400, 3, 3].map(|most| 2 * rng.random_range(0..most));
    let mut rng = StdRng::seed_from_u64(2);
    let keys: Vec<_> = (0..10_000).map(|at| terms(&[&ids(&mut rng)[..], &[at]].concat())).collect();
    let (without, with) = wasted_reads(&keys, |db, rng| {
        let (mut ids, len) = (ids(rng), rng.random_range(1..=3));
        ids[len - 1] += 2 * rng.random_range(0..1000) + 1;
        assert_eq!(db.prefix(terms(&ids[..len])).count(), 0);
    });
    assert!(with * 20 <= without, "{with} of {without}");
}

#[test]
fn the_budget_is_split_as_gets_and_scans_need_it() {
    let point_bytes = |gets_per_scan: u32| {
        let db = users(paused(&SimFileSystem::new()).filter_budget(FilterBudget::Bytes(2500)));
        warm_up(&db, 1000, |step| {
            scan_absent_user(&db, step);
            (0..gets_per_scan).for_each(|at| assert_eq!(get(&db, user(step * 7 + at)), None));
        });
        db.settle().unwrap();
        assert!((2200..=2500).contains(&db.stats().filter_memory_bytes));
        db.stats().filter_memory_bytes as u64 - scan_filter_bytes(&db)
    };
    let [none, few, many] = [0, 1, 16].map(point_bytes);
    assert!(none < few && few < many, "{none}, {few} and {many} bytes for point filters");
}

#[test]
fn without_bounded_scans_nothing_is_spent() {
    let fs = SimFileSystem::new();
    let db = users(paused(&fs));
    warm_up(&db, 1000, |step| {
        db.range(user(2 * step + 1)..).next();
        db.range(..user(2 * step + 1)).next_back();
        get(&db, user(step));
    });
    assert_eq!((shapes(&db), db.stats().scans), (vec![], 2000));
    assert_eq!(sum_levels(&db, |level| level.scan_probes + level.empty_scan_reads), 0);
}
