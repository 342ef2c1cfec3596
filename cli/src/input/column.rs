//! Which columns of a table, or which fields of an object, hold the keys and the values.

use anyhow::{Result, bail};

use crate::progress::warn;

pub(super) const USUAL_NAMES: [&str; 2] = ["key", "value"];
pub(super) const KEYS_ONLY_HINT: &str = "--keys-only imports keys alone, with empty values";
pub(super) const COUNTED_FROM_ONE: &str = "columns are counted from 1";

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum ColumnsBy {
    Name,
    Number,
}

#[derive(Debug, clap::Args)]
pub(crate) struct ColumnFlags {
    /// The keys' column, by name or by number from 1 [default: `key` if `value` is there too, or 1]
    #[arg(long, value_name = "COLUMN")]
    key: Option<String>,
    /// The values' column, by name or by number from 1 [default: `value` if `key` is there too, or 2]
    #[arg(long, value_name = "COLUMN")]
    value: Option<String>,
    /// What a number in --key or --value means where a column has it as its name
    #[arg(long, value_name = "WHAT")]
    columns_by: Option<ColumnsBy>,
    /// Import keys alone, each with an empty value
    #[arg(long, conflicts_with = "value")]
    keys_only: bool,
}

impl ColumnFlags {
    pub(super) fn columns(&self) -> Columns {
        let column = |text: &String| match (text.parse::<usize>(), self.columns_by) {
            (Err(_), _) | (_, Some(ColumnsBy::Name)) => Column::Name(text.clone()),
            (Ok(number), by) => Column::Number {
                text: text.clone(),
                index: number.checked_sub(1),
                may_be_name: by.is_none(),
            },
        };
        let given = [self.key.as_ref().map(column), self.value.as_ref().map(column)];
        Columns { given, keys_only: self.keys_only }
    }
}

/// What the flags ask for. A *role* is 0 for the key and 1 for the value.
#[derive(Debug, Clone, Default)]
pub(super) struct Columns {
    /// The column of each role.
    pub(super) given: [Option<Column>; 2],
    pub(super) keys_only: bool,
}

impl Columns {
    pub(super) fn are_default(&self) -> bool {
        self.given.iter().all(Option::is_none)
    }

    /// The usual name of each role that is read.
    pub(super) fn usual_names(&self) -> &'static [&'static str] {
        &USUAL_NAMES[..if self.keys_only { 1 } else { 2 }]
    }

    /// The columns that are given by name.
    pub(super) fn names(&self) -> Vec<&str> {
        let given = self.given.iter().flatten();
        given.filter(|column| matches!(column, Column::Name(_))).map(Column::text).collect()
    }
}

#[derive(Debug, Clone)]
pub(super) enum Column {
    Name(String),
    /// `index` counts from 0, though people count from 1.
    Number {
        text: String,
        index: Option<usize>,
        may_be_name: bool,
    },
}

impl Column {
    pub(super) fn text(&self) -> &str {
        match self {
            Self::Name(text) | Self::Number { text, .. } => text,
        }
    }

    /// The position that this stands for among `names`, or `None` if it can only be a name. A
    /// number that is no position may still be one, such as a year.
    pub(super) fn position<'a>(
        &self,
        names: impl ExactSizeIterator<Item = &'a [u8]> + Clone,
        noun: &str,
    ) -> Result<Option<usize>> {
        let Self::Number { text, index, may_be_name } = self else { return Ok(None) };
        let named = positions_named(names.clone(), text);
        match (*index, named.first()) {
            (None, None) => bail!(COUNTED_FROM_ONE),
            (Some(index), _) if index >= names.len() => Ok(None),
            (Some(index), Some(other)) if *may_be_name && !named.contains(&index) => bail!(
                "{text} is ambiguous: it is the number of {noun} {} and the name of {noun} {}: \
                 pass --columns-by number or --columns-by name",
                index + 1,
                other + 1
            ),
            (index, _) => Ok(index),
        }
    }
}

/// The positions among `names` that are called `wanted`. Letter case and surrounding spaces count
/// only where some name matches exactly.
pub(super) fn positions_named<'a>(
    names: impl Iterator<Item = &'a [u8]> + Clone,
    wanted: &str,
) -> Vec<usize> {
    let positions = |matches: &dyn Fn(&[u8]) -> bool| -> Vec<usize> {
        let found = names.clone().enumerate().filter(|(_, name)| matches(name));
        found.map(|(position, _)| position).collect()
    };
    let exact = positions(&|name| name == wanted.as_bytes());
    if !exact.is_empty() {
        return exact;
    }
    let wanted = wanted.trim().to_lowercase();
    positions(&|name| String::from_utf8_lossy(name).trim().to_lowercase() == wanted)
}

/// Warns that the keys (`role` 0) or the values (1) come from their default position, if another
/// of `names` has their usual name.
pub(super) fn warn_if_passed_over<'a>(
    names: impl Iterator<Item = &'a [u8]> + Clone,
    role: usize,
    noun: &str,
) {
    let name = USUAL_NAMES[role];
    if matches!(positions_named(names, name)[..], [named] if named != role) {
        warn(format_args!(
            "the {name}s come from {noun} {}, not from the one named `{name}`: --{name} chooses",
            role + 1
        ));
    }
}
