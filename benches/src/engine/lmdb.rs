//! LMDB, through `heed`.

use std::fs;
use std::ops::Bound;
use std::path::Path;
use std::sync::Mutex;

use anyhow::Result;
use heed::types::Bytes;
use heed::{CommitOrAbort, Database, Env, EnvFlags, EnvOpenOptions, FlagSetMode, RoTxn, WithTls};

use super::{Engine, Entries, Entry, Reader, Setup, Shape, Side};

/// Address space only: the file grows as it is written.
const MAP_BYTES: usize = 1 << 38;

/// LMDB.
#[derive(Debug)]
pub struct Lmdb {
    env: Env,
    tree: Database<'static, Bytes, Bytes>,
    flags: Mutex<()>,
}

struct View<'a>(RoTxn<'a, WithTls>, Database<'static, Bytes, Bytes>);

impl Reader for View<'_> {
    fn get<T>(&self, key: &[u8], look: impl FnOnce(Option<&[u8]>) -> Result<T>) -> Result<T> {
        look(self.1.get(&self.0, key)?)
    }

    fn scan(&self, from: &[u8], mut visit: impl FnMut(&[u8], &[u8]) -> Result<bool>) -> Result<()> {
        // LMDB takes no empty key.
        let start = if from.is_empty() { Bound::Unbounded } else { Bound::Included(from) };
        for entry in self.1.range(&self.0, &(start, Bound::Unbounded))? {
            let (key, value) = entry?;
            if !visit(key, value)? {
                break;
            }
        }
        Ok(())
    }
}

impl Reader for Lmdb {
    fn get<T>(&self, key: &[u8], look: impl FnOnce(Option<&[u8]>) -> Result<T>) -> Result<T> {
        self.reader()?.get(key, look)
    }

    fn scan(&self, from: &[u8], visit: impl FnMut(&[u8], &[u8]) -> Result<bool>) -> Result<()> {
        self.reader()?.scan(from, visit)
    }
}

#[expect(unsafe_code, reason = "LMDB maps its file, and has flags that give up durability")]
impl Engine for Lmdb {
    fn describe(_: Side) -> String {
        "MDB_NOSYNC except for synced puts; a thread that only reads keeps one transaction".into()
    }

    fn open(folder: &Path, _: impl Into<Setup>) -> Result<Self> {
        fs::create_dir_all(folder)?;
        let mut options = EnvOpenOptions::new();
        // SAFETY: only this handle changes the mapped file, and no store is kept past a power loss.
        let env = unsafe { options.map_size(MAP_BYTES).flags(EnvFlags::NO_SYNC).open(folder)? };
        let created = env.create_databases_and_commit(env.write_txn()?, |opener, transaction| {
            opener
                .create_database::<Bytes, Bytes>(transaction, None)
                .map(CommitOrAbort::<_, ()>::Commit)
        });
        let tree = created?.unwrap_commit();
        Ok(Self { env, tree, flags: Mutex::default() })
    }

    fn reader(&self) -> Result<impl Reader> {
        Ok(View(self.env.read_txn()?, self.tree))
    }

    fn put(&self, key: &[u8], value: &[u8]) -> Result<()> {
        self.put_batch([(key, value)].into_iter())
    }

    fn put_synced(&self, key: &[u8], value: &[u8]) -> Result<()> {
        let _alone = self.flags.lock();
        // SAFETY: the lock lets one thread set flags at a time.
        let skip_syncs = |mode| unsafe { self.env.set_flags(EnvFlags::NO_SYNC, mode) };
        skip_syncs(FlagSetMode::Disable)?;
        self.put(key, value)?;
        Ok(skip_syncs(FlagSetMode::Enable)?)
    }

    fn put_batch(&self, entries: impl Entries) -> Result<()> {
        let mut transaction = self.env.write_txn()?;
        for entry in entries {
            let (key, value) = entry.parts();
            self.tree.put(&mut transaction, key, value)?;
        }
        Ok(transaction.commit()?)
    }

    fn delete(&self, key: &[u8]) -> Result<()> {
        let mut transaction = self.env.write_txn()?;
        self.tree.delete(&mut transaction, key)?;
        Ok(transaction.commit()?)
    }

    fn flush(&self) -> Result<()> {
        Ok(self.env.force_sync()?)
    }

    fn shape(&self) -> Result<Shape> {
        Ok(Shape { runs: 1, table_bytes: self.env.real_disk_size()?, ..Shape::default() })
    }
}
