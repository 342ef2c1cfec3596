//! The reader of any trace.

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::iter::FusedIterator;
use std::path::Path;

use crate::compression::decompress;
use crate::error::Fault;
use crate::{Error, Format, Operation, Options, Place, rocksdb, text};

/// Reads one format.
pub(crate) trait Parser {
    fn format(&self) -> Format;

    fn next_operation(&mut self) -> Result<Option<Operation>, Fault>;

    /// Where the latest operation or fault is.
    fn place(&self) -> Place;
}

/// The operations of a trace, in order. It ends after its first error.
pub struct Reader<'a> {
    parser: Box<dyn Parser + 'a>,
    has_ended: bool,
}

impl<'a> Reader<'a> {
    /// Reads the file at `path`.
    pub fn open(path: impl AsRef<Path>, options: &Options) -> Result<Self, Error> {
        Self::new(File::open(path).map_err(Error::Open)?, options)
    }

    /// Reads `input`, which needs no buffer of its own.
    pub fn new(input: impl Read + 'a, options: &Options) -> Result<Self, Error> {
        let (start, input) = decompress(Box::new(input))?;
        let parser: Box<dyn Parser> = if rocksdb::is_trace(&start)? {
            let is_text = options.format.is_some_and(|format| format != Format::RocksDb);
            if is_text || options.describes_table() || options.hex {
                let problem = "this is a RocksDB trace, but the options given are for text";
                return Err(Error::Unsupported(problem.into()));
            }
            Box::new(rocksdb::Records::new(input))
        } else if options.format == Some(Format::RocksDb) {
            let problem = "the file does not start with the header of a RocksDB trace";
            return Err(Error::Unsupported(problem.into()));
        } else {
            text::open(input, options)?
        };
        Ok(Self { parser, has_ended: false })
    }

    /// The format that the trace turned out to have.
    pub fn format(&self) -> Format {
        self.parser.format()
    }

    /// Where the latest operation is, for a caller that finds fault with it.
    pub fn place(&self) -> Place {
        self.parser.place()
    }
}

impl Iterator for Reader<'_> {
    type Item = Result<Operation, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.has_ended {
            return None;
        }
        let next = self.parser.next_operation().map_err(|fault| fault.at(self.place()));
        self.has_ended = !matches!(next, Ok(Some(_)));
        next.transpose()
    }
}

impl FusedIterator for Reader<'_> {}

impl fmt::Debug for Reader<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut reader = f.debug_struct("Reader");
        reader.field("format", &self.format()).field("place", &self.place()).finish()
    }
}
