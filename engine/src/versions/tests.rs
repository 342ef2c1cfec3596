//! An edit is checked, then made durable, then shown.

use super::{Commit, Edit, LAST_LEVEL, TreeEdit};
use crate::error::{Error, Result};
use crate::fs::sim::{CallKind, Fault};
use crate::tests::Rig;

fn apply(rig: &Rig, edit: Edit) -> Result<()> {
    let edit = TreeEdit { tree: rig.tree.clone(), edit, flushed: Vec::new() };
    rig.versions.log_and_apply(&[edit], Commit::Append(Vec::new()))
}

fn durable_tables(rig: &Rig) -> usize {
    rig.durable_catalog().keyspaces[&0].tables.len()
}

#[test]
fn an_edit_that_would_break_the_tree_is_refused_before_it_is_durable() {
    type Table = std::sync::Arc<super::live_table::LiveTable>;
    type Break = fn(newer: Table, older: Table) -> Edit;
    fn moving(tables: &[&Table], level: usize) -> Edit {
        let at = |level| tables.iter().map(|&table| (level, table.clone())).collect();
        Edit { removed: at(0), added: at(level), ..Edit::default() }
    }
    let cases: [(&str, Break); 8] = [
        ("overlap in level 3", |newer, older| moving(&[&newer, &older], 3)),
        ("which is older", |newer, _| moving(&[&newer], 3)),
        ("there is no level", |_, older| moving(&[&older], LAST_LEVEL + 1)),
        ("is in use", |newer, _| Edit { added: vec![(0, newer)], ..Edit::default() }),
        ("level 2 lacks", |newer, _| Edit { removed: vec![(2, newer)], ..Edit::default() }),
        ("goes back", |_, _| Edit { flushed: Some(1), ..Edit::default() }),
        ("no write has", |_, _| Edit { flushed: Some(99), ..Edit::default() }),
        ("no range deletion", |_, _| Edit { removed_deletes: [1].into(), ..Edit::default() }),
    ];
    for (rule, make) in cases {
        let mut rig = Rig::new();
        rig.flush("a=1 c=1");
        rig.flush("b=2 c=2");
        let tables: Vec<_> = rig.tree.version().tables().map(|it| it.1.clone()).collect();
        let before = (rig.tables(), rig.fs.counts().bytes_written);
        let error = apply(&rig, make(tables[0].clone(), tables[1].clone())).unwrap_err();
        assert!(matches!(&error, Error::Internal(text) if text.contains(rule)), "{rule}: {error}");
        assert_eq!((rig.tables(), rig.fs.counts().bytes_written), before);
        assert!(rig.env.health().check().is_err());
    }
}

#[test]
fn readers_see_an_edit_only_once_it_is_durable() {
    for fails in [false, true] {
        let mut rig = Rig::new();
        let edit = rig.edit("a=1");
        rig.fs
            .set_faults(move |call| (fails && call.kind == CallKind::Sync).then_some(Fault::Fail));
        let outcome = rig.versions.log_and_apply(&[edit], Commit::Append(Vec::new()));
        assert_eq!(outcome.is_err(), fails);
        assert_eq!([rig.tables().len(), durable_tables(&rig)], [usize::from(!fails); 2]);
        assert_eq!(rig.tree.current().sealed.len(), usize::from(fails));
    }
}

#[test]
fn an_obsolete_table_stays_until_its_last_reader_has_gone() {
    let mut rig = Rig::new();
    rig.flush("a=1");
    let (reader, before) = (rig.tree.current().clone(), rig.fs.used_bytes());
    let removed = rig.tree.version().tables().map(|(level, it)| (level, it.clone())).collect();
    apply(&rig, Edit { removed, ..Edit::default() }).unwrap();
    assert!(!rig.versions.delete_obsolete_files() && rig.fs.used_bytes() > before);
    drop(reader);
    assert!(rig.versions.delete_obsolete_files() && rig.fs.used_bytes() < before);
}

#[test]
fn writing_and_removing_a_table_give_way_to_a_writer_who_syncs() {
    let mut rig = Rig::new();
    let env = rig.env.clone();
    let turns = env.folder().turns();
    turns.for_writer(|| rig.flush("a=1"));
    assert!(turns.is_paused());
    turns.wait_for_turn();
    let removed = rig.tree.version().tables().map(|(level, it)| (level, it.clone())).collect();
    apply(&rig, Edit { removed, ..Edit::default() }).unwrap();
    assert!(!turns.is_paused());
    assert!(turns.for_writer(|| rig.versions.delete_obsolete_files()) && turns.is_paused());
}

#[test]
fn a_compaction_may_end_before_an_ingest_has_published_its_sequence_numbers() {
    let mut rig = Rig::new();
    rig.flush("a=1");
    rig.flush("a=2 b=3 c=4");
    // As when three overlapping tables have just been installed.
    rig.env.snapshots().publish(1);
    rig.compact();
    assert_eq!(rig.tables().len(), 1);
}
