//! Splits text into lines of bounded length. LF, CRLF and CR each end a line.

use std::collections::VecDeque;
use std::io::{BufRead, BufReader};

use encoding_rs_io::{DecodeReaderBytes, DecodeReaderBytesBuilder};

use crate::compression::{BUFFER_BYTES, Input};
use crate::error::{Fault, malformed};
use crate::{Error, MAX_KEY_BYTES, Place};

/// Room for the longest key in hexadecimal, and as much again.
pub(super) const MAX_LINE_BYTES: usize = 4 * MAX_KEY_BYTES;
const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();
/// A sample stops growing at this size, counting a line as at least a byte.
const SAMPLE_BYTES: usize = 64 << 10;

#[derive(Default)]
pub(super) struct Line {
    pub(super) number: u64,
    pub(super) text: Vec<u8>,
}

impl Line {
    pub(super) fn is_blank(&self) -> bool {
        self.text.trim_ascii().is_empty()
    }
}

pub(super) struct Lines<'a> {
    input: BufReader<DecodeReaderBytes<Input<'a>, Vec<u8>>>,
    lines_read: u64,
    follows_cr: bool,
    has_ended: bool,
    sampled: VecDeque<Line>,
    current: Line,
}

impl<'a> Lines<'a> {
    /// UTF-16 is converted if it has a byte-order mark. Other bytes pass as they are.
    pub(super) fn new(input: Input<'a>) -> Self {
        let text = DecodeReaderBytesBuilder::new().utf8_passthru(true).build(input);
        Self {
            input: BufReader::with_capacity(BUFFER_BYTES, text),
            lines_read: 0,
            follows_cr: false,
            has_ended: false,
            sampled: VecDeque::new(),
            current: Line::default(),
        }
    }

    /// The first lines, up to `count` with text. They are still to be advanced to.
    pub(super) fn sample(&mut self, mut count: usize) -> Result<&[Line], Error> {
        let mut bytes = 0;
        while count > 0 && bytes < SAMPLE_BYTES {
            if !self.read().map_err(|fault| fault.at(Place::Line(self.number())))? {
                break;
            }
            count -= usize::from(!self.current.is_blank());
            bytes += self.current.text.len() + 1;
            self.sampled.push_back(std::mem::take(&mut self.current));
        }
        Ok(self.sampled.make_contiguous())
    }

    /// Moves to the next line, or returns `false` at the end.
    pub(super) fn advance(&mut self) -> Result<bool, Fault> {
        let Some(line) = self.sampled.pop_front() else {
            return self.read();
        };
        self.current = line;
        Ok(true)
    }

    /// Moves to the next line that holds more than white space.
    pub(super) fn advance_to_text(&mut self) -> Result<bool, Fault> {
        while self.advance()? {
            if !self.current.is_blank() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub(super) fn text(&self) -> &[u8] {
        &self.current.text
    }

    pub(super) fn number(&self) -> u64 {
        self.current.number
    }

    fn read(&mut self) -> Result<bool, Fault> {
        self.current.number = self.lines_read + 1;
        let text = &mut self.current.text;
        text.clear();
        while !self.has_ended {
            let ahead = self.input.fill_buf()?;
            self.has_ended = ahead.is_empty();
            if std::mem::take(&mut self.follows_cr) && ahead.starts_with(b"\n") {
                self.input.consume(1);
                continue;
            }
            let end = memchr::memchr3(b'\n', b'\r', 0, ahead);
            let length = end.unwrap_or(ahead.len());
            if text.len() + length > MAX_LINE_BYTES {
                return malformed(format!("the line is longer than {MAX_LINE_BYTES} bytes"));
            }
            text.extend_from_slice(&ahead[..length]);
            let stop = end.map(|end| ahead[end]);
            self.input.consume(length + usize::from(end.is_some()));
            match stop {
                Some(0) => {
                    return malformed(
                        "found a zero byte: this is neither a RocksDB query trace nor text in UTF-8",
                    );
                }
                Some(stop) => {
                    self.follows_cr = stop == b'\r';
                    break;
                }
                None => {}
            }
        }
        let found = !self.has_ended || !text.is_empty();
        self.lines_read += u64::from(found);
        // Files that were joined have a mark at the start of each.
        if text.starts_with(BYTE_ORDER_MARK) {
            text.drain(..BYTE_ORDER_MARK.len());
        }
        Ok(found)
    }
}
