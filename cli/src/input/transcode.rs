//! Converts text to UTF-8. Malformed text is an error: a replacement character would change a key.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding};

const BUFFER_BYTES: usize = 32 << 10;

pub(super) struct Transcoder<R> {
    input: BufReader<R>,
    decoder: Decoder,
    output: Cursor<Vec<u8>>,
    /// Text is converted ahead of the parser, so an error must name its own line.
    line: u64,
    finished: bool,
}

impl<R: Read> Transcoder<R> {
    pub(super) fn new(input: R, encoding: &'static Encoding) -> Self {
        Self {
            input: BufReader::with_capacity(BUFFER_BYTES, input),
            decoder: encoding.new_decoder_without_bom_handling(),
            output: Cursor::default(),
            line: 1,
            finished: false,
        }
    }

    fn convert_more(&mut self) -> io::Result<()> {
        let input = self.input.fill_buf()?;
        self.finished = input.is_empty();
        self.output.set_position(0);
        let output = self.output.get_mut();
        output.resize(BUFFER_BYTES, 0);
        let (result, read, written) =
            (self.decoder).decode_to_utf8_without_replacement(input, output, self.finished);
        self.input.consume(read);
        output.truncate(written);
        self.line += memchr::memchr_iter(b'\n', output).count() as u64;
        if let DecoderResult::Malformed(..) = result {
            let encoding = self.decoder.encoding().name();
            let message = format!("the text on line {} is not valid {encoding}", self.line);
            return Err(io::Error::new(io::ErrorKind::InvalidData, message));
        }
        Ok(())
    }
}

impl<R: Read> Read for Transcoder<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.output.fill_buf()?.is_empty() && !self.finished {
            self.convert_more()?;
        }
        self.output.read(buffer)
    }
}
