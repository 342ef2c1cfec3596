//! Collects one line without trusting its length.

use std::fs::File;
use std::io::{Read, Seek, Write};

use anyhow::{Context, Result, ensure};

const MEMORY_BYTES: usize = 4 << 20;

/// A growing line. A value may take hundreds of megabytes, so a long line waits in a temporary file
/// until it is known to be valid: one that never ends costs no memory.
#[derive(Debug)]
pub(super) struct Spool {
    limit: usize,
    length: usize,
    bytes: Vec<u8>,
    /// Holds what comes before `bytes`.
    overflow: Option<File>,
}

impl Spool {
    pub(super) fn new(limit: usize) -> Self {
        Self { limit, length: 0, bytes: Vec::new(), overflow: None }
    }

    pub(super) fn clear(&mut self) {
        self.length = 0;
        self.bytes.clear();
        self.overflow = None;
    }

    pub(super) fn len(&self) -> usize {
        self.length
    }

    #[inline]
    pub(super) fn push(&mut self, piece: &[u8]) -> Result<()> {
        self.length += piece.len();
        ensure!(
            self.length <= self.limit,
            "the line is too long: the limit is {} bytes",
            self.limit
        );
        self.bytes.extend_from_slice(piece);
        if self.bytes.len() > MEMORY_BYTES {
            self.spill().context("cannot hold a very long line in a temporary file")?;
        }
        Ok(())
    }

    fn spill(&mut self) -> std::io::Result<()> {
        let file = match &mut self.overflow {
            Some(file) => file,
            empty => empty.insert(tempfile::tempfile()?),
        };
        file.write_all(&self.bytes)?;
        self.bytes.clear();
        Ok(())
    }

    /// Whether there is nothing but white space.
    pub(super) fn is_blank(&self) -> bool {
        self.overflow.is_none() && self.bytes.trim_ascii_start().is_empty()
    }

    /// The first bytes, unless they have left memory.
    pub(super) fn start(&self) -> Option<&[u8]> {
        self.overflow.is_none().then_some(&self.bytes)
    }

    /// Everything pushed so far, in memory.
    pub(super) fn load(&mut self) -> Result<&[u8]> {
        if let Some(mut file) = self.overflow.take() {
            let mut whole = Vec::with_capacity(self.length);
            file.rewind()?;
            file.read_to_end(&mut whole)?;
            whole.extend_from_slice(&self.bytes);
            self.bytes = whole;
        }
        Ok(&self.bytes)
    }
}
