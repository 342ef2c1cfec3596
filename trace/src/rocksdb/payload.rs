//! Splits a trace into records, and reads their fields without holding a record whole.

use std::io::{self, BufRead, BufReader, Read};

use crate::Place;
use crate::compression::{BUFFER_BYTES, Input};
use crate::error::{Fault, check_key_length, malformed};

/// Time, type and length.
const PREFIX_BYTES: u64 = 8 + 1 + 4;
const CUT_SHORT: &str = "the trace ends inside this record";

pub(super) struct Payloads<'a> {
    input: BufReader<Input<'a>>,
    record_number: u64,
    record_offset: u64,
    record_bytes: u64,
    /// The bytes of the current record that have not been read.
    remaining: u64,
}

impl<'a> Payloads<'a> {
    pub(super) fn new(input: Input<'a>) -> Self {
        let input = BufReader::with_capacity(BUFFER_BYTES, input);
        Self { input, record_number: 0, record_offset: 0, record_bytes: 0, remaining: 0 }
    }

    pub(super) fn place(&self) -> Place {
        Place::Record { number: self.record_number, offset: self.record_offset }
    }

    /// Moves past a record that was read whole to the next one's payload, and returns its type.
    pub(super) fn next_record(&mut self) -> Result<Option<u8>, Fault> {
        if self.input.fill_buf()?.is_empty() {
            return Ok(None);
        }
        self.record_number += 1;
        self.record_offset += self.record_bytes;
        self.remaining = PREFIX_BYTES;
        let (_time, kind, length) = (self.u64()?, self.u8()?, self.u32()?);
        self.remaining = length.into();
        self.record_bytes = PREFIX_BYTES + self.remaining;
        Ok(Some(kind))
    }

    pub(super) fn remaining(&self) -> u64 {
        self.remaining
    }

    pub(super) fn expect_remaining(&self, expected: u64) -> Result<(), Fault> {
        match self.remaining {
            found if found == expected => Ok(()),
            found => malformed(format!(
                "the record has {found} more bytes, where its fields need {expected}"
            )),
        }
    }

    fn claim(&mut self, bytes: u64) -> Result<(), Fault> {
        let Some(remaining) = self.remaining.checked_sub(bytes) else {
            return malformed(format!("a field of {bytes} bytes runs past the record's end"));
        };
        self.remaining = remaining;
        Ok(())
    }

    fn fill(&mut self, buffer: &mut [u8]) -> Result<(), Fault> {
        self.claim(buffer.len() as u64)?;
        match self.input.read_exact(buffer) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => malformed(CUT_SHORT),
            result => Ok(result?),
        }
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N], Fault> {
        let mut bytes = [0; N];
        self.fill(&mut bytes)?;
        Ok(bytes)
    }

    pub(super) fn u8(&mut self) -> Result<u8, Fault> {
        self.array().map(u8::from_le_bytes)
    }

    pub(super) fn u32(&mut self) -> Result<u32, Fault> {
        self.array().map(u32::from_le_bytes)
    }

    pub(super) fn u64(&mut self) -> Result<u64, Fault> {
        self.array().map(u64::from_le_bytes)
    }

    pub(super) fn varint(&mut self) -> Result<u32, Fault> {
        let mut value = 0_u64;
        for shift in (0..u32::BITS).step_by(7) {
            let byte = self.u8()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80
                && let Ok(value) = value.try_into()
            {
                return Ok(value);
            }
        }
        malformed("a length does not fit 32 bits")
    }

    /// The caller bounds `length`.
    pub(super) fn bytes(&mut self, length: u64) -> Result<Vec<u8>, Fault> {
        let mut bytes = vec![0; length as usize];
        self.fill(&mut bytes)?;
        Ok(bytes)
    }

    /// Reads a string that follows its length.
    pub(super) fn key(&mut self) -> Result<Vec<u8>, Fault> {
        let length = self.varint()?;
        check_key_length(length as usize)?;
        self.bytes(length.into())
    }

    /// Passes over a string that follows its length, and returns the length.
    pub(super) fn skip_string(&mut self) -> Result<u32, Fault> {
        let length = self.varint()?;
        self.skip(length.into())?;
        Ok(length)
    }

    pub(super) fn skip(&mut self, bytes: u64) -> Result<(), Fault> {
        self.claim(bytes)?;
        if io::copy(&mut self.input.by_ref().take(bytes), &mut io::sink())? < bytes {
            return malformed(CUT_SHORT);
        }
        Ok(())
    }
}
