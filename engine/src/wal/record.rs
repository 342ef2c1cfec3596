//! Files of checksummed records.
//!
//! ```text
//! file header    magic (8) | version (4) | file number (8) | salt (4) | checksum (4)
//! record header  checksum (4) | payload length (4) | payload checksum (4) | synced offset (6) |
//!                salt (4)
//! ```
//!
//! Each record says how much of its file was synced when it was written. Damage below the highest
//! such offset is an error; damage above it is what a crash leaves. A header's checksum covers its
//! file and offset, so a reader can find the next record after a bad one, and only a real one.
//!
//! After power loss, unsynced sectors may show what a removed file held, even one of the same
//! number. So each file draws a salt, and only the records that repeat it count.

use std::borrow::Cow;
use std::path::Path;

use crate::coding::{Decoder, LATEST_FORMAT, checksum};
use crate::error::{Error, Result};
use crate::fs::InputFile;

pub(crate) const FILE_HEADER_BYTES: u64 = 28;
const RECORD_HEADER_BYTES: usize = 22;
const SYNCED_BYTES: usize = 6;
/// A file is read in pieces of this size, or of one record.
const WINDOW_BYTES: u64 = 256 << 10;

/// Which file some records belong to.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Framing {
    pub(crate) magic: [u8; 8],
    pub(crate) number: u64,
    pub(crate) salt: u32,
}

struct RecordHeader {
    len: usize,
    payload_sum: u32,
    synced: u64,
    salt: u32,
}

/// What a file of records holds.
#[derive(Debug, Default)]
pub(crate) struct Records<'a> {
    /// The offset and payload of each record before the first bad byte.
    pub(crate) intact: Vec<(u64, &'a [u8])>,
    /// Good records after the first bad byte.
    pub(crate) stranded: Vec<(u64, &'a [u8])>,
    pub(crate) reach: Reach,
}

/// How far a file of records is good, and how far it should be.
#[derive(Debug, Default, Clone, Copy)]
pub(crate) struct Reach {
    /// Where the records before the first bad byte end.
    pub(crate) intact_end: u64,
    /// The highest synced offset that any record header states.
    pub(crate) synced: u64,
}

/// Part of a file, or all of it.
pub(crate) struct Window<'a> {
    bytes: Cow<'a, [u8]>,
    offset: u64,
    len: u64,
    file: Option<&'a InputFile>,
}

impl<'a> Window<'a> {
    /// What is appended to `file` later is out of its sight.
    pub(crate) fn over(file: &'a InputFile) -> Result<Self> {
        Ok(Self { bytes: Cow::default(), offset: 0, len: file.size()?, file: Some(file) })
    }

    pub(crate) fn len(&self) -> u64 {
        self.len
    }

    /// `count` bytes, or as many as the file has.
    #[inline]
    pub(crate) fn at(&mut self, offset: u64, count: u64) -> Result<&[u8]> {
        let offset = offset.min(self.len);
        let end = offset.saturating_add(count).min(self.len);
        if let Some(file) = self.file
            && (offset < self.offset || end > self.offset + self.bytes.len() as u64)
        {
            self.bytes = Cow::default();
            self.bytes = file.read(offset, count.max(WINDOW_BYTES).min(self.len - offset))?.into();
            self.offset = offset;
        }
        Ok(&self.bytes[(offset - self.offset) as usize..(end - self.offset) as usize])
    }
}

impl Framing {
    pub(crate) fn file_header(self, version: u32) -> Vec<u8> {
        let (version, salt) = (version.to_le_bytes(), self.salt.to_le_bytes());
        let mut header = [&self.magic[..], &version, &self.number.to_le_bytes(), &salt].concat();
        header.extend_from_slice(&checksum(&header, 0).to_le_bytes());
        header
    }

    /// Appends the record that `encode` writes, as it will lie at `offset` in the file.
    #[inline]
    pub(crate) fn frame(
        self,
        out: &mut Vec<u8>,
        offset: u64,
        synced: u64,
        encode: impl FnOnce(&mut Vec<u8>),
    ) {
        let start = out.len();
        out.extend_from_slice(&[0; RECORD_HEADER_BYTES]);
        encode(out);
        let (header, payload) = out[start..].split_at_mut(RECORD_HEADER_BYTES);
        header[4..8].copy_from_slice(&(payload.len() as u32).to_le_bytes());
        header[8..12].copy_from_slice(&checksum(payload, 0).to_le_bytes());
        header[12..18].copy_from_slice(&synced.to_le_bytes()[..SYNCED_BYTES]);
        header[18..].copy_from_slice(&self.salt.to_le_bytes());
        let sum = checksum(&header[4..], self.place(offset));
        header[..4].copy_from_slice(&sum.to_le_bytes());
    }

    #[inline]
    fn place(self, offset: u64) -> u64 {
        self.number.rotate_left(40) ^ offset
    }

