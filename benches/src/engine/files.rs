//! Working copies of closed stores.

use std::path::Path;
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
