//! Recognises gzip and zstd, and undoes them as a stream.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use flate2::read::MultiGzDecoder;
use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

use crate::Error;

pub(crate) const BUFFER_BYTES: usize = 64 << 10;
const START_BYTES: usize = 64;
const OTHER_FORMATS: [(&[u8], &str); 5] = [
    (b"PK\x03\x04", "a zip archive or a workbook: unpack it, or save the sheet as CSV"),
    (b"\xfd7zXZ\0", "compressed with xz: pipe it through `xz -dc`"),
    (b"BZh91AY&SY", "compressed with bzip2: pipe it through `bzip2 -dc`"),
    (b"\x04\x22\x4d\x18", "compressed with LZ4: pipe it through `lz4 -dc`"),
    (b"\xff\xfe\0\0", "in UTF-32: save it as UTF-8"),
];

pub(crate) type Input<'a> = Box<dyn Read + 'a>;

/// The first bytes of the decompressed input, and all of it.
pub(crate) fn decompress(input: Input<'_>) -> Result<(Vec<u8>, Input<'_>), Error> {
    let (start, input) = peek(input)?;
    let (start, input) = match start[..] {
        [0x1f, 0x8b, 0x08, ..] => peek(Box::new(Named("gzip", MultiGzDecoder::new(input))))?,
        // `pzstd` starts with a skippable frame.
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
            peek(Box::new(Named("zstd", Zstd::new(input))))?
        }
        _ => (start, input),
    };
    match OTHER_FORMATS.iter().find(|(signature, _)| start.starts_with(signature)) {
        Some((_, kind)) => Err(Error::Unsupported(format!("the file is {kind}"))),
        None => Ok((start, input)),
    }
}

fn peek(mut input: Input<'_>) -> Result<(Vec<u8>, Input<'_>), Error> {
    let mut start = Vec::new();
    input.by_ref().take(START_BYTES as u64).read_to_end(&mut start).map_err(Error::Open)?;
    let again = Cursor::new(start.clone());
    // A terminal that is read past its end waits for a second one.
    let whole: Input<'_> =
        if start.len() < START_BYTES { Box::new(again) } else { Box::new(again.chain(input)) };
    Ok((start, whole))
}

/// Names the compression in its decoder's errors, which do not.
struct Named<R>(&'static str, R);

impl<R: Read> Read for Named<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.1.read(buffer).map_err(|error| {
            if error.kind() == io::ErrorKind::Interrupted {
                return error;
            }
            let message = format!("the {} data is damaged or cut short: {error}", self.0);
            io::Error::new(io::ErrorKind::InvalidData, message)
        })
    }
}

/// Decodes every frame and checks its checksum. ruzstd's own reader stops after one frame, and
/// checks nothing. A frame's window may have 128 MiB, as in the `zstd` command.
struct Zstd<R> {
    input: BufReader<R>,
    frame: FrameDecoder,
    in_frame: bool,
}

impl<R: Read> Zstd<R> {
    fn new(input: R) -> Self {
        let input = BufReader::with_capacity(BUFFER_BYTES, input);
        Self { input, frame: FrameDecoder::new(), in_frame: false }
    }

    fn start_frame(&mut self) -> io::Result<()> {
        match self.frame.reset(&mut self.input) {
            Ok(()) => self.in_frame = true,
            Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame {
                length,
                ..
            })) => {
                let mut skipped = self.input.by_ref().take(length.into());
                if io::copy(&mut skipped, &mut io::sink())? < length.into() {
                    return Err(io::ErrorKind::UnexpectedEof.into());
                }
            }
            Err(error) => return Err(io::Error::other(error)),
        }
        Ok(())
    }

    fn end_frame(&mut self) -> io::Result<()> {
        self.in_frame = false;
        match self.frame.get_checksum_from_data() {
            stored @ Some(_) if stored != self.frame.get_calculated_checksum() => {
                Err(io::Error::other("a frame's checksum is wrong"))
            }
            _ => Ok(()),
        }
    }
}

impl<R: Read> Read for Zstd<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            if !self.in_frame {
                if self.input.fill_buf()?.is_empty() {
                    return Ok(0);
                }
                self.start_frame()?;
            } else if self.frame.can_collect() > 0 {
                return self.frame.read(buffer);
            } else if self.frame.is_finished() {
                self.end_frame()?;
            } else {
                let one_block = BlockDecodingStrategy::UptoBlocks(1);
                self.frame.decode_blocks(&mut self.input, one_block).map_err(io::Error::other)?;
            }
        }
    }
}
