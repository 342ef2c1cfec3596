//! Plugs filter policies into the SSTable writer, with no store around it.
//!
//! `cargo run --example table_writer`

use std::sync::Arc;

use fusekv::filter::{BloomPolicy, FilterPolicy, FuseKind, FusePolicy, NoFilterPolicy};
use fusekv::table::{TableOptions, TableReader, TableWriter};

const KEYS: u32 = 100_000;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let dir = tempfile::tempdir()?;
    let policies: [Arc<dyn FilterPolicy>; 4] = [
        Arc::new(NoFilterPolicy),
        Arc::new(BloomPolicy::new()),
        Arc::new(FusePolicy::new(FuseKind::FourWise)),
        Arc::new(FusePolicy::new(FuseKind::Ring)),
    ];
    // Even numbers are stored, so odd ones are absent but lie between stored keys.
    let stored = |n: u32| (2 * n).to_be_bytes();
    let absent = |n: u32| (2 * n + 1).to_be_bytes();

    println!("policy     filter bytes  absent keys of {KEYS} that would cost a read");
    for policy in policies {
        let name = policy.name().to_owned();
        let path = dir.path().join(format!("{name}.sst"));
        let options = TableOptions::default().filter_policy(policy).bits_per_key(10.0);

        // Keys go in ascending order. The filter is built when the table is finished.
        let mut writer = TableWriter::create(&path, &options)?;
        for n in 0..KEYS {
            writer.put(stored(n), format!("value {n}"))?;
        }
        let filter_bytes = writer.finish()?.filter_bytes;

        // `get` asks the filter before it reads a block; `may_contain` asks only the filter.
        let reader = TableReader::open(&path, &options)?;
        assert_eq!(reader.get(stored(7))?.as_deref(), Some(&b"value 7"[..]));
        assert!((0..KEYS).all(|n| reader.may_contain(stored(n))));
        let passed = (0..KEYS).filter(|&n| reader.may_contain(absent(n))).count();
        println!("{name:<9}  {filter_bytes:>12}  {passed:>6}");
    }
    Ok(())
}
