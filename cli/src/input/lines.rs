//! Splits text into lines of bounded length.

use anyhow::Result;

use super::Source;
use super::spool::Spool;

pub(super) struct Lines {
    source: Source,
    spool: Spool,
    number: u64,
    has_line_end: bool,
    keeps_marks: bool,
    had_mark: bool,
}

impl Lines {
    pub(super) fn new(source: Source, longest_line: usize) -> Self {
        let spool = Spool::new(longest_line);
        Self { source, spool, number: 0, has_line_end: true, keeps_marks: false, had_mark: false }
    }

    /// Makes a byte-order mark at the start of a line part of its text.
    pub(super) fn keep_marks(&mut self) {
        self.keeps_marks = true;
    }

    /// Moves to the next line, or returns `false` at the end.
    pub(super) fn advance(&mut self) -> Result<bool> {
        self.advance_checking(|_| Ok(()))
    }

    /// `check` sees the line piece by piece, and can refuse it before the rest is read.
    fn advance_checking(&mut self, mut check: impl FnMut(&[u8]) -> Result<()>) -> Result<bool> {
        let previous = std::mem::replace(&mut self.number, self.source.line());
        self.had_mark = !self.keeps_marks && self.source.eat_marks()?;
        if self.source.ahead()?.is_empty() {
            self.number = previous;
            return Ok(false);
        }
        self.spool.clear();
        self.source
            .read_until(b'\n', |piece| check(piece).and_then(|()| self.spool.push(piece)))?;
        self.has_line_end = self.source.eat_line_end()?.is_some();
        Ok(true)
    }

    /// Moves to the next line that holds more than white space, showing `check` each piece read.
    pub(super) fn advance_to_text(
        &mut self,
        mut check: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<bool> {
        while self.advance_checking(&mut check)? {
            if !self.spool.is_blank() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The current line, without its end.
    pub(super) fn text(&mut self) -> Result<&[u8]> {
        self.spool.load()
    }

    pub(super) fn number(&self) -> u64 {
        self.number
    }

    /// Whether a byte-order mark stood before the current line.
    pub(super) fn had_mark(&self) -> bool {
        self.had_mark
    }

    pub(super) fn has_line_end(&self) -> bool {
        self.has_line_end
    }
}
