use std::io::{Read, Write};

use flate2::write::GzEncoder;
use fusekv_trace::{Error, Options, Reader};
use ruzstd::encoding::{CompressionLevel, compress_to_vec};

use crate::{error_of, get, read};

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn zstd(bytes: &[u8]) -> Vec<u8> {
    compress_to_vec(bytes, CompressionLevel::Fastest)
}

fn keys() -> Vec<u8> {
    (0..30_000).flat_map(|n| format!("key{n}\n").into_bytes()).collect()
}

#[test]
fn every_member_and_frame_is_read() {
    let (keys, options) = (keys(), Options::default());
    let expected = read(&keys, &options).unwrap();
    assert_eq!(expected.len(), 30_000);
    let (head, tail) = keys.split_at(100_001);
    let skippable = b"\x50\x2a\x4d\x18\x02\0\0\0ab".to_vec();
    for parts in [
        vec![gzip(head), gzip(tail)],
        vec![zstd(head), zstd(tail)],
        vec![skippable.clone(), zstd(head), skippable, zstd(tail)],
    ] {
        assert!(read(parts.concat(), &options).unwrap() == expected);
    }
}

#[test]
fn damage_is_an_error_that_names_the_compression() {
    for (name, whole) in [("gzip", gzip(&keys())), ("zstd", zstd(&keys()))] {
        let mut wrong_checksum = whole.clone();
        *wrong_checksum.last_mut().unwrap() ^= 1;
        for damaged in [&whole[..whole.len() / 2], &whole[..whole.len() - 1], &wrong_checksum] {
            let error = error_of(damaged, &Options::default());
            assert!(error.contains(&format!("the {name} data is damaged")), "{error}");
        }
    }
}

#[test]
fn other_compressions_are_named() {
    assert!(error_of(b"\xfd7zXZ\0\0\x04", &Options::default()).contains("xz -dc"));
}

#[test]
fn an_endless_input_is_streamed_and_an_endless_line_refused() {
    let endless = b"first\n".chain(std::io::repeat(b'\n'));
    let mut reader = Reader::new(endless, &Options::default()).unwrap();
    assert_eq!(reader.next().unwrap().unwrap(), get("first", None));

    let error = Reader::new(std::io::repeat(b'k'), &Options::default()).unwrap_err();
    assert!(matches!(error, Error::Malformed { .. }));
    assert_eq!(error.to_string(), "line 1: the line is longer than 4194304 bytes");
}
