//! The files of a store.

use std::path::{Path, PathBuf};
use std::{fs, io};

/// Copies a closed store of any engine. Tables never change, so they are linked.
pub fn copy_store(from: &Path, to: &Path) -> io::Result<()> {
    fs::create_dir_all(to)?;
    for entry in fs::read_dir(from)? {
        let entry = entry?;
        let (source, target) = (entry.path(), to.join(entry.file_name()));
        // fjall's tables have no ending.
        let is_table = source.extension() == Some("sst".as_ref()) || from.ends_with("tables");
        if source.is_dir() {
            copy_store(&source, &target)?;
        } else if !is_table || fs::hard_link(&source, &target).is_err() {
            fs::copy(source, &target)?;
            // Left dirty, the copy would be written back during the timed rounds.
            fs::File::open(&target)?.sync_all()?;
        }
    }
    Ok(())
}

/// Every file under `folder`, and its length. An engine may be deleting some meanwhile.
pub fn files_in(folder: &Path) -> io::Result<Vec<(PathBuf, u64)>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        match entry.metadata() {
            Ok(facts) if facts.is_dir() => files.extend(files_in(&entry.path())?),
            Ok(facts) => files.push((entry.path(), facts.len())),
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            Err(error) => return Err(error),
        }
    }
    Ok(files)
}

/// Reads every file of a store, so that the disk does not decide the time of later reads.
pub fn warm_page_cache(folder: &Path) -> io::Result<()> {
    for (path, _) in files_in(folder)? {
        match fs::File::open(path) {
            // An engine may still be deleting its obsolete files.
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            file => drop(io::copy(&mut file?, &mut io::sink())?),
        }
    }
    Ok(())
}
