//! The source of choices, the column families, and the notes.

use std::fmt::Debug;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::api::{
    ColumnFamilyDescriptor, CompactionDecision, DBCompressionType, Error, MergeOperands, Options,
    SliceTransform,
};

/// Each is named after what its options have.
pub(super) const FAMILIES: [&str; 5] = ["default", "plain", "fixed", "custom", "filtered"];

pub(super) struct Run {
    rng: StdRng,
    notes: Vec<String>,
}

impl Run {
    pub(super) fn new(seed: u64) -> Self {
        Self { rng: StdRng::seed_from_u64(seed), notes: Vec::new() }
    }

    pub(super) fn below(&mut self, count: usize) -> usize {
        self.rng.random_range(0..count)
    }

    pub(super) fn one_in(&mut self, count: usize) -> bool {
        self.below(count) == 0
    }

    pub(super) fn family(&mut self) -> &'static str {
        FAMILIES[self.below(FAMILIES.len())]
    }

    /// Few and short, so that calls meet. The empty key and both extreme bytes occur.
    pub(super) fn key(&mut self) -> Vec<u8> {
        let len = [0, 1, 1, 2, 2, 2, 3, 3, 3, 3][self.below(10)];
        (0..len).map(|_| [0, b'a', b'b', 0xff][self.below(4)]).collect()
    }

    pub(super) fn range(&mut self) -> [Vec<u8>; 2] {
        let mut keys = [self.key(), self.key()];
        keys.sort();
        keys
    }

    pub(super) fn value(&mut self) -> Vec<u8> {
        let len = if self.one_in(40) { 200 } else { self.below(4) };
        (0..len).map(|_| self.rng.random_range(b'w'..=b'z')).collect()
    }

    pub(super) fn say(&mut self, line: String) {
        self.notes.push(line);
    }

    pub(super) fn note<T: Debug>(&mut self, call: impl AsRef<str>, result: Result<T, Error>) {
        self.say(format!("{}: {:?}", call.as_ref(), result.map_err(|error| error.kind())));
    }

    pub(super) fn into_notes(self) -> Vec<String> {
        self.notes
    }
}

pub(super) fn creating() -> Options {
    let mut options = Options::default();
    options.create_if_missing(true);
    options.create_missing_column_families(true);
    options.set_compression_type(DBCompressionType::None);
    options
}

pub(super) fn merges(family: &str) -> bool {
    family != "plain"
}

pub(super) fn options_of(family: &str) -> Options {
    let mut options = creating();
    match family {
        "fixed" => options.set_prefix_extractor(SliceTransform::create_fixed_prefix(2)),
        "custom" => options.set_prefix_extractor(SliceTransform::create(
            "first",
            |key| &key[..1],
            Some(|key| !key.is_empty()),
        )),
        "filtered" => {
            // Only then is it defined when the filter runs.
            options.set_disable_auto_compactions(true);
            options.set_compaction_filter("filter", |_, _: &[u8], value: &[u8]| match value {
                [b'w', ..] => CompactionDecision::Remove,
                [b'x', ..] => CompactionDecision::Change(b"changed"),
                _ => CompactionDecision::Keep,
            });
        }
        _ => {}
    }
    match family {
        "default" => options.set_merge_operator("join", join, |_, _, _: &MergeOperands| None),
        _ if merges(family) => options.set_merge_operator_associative("append", append),
        _ => {}
    }
    options
}

pub(super) fn descriptors() -> [ColumnFamilyDescriptor; FAMILIES.len()] {
    FAMILIES.map(|name| ColumnFamilyDescriptor::new(name, options_of(name)))
}

fn append(_: &[u8], value: Option<&[u8]>, operands: &MergeOperands) -> Option<Vec<u8>> {
    Some(value.into_iter().chain(operands).flatten().copied().collect())
}

/// It is not associative, and tells no value from an empty one.
fn join(_: &[u8], value: Option<&[u8]>, operands: &MergeOperands) -> Option<Vec<u8>> {
    Some([value.unwrap_or(b"none")].into_iter().chain(operands).collect::<Vec<_>>().join(&b'+'))
}
