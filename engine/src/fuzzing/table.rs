//! A whole table: footer, properties, index, filter and data.
//!
//! The input is the file with a mark for each block's checksum. If 24 bytes follow the last mark,
//! they are the footer's fields. Otherwise the footer points at the last block.

use std::path::Path;
use std::sync::Arc;

use fusekv_filter::ScanShape;

use super::store::{self, Disk};
use super::{MARK, pieces, sample_keys};
use crate::coding::{FIRST_FORMAT, checksum};
use crate::entry::{Kind, Trailer};
use crate::error::Result;
use crate::fs::sim::SimFileSystem;
use crate::fs::{FileSystem, OutputFile, StoreFile};
use crate::prefix::FixedPrefix;
use crate::table::builder::TableBuilder;
use crate::table::caches::TableCaches;
use crate::table::compression::Compression;
use crate::table::cursor::{ScanContext, TableCursor};
use crate::table::file::Table;
use crate::table::format::{BlockHandle, FOOTER_BYTES, Footer, block_checksum};
use crate::table::{TableOptions, TableReader};

const FOOTER_FIELD_BYTES: usize = 24;
const MAX_ENTRIES: usize = 300;

/// Reads the table in every way, and salvages it. If it verifies, the ways must agree.
pub fn run(input: &[u8]) {
    let disk = Disk::new();
    let path = disk.write(StoreFile::Table(1), &seal(input));
    disk.salvage();
    let options = TableOptions::default().file_system(disk.folder.fs.clone());
    let Ok(reader) = TableReader::open(&path, &options) else { return };
    let is_sound = reader.verify().is_ok();

    let forwards: Vec<_> = reader.iter().take(MAX_ENTRIES).map_while(Result::ok).collect();
    let backwards = keys_backwards(&disk, &path);
    if is_sound && forwards.len() < MAX_ENTRIES {
        assert_eq!(forwards.len() as u64, reader.properties().entries);
        assert!(forwards.iter().map(|entry| &entry.key).eq(backwards.unwrap().iter().rev()));
    }
    for versions in forwards.chunk_by(|a, b| a.key == b.key) {
        let found = reader.get(&versions[0].key);
        let may_be_there = reader.may_contain_range(&versions[0].key..=&versions[0].key);
        if is_sound {
            assert!(may_be_there);
            assert_eq!(found.ok(), (!versions[0].is_operand).then(|| versions[0].value.clone()));
        }
    }
}

fn keys_backwards(disk: &Disk, path: &Path) -> Result<Vec<Vec<u8>>> {
    let table = Table::open(&TableCaches::standalone(disk.folder.fs.clone()), path, 0)?;
    let mut cursor = TableCursor::new(Arc::new(table), ScanContext::UNCOUNTED);
    let (mut keys, mut is_on_entry) = (Vec::new(), cursor.seek_before(None)?);
    while is_on_entry && keys.len() < MAX_ENTRIES {
        keys.push(cursor.key().to_vec());
        is_on_entry = cursor.retreat()?;
    }
    Ok(keys)
}

/// That of the first file on a simulated disk, and so of every seed.
fn salt() -> u32 {
    SimFileSystem::new().new_salt()
}

fn seal(input: &[u8]) -> Vec<u8> {
    let mut blocks: Vec<_> = pieces(input).collect();
    let fields = blocks.pop().unwrap();
    let mut file = Vec::new();
    let mut footer = Footer { properties: BlockHandle::default(), salt: salt() };
    for block in blocks {
        let offset = file.len() as u64;
        let sum = block_checksum(block, footer.salt, offset);
        file.extend(block.iter().chain(&sum.to_le_bytes()));
        footer.properties = BlockHandle { offset, len: file.len() as u64 - offset };
    }
    let footer_at = file.len();
    footer.encode(FIRST_FORMAT, &mut file);
    if fields.len() == FOOTER_FIELD_BYTES {
        let sealed = [fields, &checksum(fields, 0).to_le_bytes()].concat();
        file[footer_at..][..sealed.len()].copy_from_slice(&sealed);
    }
    file
}

/// Undoes [`seal`], but for the footer.
fn unseal(file: &[u8]) -> Vec<u8> {
    let mut input = file[..file.len() - FOOTER_BYTES].to_vec();
    let mut start = 0;
    for end in 1..=input.len() - MARK.len() {
        if end > start
            && block_checksum(&file[start..end], salt(), start as u64).to_le_bytes()
                == file[end..][..4]
        {
            input[end..][..MARK.len()].copy_from_slice(MARK);
            start = end + MARK.len();
        }
    }
    input
}

/// Small tables of several shapes, with and without their own footers.
pub fn seeds() -> Vec<Vec<u8>> {
    let plain = TableOptions::default().compression(Compression::None).block_size(40);
    let bloom = plain.clone().filter_policy(fusekv_filter::policy_by_name("bloom").unwrap());
    let prefixed = TableOptions::default().prefix_extractor(Arc::new(FixedPrefix::new(6)));
    let shaped = plain.clone().scan_shapes([ScanShape::bytes(6), ScanShape::delimiter(b'y', 1)]);
    let mut seeds = Vec::new();
    for (count, options) in
        [(0, &plain), (1, &plain), (8, &plain), (4, &bloom), (20, &prefixed), (6, &shaped)]
    {
        let (disk, path) = (Disk::new(), Path::new("/table"));
        let options = options.clone().file_system(disk.folder.fs.clone());
        let options = TableOptions { keyspace: Some((1, store::KEYSPACE.into())), ..options };
        let file = OutputFile::create(&disk.fs, path).unwrap();
        let mut builder = TableBuilder::new(file, &options);
        for (sequence, key) in (1..).zip(sample_keys(count)) {
            if count == 8 {
                builder.add(&key, Trailer::new(sequence + 70, Kind::Operand), b"\0\x05+").unwrap();
                builder
                    .add(&key, Trailer::new(sequence + 60, Kind::ExpiringPut), b"\x7fv")
                    .unwrap();
            }
            builder.add(&key, Trailer::put(sequence + 50), b"value value").unwrap();
            builder.add(&key, Trailer::delete(sequence), b"").unwrap();
        }
        builder.finish().unwrap();
        let file = disk.fs.read_file(path).unwrap();
        let input = unseal(&file);
        let with_footer = [&input[..], &file[input.len()..][..FOOTER_FIELD_BYTES]].concat();
        assert_eq!(seal(&with_footer), file);
        seeds.extend([with_footer, input]);
    }
    seeds
}
