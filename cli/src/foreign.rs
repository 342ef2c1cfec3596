//! Recognises the databases and tables of RocksDB and its relatives, to say what to run instead.

use std::fs::{self, File};
use std::io::{Read, Seek, SeekFrom};
use std::path::Path;

use anyhow::{Result, anyhow, bail};
use fusekv::Error;

use crate::flags::parent_of;

const ROCKSDB: &str = "RocksDB";
/// RocksDB reads LevelDB's files, and wrote the same tables at first.
const LEVELDB: &str = "LevelDB or RocksDB";
const PEBBLE: &str = "Pebble";
/// The last eight bytes of a table, as a little-endian number.
const TABLE_MAGICS: [(u64, &str); 6] = [
    (0x88e2_41b7_85f4_cff7, ROCKSDB), // block-based
    (0x8242_2296_63bf_9564, ROCKSDB), // plain
    (0x4f34_18eb_7a8f_13b8, ROCKSDB), // plain, in the older footer
    (0x9267_89d0_c5f1_7873, ROCKSDB), // cuckoo
    (0xdb47_7524_8b80_fb57, LEVELDB),
    (0xb3aa_9ff0_b3aa_9ff0, PEBBLE),
];
const OWN_TABLE_MAGIC: [u8; 8] = *b"fusekv-T";

/// Refuses a path that is another engine's database, or a file of one.
pub(crate) fn refuse(path: &Path) -> Result<()> {
    describe(path).map_or(Ok(()), |description| bail!(description))
}

/// Replaces the store's complaint about a path that turns out to be another engine's.
pub(crate) fn explain(error: anyhow::Error) -> anyhow::Error {
    let description = error.chain().find_map(|cause| match cause.downcast_ref()? {
        Error::NotAStore { path, .. } => describe(path),
        _ => None,
    });
    description.map_or(error, |description| anyhow!(description))
}

/// Whether the file is one of fusekv's own tables.
pub(crate) fn is_own_table(path: &Path) -> bool {
    last_bytes(path) == Some(OWN_TABLE_MAGIC)
}

fn describe(path: &Path) -> Option<String> {
    let name = path.display();
    if let Some(engine) = engine_of_folder(path) {
        return Some(format!("{name} is a {engine} database: {}", how_to_copy(engine, path)));
    }
    let folder = parent_of(path);
    let owner = engine_of_folder(folder);
    if let Some(engine) = engine_of_table(path) {
        let tool = match engine {
            PEBBLE => format!("pebble sstable properties {}", argument(path)),
            _ => format!("sst_dump --file={} --show_properties", argument(path)),
        };
        let folder = if owner.is_some() { folder } else { Path::new("ITS_DATABASE") };
        let copying = how_to_copy(engine, folder);
        return Some(format!("{name} is a {engine} table: `{tool}` explains it, and {copying}"));
    }
    let is_part = path.is_file() && path.file_name()?.to_str().is_some_and(is_database_file);
    let engine = owner.filter(|_| is_part)?;
    Some(format!("{name} is part of a {engine} database: {}", how_to_copy(engine, folder)))
}

fn how_to_copy(engine: &str, folder: &Path) -> String {
    if engine == PEBBLE {
        return "fusekv imports what a program of yours prints of it as CSV or JSON".to_owned();
    }
    format!(
        "`ldb --db={} scan --hex | fusekv import NEW_STORE -` copies its default column family \
         into a fusekv store (`copy_database` in the crate fusekv-rocksdb copies all of them), \
         and a command that wants a list of keys reads the same output",
        argument(folder)
    )
}

/// `path` as a shell takes it.
fn argument(path: &Path) -> String {
    let text = path.to_string_lossy();
    let is_plain = text.chars().all(|c| c.is_alphanumeric() || "/._-".contains(c));
    if is_plain { text.into_owned() } else { format!("'{}'", text.replace('\'', r"'\''")) }
}

fn engine_of_folder(folder: &Path) -> Option<&'static str> {
    let entries = fs::read_dir(folder).ok()?.flatten();
    let names: Vec<_> = entries.filter_map(|entry| entry.file_name().into_string().ok()).collect();
    let has = |prefix: &str| names.iter().any(|name| name.starts_with(prefix));
    if !names.iter().any(|name| is_numbered(name.strip_prefix("MANIFEST-"))) {
        None
    } else if has("marker.manifest.") {
        Some(PEBBLE)
    } else if has("IDENTITY") || has("OPTIONS-") {
        Some(ROCKSDB)
    } else {
        has("CURRENT").then_some(LEVELDB)
    }
}

fn is_database_file(name: &str) -> bool {
    let suffixes = [".log", ".sst", ".ldb", ".blob"];
    matches!(name, "CURRENT" | "IDENTITY" | "LOCK" | "LOG")
        || ["MANIFEST-", "OPTIONS-"].iter().any(|prefix| is_numbered(name.strip_prefix(prefix)))
        || suffixes.iter().any(|suffix| is_numbered(name.strip_suffix(suffix)))
}

fn is_numbered(stem: Option<&str>) -> bool {
    stem.is_some_and(|stem| stem.len() >= 6 && stem.bytes().all(|byte| byte.is_ascii_digit()))
}

fn engine_of_table(path: &Path) -> Option<&'static str> {
    let magic = u64::from_le_bytes(last_bytes(path)?);
    TABLE_MAGICS.iter().find(|(known, _)| *known == magic).map(|(_, engine)| *engine)
}

fn last_bytes(path: &Path) -> Option<[u8; 8]> {
    // Opening a named pipe would wait for its writer, or take its data.
    let mut file = File::open(Some(path).filter(|path| path.is_file())?).ok()?;
    let mut bytes = [0; 8];
    file.seek(SeekFrom::End(-8)).and_then(|_| file.read_exact(&mut bytes)).ok()?;
    Some(bytes)
}
