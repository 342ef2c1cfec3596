//! Tells files that are not text.

use crate::filter_file;

const WORKBOOK_OR_ZIP: &str = "a zip archive or a workbook: unpack it, or save the sheet as CSV";
const UTF_32: &str = "in UTF-32: save it as UTF-8";
pub(super) const PART_OF_STORE: &str =
    "part of a fusekv store: `fusekv export` or `fusekv scan` prints the store's entries";
const SIGNATURES: &[(&[u8], &str)] = &[
    (b"PK\x03\x04", WORKBOOK_OR_ZIP),
    (b"PK\x05\x06", WORKBOOK_OR_ZIP),
    (b"\xd0\xcf\x11\xe0\xa1\xb1", "an Excel workbook: save the sheet as CSV"),
    (b"\x28\xb5\x2f\xfd", "compressed with zstd: pipe it through `zstd -dc`"),
    (b"\xfd7zXZ\0", "compressed with xz: pipe it through `xz -dc`"),
    (b"\x04\x22\x4d\x18", "compressed with LZ4: pipe it through `lz4 -dc`"),
    (b"\x1f\x8b\x08", "compressed with gzip twice: pipe it through `gzip -dc`"),
    (b"7z\xbc\xaf\x27\x1c", "a 7-Zip archive: unpack it"),
    (b"SQLite format 3\0", "an SQLite database: `sqlite3 -csv -header` prints a query as CSV"),
    (b"PAR1\x15", "in Parquet: convert it to CSV or JSON"),
    (b"%PDF-1.", "a PDF document"),
    (b"\xff\xfe\0\0", UTF_32),
    (b"\0\0\xfe\xff", UTF_32),
    (filter_file::MAGIC, "a filter, not text: check the order of the arguments"),
];
const TAR_SIGNATURE_OFFSET: usize = 257;

/// What a file that starts in this way is and what to do with it, if it is of a well-known kind.
pub(super) fn kind_of(start: &[u8]) -> Option<&'static str> {
    let in_tar_header = start.get(TAR_SIGNATURE_OFFSET - 1..).unwrap_or_default();
    match start {
        [b'B', b'Z', b'h', b'1'..=b'9', rest @ ..] if rest.starts_with(b"1AY&SY") => {
            Some("compressed with bzip2: pipe it through `bzip2 -dc`")
        }
        [b'f', b'u', b's', b'e', b'k', b'v', b'-', b'L' | b'M', _, 0, 0, 0, ..] => {
            Some(PART_OF_STORE)
        }
        _ if in_tar_header.starts_with(b"\0ustar") => {
            Some("a tar archive: pipe it through `tar -xO`")
        }
        _ => SIGNATURES.iter().find(|(mark, _)| start.starts_with(mark)).map(|(_, kind)| *kind),
    }
}

/// Whether a sample is more likely binary data than lines. Text in an older encoding is not UTF-8
/// and keys may have a separator such as NUL within, so neither is enough alone.
pub(super) fn looks_binary(sample: &[u8]) -> bool {
    let is_control = |byte: &&u8| matches!(byte, 0..=8 | 0x0e..=0x1f);
    let controls = sample.iter().filter(is_control).count();
    let nuls = memchr::memchr_iter(0, sample).count();
    // The sample may end within a character.
    let is_utf8 = str::from_utf8(sample).err().is_none_or(|error| error.error_len().is_none());
    let is_one_line = memchr::memchr2(b'\n', b'\r', sample).is_none();
    !is_utf8 && (nuls > 0 || 100 * controls > sample.len())
        || 3 * controls > sample.len()
        || nuls > 1 && is_one_line
}
