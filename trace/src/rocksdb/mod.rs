//! RocksDB's query traces, as its `trace_replay/trace_replay.cc` writes them.
//!
//! A record is a time (`u64`), a type (`u8`), the payload's length (`u32`) and the payload. In
//! version 0.2 a payload starts with a bit map (`u64`) of the fields that follow, in the order of
//! their bits. Version 0.1 has no map, no bounds and no multi-get. Integers are little-endian.

mod batch;
mod payload;

use std::collections::VecDeque;

use crate::compression::Input;
use crate::error::{Fault, excerpt, malformed};
use crate::reader::Parser;
use crate::{Action, Error, Format, Operation, Place};
use batch::Batch;
use payload::Payloads;

const MAGIC: &[u8] = b"feedcafedeadbeef";
const MAX_HEADER_BYTES: u64 = 4096;
/// A multi-get is held in memory whole.
const MAX_MULTI_GET_BYTES: u64 = 16 << 20;

// The types of record.
const BEGIN: u8 = 1;
const END: u8 = 2;
const WRITE: u8 = 3;
const GET: u8 = 4;
const SEEK: u8 = 5;
const SEEK_FOR_PREV: u8 = 6;
const MULTI_GET: u8 = 13;

// The bits of a payload's map.
const WRITE_FIELDS: u64 = 1 << 1;
const GET_FIELDS: u64 = 1 << 2 | 1 << 3;
const SEEK_FIELDS: u64 = 1 << 4 | 1 << 5;
const LOWER_BOUND: u64 = 1 << 6;
const UPPER_BOUND: u64 = 1 << 7;
const MULTI_GET_FIELDS: u64 = 1 << 8 | 1 << 9 | 1 << 10;

/// Whether a file that begins with `start` is a query trace.
pub(crate) fn is_trace(start: &[u8]) -> Result<bool, Error> {
    let [_, _, _, _, _, _, _, _, BEGIN, _, _, _, _, payload @ ..] = start else {
        return Ok(false);
    };
    // RocksDB's other traces put a length before the same magic.
    if payload.get(1..).is_some_and(|rest| rest.starts_with(MAGIC)) {
        let problem = "this is a block cache or I/O trace of RocksDB, not a query trace: record \
                       one with `DB::StartTrace` or `db_bench --trace_file`";
        return Err(Error::Unsupported(problem.into()));
    }
    Ok(payload.starts_with(MAGIC))
}

/// The operations of one trace, or of several that were joined end to end.
pub(crate) struct Records<'a> {
    input: Payloads<'a>,
    has_field_maps: bool,
    /// The write batch that is being read.
    batch: Option<Batch>,
    /// The rest of a multi-get over several column families.
    pending: VecDeque<Operation>,
}

impl<'a> Records<'a> {
    pub(crate) fn new(input: Input<'a>) -> Self {
        let input = Payloads::new(input);
        Self { input, has_field_maps: true, batch: None, pending: VecDeque::new() }
    }

    fn read_record(&mut self, kind: u8) -> Result<(), Fault> {
        match kind {
            BEGIN => self.read_header()?,
            END => self.input.skip(self.input.remaining())?,
            WRITE => return self.start_batch(),
            GET => self.read_get()?,
            SEEK | SEEK_FOR_PREV => self.read_seek(kind == SEEK_FOR_PREV)?,
            MULTI_GET if self.has_field_maps => self.read_multi_get()?,
            _ => return malformed(format!("a query trace has no record of type {kind}")),
        }
        self.input.expect_remaining(0)
    }

    fn read_header(&mut self) -> Result<(), Fault> {
        let header = self.input.bytes(self.input.remaining().min(MAX_HEADER_BYTES))?;
        let mut fields = header.split(|byte| *byte == b'\t');
        self.has_field_maps = match (fields.next(), fields.next()) {
            (Some(MAGIC), Some(b"Trace Version: 0.1")) => false,
            (Some(MAGIC), Some(b"Trace Version: 0.2")) => true,
            (Some(MAGIC), Some(version)) => {
                let version = excerpt(version);
                return malformed(format!("the header says {version}; 0.1 and 0.2 are known"));
            }
            _ => return malformed("the header is damaged"),
        };
        Ok(())
    }

    /// Reads the map of fields, which must have all of `required` and may have any of `optional`.
    fn read_fields(&mut self, required: u64, optional: u64) -> Result<u64, Fault> {
        let fields = if self.has_field_maps { self.input.u64()? } else { required };
        if fields & !optional != required {
            return malformed(format!("the map of fields is {fields:#x}, not {required:#x}"));
        }
        Ok(fields)
    }

    fn start_batch(&mut self) -> Result<(), Fault> {
        self.read_fields(WRITE_FIELDS, 0)?;
        if self.has_field_maps {
            let length = self.input.varint()?;
            self.input.expect_remaining(length.into())?;
        }
        self.batch = Some(Batch::start(&mut self.input)?);
        Ok(())
    }

    fn read_get(&mut self) -> Result<(), Fault> {
        self.read_fields(GET_FIELDS, 0)?;
        let family = self.input.u32()?;
        let get = Action::Get { key: self.input.key()?, value_size: None };
        self.pending.push_back(Operation::new(family, get));
        Ok(())
    }

    fn read_seek(&mut self, reverse: bool) -> Result<(), Fault> {
        let fields = self.read_fields(SEEK_FIELDS, LOWER_BOUND | UPPER_BOUND)?;
        let (family, key) = (self.input.u32()?, self.input.key()?);
        let mut bound = |field| (fields & field != 0).then(|| self.input.key()).transpose();
        let (lower_bound, upper_bound) = (bound(LOWER_BOUND)?, bound(UPPER_BOUND)?);
        let seek = Action::Seek { key, reverse, lower_bound, upper_bound };
        self.pending.push_back(Operation::new(family, seek));
        Ok(())
    }

    fn read_multi_get(&mut self) -> Result<(), Fault> {
        let bytes = self.input.remaining();
        if bytes > MAX_MULTI_GET_BYTES {
            return malformed(format!(
                "a multi-get has {bytes} bytes; the limit is {MAX_MULTI_GET_BYTES}"
            ));
        }
        self.read_fields(MULTI_GET_FIELDS, 0)?;
        let (count, family_bytes) = (self.input.u32()?, self.input.varint()?);
        if u64::from(family_bytes) != 4 * u64::from(count) {
            return malformed(format!("a multi-get of {count} keys lacks their column families"));
        }
        let families: Vec<u32> = (0..count).map(|_| self.input.u32()).collect::<Result<_, _>>()?;
        let key_bytes = self.input.varint()?;
        self.input.expect_remaining(key_bytes.into())?;
        for run in families.chunk_by(|a, b| a == b) {
            let keys = run.iter().map(|_| self.input.key()).collect::<Result<_, _>>()?;
            self.pending.push_back(Operation::new(run[0], Action::MultiGet { keys }));
        }
        Ok(())
    }
}

impl Parser for Records<'_> {
    fn format(&self) -> Format {
        Format::RocksDb
    }

    fn next_operation(&mut self) -> Result<Option<Operation>, Fault> {
        loop {
            if let Some(batch) = &mut self.batch {
                match batch.next_operation(&mut self.input)? {
                    None => self.batch = None,
                    operation => return Ok(operation),
                }
            }
            if let Some(operation) = self.pending.pop_front() {
                return Ok(Some(operation));
            }
            // A trace that reached its size limit, or was never ended, has no end record.
            let Some(kind) = self.input.next_record()? else {
                return Ok(None);
            };
            self.read_record(kind)?;
        }
    }

    fn place(&self) -> Place {
        self.input.place()
    }
}
