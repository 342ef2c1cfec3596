//! The oracle is only worth what it refuses.

use fusekv::Bytes;

use crate::history::{Contents, Crash, Edit, Entries, History};

const DEATH: Crash = Crash::ProcessDeath;
const POWER: Crash = Crash::PowerLoss(0);

/// Keyspaces `a` and `b`, with these values under their one key.
fn contents(a: Option<u8>, b: Option<u8>) -> Contents {
    let entry = |value: u8| (Bytes::new(), vec![value].into());
    let entries = |value: Option<u8>| Entries::from_iter(value.map(entry));
    [("a".into(), entries(a)), ("b".into(), entries(b))].into()
}

fn begin(history: &mut History, puts: &[(&'static str, u8)], logged: bool) {
    let put = |&(keyspace, value)| (keyspace, Edit::Put(Bytes::new(), vec![value].into()));
    history.begin(&puts.iter().map(put).collect(), logged);
}

fn write(history: &mut History, puts: &[(&'static str, u8)], logged: bool) {
    begin(history, puts, logged);
    history.confirm();
}

/// Every pair of values that the oracle accepts, with 0 for none.
fn admitted(history: &History, crash: Crash) -> Vec<(u8, u8)> {
    let some = |value| (value > 0).then_some(value);
    let pairs = (0..5).flat_map(|a| (0..5).map(move |b| (a, b)));
    let admits = |&(a, b): &_| history.admits(crash, &contents(some(a), some(b))).is_ok();
    pairs.filter(admits).collect()
}

#[test]
fn only_prefixes_in_whole_batches_from_the_last_promise_are_admitted() {
    let mut history = History::starting_from(contents(None, None));
    write(&mut history, &[("a", 1)], true);
    history.sync();
    write(&mut history, &[("b", 2)], true);
    write(&mut history, &[("a", 3), ("b", 3)], true);
    begin(&mut history, &[("a", 4), ("b", 4)], true);
    assert_eq!(admitted(&history, POWER), [(1, 0), (1, 2), (3, 3), (4, 4)]);
    assert_eq!(admitted(&history, DEATH), [(3, 3), (4, 4)]);
    history.retract();
    assert_eq!(admitted(&history, DEATH), [(3, 3)]);
}

#[test]
fn an_unlogged_write_is_optional_until_flushed_and_never_outlives_a_later_write() {
    let mut history = History::starting_from(contents(None, None));
    write(&mut history, &[("a", 1), ("b", 1)], true);
    write(&mut history, &[("a", 2), ("b", 2)], false);
    write(&mut history, &[("b", 3)], true);
    history.sync();
    assert_eq!(admitted(&history, POWER), [(1, 3), (2, 3)]);
    history.flush(|keyspace| keyspace == "a");
    assert_eq!(admitted(&history, POWER), [(2, 3)]);
}

#[test]
fn a_missing_keyspace_is_refused_even_if_it_was_empty() {
    let history = History::starting_from(contents(None, None));
    let mut found = contents(None, None);
    found.remove("b");
    assert!(history.admits(POWER, &found).is_err());
}

#[test]
fn an_unlogged_batch_may_tear_between_keyspaces_unless_flushes_are_atomic() {
    for is_atomic in [false, true] {
        let mut history =
            History::starting_from(contents(None, None)).with_atomic_flushes(is_atomic);
        write(&mut history, &[("a", 1), ("b", 1)], false);
        let torn = if is_atomic { vec![] } else { vec![(0, 1), (1, 0)] };
        assert_eq!(admitted(&history, POWER), [vec![(0, 0)], torn, vec![(1, 1)]].concat());
    }
}
