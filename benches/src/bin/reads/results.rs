//! The outcomes so far: a file for each row and contender, so that each is measured on its own.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result};
use fusekv_benches::name;

use crate::row::Row;
use crate::search::{Outcome, Run};
use crate::settings::Contender;

pub(crate) struct Results {
    folder: PathBuf,
}

impl Results {
    pub(crate) fn open(folder: PathBuf) -> Result<Self> {
        fs::create_dir_all(&folder)
            .with_context(|| format!("cannot create {}", folder.display()))?;
        Ok(Self { folder })
    }

    fn path(&self, row: &str, contender: Contender) -> PathBuf {
        self.folder.join(format!("{row}.{}.json", name(&contender)))
    }

    /// The stored outcome, unless the row has been redefined since.
    pub(crate) fn get(&self, row: &Row, contender: Contender) -> Result<Option<Outcome>> {
        Ok(self.read(&row.name, contender)?.filter(|outcome| outcome.row == *row))
    }

    /// The winning run in the row of this name.
    pub(crate) fn best_of(&self, row: &str, contender: Contender) -> Result<Option<Run>> {
        Ok(self.read(row, contender)?.and_then(|outcome| outcome.best))
    }

    fn read(&self, row: &str, contender: Contender) -> Result<Option<Outcome>> {
        let path = self.path(row, contender);
        if !path.exists() {
            return Ok(None);
        }
        let outcome: Outcome = serde_json::from_slice(&fs::read(&path)?)
            .with_context(|| format!("cannot read {}", path.display()))?;
        Ok(Some(outcome))
    }

    pub(crate) fn put(&self, outcome: &Outcome) -> Result<()> {
        let path = self.path(&outcome.row.name, outcome.contender);
        fs::write(&path, serde_json::to_string_pretty(outcome)? + "\n")
            .with_context(|| format!("cannot write {}", path.display()))
    }
}
