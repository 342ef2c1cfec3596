//! Chooses the fields of the keys and the values by a file's first row.

use anyhow::{Context, Result, ensure};

use super::row::{PAIRS_HINT, Row};
use crate::input::column::{Columns, KEYS_ONLY_HINT, USUAL_NAMES, warn_if_passed_over};
use crate::progress::warn;

/// An object with more fields than this, and no other after it, is hardly a row.
const MOST_FIELDS_OF_LONE_ROW: usize = 64;
const ID_NAMES: [&str; 5] = ["id", "_id", "k", "uuid", "key"];

/// The name of each role that is read. Numbers turn into names here, as later objects may order
/// their fields otherwise.
pub(super) fn choose_names(first: &Row, columns: &Columns) -> Result<Vec<Option<String>>> {
    let has_usual = |role: usize| first.find(USUAL_NAMES[role]).is_ok();
    let roles = 0..columns.usual_names().len();
    // One usual name is enough: an object that lacks the other is a bad row, not another schema.
    let is_usual = roles.clone().all(has_usual)
        || columns.are_default() && (has_usual(0) || has_usual(1) && first.names().len() < 2);
    let name_at = |index: usize| {
        let name = first.names().nth(index).with_context(|| {
            format!("the row has no field number {}: {KEYS_ONLY_HINT}, and {PAIRS_HINT}", index + 1)
        })?;
        Ok(String::from_utf8_lossy(name).into_owned())
    };
    let name = |role: usize| match &columns.given[role] {
        Some(column) => match column.position(first.names(), "field")? {
            Some(index) => name_at(index),
            None => Ok(column.text().to_owned()),
        },
        None if is_usual => Ok(USUAL_NAMES[role].to_owned()),
        None => {
            warn_if_passed_over(first.names(), role, "field");
            name_at(role)
        }
    };
    let names = roles.map(name).collect::<Result<Vec<_>>>()?;
    if let [key, value] = &names[..] {
        ensure!(
            columns.given.iter().all(Option::is_some) || !key.eq_ignore_ascii_case(value),
            "the field {key:?} would be both key and value: pass --key and --value"
        );
    }
    Ok(names.into_iter().map(Some).collect())
}

/// A file's only object may be a row, or a map of keys to values. It is taken as a row only if it
/// looks like one, or the file `is_lines` by its name or by `--format`.
pub(super) fn check_lone_object(object: &Row, columns: &Columns, is_lines: bool) -> Result<()> {
    let is_small = object.names().len() <= MOST_FIELDS_OF_LONE_ROW;
    let has = |name: &&str| object.find(name).is_ok();
    if !columns.are_default() || is_small && has(&USUAL_NAMES[0]) {
        return Ok(());
    }
    let first_name = String::from_utf8_lossy(object.names().next().unwrap_or_default());
    let starts_with_id = ID_NAMES.iter().any(|name| first_name.eq_ignore_ascii_case(name))
        || first_name.ends_with("_id")
        || first_name.ends_with("Id");
    ensure!(
        is_lines || is_small && starts_with_id,
        "the file is one object, which could be a map of keys to values or a single row: pass \
         --pairs for a map, or name the row's fields with --key and --value. If the rows are in \
         an array within it, `jq -c '.NAME[]'` prints them"
    );
    warn(format_args!("the file's only object is read as one row: if it is a map, {PAIRS_HINT}"));
    Ok(())
}
