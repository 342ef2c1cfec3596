use bytes::Bytes;
use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::{draw_key, write};
use crate::read_counts::Cause;
use crate::table::TableOptions;
use crate::table::block_builder::BlockBuilder;
use crate::table::format::BlockHandle;
use crate::table::index::{Index, add_index_entry, separator};

fn stored(entries: &[(Vec<u8>, BlockHandle)]) -> Bytes {
    let mut block = BlockBuilder::default();
    entries.iter().for_each(|(key, handle)| add_index_entry(&mut block, key, *handle));
    block.finish(Bytes::copy_from_slice)
}

#[test]
fn a_search_agrees_with_a_plain_binary_search() {
    let mut rng = StdRng::seed_from_u64(1);
    for round in 0..600 {
        let draw = |rng: &mut StdRng| {
            let parts = [vec![1; round % 11], draw_key(rng, &[0, 1], 2), vec![0; round % 7]];
            let mut key = [parts.concat(), draw_key(rng, &[0, 0, 1, 255], 9)].concat();
            key.truncate(if rng.random_ratio(1, 50) { round % 13 } else { usize::MAX });
            key
        };
        let mut keys: Vec<_> = (0..=round % 70).map(|_| draw(&mut rng)).collect();
        keys.sort();
        let mut handle = BlockHandle { offset: rng.random_range(0..1 << 40), len: 0 };
        let mut entries = Vec::new();
        for key in &keys {
            let len = rng.random_range(1..4u64 << (round % 30));
            handle = BlockHandle { offset: handle.end(), len };
            entries.push((key.clone(), handle));
        }
        let bytes = stored(&entries);
        let index = Index::parse(bytes.clone()).unwrap();
        let read = (0..index.len()).map(|at| (index.separator(at), index.handle(at)));
        assert_eq!(read.collect::<Vec<_>>(), entries);
        for key in (0..60).map(|_| draw(&mut rng)).chain(keys.clone()) {
            let position = keys.partition_point(|other| *other < key);
            let expected = entries.get(position).map(|(found, handle)| (*handle, *found == key));
            assert_eq!(index.locate(&key), expected);
            assert_eq!(Index::locate_in_stored(bytes.clone(), &key).unwrap(), expected);
        }
    }
}

#[test]
fn disorder_gaps_and_impossible_offsets_are_malformed() {
    let entry = |key: &str, offset, len| (key.into(), BlockHandle { offset, len });
    assert!(Index::parse(stored(&[entry("a", 0, 9), entry("b", 9, 9)])).is_ok());
    for second in [entry("A", 9, 9), entry("", 9, 9), entry("b", 8, 9), entry("b", 9, u64::MAX)] {
        assert!(Index::parse(stored(&[entry("a", 0, 9), second])).is_err());
    }
}

#[test]
fn no_separator_is_shorter() {
    let mut keys = vec![Vec::new()];
    for at in 0..1 + 5 + 25 {
        keys.extend([0, 1, 2, 254, 255].map(|byte| [&keys[at][..], &[byte]].concat()));
    }
    keys.sort();
    for (at, last) in keys.iter().enumerate() {
        assert_eq!(separator(last, last), *last);
        for next in &keys[at + 1..] {
            let found = separator(last, next);
            assert!(*last <= found && found < *next, "{last:?} {next:?}");
            let mut between = keys[at..].iter().take_while(|key| *key < next);
            assert!(between.all(|key| key.len() >= found.len()), "{last:?} {next:?}");
        }
    }
}

/// The loaded index's bytes for each block, with blocks of about eight entries.
fn bytes_per_block(mut keys: Vec<Vec<u8>>) -> f64 {
    keys.sort();
    let entries: Vec<_> = keys.into_iter().map(|key| (key, 1, vec![7; 100])).collect();
    let (table, _) = write(&entries, TableOptions::default().block_size(900));
    let top = &table.top_index;
    let partitions =
        (0..top.len()).map(|at| table.read_index(top.handle(at), Cause::Other).unwrap());
    let bytes = top.memory_bytes() + partitions.map(|it| it.memory_bytes()).sum::<usize>();
    bytes as f64 / table.properties.data_blocks as f64
}

#[test]
fn the_index_takes_a_few_bytes_for_each_block() {
    let mut rng = StdRng::seed_from_u64(2);
    let mut keys = |start: fn(usize) -> Vec<u8>| {
        (0..20_000).map(|at| [start(at), rng.random::<[u8; 16]>().into()].concat()).collect()
    };
    let random = bytes_per_block(keys(|_| Vec::new()));
    let one_long_prefix = bytes_per_block(keys(|_| vec![b'p'; 100]));
    let many_long_prefixes = bytes_per_block(keys(|at| vec![(at % 40) as u8; 100]));
    assert!(random < 7.0, "{random}");
    assert!(one_long_prefix < 8.0, "{one_long_prefix}");
    assert!(many_long_prefixes < 16.0, "{many_long_prefixes}");
}
