//! What flushes and compactions keep.

use crate::settings::Settings;
use crate::tests::Rig;

#[test]
fn a_flush_keeps_the_newest_version_that_each_snapshot_sees() {
    for (script, table) in [
        ("a=1 a=2 b=1 -b", "L0 a=2@2 -b@4"),
        ("a=1 a=2 | a=3 a=4 | | a=5", "L0 a=5@5 a=4@4 a=2@2"),
        ("a=1 b=1 a..b a=2", "L0 a=2@4 b=1@2"),
        ("a=1 b=1 | b=2 a..c", "L0 a=1@1 b=1@2"),
        ("a=1 a+2 a+3 b+1 b+2", "L0 a=123@3 b+12@5"),
        ("a=1 a+2 | a+3 -b b+1", "L0 a+3@3 a=12@2 b=1@5"),
        ("a=1 a..b a+2", "L0 a=2@3"),
    ] {
        let mut rig = Rig::new();
        rig.flush(script);
        assert_eq!(rig.tables(), [table], "{script}");
    }
}

#[test]
fn the_last_level_keeps_no_tombstone_or_operand_that_nobody_needs() {
    let mut rig = Rig::new();
    rig.flush("a=1 b=1 c=1 d=1");
    rig.flush("| -a b+2 c..d e+1");
    rig.compact();
    assert_eq!(rig.tables(), ["L6 -a@5 a=1@1 b+2@6 b=1@2 c=1@3 d=1@4 e=1@8"]);
    rig.snapshots.clear();
    rig.compact();
    assert_eq!(rig.tables(), ["L6 b=12@6 d=1@4 e=1@8"]);
    assert_eq!(rig.tree.version().range_deletes.len(), 0);
}

#[test]
fn without_a_merge_operator_it_keeps_no_such_sequence_number_either() {
    let mut rig = Rig::new();
    rig.versions.configure_tree(&rig.tree, Settings::default()).unwrap();
    rig.flush("a=1 b=1");
    rig.flush("| a=2");
    rig.compact();
    assert_eq!(rig.tables(), ["L6 a=2@3 a=1@0 b=1@0"]);
}
