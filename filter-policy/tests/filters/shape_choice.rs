//! The shapes that are chosen from a sample of scans skip the scans that follow.

use std::ops::Bound::{Excluded, Included};

use fusekv_filter::internals::{EmptyScan, choose_shapes};
use fusekv_filter::{ScanAnswer, ScanRange, ScanShape};
use rand::RngExt;
use rand::rngs::SmallRng;

use crate::rng;
use crate::scans::filter_of;

type Draw<'a> = &'a dyn Fn(&mut SmallRng) -> ScanRange<'static>;

fn prefix(prefix: impl AsRef<[u8]>) -> ScanRange<'static> {
    ScanRange::prefix(prefix.as_ref()).into_owned()
}

fn between(start: &[u8], end: &[u8]) -> ScanRange<'static> {
    ScanRange::new(Included(start), Excluded(end)).into_owned()
}

/// Scans that find nothing among the sorted `keys`, each with the keys on either side.
fn empty_scans<'k>(
    keys: &'k [Vec<u8>],
    draw: Draw<'_>,
    seed: u64,
) -> Vec<(ScanRange<'static>, &'k [Vec<u8>])> {
    let mut rng = rng(seed);
    let scans = std::iter::repeat_with(|| draw(&mut rng)).filter_map(|range| {
        let after = keys.partition_point(|key| !range.overlaps(b"", key));
        let neighbours = keys.get(after.checked_sub(1)?..=after)?;
        (!range.overlaps(&neighbours[1], &neighbours[1])).then_some((range, neighbours))
    });
    scans.take(512).collect()
}

/// The shapes that are chosen, and the share of other such scans that their filters skip.
fn learn(mut keys: Vec<Vec<u8>>, draw: Draw<'_>) -> (Vec<String>, f64) {
    keys.sort();
    let read = |(range, keys): (_, &[Vec<u8>])| EmptyScan::read(range, &keys[0], &keys[1]);
    let sample: Vec<_> = empty_scans(&keys, draw, 1).into_iter().map(read).collect();
    let mut shapes: Vec<_> = choose_shapes(&sample, &[], &[]).iter().map(|it| it.shape).collect();
    shapes.sort();

    let filters: Vec<_> = shapes.iter().map(|&shape| filter_of(shape, &keys)).collect();
    let mut skipped = 0;
    let next = empty_scans(&keys, draw, 2).into_iter().map(|scan| {
        let rejecting = filters.iter().filter(|filter| filter.ask(&scan.0) == ScanAnswer::Empty);
        let rejecting: Vec<_> = rejecting.map(|filter| filter.shape()).collect();
        skipped += u32::from(!rejecting.is_empty());
        if rejecting.is_empty() { read(scan) } else { EmptyScan::skipped(scan.0, rejecting) }
    });
    let again = choose_shapes(&next.collect::<Vec<_>>(), &[], &shapes);
    assert!(shapes.iter().all(|&shape| again.iter().any(|it| it.shape == shape)), "{again:?}");
    (shapes.iter().map(ScanShape::to_string).collect(), f64::from(skipped) / 512.0)
}

#[test]
fn prefixes_of_one_length_and_up_to_a_delimiter() {
    let id = |id: u64| id.wrapping_mul(0x9E37_79B9_7F4A_7C15).to_be_bytes();
    let keys = (0..5000).map(|at| [id(at / 4), id(at)].concat()).collect();
    let (shapes, skipped) = learn(keys, &|rng| prefix(id(rng.random())));
    assert_eq!((&shapes[..], skipped), (&["bytes:8".to_owned()][..], 1.0));

    let keys = (0..5000).map(|at| format!("user/{}/{at}", at / 4 * 2).into()).collect();
    let (shapes, skipped) =
        learn(keys, &|rng| prefix(format!("user/{}/", rng.random_range(0..2500))));
    assert_eq!((&shapes[..], skipped), (&["delimiter:/:2".to_owned()][..], 1.0));
}

#[test]
fn three_prefix_lengths_at_once() {
    let term = |id: u32| (id * 0x0101_0101).to_be_bytes();
    let ids = |rng: &mut SmallRng| [200, 8, 8].map(|most| rng.random_range(0..most));
    let mut rng = rng(3);
    let keys = (0..20_000).map(|_| {
        let [s, p, o] = ids(&mut rng).map(|id| id & !1);
        [term(s), term(p), term(o), rng.random()].concat()
    });
    let (shapes, skipped) = learn(keys.collect(), &|rng| {
        let (mut ids, len) = (ids(rng).map(|id| id & !1), rng.random_range(1..=3));
        ids[len - 1] += 1;
        prefix(ids.map(term)[..len].concat())
    });
    assert_eq!(
        (shapes, skipped),
        (["bytes:4", "bytes:8", "bytes:12"].map(String::from).into(), 1.0)
    );
}

#[test]
fn time_windows_in_binary_and_in_digits() {
    let formats: [fn(u64, u64) -> Vec<u8>; 3] = [
        |id, time| [id.to_be_bytes(), time.to_be_bytes()].concat(),
        |id, time| [format!("sensor-{}/", id * id).as_bytes(), &time.to_be_bytes()].concat(),
        |id, time| format!("sensor-{}/{time:013}", id * id).into(),
    ];
    for key in formats {
        let event = |rng: &mut SmallRng| {
            (rng.random_range(0..50), 1_700_000_000_000 + rng.random_range(0..200 * 600_000))
        };
        let mut rng = rng(4);
        let keys = (0..10_000).map(|_| event(&mut rng)).map(|(id, time)| key(id, time)).collect();
        let (shapes, skipped) = learn(keys, &|rng| {
            let (id, time) = event(rng);
            between(&key(id, time), &key(id, time + 60_000))
        });
        assert!(shapes.len() == 1 && skipped > 0.95, "{shapes:?} skip {skipped}");
    }
}

#[test]
fn nothing_is_chosen_where_nothing_helps() {
    let scan =
        |at: u8| EmptyScan::read(between(&[7, at, 1], &[7, at, 2, 9]), &[7, at, 0], &[7, at, 2, 9]);
    let close = |at: u8| {
        EmptyScan::read(between(&[at, 1, 1, 1, 1, 2], &[at, 9]), &[at, 1, 1, 1, 1, 1], &[at, 9])
    };
    let scans: Vec<_> = (0..=255).map(close).chain([scan(0)]).collect();
    assert_eq!(choose_shapes(&scans, &[], &[]), []);
    assert_eq!(choose_shapes(&[], &[ScanShape::bytes(1)], &[ScanShape::bytes(2)]), []);
}
