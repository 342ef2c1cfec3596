//! The flags that only CSV and TSV need.

use clap::builder::NonEmptyStringValueParser;

use super::delimiter::parse_delimiter;
use crate::progress::warn;

#[derive(Debug, clap::Args)]
pub(crate) struct TableFlags {
    /// The first row, below any title, holds column names
    #[arg(long, conflicts_with = "no_header")]
    pub(super) header: bool,
    /// Every row is data
    #[arg(long)]
    pub(super) no_header: bool,
    /// The character between columns, `tab` or `none` [default: comma, semicolon, tab or pipe, whichever fits]
    #[arg(long, value_name = "CHAR", value_parser = parse_delimiter)]
    pub(super) delimiter: Option<u8>,
    /// Leave out the lines that start with this, such as '#'
    #[arg(long, value_name = "PREFIX", allow_hyphen_values = true, value_parser = NonEmptyStringValueParser::new())]
    pub(super) comment: Option<String>,
    /// Quotes are plain text, as in the TSV that `cut` and `awk` write
    #[arg(long)]
    pub(super) no_quotes: bool,
    /// Remove the guards that `export --spreadsheet` put before formulas
    #[arg(long)]
    pub(super) spreadsheet: bool,
}

impl TableFlags {
    /// `None` if neither flag says.
    pub(crate) fn has_header(&self) -> Option<bool> {
        (self.header || self.no_header).then_some(self.header)
    }

    pub(crate) fn has_delimiter(&self) -> bool {
        self.delimiter.is_some()
    }

    /// For a file that is not CSV or TSV.
    pub(crate) fn warn_if_given(&self, may_have_header: bool) {
        let flags = [
            (self.header && !may_have_header, "--header"),
            (self.no_header && !may_have_header, "--no-header"),
            (self.delimiter.is_some(), "--delimiter"),
            (self.comment.is_some(), "--comment"),
            (self.no_quotes, "--no-quotes"),
            (self.spreadsheet, "--spreadsheet"),
        ];
        for (_, flag) in flags.iter().filter(|(is_given, _)| *is_given) {
            warn(format_args!("{flag} has no effect: the file is not read as CSV or TSV"));
        }
    }
}
