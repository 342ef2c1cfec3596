//! Gets and scans, in both directions, must resolve a key's versions alike wherever those lie.

use super::{ReadView, Scan};
use crate::key::KeyRange;
use crate::tests::Rig;

const SCRIPTS: [&str; 3] = ["a=1 b=1 c+1 |", "a+2 | -b | c+2 |", "b..d | c+3 | b=4"];
const AT_EACH_SEQUENCE: [&str; 10] = [
    "",
    "a=1",
    "a=1 b=1",
    "a=1 b=1 c=1",
    "a=12 b=1 c=1",
    "a=12 c=1",
    "a=12 c=12",
    "a=12",
    "a=12 c=3",
    "a=12 b=4 c=3",
];

fn describe(key: &[u8], value: &[u8]) -> String {
    format!("{}={}", key.escape_ascii(), value.escape_ascii())
}

fn three_ways(view: ReadView<'_>) -> [String; 3] {
    let gets = [b"a", b"b", b"c"].map(|key| Some(describe(key, &view.get(key).unwrap()?)));
    let (mut scan, mut forwards, mut backwards) =
        (Scan::new(&view, KeyRange::default(), None, 0), vec![], vec![]);
    scan.seek(&[]).unwrap();
    while let Some((key, value)) = scan.entry() {
        forwards.push(describe(key, value));
        scan.advance().unwrap();
    }
    scan.seek_before(None).unwrap();
    while let Some((key, value)) = scan.entry() {
        backwards.insert(0, describe(key, value));
        scan.retreat().unwrap();
    }
    [gets.into_iter().flatten().collect(), forwards, backwards].map(|entries| entries.join(" "))
}

#[test]
fn every_reader_sees_its_own_moment() {
    for flushed in 0..=SCRIPTS.len() {
        let mut rig = Rig::new();
        SCRIPTS[..flushed].iter().for_each(|script| rig.flush(script));
        SCRIPTS[flushed..].iter().for_each(|script| drop(rig.seal(script)));
        for (read_at, expected) in (0..).zip(AT_EACH_SEQUENCE) {
            assert_eq!(
                rig.read(read_at, three_ways),
                [expected; 3],
                "{flushed} tables, at {read_at}"
            );
        }
    }
}
