use rand::{Rng, SeedableRng, rngs::StdRng};

use super::{PATH, get, write};
use crate::table::compression::Compression;
use crate::table::{TableOptions, TableWriter};

fn noise(len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    StdRng::seed_from_u64(1).fill_bytes(&mut bytes);
    bytes
}

#[test]
fn a_small_value_is_read_without_its_large_neighbours() {
    for compression in [Compression::None, Compression::Lz4] {
        let lens = [10, 1 << 20, 10, 10, 4096, 300_000, 10, 5000];
        let entries: Vec<_> =
            (0..).zip(lens).map(|(key, len)| (vec![key], 1, noise(len))).collect();
        let (table, _) = write(&entries, TableOptions::default().compression(compression));
        for (key, _, value) in entries {
            let (found, cost) = get(&table, &key, 1);
            assert!(cost.bytes_read.get() < value.len() as u64 + 50, "{key:?}");
            assert_eq!(found, Some(value));
        }
    }
}

#[test]
fn a_large_value_is_compressed_if_a_part_of_it_shrinks() {
    let value = [noise(1 << 20), vec![0; 1 << 20]].concat();
    let (table, _) = write(&[(vec![], 1, value.clone())], TableOptions::default());
    assert!(table.properties.data_bytes < 1_100_000);
    assert_eq!(get(&table, &[], 1).0, Some(value));
}

#[test]
fn a_large_value_that_is_stored_as_it_is_is_never_copied() {
    let (folder, value) = (tempfile::tempdir().unwrap(), noise(8 << 20));
    for (name, compression) in [("plain", Compression::None), (&PATH[1..], Compression::Lz4)] {
        let options = TableOptions::default().compression(compression);
        let mut writer = TableWriter::create(folder.path().join(name), &options).unwrap();
        let allocated = allocation_counter::measure(|| writer.put("key", &value).unwrap());
        assert!(allocated.bytes_total < 1 << 20, "{allocated:?}");
    }
}
