//! One object or array, measured field by field before any of it is loaded.

use std::ops::Range;

use anyhow::{Context, Result, bail, ensure};

use super::scanner::{Check, Place, Scanner};
use crate::input::column::{KEYS_ONLY_HINT, USUAL_NAMES, positions_named};
use crate::input::spool::Spool;
use crate::input::{Entry, longest_line};
use crate::output::HEX_FIELD_SUFFIX;
use crate::text::{HEX, Spelling, check_key_length, check_value_length, excerpt};

pub(super) const PAIRS_HINT: &str = "--pairs takes each field's name as a key";
/// The most memory for a row's names and the list of its fields.
const OUTLINE_BYTES: usize = 8 << 20;
const LENGTH_CHECKS: [fn(usize) -> Result<()>; 2] = [check_key_length, check_value_length];

struct Field {
    name: Range<usize>,
    text: Range<usize>,
    place: Place,
    decoded_length: usize,
}

/// The field of a role, and how it is spelled.
#[derive(Debug, Clone, Copy)]
pub(super) struct Found {
    position: usize,
    spelling: Spelling,
}

pub(super) struct Row {
    fields: Vec<Field>,
    /// The fields' names, end to end.
    names: Vec<u8>,
    /// The fields' values as they were written, end to end.
    text: Spool,
    scratch: Spool,
    spelling: Spelling,
}

impl Row {
    pub(super) fn new(spelling: Spelling) -> Self {
        let spool = || Spool::new(longest_line(HEX));
        Self { fields: Vec::new(), names: Vec::new(), text: spool(), scratch: spool(), spelling }
    }

    /// Becomes an object whose `{` has been read. `wanted` has the name of each role, if known,
    /// so that a key or a value is refused as soon as it is too long.
    pub(super) fn read_object(
        &mut self,
        scanner: &mut Scanner,
        wanted: &[Option<String>],
    ) -> Result<()> {
        self.clear();
        while scanner.has_member(b'}', self.fields.is_empty())? {
            let start = self.names.len();
            self.names.extend(&*scanner.read_name(&mut self.scratch, &check_outline)?);
            self.read_named(scanner, start, wanted)?;
        }
        Ok(())
    }

    /// Becomes an array whose `[` has been read. Its elements are named by `header`, or by number.
    pub(super) fn read_array(
        &mut self,
        scanner: &mut Scanner,
        header: &[Vec<u8>],
        wanted: &[Option<String>],
    ) -> Result<()> {
        self.clear();
        while scanner.has_member(b']', self.fields.is_empty())? {
            let (start, position) = (self.names.len(), self.fields.len());
            match header.get(position) {
                Some(name) => self.names.extend(name),
                None => self.names.extend((position + 1).to_string().as_bytes()),
            }
            self.read_named(scanner, start, wanted)?;
        }
        Ok(())
    }

    /// Becomes the next value alone, as the field of `role`.
    pub(super) fn read_one(&mut self, scanner: &mut Scanner, role: Option<usize>) -> Result<Found> {
        self.clear();
        self.read_field(scanner, 0..0, &length_check(role, self.spelling))?;
        Ok(Found { position: 0, spelling: self.spelling })
    }

    /// Reads the name of a member as a key.
    pub(super) fn read_key(&mut self, scanner: &mut Scanner, key: &mut Vec<u8>) -> Result<()> {
        let name = scanner.read_name(&mut self.scratch, &length_check(Some(0), self.spelling))?;
        self.spelling.decode("key", &name, key)
    }

    fn clear(&mut self) {
        self.fields.clear();
        self.names.clear();
        self.text.clear();
    }

