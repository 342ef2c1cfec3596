use std::path::Path;
use std::sync::Arc;

use fusekv_filter::ScanShape;

use super::PATH;
use crate::fs::OutputFile;
use crate::fs::sim::SimFileSystem;
use crate::read_counts::Cause;
use crate::table::caches::TableCaches;
use crate::table::file::Table;
use crate::table::{TableOptions, TableProperties, TableReader, TableWriter};

const SHAPES: [ScanShape; 2] = [ScanShape::bytes(3), ScanShape::delimiter(b'/', 1)];

/// Each even user has one row, and the last a tombstone with a long key.
fn write(long_key_bytes: usize) -> (SimFileSystem, TableOptions, TableProperties) {
    let fs = SimFileSystem::new();
    let options = TableOptions::default().file_system(Arc::new(fs.clone())).bits_per_key(24.0);
    let mut writer = TableWriter::create(PATH, &options.clone().scan_shapes(SHAPES)).unwrap();
    (0..100).for_each(|user| writer.put(format!("{:04}/row", 2 * user), "value").unwrap());
    writer.delete("0900/".to_owned() + &"x".repeat(long_key_bytes)).unwrap();
    let properties = writer.finish().unwrap();
    (fs, options, properties)
}

#[test]
fn a_reader_answers_ranges_with_the_writers_shapes() {
    for long_key_bytes in [1, 9000] {
        let (_, options, written) = write(long_key_bytes);
        let table = TableReader::open(PATH, &options).unwrap();
        table.verify().unwrap();
        assert_eq!(*table.properties(), written);
        let listed = written.scan_filters.iter().map(|filter| (filter.shape, filter.cells));
        assert_eq!(listed.collect::<Vec<_>>(), [(SHAPES[0], 21), (SHAPES[1], 101)]);
        for user in 0..200 {
            assert_eq!(table.may_contain_prefix(format!("{user:04}/")), user % 2 == 0);
        }
        assert!(
            !table.may_contain_range("0200"..="0799") && table.may_contain_range("0200".."0901")
        );
    }
}

#[test]
fn a_reader_that_knows_no_scan_filters_finds_an_ordinary_block_of_properties() {
    let (_, options, written) = write(1);
    let table = Table::open(&TableCaches::standalone(options.fs), Path::new(PATH), 0).unwrap();
    assert_eq!(written.filter.end(), table.footer.properties.offset);
    let whole = table.read_block(table.footer.properties, Cause::Other).unwrap();
    assert_eq!(TableProperties::decode(&whole, written.file_bytes), Some(written));
}

#[test]
fn damage_to_a_scan_filter_costs_only_that_filter() {
    let (fs, options, written) = write(1);
    let intact = fs.read_file(PATH).unwrap();
    let filters_end = intact.len() - crate::table::format::FOOTER_BYTES - 5;
    let filters_start = filters_end - written.scan_filters[0].from_end as usize;
    for at in written.filter.end() as usize..filters_end {
        let (mut damaged, path) = (intact.clone(), format!("/damaged-{at}"));
        damaged[at] ^= 1 << (at % 8);
        OutputFile::create(&fs, Path::new(&path)).unwrap().write(&damaged).unwrap();
        let opened = TableReader::open(&path, &options);
        assert!(opened.as_ref().ok().is_none_or(|table| table.verify().is_err()));
        if at >= filters_start {
            let table = opened.unwrap();
            assert_eq!((table.scan_filters().len(), table.iter().count()), (1, 101));
            assert!((0..100).all(|user| table.may_contain_prefix(format!("{:04}/", 2 * user))));
        }
    }
}
