//! Traces built byte by byte, for what `db_bench` does not write.

use fusekv_trace::{Action, Error, Format, Operation, Options, Place, Reader};

use crate::{error_of, get, put, read};

fn record(kind: u8, fields: &[&[u8]]) -> Vec<u8> {
    let payload = fields.concat();
    [&[7; 8][..], &[kind], &(payload.len() as u32).to_le_bytes(), &payload].concat()
}

fn header(version: &str) -> Vec<u8> {
    let text = format!("feedcafedeadbeef\tTrace Version: {version}\tRocksDB Version: 9.0\tFormat");
    record(1, &[text.as_bytes()])
}

fn map(bits: u64) -> [u8; 8] {
    bits.to_le_bytes()
}

fn batch(writes: u8, entries: &[u8]) -> Vec<u8> {
    [&[0; 8][..], &[writes, 0, 0, 0], entries].concat()
}

/// Records of every type, and their operations.
fn sample() -> (Vec<Vec<u8>>, Vec<Operation>) {
    let entries = b"\x0d\x01\x01a\x02vv\x03\x01x\x06\x02\x01b\x01v\x07\x01c\x0e\x03\x01d\x01e\
                    \x18\x01f\x09v12345678\x15\x01t\x01x";
    let batch = batch(5, entries);
    let families = b"\x0c\0\0\0\0\0\0\0\0\x05\0\0\0";
    let records = vec![
        header("0.2"),
        record(3, &[&map(0x2), &[batch.len() as u8], &batch]),
        record(4, &[&map(0xc), b"\0\0\0\0\x01g"]),
        record(6, &[&map(0xb0), b"\x01\0\0\0\x01h\x01z"]),
        record(13, &[&map(0x700), b"\x03\0\0\0", families, b"\x06\x01i\x01j\x01k"]),
        record(2, &[]),
    ];
    let upper_bound = Some("z".into());
    let seek = Action::Seek { key: "h".into(), reverse: true, lower_bound: None, upper_bound };
    let operations = vec![
        put("a", Some(2)),
        Operation::new(2, Action::Merge { key: "b".into(), value_size: Some(1) }),
        Operation::new(0, Action::Delete { key: "c".into() }),
        Operation::new(3, Action::DeleteRange { start: "d".into(), end: "e".into() }),
        put("f", Some(1)),
        get("g", None),
        Operation::new(1, seek),
        Operation::new(0, Action::MultiGet { keys: vec!["i".into(), "j".into()] }),
        Operation::new(5, Action::MultiGet { keys: vec!["k".into()] }),
    ];
    (records, operations)
}

#[test]
fn every_type_of_record_is_read() {
    let (records, operations) = sample();
    assert_eq!(read(records.concat(), &Options::default()).unwrap(), operations);
}

#[test]
fn an_old_trace_may_follow_a_new_one() {
    let (mut records, mut operations) = sample();
    let write = record(3, &[&batch(1, b"\x01\x01a\x00")]);
    records.extend([header("0.1"), write, record(4, &[b"\0\0\0\0\x01b"])]);
    operations.extend([put("a", Some(0)), get("b", None)]);
    assert_eq!(read(records.concat(), &Options::default()).unwrap(), operations);
}

#[test]
fn a_cut_inside_a_record_names_the_record() {
    let (records, _) = sample();
    let (trace, mut offset) = (records.concat(), records[0].len());
    for (index, record) in records.iter().enumerate().skip(1) {
        assert!(read(&trace[..offset], &Options::default()).is_ok());
        let place = Place::Record { number: index as u64 + 1, offset: offset as u64 };
        for cut in 1..record.len() {
            let error = read(&trace[..offset + cut], &Options::default()).unwrap_err();
            assert_eq!(error.place(), Some(place));
            assert_eq!(error.to_string(), format!("{place}: the trace ends inside this record"));
        }
        offset += record.len();
    }
}

#[test]
fn a_damaged_record_is_named_and_ends_the_trace() {
    let start = header("0.2");
    for (record, problem) in [
        (record(9, &[]), "no record of type 9"),
        (record(4, &[&map(0x4), b"\0\0\0\0"]), "the map of fields is 0x4, not 0xc"),
        (record(4, &[&map(0xc), b"\0\0\0\0\x05a"]), "runs past the record's end"),
        (record(4, &[&map(0xc), b"\0\0\0\0\x01ab"]), "1 more bytes"),
        (record(4, &[&map(0xc), b"\0\0\0\0\xff\xff\xff\xff\x0f"]), "a key has 4294967295 bytes"),
        (record(4, &[&map(0xc), b"\0\0\0\0\xff\xff\xff\xff\x7f"]), "does not fit 32 bits"),
        (record(3, &[&map(0x2), &[12], &batch(1, b"")]), "a batch of 1 writes holds 0"),
        (record(3, &[&map(0x2), &[13], &batch(1, b"\x70")]), "unknown tag 112"),
        (header("0.3"), "0.1 and 0.2 are known"),
    ] {
        let trace = [&start[..], &record, &start].concat();
        let mut reader = Reader::new(&trace[..], &Options::default()).unwrap();
        let error = reader.next().unwrap().unwrap_err().to_string();
        assert!(error.starts_with(&format!("record 2 at offset {}: ", start.len())), "{error}");
        assert!(error.contains(problem), "{error}");
        assert!(reader.next().is_none());
    }
}

#[test]
fn any_changed_byte_gives_operations_or_an_error_with_a_place() {
    let (records, _) = sample();
    let trace = records.concat();
    for position in records[0].len()..trace.len() {
        for byte in [0, 1, 0x7f, 0x80, 0xff] {
            let mut changed = trace.clone();
            changed[position] = byte;
            let result = read(&changed, &Options::default());
            assert!(matches!(result, Ok(_) | Err(Error::Malformed { .. })), "{result:?}");
        }
    }
}

#[test]
fn the_wrong_kind_of_file_is_named() {
    let cache_trace = record(1, &[b"\x10feedcafedeadbeef", &[0; 8]]);
    assert!(error_of(cache_trace, &Options::default()).contains("block cache or I/O trace"));
    assert!(error_of(header("0.2"), &Options::default().key_column(1)).contains("for text"));
    assert!(error_of("a\n", &Options::default().format(Format::RocksDb)).contains("header"));
}
