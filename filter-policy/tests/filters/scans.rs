//! Scan filters: no shape and no range hides a key, and suitable shapes reject empty ranges.

use std::ops::Bound::{Excluded, Included, Unbounded};
use std::ops::RangeBounds;

use fusekv_filter::{
    Filter, FilterError, FilterSize, HashedKey, ScanAnswer, ScanFilter, ScanFilterBuilder,
    ScanRange, ScanShape,
};
use rand::RngExt;
use rand::rngs::SmallRng;

use crate::rng;

pub(crate) fn filter_of(shape: ScanShape, keys: &[impl AsRef<[u8]>]) -> ScanFilter {
    let mut builder = ScanFilterBuilder::new(shape, FilterSize::Width(24)).unwrap();
    keys.iter().for_each(|key| builder.add(key.as_ref()));
    ScanFilter::open(builder.finish().unwrap().to_bytes()).unwrap()
}

const BYTES: [u8; 7] = [0, 0, 1, b'/', b'0', 0xfe, 0xff];

fn draw_bytes(rng: &mut SmallRng, most: usize) -> Vec<u8> {
    (0..rng.random_range(0..=most)).map(|_| BYTES[rng.random_range(0..BYTES.len())]).collect()
}

fn draw_shape(rng: &mut SmallRng, stem_bytes: usize) -> ScanShape {
    let delimiter = ScanShape::delimiter(BYTES[rng.random_range(0..7)], rng.random_range(0..3));
    let bits = [0, 8 * rng.random_range(0..5), rng.random_range(0..40)][rng.random_range(0..3)];
    delimiter.plus_bits(bits + 8 * stem_bytes as u16 * rng.random_range(0..2))
}

#[test]
fn no_shape_and_no_range_hides_a_key() {
    let (mut rng, mut rejected, mut occupied) = (rng(1), 0, 0);
    for round in 0..4000 {
        let stem = vec![BYTES[round % 7]; [0, 0, 0, 14, 15, 16, 30][round / 7 % 7]];
        let draw = |rng: &mut SmallRng| {
            let cut =
                if rng.random_ratio(1, 8) { rng.random_range(0..=stem.len()) } else { stem.len() };
            [&stem[..cut], &draw_bytes(rng, 4)].concat()
        };
        let keys: Vec<_> = (0..round % 9).map(|_| draw(&mut rng)).collect();
        let shape = draw_shape(&mut rng, stem.len());
        let filter = filter_of(shape, &keys);
        assert!(keys.iter().all(|key| filter.may_contain(HashedKey::new(key))));
        for _ in 0..100 {
            // Bounds that lie next to a key, or to each other, are the likeliest to go wrong.
            let near = keys.get(rng.random_range(0..12)).cloned().unwrap_or_else(|| draw(&mut rng));
            let [low, high] = [(); 2].map(|()| {
                let kept = near.len().saturating_sub(rng.random_range(0..3));
                [&near[..kept], &draw_bytes(&mut rng, 2)].concat()
            });
            let bounds = [&low[..], &high].map(|key| {
                [Included(key), Excluded(key), Included(key), Excluded(key), Unbounded]
                    [rng.random_range(0..5)]
            });
            let in_bounds =
                |key: &Vec<u8>| RangeBounds::<[u8]>::contains(&(bounds[0], bounds[1]), &key[..]);
            let cases = [
                (ScanRange::new(bounds[0], bounds[1]), keys.iter().find(|key| in_bounds(key))),
                (ScanRange::prefix(&low), keys.iter().find(|key| key.starts_with(&low))),
            ];
            for (range, held) in cases {
                let is_rejected = filter.ask(&range) == ScanAnswer::Empty;
                if let Some(key) = held {
                    assert!(!is_rejected, "{shape} hides {key:?} from {range:?}");
                    assert!(key.starts_with(range.common_prefix()) && range.overlaps(key, key));
                }
                rejected += u32::from(is_rejected);
                occupied += u32::from(held.is_some());
            }
        }
    }
    assert!(rejected.min(occupied) > 100_000, "{rejected} {occupied}");
}

