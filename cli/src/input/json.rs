//! JSON Lines: one object a line.

use std::borrow::Cow;
use std::fmt;

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::lines::Lines;
use super::{
    Column, ColumnFlags, Entry, Rows, Source, USUAL_NAMES, longest_line, positions_named,
    warn_if_passed_over,
};
use crate::output::HEX_FIELD_SUFFIX;
use crate::text::{HEX, Spelling, excerpt};

pub(super) fn starts_like_json(text: &[u8]) -> bool {
    let in_array = text.strip_prefix(b"[").unwrap_or(text).trim_ascii_start();
    (in_array.strip_prefix(b"{")).is_some_and(|rest| rest.trim_ascii_start().starts_with(b"\""))
}

pub(super) struct JsonRows {
    lines: Lines,
    columns: [Option<Column>; 2],
    /// The first object turns numbers into names, as later ones may order their fields otherwise.
    names: Option<[String; 2]>,
    spelling: Spelling,
}

impl JsonRows {
    pub(super) fn new(source: Source, columns: &ColumnFlags, spelling: Spelling) -> Self {
        Self {
            lines: Lines::new(source, longest_line(HEX)),
            columns: [columns.key.clone(), columns.value.clone()],
            names: None,
            spelling,
        }
    }
}

impl Rows for JsonRows {
    fn read(&mut self, entry: &mut Entry) -> Result<bool> {
        if !self.lines.advance_to_text(|_| Ok(()))? {
            return Ok(false);
        }
        let object = Object::parse(self.lines.text()?)?;
        let [key_name, value_name] = match &mut self.names {
            Some(names) => names,
            unset => unset.insert(object.choose_names(&self.columns)?),
        };
        let key = object.field(key_name, self.spelling)?;
        ensure!(key.json != "null", "the key is null");
        key.decode("key", &mut entry.key)?;
        (object.field(value_name, self.spelling)?).decode("value", &mut entry.value)?;
        Ok(true)
    }

    fn line(&self) -> u64 {
        self.lines.number()
    }
}

/// A JSON string, borrowed unless it holds escapes.
#[derive(serde::Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

/// An object's fields in their order, each value as it was written.
struct Object<'a>(Vec<(Text<'a>, &'a RawValue)>);

struct Field<'a> {
    json: &'a str,
    spelling: Spelling,
}

impl Field<'_> {
    /// A string gives its text. Anything else stays as written, so `1.50` is not made `1.5`.
    fn decode(&self, role: &str, bytes: &mut Vec<u8>) -> Result<()> {
        if !self.json.starts_with('"') {
            return self.spelling.decode(role, self.json.as_bytes(), bytes);
        }
        let Text(text) = serde_json::from_str(self.json)
            .map_err(|error| anyhow!("the {role} is not valid text: {}", cause(&error)))?;
        self.spelling.decode(role, text.as_bytes(), bytes)
    }
}

impl<'a> Object<'a> {
    fn parse(line: &'a [u8]) -> Result<Self> {
        match line.trim_ascii() {
            [b'[', ..] => bail!(
                "expected one JSON object a line, but found an array: `jq -c '.[]'` converts one"
            ),
            b"{" => bail!(
                "expected one JSON object a line, but this one spans lines: `jq -c .` joins them"
            ),
            [b'{', ..] => serde_json::from_slice(line).map_err(|error| {
                anyhow!("invalid JSON at column {}: {}", error.column(), cause(&error))
            }),
            other => bail!("expected a JSON object, but found {}", excerpt(other)),
        }
    }

    fn names(&self) -> impl Iterator<Item = &[u8]> + Clone {
        self.0.iter().map(|(Text(name), _)| name.as_bytes())
    }

    fn find(&self, name: &str) -> Result<Option<&'a str>> {
        match positions_named(self.names(), name)[..] {
            [] => Ok(None),
            [position] => Ok(Some(self.0[position].1.get())),
            _ => bail!("more than one field is named {name:?}"),
        }
    }

    /// The field `name`, or else its hexadecimal twin, which holds what is not text.
    fn field(&self, name: &str, spelling: Spelling) -> Result<Field<'a>> {
        if let Some(json) = self.find(name)? {
            return Ok(Field { json, spelling });
        }
        let json = self.find(&format!("{name}{HEX_FIELD_SUFFIX}"))?.with_context(|| {
            let names: Vec<_> = self.names().take(12).map(excerpt).collect();
            format!(
                "no field is named {name:?} among [{}]; --key and --value choose fields",
                names.join(", ")
            )
        })?;
        Ok(Field { json, spelling: HEX })
    }

    fn choose_names(&self, columns: &[Option<Column>; 2]) -> Result<[String; 2]> {
        // One usual name is enough: an object that lacks the other is a bad row, not another schema.
        let has_usual = |role: usize| self.field(USUAL_NAMES[role], HEX).is_ok();
        let is_usual =
            columns == &[None, None] && (has_usual(0) || has_usual(1) && self.0.len() < 2);
        let name = |role: usize| match &columns[role] {
            Some(Column::Name(name)) => Ok(name.clone()),
            Some(Column::Index(index)) if *index < self.0.len() => self.name_at(*index),
            // Too large for a position, a number may still be a name, such as a year.
            Some(Column::Index(index)) => Ok((index + 1).to_string()),
            None if is_usual || has_usual(0) && has_usual(1) => Ok(USUAL_NAMES[role].to_owned()),
            None => {
                warn_if_passed_over(self.names(), role, "field");
                self.name_at(role)
            }
        };
        let names = [name(0)?, name(1)?];
        ensure!(
            columns.iter().all(Option::is_some) || !names[0].eq_ignore_ascii_case(&names[1]),
            "the field {:?} would be both key and value: pass --key and --value",
            names[0]
        );
        Ok(names)
    }

    fn name_at(&self, index: usize) -> Result<String> {
        let (Text(name), _) = (self.0.get(index))
            .with_context(|| format!("the object has no field number {}", index + 1))?;
        Ok(name.to_string())
    }
}

/// The parser's message without its position, which counts from the wrong start.
fn cause(error: &serde_json::Error) -> String {
    let message = error.to_string();
    let cause = message.rsplit_once(" at line ").map(|(cause, _)| cause);
    cause.unwrap_or(&message).to_owned()
}

impl<'de> Deserialize<'de> for Object<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Object(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Object<'de> {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(field) = map.next_entry()? {
            self.0.push(field);
        }
        Ok(self)
    }
}