    /// Reads the field whose name is at the end of `names`, from `start` on.
    fn read_named(
        &mut self,
        scanner: &mut Scanner,
        start: usize,
        wanted: &[Option<String>],
    ) -> Result<()> {
        check_outline(self.names.len() + self.fields.len() * size_of::<Field>())?;
        let name = &self.names[start..];
        let role_of = |name: &[u8]| {
            wanted.iter().position(|wanted| wanted.as_ref().is_some_and(|w| w.as_bytes() == name))
        };
        let (role, spelling) = match role_of(name) {
            None => (name.strip_suffix(HEX_FIELD_SUFFIX.as_bytes()).and_then(role_of), HEX),
            role => (role, self.spelling),
        };
        self.read_field(scanner, start..self.names.len(), &length_check(role, spelling))
    }

    fn read_field(
        &mut self,
        scanner: &mut Scanner,
        name: Range<usize>,
        check: Check<'_>,
    ) -> Result<()> {
        let start = self.text.len();
        let (place, decoded_length) = scanner.read_value(&mut self.text, check)?;
        self.fields.push(Field { name, text: start..self.text.len(), place, decoded_length });
        Ok(())
    }

    pub(super) fn names(&self) -> impl ExactSizeIterator<Item = &[u8]> + Clone {
        self.fields.iter().map(|field| &self.names[field.name.clone()])
    }

    /// The text of each field, for a row that is a header.
    pub(super) fn texts(&mut self) -> Result<Vec<Vec<u8>>> {
        check_outline(self.text.len())?;
        let text = self.text.load()?;
        let decode = |field: &Field| field.place.decode("name", &text[field.text.clone()]);
        self.fields.iter().map(|field| Ok(decode(field)?.into_owned())).collect()
    }

    /// The field `name`, or else its hexadecimal twin, which holds what is not text.
    pub(super) fn find(&self, name: &str) -> Result<Found> {
        let position_of = |name: &str| match positions_named(self.names(), name)[..] {
            [] => Ok(None),
            [position] => Ok(Some(position)),
            _ => bail!("more than one field is named {name:?}"),
        };
        if let Some(position) = position_of(name)? {
            return Ok(Found { position, spelling: self.spelling });
        }
        let position = position_of(&format!("{name}{HEX_FIELD_SUFFIX}"))?.with_context(|| {
            let names: Vec<_> = self.names().take(12).map(excerpt).collect();
            format!(
                "no field is named {name:?} among [{}]; --key and --value choose fields, \
                 {PAIRS_HINT}, and {KEYS_ONLY_HINT}",
                names.join(", ")
            )
        })?;
        Ok(Found { position, spelling: HEX })
    }

    /// Checks the lengths of the fields that are `found` for each role, and only then loads the
    /// row, checks the rest of it, and decodes them into `entry`.
    pub(super) fn load(&mut self, found: [Option<Found>; 2], entry: &mut Entry) -> Result<()> {
        let roles = || found.iter().enumerate().filter_map(|(role, found)| Some((role, (*found)?)));
        for (role, Found { position, spelling }) in roles() {
            length_check(Some(role), spelling)(self.fields[position].decoded_length)?;
        }
        let text = self.text.load()?;
        for (position, field) in self.fields.iter().enumerate() {
            if roles().all(|(_, found)| found.position != position) {
                field.place.check(&text[field.text.clone()])?;
            }
        }
        for (role, Found { position, spelling }) in roles() {
            let (field, name) = (&self.fields[position], USUAL_NAMES[role]);
            let json = &text[field.text.clone()];
            ensure!(role != 0 || json != b"null", "the key is null");
            let bytes = if role == 0 { &mut entry.key } else { &mut entry.value };
            spelling.decode(name, &field.place.decode(name, json)?, bytes)?;
        }
        Ok(())
    }
}

fn length_check(role: Option<usize>, spelling: Spelling) -> impl Fn(usize) -> Result<()> {
    move |text| role.map_or(Ok(()), |role| LENGTH_CHECKS[role](spelling.fewest_bytes(text)))
}

fn check_outline(bytes: usize) -> Result<()> {
    ensure!(
        bytes <= OUTLINE_BYTES,
        "the row has too many fields, or too long names: if it is a map, {PAIRS_HINT}, and if it \
         is a list, {KEYS_ONLY_HINT}"
    );
    Ok(())
}
