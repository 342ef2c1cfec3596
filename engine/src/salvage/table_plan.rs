//! One table of the damaged store, and how much of it opens.

use super::source::{Source, damage_apart, is_recorded};
use crate::entry::Sequence;
use crate::error::{Error, Result};
use crate::fs::StoreFile;
use crate::table::file::Table;
use crate::versions::change::TableRecord;

pub(super) struct TablePlan {
    pub(super) number: u64,
    /// `None` if the manifest has lost it.
    pub(super) record: Option<TableRecord>,
    pub(super) state: TableState,
}

pub(super) enum TableState {
    Open(Box<Table>),
    /// The file does not open as a table, but may start with good blocks.
    Headless(Error),
    /// The file is another table.
    Replaced(Error),
}

impl TablePlan {
    pub(super) fn max_sequence(&self) -> Option<Sequence> {
        match &self.state {
            TableState::Open(table) => Some(table.max_sequence()),
            _ => None,
        }
    }

    pub(super) fn recorded(source: &Source, record: &TableRecord) -> Result<Self> {
        let state = match damage_apart(source.open_table(StoreFile::Table(record.number)))? {
            Ok(table) if is_recorded(&table, record) => TableState::Open(table.into()),
            opened => match (source.find_table(record), opened) {
                (Some(renamed), _) => TableState::Open(renamed.into()),
                (None, Err(cause)) => TableState::Headless(cause),
                (None, Ok(other)) => {
                    let reason = "this is not the table that the manifest names";
                    TableState::Replaced(Error::corruption(&other.path, 0, reason))
                }
            },
        };
        Ok(Self { number: record.number, record: Some(record.clone()), state })
    }
}
