use std::time::{Duration, Instant};

use fusekv_compat::{DBWithThreadMode, IteratorMode, MergeOperands, MultiThreaded, Options};

pub(crate) type Db = DBWithThreadMode<MultiThreaded>;

pub(crate) fn creating() -> Options {
    let mut options = Options::default();
    options.create_if_missing(true);
    options.create_missing_column_families(true);
    options
}

/// Joins a value and its operands with `separator`.
pub(crate) fn joining(separator: u8) -> Options {
    let mut options = creating();
    options.set_merge_operator_associative(
        "join",
        move |_: &[u8], value: Option<&[u8]>, operands: &MergeOperands| {
            Some(value.into_iter().chain(operands).collect::<Vec<_>>().join(&separator))
        },
    );
    options
}

/// The default column family, as `key=value key=value`.
pub(crate) fn contents(db: &Db) -> String {
    let entries = db.iterator(IteratorMode::Start).map(Result::unwrap);
    let texts =
        entries.map(|(key, value)| format!("{}={}", key.escape_ascii(), value.escape_ascii()));
    texts.collect::<Vec<_>>().join(" ")
}

pub(crate) fn compact(db: &Db) {
    db.compact_range(None::<&str>, None::<&str>);
}

#[track_caller]
pub(crate) fn wait_until(is_done: impl Fn() -> bool) {
    let start = Instant::now();
    while !is_done() {
        assert!(start.elapsed() < Duration::from_secs(60), "it never happened");
        std::thread::sleep(Duration::from_millis(20));
    }
}
