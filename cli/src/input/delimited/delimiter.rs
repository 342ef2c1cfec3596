//! The delimiters that a file may have.

use anyhow::{Result, ensure};

use super::record::{Dialect, NO_DELIMITER};
use super::sample::{Row, Sample};
use super::title;
use crate::format::Format;
use crate::input::column::USUAL_NAMES;
use crate::input::source::first_lines;
use crate::input::{EntryFlags, Source};
use crate::progress::warn;
use crate::text::excerpt;

const USUAL: [u8; 3] = [b',', b';', b'\t'];
/// The pipe, and the separators of Hive and of ASCII. Keys hold these too, so one of them counts
/// only if it makes a better table than any usual delimiter.
const RARE: [u8; 3] = [b'|', 0x01, 0x1f];
/// Too common within words to be suspected.
const NEVER: &[u8] = b"\"'-._@/";

pub(super) fn parse_delimiter(text: &str) -> Result<u8, &'static str> {
    match text {
        "none" => Ok(NO_DELIMITER),
        _ => crate::flags::parse_delimiter(text)
            .map_err(|_| "give `tab`, `none`, or one ASCII character that is no quote or line end"),
    }
}

/// The start of a file, parsed once for each delimiter that it may have.
pub(super) struct Candidates {
    /// The likeliest comes first.
    pub(super) samples: Vec<Sample>,
    /// A regular table under a delimiter that is never chosen unasked.
    rival: Option<Sample>,
}

impl Candidates {
    /// `plain` is the dialect but for its delimiter.
    pub(super) fn read(
        source: &mut Source,
        format: Format,
        flags: &EntryFlags,
        plain: &Dialect,
    ) -> Result<Self> {
        let declared = flags.table.delimiter.or(read_sep_line(source)?);
        let line = source.line();
        let text = source.sample()?;
        let parse = |delimiter: u8| -> Result<Sample> {
            let mut sample = Sample::parse(text, line, Dialect { delimiter, ..plain.clone() })?;
            sample.may_have_title = flags.skip_lines.is_none() && !flags.table.no_header;
            if sample.may_have_title {
                sample.leave_out(title::comment_rows(&sample));
            }
            Ok(sample)
        };
        let has_tabs = format == Format::Tsv && text.contains(&b'\t');
        if let Some(delimiter) = declared.or(has_tabs.then_some(b'\t')) {
            return Ok(Self { samples: vec![parse(delimiter)?], rival: None });
        }
        let mut samples = USUAL.into_iter().map(parse).collect::<Result<Vec<_>>>()?;
        let best = Sample::best(&samples).rank();
        let mut rival = None;
        for delimiter in unusual_delimiters(text) {
            let sample = parse(delimiter)?;
            let (rank, is_rare) = (sample.rank(), RARE.contains(&delimiter));
            // A doubled delimiter, or a table drawn with pipes, leaves one of these cells empty.
            let is_filled = |row: &Row| row.cells.iter().take(2).all(|cell| !cell.is_empty());
            let starts_well = sample.rows.get(sample.below_title()).is_some_and(is_filled);
            let is_table = sample.is_table() || sample.row_with(&USUAL_NAMES) == Some(0);
            if is_rare && rank > best && is_table && starts_well {
                samples.insert(0, sample);
            } else if sample.regularity(0) == 1.0 && (rank > best || is_rare && rank == best) {
                rival.get_or_insert(sample);
            }
        }
        if flags.columns.columns().keys_only && !samples.iter().any(Sample::is_table) {
            return Ok(Self { samples: vec![parse(NO_DELIMITER)?], rival: None });
        }
        Ok(Self { samples, rival })
    }

    /// Warns if another delimiter would do as well as the one that was chosen, with this `header`.
    /// Stops if the header then looks like data.
    pub(super) fn check_rival(&self, header: Option<&Row>) -> Result<()> {
        let Some(rival) = &self.rival else { return Ok(()) };
        if !self.samples.iter().any(Sample::is_table) {
            // The first row will be refused.
            return Ok(());
        }
        let delimiter = excerpt(&[rival.dialect.delimiter]);
        let is_below_rival = |row: &&Row| row.line > rival.rows[0].line;
        let has_number = |row: &Row| {
            row.cells.iter().any(|cell| !cell.is_empty() && cell.iter().all(u8::is_ascii_digit))
        };
        ensure!(
            !header.filter(is_below_rival).is_some_and(has_number),
            "the delimiter could be {delimiter}, or line {} could be a title: pass --delimiter",
            rival.rows[0].line
        );
        warn(format_args!("the delimiter could also be {delimiter}: --delimiter chooses"));
        Ok(())
    }
}

/// The rare delimiters in `text`, and the other signs on its first line.
fn unusual_delimiters(text: &[u8]) -> impl Iterator<Item = u8> {
    let first_line = first_lines(text).next().unwrap_or_default();
    let is_sign = |byte: &u8| byte.is_ascii_punctuation() || *byte == b' ';
    let is_known = |byte: &u8| [&USUAL, &RARE, NEVER].iter().any(|known| known.contains(byte));
    let others = (0..0x80).rev().filter(move |byte| is_sign(byte) && !is_known(byte));
    let rare = RARE.into_iter().filter(|byte| text.contains(byte));
    rare.chain(others.filter(|byte| first_line.contains(byte)))
}

/// Consumes the first line if it is `sep=;`, which tells Excel the delimiter.
fn read_sep_line(source: &mut Source) -> Result<Option<u8>> {
    let &[b's', b'e', b'p', b'=', delimiter, b'\r' | b'\n', ..] = source.sample()? else {
        return Ok(None);
    };
    if b"\"\r\n".contains(&delimiter) {
        return Ok(None);
    }
    source.skip_lines(1)?;
    Ok(Some(delimiter))
}
