//! Traces in text: key lists and CSV.

mod cells;
mod csv;
mod layout;
mod lines;

use crate::compression::Input;
use crate::error::{Fault, check_key_length, excerpt, malformed};
use crate::reader::Parser;
use crate::{Action, Error, Format, Operation, Options, Place};
use csv::Rows;
use layout::Layout;
use lines::Lines;

/// How many lines with text the format and the layout are told from.
const SAMPLE_LINES: usize = 32;

pub(crate) fn open<'a>(input: Input<'a>, options: &Options) -> Result<Box<dyn Parser + 'a>, Error> {
    let mut lines = Lines::new(input);
    let layout = if options.format != Some(Format::Keys) {
        Layout::detect(lines.sample(SAMPLE_LINES)?, options)?
    } else if options.describes_table() {
        return Err(Error::Unsupported("a list of keys has no columns and no header".into()));
    } else {
        None
    };
    Ok(match layout {
        Some(layout) => Box::new(Rows::new(lines, layout, options.hex)),
        None => Box::new(KeyList { lines, hex: options.hex }),
    })
}

/// Each line with text is a key, spaces and all.
struct KeyList<'a> {
    lines: Lines<'a>,
    hex: bool,
}

impl Parser for KeyList<'_> {
    fn format(&self) -> Format {
        Format::Keys
    }

    fn next_operation(&mut self) -> Result<Option<Operation>, Fault> {
        if !self.lines.advance_to_text()? {
            return Ok(None);
        }
        let key = decode_key(self.lines.text(), self.hex)?;
        Ok(Some(Operation::new(0, Action::Get { key, value_size: None })))
    }

    fn place(&self) -> Place {
        Place::Line(self.lines.number())
    }
}

fn decode_key(text: &[u8], is_hex: bool) -> Result<Vec<u8>, Fault> {
    let key = if is_hex {
        let digits = match text.trim_ascii() {
            [b'0', b'x' | b'X', digits @ ..] | digits => digits,
        };
        hex::decode(digits)
            .or_else(|_| malformed(format!("the key {} is not hexadecimal", excerpt(text))))?
    } else {
        text.to_vec()
    };
    check_key_length(key.len())?;
    Ok(key)
}
