use std::collections::BTreeSet;
use std::panic::{RefUnwindSafe, UnwindSafe};

use fusekv_compat::*;

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|it: char| !it.is_alphanumeric() && it != '_')
}

#[test]
fn the_readme_lists_exactly_the_knobs_that_are_ignored() {
    let is_knob =
        |word: &&str| ["set_", "add_", "join_", "lower_"].iter().any(|it| word.starts_with(it));
    let (_, section) =
        include_str!("../../README.md").split_once("## Knobs without effect").unwrap();
    let table = section.split("\n## ").next().unwrap().lines().filter(|line| line.starts_with('|'));
    let listed: BTreeSet<_> = table.flat_map(words).filter(is_knob).collect();
    let ignored: BTreeSet<_> =
        words(include_str!("../../src/options/ignored.rs")).filter(is_knob).collect();
    assert!(ignored.len() > 100);
    assert_eq!(listed.symmetric_difference(&ignored).collect::<Vec<_>>(), Vec::<&&str>::new());
}

/// Programs rely on these, which the `rocksdb` crate's types have by holding only pointers.
const _: () = {
    const fn shared<T: Send + Sync + UnwindSafe + RefUnwindSafe>() {}
    const fn sent<T: Send + Sync>() {}
    shared::<(
        DBWithThreadMode<SingleThreaded>,
        DBWithThreadMode<MultiThreaded>,
        OptimisticTransactionDB,
    )>();
    shared::<(Options, ReadOptions, WriteOptions, BlockBasedOptions, Cache, Env, WriteBufferManager)>(
    );
    shared::<(ColumnFamily, BoundColumnFamily<'_>, ColumnFamilyDescriptor, WriteBatch, Error)>();
    shared::<(DBIterator<'_>, DBRawIterator<'_>, SstFileWriter<'_>, DBPinnableSlice<'_>)>();
    sent::<(Snapshot<'_>, Transaction<'_, OptimisticTransactionDB>)>();
};
