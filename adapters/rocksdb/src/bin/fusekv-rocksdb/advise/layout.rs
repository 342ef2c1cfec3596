//! The recorded options of a column family that decide what its filters hold.

use std::cmp::Ordering;

use crate::options_file::OptionsFile;

const BYTEWISE: &str = "leveldb.BytewiseComparator";
const REVERSED: &str = "rocksdb.ReverseBytewiseComparator";

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Extractor {
    None,
    Fixed(usize),
    Capped(usize),
    /// The application's own code.
    Unknown,
}

impl Extractor {
    fn named(name: &str) -> Self {
        let length = |class: &str| name.strip_prefix(class)?.parse().ok();
        match (length("rocksdb.FixedPrefix."), length("rocksdb.CappedPrefix.")) {
            (Some(length), _) => Self::Fixed(length),
            (_, Some(length)) => Self::Capped(length),
            _ if name == "rocksdb.Noop" => Self::Capped(usize::MAX),
            _ => Self::Unknown,
        }
    }

    pub(super) fn prefix(self, key: &[u8]) -> Option<&[u8]> {
        match self {
            Self::Fixed(length) => key.get(..length),
            Self::Capped(length) => key.get(..length).or(Some(key)),
            Self::None | Self::Unknown => None,
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Partitions {
    pub(super) bytes: usize,
    /// A filter partition also ends wherever an index partition does.
    pub(super) follow_index: bool,
}

/// RocksDB records an object that has options, such as Ribbon, as `{id=ID;OPTION=VALUE}`.
fn id_of(object: &str) -> &str {
    let mut fields = object.trim_matches(['{', '}']).split(';');
    fields.find_map(|field| field.strip_prefix("id=")).unwrap_or(object)
}

pub(super) struct Layout {
    /// `None` if the family records no policy, so that any filters in its tables are unused.
    pub(super) policy: Option<String>,
    pub(super) reversed: bool,
    pub(super) extractor: Extractor,
    pub(super) whole_keys: bool,
    pub(super) partitions: Option<Partitions>,
    /// `optimize_filters_for_hits`.
    pub(super) skips_last_level: bool,
}

impl Layout {
    /// Fails with the reason why the family cannot be advised on.
    pub(super) fn of(recorded: &OptionsFile, family: &str) -> Result<Self, String> {
        let get = |name| recorded.get(Some(family), name);
        let is_set = |name| get(name) == Some("true");
        let number = |name, default| get(name).and_then(|n| n.parse().ok()).unwrap_or(default);

        let comparator = get("comparator").unwrap_or(BYTEWISE);
        if ![BYTEWISE, REVERSED].contains(&comparator) {
            return Err(format!("it has the comparator {comparator}, which the advisor lacks"));
        }
        if let Some(format) = get("table_factory").filter(|name| *name != "BlockBasedTable") {
            return Err(format!("its tables are {format}, which takes no filter policy"));
        }
        let extractor = get("prefix_extractor").map_or(Extractor::None, Extractor::named);
        let whole_keys = get("whole_key_filtering") != Some("false");
        if !whole_keys && [Extractor::None, Extractor::Unknown].contains(&extractor) {
            return Err("it filters by prefix alone, with no extractor that the advisor has".into());
        }
        if !whole_keys && comparator == REVERSED {
            return Err("it filters by prefix alone in reverse order, which is not modelled".into());
        }
        let share = 100_usize.saturating_sub(number("block_size_deviation", 10));
        let partitions = Partitions {
            bytes: number("metadata_block_size", 4096).saturating_mul(share).div_ceil(100),
            follow_index: !is_set("decouple_partitioned_filters"),
        };
        let is_partitioned =
            is_set("partition_filters") && get("index_type") == Some("kTwoLevelIndexSearch");
        let unrecorded = get("table_factory").is_none().then_some("not recorded");
        Ok(Self {
            policy: get("filter_policy").map(id_of).or(unrecorded).map(str::to_owned),
            reversed: comparator == REVERSED,
            extractor,
            whole_keys,
            partitions: is_partitioned.then_some(partitions),
            skips_last_level: is_set("optimize_filters_for_hits"),
        })
    }

    pub(super) fn compare(&self, a: &[u8], b: &[u8]) -> Ordering {
        if self.reversed { b.cmp(a) } else { a.cmp(b) }
    }

    /// What a get of `key` asks a filter, if anything.
    pub(super) fn question<'k>(&self, key: &'k [u8]) -> Option<&'k [u8]> {
        if self.whole_keys { Some(key) } else { self.extractor.prefix(key) }
    }
}