    /// This framing, with the number and salt that the file's header states. A header is synced
    /// before anything refers to its file, so a bad one is always damage.
    pub(crate) fn as_stated_in(self, bytes: &[u8], path: &Path) -> Result<Self> {
        let damaged = |reason| Err(Error::corruption(path, 0, reason));
        let mut decoder = Decoder(bytes);
        let mut parse = || {
            let (magic, version) = (decoder.take(8)?, decoder.u32()?);
            let stated = Self { number: decoder.u64()?, salt: decoder.u32()?, ..self };
            Some((magic, version, stated, decoder.u32()?))
        };
        let Some((magic, version, stated, sum)) = parse() else {
            return damaged("the file is shorter than its header");
        };
        if magic != self.magic {
            damaged("the file does not start with its magic number")
        } else if sum != checksum(&bytes[..FILE_HEADER_BYTES as usize - 4], 0) {
            damaged("the file header fails its checksum")
        } else if version > LATEST_FORMAT {
            Err(Error::NewerFormat { path: path.to_owned(), version })
        } else {
            Ok(stated)
        }
    }

    /// For a file that may be damaged: what its header states, or else this framing with the salt
    /// of its first good record.
    pub(crate) fn as_found_in(self, bytes: &[u8]) -> Self {
        self.as_stated_in(bytes, Path::new("")).unwrap_or_else(|_| {
            let mut offsets = FILE_HEADER_BYTES..bytes.len() as u64;
            let first = offsets.find_map(|at| self.record_header(&bytes[at as usize..], at));
            Self { salt: first.map_or(self.salt, |header| header.salt), ..self }
        })
    }

    /// Finds every good record after the file header.
    pub(crate) fn scan(self, bytes: &[u8]) -> Records<'_> {
        let mut window =
            Window { bytes: bytes.into(), offset: 0, len: bytes.len() as u64, file: None };
        let mut records = Records::default();
        let reach = self.read(&mut window, FILE_HEADER_BYTES, |offset, payload, is_intact| {
            let list = if is_intact { &mut records.intact } else { &mut records.stranded };
            list.push((offset, &bytes[offset as usize + RECORD_HEADER_BYTES..][..payload.len()]));
            Ok(())
        });
        // Only a read of a file can fail.
        Records { reach: reach.unwrap_or_default(), ..records }
    }

    /// Hands `visit` the offset and payload of every good record from `offset` on, and whether it
    /// comes before the first bad byte.
    pub(crate) fn read(
        self,
        window: &mut Window<'_>,
        mut offset: u64,
        mut visit: impl FnMut(u64, &[u8], bool) -> Result<()>,
    ) -> Result<Reach> {
        const HEADER: u64 = RECORD_HEADER_BYTES as u64;
        let mut reach = Reach { intact_end: offset, synced: 0 };
        while offset < window.len() {
            let header = self.record_header(window.at(offset, HEADER)?, offset);
            let Some(header) = header.filter(|header| header.salt == self.salt) else {
                // A header's length, which starts at its fifth byte, is never zero.
                let zeros =
                    window.at(offset + 5, 4096)?.iter().take_while(|&&byte| byte == 0).count();
                offset += 1 + zeros.saturating_sub(3) as u64;
                continue;
            };
            reach.synced = reach.synced.max(header.synced);
            let end = offset + HEADER + header.len as u64;
            if end <= window.len() {
                let payload = window.at(offset + HEADER, header.len as u64)?;
                if checksum(payload, 0) == header.payload_sum {
                    let is_intact = offset == reach.intact_end;
                    visit(offset, payload, is_intact)?;
                    reach.intact_end = if is_intact { end } else { reach.intact_end };
                }
            }
            offset = end;
        }
        Ok(reach)
    }

    fn record_header(self, bytes: &[u8], offset: u64) -> Option<RecordHeader> {
        let mut decoder = Decoder(bytes);
        let (sum, len, payload_sum) = (decoder.u32()?, decoder.u32()?, decoder.u32()?);
        let mut synced = [0; 8];
        synced[..SYNCED_BYTES].copy_from_slice(decoder.take(SYNCED_BYTES)?);
        let (synced, salt) = (u64::from_le_bytes(synced), decoder.u32()?);
        // The cheap test comes first: it rejects nearly every offset in a damaged stretch.
        let is_header = len > 0
            && (FILE_HEADER_BYTES..=offset).contains(&synced)
            && sum == checksum(&bytes[4..RECORD_HEADER_BYTES], self.place(offset));
        is_header.then_some(RecordHeader { len: len as usize, payload_sum, synced, salt })
    }
}

impl Reach {
    /// Fails unless the intact records reach `synced` and every offset that a record vouches for.
    pub(crate) fn check_reaches(&self, synced: u64, path: &Path) -> Result<()> {
        let synced = synced.max(self.synced);
        if self.intact_end >= synced {
            return Ok(());
        }
        let reason =
            format!("a record is bad or missing, and the file was synced up to offset {synced}");
        Err(Error::corruption(path, self.intact_end, reason))
    }
}

/// Where the record at `offset` ends.
pub(crate) fn end_of_record(offset: u64, payload: &[u8]) -> u64 {
    offset + (RECORD_HEADER_BYTES + payload.len()) as u64
}
