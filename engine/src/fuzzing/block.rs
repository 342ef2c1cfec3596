//! A data or index block. The first byte is its compression code.

use std::cmp::Reverse;
use std::path::Path;

use bytes::Bytes;

use super::sample_keys;
use crate::entry::{Sequence, Trailer};
use crate::table::block::{Block, BlockCursor, Found, Malformed};
use crate::table::block_builder::BlockBuilder;
use crate::table::compression::{Compression, Compressor};
use crate::table::format::{BlockHandle, block_trailer, unseal_block};
use crate::table::index::{Index, add_index_entry};

const MAX_ENTRIES: usize = 200;

type Entry = (Vec<u8>, Trailer, Vec<u8>);

/// Reads the block in every way. Entries that are in order must also survive a rebuild.
pub fn run(input: &[u8]) {
    let Some((&code, payload)) = input.split_first() else { return };
    let Some(compression) = Compression::from_code(code) else { return };
    let stored = [payload, &block_trailer(&[payload], compression, 0, 0)].concat();
    let Ok(bytes) = unseal_block(stored.into(), Path::new("block"), 0, 0) else { return };

    if let Ok(index) = Index::parse(bytes.clone()) {
        for position in 0..index.len().min(MAX_ENTRIES) {
            let (first, is_exact) = index.search(&index.separator(position));
            assert!(is_exact && index.handle(first).offset <= index.handle(position).offset);
        }
    }
    let Ok(block) = Block::parse(bytes) else { return };
    let mut entries = Vec::new();
    let _ = walk(&block, BlockCursor::advance, BlockCursor::advance, &mut entries);
    let _ = walk(&block, BlockCursor::last, BlockCursor::retreat, &mut Vec::new());
    let keys = entries.iter().map(|(key, ..)| &key[..]).step_by(5);
    for key in keys.chain([&[][..], &[0xff; 9]]) {
        if let Ok(Found::Entry(_, value)) = block.find(key, Sequence::MAX) {
            block.value(value);
        }
        let mut cursor = BlockCursor::default();
        cursor.reset(block.clone());
        let _ = cursor.seek(key).and_then(|_| cursor.retreat());
    }

    entries.sort_by(|a, b| (&a.0, Reverse(a.1.sequence())).cmp(&(&b.0, Reverse(b.1.sequence()))));
    entries.dedup_by(|a, b| a.0 == b.0 && a.1.sequence() == b.1.sequence());
    if !entries.is_empty() {
        check_rebuilt(&entries);
    }
}

fn walk(
    block: &Block,
    start: fn(&mut BlockCursor) -> Result<bool, Malformed>,
    step: fn(&mut BlockCursor) -> Result<bool, Malformed>,
    entries: &mut Vec<Entry>,
) -> Result<(), Malformed> {
    let mut cursor = BlockCursor::default();
    cursor.reset(block.clone());
    let mut is_on_entry = start(&mut cursor)?;
    while is_on_entry && entries.len() < MAX_ENTRIES {
        entries.push((cursor.key().to_vec(), cursor.trailer(), cursor.value().to_vec()));
        is_on_entry = step(&mut cursor)?;
    }
    Ok(())
}

fn check_rebuilt(entries: &[Entry]) {
    let mut builder = BlockBuilder::default();
    entries.iter().for_each(|(key, trailer, value)| builder.add(key, *trailer, value));
    let block = Block::parse(builder.finish(Bytes::copy_from_slice)).unwrap();
    let mut backwards = Vec::new();
    walk(&block, BlockCursor::last, BlockCursor::retreat, &mut backwards).unwrap();
    assert!(backwards.iter().rev().eq(entries));
    for (key, trailer, value) in entries {
        let found = block.find(key, trailer.sequence()).unwrap();
        assert!(
            matches!(found, Found::Entry(it, at) if it == *trailer && block.value(at.clone()) == value)
        );
    }
}

/// A data block and an index block, each plain and compressed.
pub fn seeds() -> Vec<Vec<u8>> {
    let (mut data, mut index) = (BlockBuilder::default(), BlockBuilder::default());
    for (number, key) in (0..).zip(sample_keys(20)) {
        data.add(&key, Trailer::put(number + 50), b"a value, a value");
        data.add(&key, Trailer::delete(number), b"");
        add_index_entry(&mut index, &key, BlockHandle { offset: number * 100, len: 100 });
    }
    let mut seeds = Vec::new();
    for block in [data.finish(<[u8]>::to_vec), index.finish(<[u8]>::to_vec)] {
        for kind in [Compression::None, Compression::Lz4] {
            let mut compressor = Compressor::new(kind, 0);
            let (payload, kind) =
                compressor.compress(&[&block]).unwrap_or((&block, Compression::None));
            seeds.push([&[kind.code()], payload].concat());
        }
    }
    seeds
}
