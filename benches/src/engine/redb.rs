//! redb.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;
use redb::{
    Database, Durability, ReadOnlyTable, ReadableDatabase, ReadableTable, Table, TableDefinition,
};

use super::{Engine, Entries, Entry, Reader, Setup, Shape, Side};

type Bytes = &'static [u8];

const TABLE: TableDefinition<'_, Bytes, Bytes> = TableDefinition::new("default");

/// redb.
#[derive(Debug)]
pub struct Redb {
    db: Database,
    path: PathBuf,
}

impl Redb {
    fn write(
        &self,
        durability: Durability,
        work: impl FnOnce(&mut Table<'_, Bytes, Bytes>) -> Result<()>,
    ) -> Result<()> {
        let mut transaction = self.db.begin_write()?;
        transaction.set_durability(durability)?;
        work(&mut transaction.open_table(TABLE)?)?;
        Ok(transaction.commit()?)
    }
}

impl Reader for ReadOnlyTable<Bytes, Bytes> {
    fn get<T>(&self, key: &[u8], look: impl FnOnce(Option<&[u8]>) -> Result<T>) -> Result<T> {
        look(ReadableTable::get(self, key)?.as_ref().map(|found| found.value()))
    }

    fn scan(&self, from: &[u8], mut visit: impl FnMut(&[u8], &[u8]) -> Result<bool>) -> Result<()> {
        for entry in self.range(from..)? {
            let (key, value) = entry?;
            if !visit(key.value(), value.value())? {
                break;
            }
        }
        Ok(())
    }
}

impl Reader for Redb {
    fn get<T>(&self, key: &[u8], look: impl FnOnce(Option<&[u8]>) -> Result<T>) -> Result<T> {
        self.reader()?.get(key, look)
    }

    fn scan(&self, from: &[u8], visit: impl FnMut(&[u8], &[u8]) -> Result<bool>) -> Result<()> {
        self.reader()?.scan(from, visit)
    }
}

impl Engine for Redb {
    fn describe(_: Side) -> String {
        "Durability::None except for synced puts, which unlike the others' writes may not survive \
         the process; a thread that only reads keeps one transaction"
            .into()
    }

    fn open(folder: &Path, setup: impl Into<Setup>) -> Result<Self> {
        fs::create_dir_all(folder)?;
        let (mut builder, path) = (Database::builder(), folder.join("data.redb"));
        if let Some(bytes) = setup.into().cache_bytes {
            builder.set_cache_size(bytes);
        }
        let store = Self { db: builder.create(&path)?, path };
        // That creates the table.
        store.flush().map(|()| store)
    }

    fn reader(&self) -> Result<impl Reader> {
        Ok(self.db.begin_read()?.open_table(TABLE)?)
    }

    fn put(&self, key: &[u8], value: &[u8]) -> Result<()> {
        self.put_batch([(key, value)].into_iter())
    }

    fn put_synced(&self, key: &[u8], value: &[u8]) -> Result<()> {
        self.write(Durability::Immediate, |table| Ok(table.insert(key, value).map(drop)?))
    }

    fn put_batch(&self, mut entries: impl Entries) -> Result<()> {
        self.write(Durability::None, |table| {
            entries.try_for_each(|entry| {
                let (key, value) = entry.parts();
                Ok(table.insert(key, value).map(drop)?)
            })
        })
    }

    fn delete(&self, key: &[u8]) -> Result<()> {
        self.write(Durability::None, |table| Ok(table.remove(key).map(drop)?))
    }

    fn flush(&self) -> Result<()> {
        self.write(Durability::Immediate, |_| Ok(()))
    }

    fn shape(&self) -> Result<Shape> {
        Ok(Shape { runs: 1, table_bytes: fs::metadata(&self.path)?.len(), ..Shape::default() })
    }
}
