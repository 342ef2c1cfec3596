use std::fs;
use std::path::Path;

use crate::index::Index;
use crate::write_samples;

/// Opens, updates and closes. Returns the files read, new, unchanged and gone, and the copies.
fn run(folder: &Path, index_dir: &Path) -> ([usize; 4], Vec<String>) {
    let index = Index::open(index_dir).unwrap();
    let changes = index.update(folder).unwrap();
    assert_eq!(changes.problems, [""; 0]);
    let groups = index.duplicates().unwrap();
    index.close().unwrap();
    (
        [changes.read, changes.new_contents, changes.unchanged, changes.removed],
        groups.iter().map(|group| group.paths.join(", ")).collect(),
    )
}

#[test]
fn the_index_follows_edits_and_deletions_and_rereads_nothing_else() {
    let scratch = tempfile::tempdir().unwrap();
    let folder = write_samples(&scratch.path().join("samples")).unwrap();
    let update = || run(&folder, &scratch.path().join("index"));
    let reports = vec!["backup/report.txt, report (1).txt, report.txt".to_owned()];
    assert_eq!(update(), ([5, 3, 0, 0], reports.clone()));
    assert_eq!(update(), ([0, 0, 5, 0], reports));

    fs::write(folder.join("report.txt"), "buy milk").unwrap();
    fs::remove_file(folder.join("report (1).txt")).unwrap();
    assert_eq!(update(), ([1, 0, 3, 1], vec!["notes.txt, report.txt".to_owned()]));

    fs::remove_file(folder.join("notes.txt")).unwrap();
    assert_eq!(update(), ([0, 0, 3, 1], vec![]));
}

#[test]
fn links_and_an_index_inside_the_folder_are_not_counted_as_files() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    fs::write(folder.join("only"), vec![7; 200_000]).unwrap();
    std::os::unix::fs::symlink(folder.join("only"), folder.join("link")).unwrap();
    assert_eq!(run(folder, &folder.join(".index")), ([1, 1, 0, 0], vec![]));
}
