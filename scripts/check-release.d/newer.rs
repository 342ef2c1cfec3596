//! Adds to a store what an earlier release would misread or harm, and so must refuse.
//!
//! ```text
//! newer list VERSION                     the features that need a later format than VERSION
//! newer add DIR FEATURE closed|logged    `logged` exits without closing the store
//! ```

use std::fs;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use crc_fast::CrcAlgorithm;
use fusekv::{Append, Db, KeyspaceOptions, Options, WriteOptions};

const DAY: Duration = Duration::from_secs(86_400);

/// Puts a feature into the store in a folder, and returns the store if it is open.
type Add = fn(&Path) -> Result<Option<Db>>;

/// Each feature's name, the format version that it needs, and how a store comes to hold it.
const FEATURES: &[(&str, u32, Add)] = &[
    ("an-expiring-entry", 2, |dir| {
        with(dir, |db| db.writer(WriteOptions::default().ttl(DAY)).put("key", "value"))
    }),
    ("a-default-expiry", 2, |dir| configured(dir, KeyspaceOptions::default().ttl(DAY))),
    ("a-merge-operator", 2, |dir| configured(dir, appending())),
    ("a-table-of-operands", 2, |dir| {
        with(dir, |db| {
            let keyspace = db.keyspace("newer", appending())?;
            keyspace.merge("key", "operand").and_then(|()| keyspace.flush())
        })
    }),
    ("a-future-header", u32::MAX, |dir| with_manifest_version(dir, u32::MAX)),
];

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["list", version] => {
            let version: u32 = version.parse()?;
            let newer = FEATURES.iter().filter(|(_, needed, _)| *needed > version);
            newer.for_each(|(name, ..)| println!("{name}"));
        }
        ["add", dir, feature, ending] => {
            let found = FEATURES.iter().find(|(name, ..)| *name == feature);
            let (.., add) = found.context("unknown feature")?;
            match add(Path::new(dir))? {
                Some(db) if ending == "closed" => db.close()?,
                unclosed => std::mem::forget(unclosed),
            }
        }
        _ => bail!("usage: newer list VERSION | newer add DIR FEATURE closed|logged"),
    }
    Ok(())
}

fn with(dir: &Path, add: impl FnOnce(&Db) -> fusekv::Result<()>) -> Result<Option<Db>> {
    let db = Db::open(dir, Options::default())?;
    add(&db)?;
    Ok(Some(db))
}

fn configured(dir: &Path, options: KeyspaceOptions) -> Result<Option<Db>> {
    with(dir, |db| db.keyspace("newer", options).map(drop))
}

fn appending() -> KeyspaceOptions {
    KeyspaceOptions::default().merge_operator(Arc::new(Append))
}

/// Rewrites the manifest's file header, which `docs/formats.md` describes.
fn with_manifest_version(dir: &Path, version: u32) -> Result<Option<Db>> {
    // Otherwise the refusal could have another cause.
    fusekv::verify(dir, &Options::default())?;
    let path = dir.join("MANIFEST");
    let mut bytes = fs::read(&path)?;
    bytes[8..12].copy_from_slice(&version.to_le_bytes());
    let checksum = crc_fast::checksum(CrcAlgorithm::Crc32Iscsi, &bytes[..24]) as u32;
    bytes[24..28].copy_from_slice(&checksum.to_le_bytes());
    fs::write(path, bytes)?;
    Ok(None)
}