fn ask(filter: &ScanFilter, start: impl AsRef<[u8]>, end: impl AsRef<[u8]>) -> ScanAnswer {
    filter.ask(&ScanRange::new(Included(start.as_ref()), Excluded(end.as_ref())))
}

#[test]
fn a_range_that_ends_where_an_occupied_cell_starts_is_empty() {
    let filter = filter_of(ScanShape::bits(56), &[0x100u64, 0x500].map(u64::to_be_bytes));
    let ask = |start: u64, end: u64| ask(&filter, start.to_be_bytes(), end.to_be_bytes());
    assert_eq!([ask(0x200, 0x500), ask(0x200, 0x501)], [ScanAnswer::Empty, ScanAnswer::Maybe]);
}

#[test]
fn decimal_times_after_names_of_any_length_are_answered_across_a_carry() {
    let keys = ["ab/0190", "ab/0909", "ab/1100", "abcde/1999", "abcde/0000"];
    let filter = filter_of(ScanShape::delimiter(b'/', 1).plus_bits(24), &keys);
    assert_eq!(ask(&filter, "ab/0950", "ab/1050"), ScanAnswer::Empty);
    assert_eq!(ask(&filter, "ab/1050", "ab/1150"), ScanAnswer::Maybe);
    assert_eq!(ask(&filter, "abcde/1050", "abcde/1150"), ScanAnswer::Empty);
    assert_eq!(ask(&filter, "ab/0200", "ab/0900"), ScanAnswer::Abstain);
    assert_eq!(ask(&filter, "aa/", "ab/"), ScanAnswer::Abstain);
}

#[test]
fn a_narrowed_filter_keeps_its_keys_and_passes_more() {
    let key = |id: u32| format!("{id:06}/row");
    let keys: Vec<_> = (0..20_000).map(|id| key(2 * id)).collect();
    let narrow = filter_of(ScanShape::bytes(7), &keys).to_narrowed(15_000).unwrap();
    assert!(narrow.memory_bytes() <= 15_000 && narrow.cells() == 20_000);
    let passes = |id| narrow.ask(&ScanRange::prefix(&key(id).as_bytes()[..7])) == ScanAnswer::Maybe;
    assert!((0..20_000).all(|id| passes(2 * id)));
    assert!((200..500).contains(&(0..20_000).filter(|id| passes(2 * id + 1)).count()));
}

#[test]
fn shapes_read_back_from_their_text() {
    for delimiter in 0..=u8::MAX {
        for (count, bits) in [(0, 0), (0, 13), (0, 65_528), (1, 0), (255, 16), (3, 65_535)] {
            let shape = ScanShape::delimiter(delimiter, count).plus_bits(bits);
            assert_eq!(shape.to_string().parse(), Ok(shape));
        }
    }
    for text in [
        "",
        "8",
        "bytes:",
        "bytes:8192",
        "bits:-1",
        "delimiter:/",
        "delimiter:/:0",
        "delimiter:é:1",
    ] {
        assert_eq!(text.parse::<ScanShape>(), Err(FilterError::InvalidShape(text.to_owned())));
    }
}

#[test]
fn damaged_bytes_are_refused_or_answer_without_a_panic() {
    let bytes = filter_of(ScanShape::bits(21), &["abc", "abd", "b"]).to_bytes();
    assert!((0..bytes.len()).all(|len| ScanFilter::open(bytes[..len].to_vec()).is_err()));
    let opened = (0..8 * bytes.len()).filter_map(|bit| {
        let mut damaged = bytes.clone();
        damaged[bit / 8] ^= 1 << (bit % 8);
        ScanFilter::open(damaged).ok().map(|filter| ask(&filter, "ab", "b\u{7f}"))
    });
    assert!(opened.count() > 0);
    let newer = [&[2], &bytes[1..]].concat();
    assert_eq!(ScanFilter::open(newer).unwrap_err(), FilterError::UnsupportedVersion(2));
}
