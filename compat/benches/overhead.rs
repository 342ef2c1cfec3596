//! What gets and puts cost through this crate, beside the same calls on the engine.
//!
//! `cargo bench -p fusekv-compat` times them. With `-- --instructions`, Valgrind counts the
//! instructions of the calling thread, which a busy machine does not change.

use std::hint::black_box;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use fusekv_compat::{DB, WriteBatch};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const KEYS: u64 = 100_000;
const VALUE: &[u8] = &[7; 100];
const BATCH: u64 = 100;
const ROUNDS: usize = 15;
const WORKS: [&str; 5] =
    ["put", "put, in batches of 100", "get, memtable", "get, table", "get, absent"];

trait Store: Sized {
    fn open(path: &Path) -> Result<Self>;
    fn put(&self, key: &[u8]) -> Result<()>;
    fn put_all(&self, keys: impl Iterator<Item = [u8; 16]>) -> Result<()>;
    fn has(&self, key: &[u8]) -> Result<bool>;
    fn flush(&self) -> Result<()>;
}

impl Store for fusekv::Db {
    fn open(path: &Path) -> Result<Self> {
        Ok(Self::open(path, fusekv::Options::default())?)
    }

    fn put(&self, key: &[u8]) -> Result<()> {
        Ok(self.default_keyspace().put(key, VALUE)?)
    }

    fn put_all(&self, keys: impl Iterator<Item = [u8; 16]>) -> Result<()> {
        let mut batch = fusekv::WriteBatch::new();
        keys.for_each(|key| _ = batch.put(self, key, VALUE));
        Ok(self.write(&batch)?)
    }

    fn has(&self, key: &[u8]) -> Result<bool> {
        Ok(black_box(self.get(key)?).is_some())
    }

    fn flush(&self) -> Result<()> {
        Ok(self.flush()?)
    }
}

impl Store for DB {
    fn open(path: &Path) -> Result<Self> {
        Ok(Self::open_default(path)?)
    }

    fn put(&self, key: &[u8]) -> Result<()> {
        Ok(self.put(key, VALUE)?)
    }

    fn put_all(&self, keys: impl Iterator<Item = [u8; 16]>) -> Result<()> {
        let mut batch = WriteBatch::default();
        keys.for_each(|key| batch.put(key, VALUE));
        Ok(self.write(batch)?)
    }

    fn has(&self, key: &[u8]) -> Result<bool> {
        Ok(black_box(self.get(key)?).is_some())
    }

    fn flush(&self) -> Result<()> {
        Ok(self.flush()?)
    }
}

fn key(number: u64) -> [u8; 16] {
    u128::from(number).wrapping_mul(0x9e37_79b9_7f4a_7c15_f39c_c060_5ced_c835).to_be_bytes()
}

/// Valgrind counts what happens in here.
#[inline(never)]
fn measured_part(work: &mut dyn FnMut() -> Result<()>) -> Result<Duration> {
    let start = Instant::now();
    work().map(|()| start.elapsed())
}

fn run<S: Store>(work: usize) -> Result<Duration> {
    let folder = tempfile::tempdir()?;
    let store = S::open(folder.path())?;
    let batch = |number| (number * BATCH..(number + 1) * BATCH).map(key);
    let mut load = || (0..KEYS / BATCH).try_for_each(|number| store.put_all(batch(number)));
    match work {
        0 => {
            return measured_part(&mut || (0..KEYS).try_for_each(|number| store.put(&key(number))));
        }
        1 => return measured_part(&mut load),
        2 => load()?,
        _ => load().and_then(|()| store.flush())?,
    }
    let is_present = work < 4;
    let first = if is_present { 0 } else { KEYS };
    measured_part(&mut || {
        (first..first + KEYS).try_for_each(|number| match store.has(&key(number))? == is_present {
            true => Ok(()),
            false => Err("a get gave the wrong answer".into()),
        })
    })
}

fn run_side(side: usize, work: usize) -> Result<Duration> {
    if side == 0 { run::<fusekv::Db>(work) } else { run::<DB>(work) }
}

/// The fastest round of each side. They take turns, so that a slow spell meets both.
fn nanoseconds(work: usize) -> Result<[f64; 2]> {
    let mut best = [Duration::MAX; 2];
    for side in (0..2 * ROUNDS).map(|turn| turn % 2) {
        best[side] = best[side].min(run_side(side, work)?);
    }
    Ok(best.map(|time| time.as_nanos() as f64))
}

fn instructions(side: usize, work: usize) -> Result<f64> {
    let output = Command::new("valgrind")
        .args([
            "--tool=callgrind",
            "--callgrind-out-file=/dev/null",
            "--toggle-collect=*measured_part",
        ])
        .arg(std::env::current_exe()?)
        .args(["--one", &side.to_string(), &work.to_string()])
        .output()
        .map_err(|error| format!("cannot run valgrind: {error}"))?;
    let log = String::from_utf8_lossy(&output.stderr);
    let count = log.lines().find_map(|line| line.split_once("Collected : ")?.1.parse().ok());
    Ok(count
        .filter(|_| output.status.success())
        .ok_or_else(|| format!("valgrind failed:\n{log}"))?)
}

fn main() -> Result<()> {
    let arguments: Vec<_> = std::env::args().skip(1).filter(|it| it != "--bench").collect();
    let counts = match &arguments[..] {
        [] => false,
        [flag] if flag == "--instructions" => true,
        [flag, side, work] if flag == "--one" => {
            return run_side(side.parse()?, work.parse()?).map(drop);
        }
        _ => return Err("the only flag is --instructions".into()),
    };
    let unit = if counts { "instructions" } else { "nanoseconds" };
    println!("| {unit} for each key | engine | fusekv-compat | more |\n|---|--:|--:|--:|");
    for (work, name) in WORKS.iter().enumerate() {
        let totals = if counts {
            [instructions(0, work)?, instructions(1, work)?]
        } else {
            nanoseconds(work)?
        };
        let [engine, compat] = totals.map(|total| total / KEYS as f64);
        println!(
            "| {name} | {engine:.0} | {compat:.0} | {:.1}% |",
            100.0 * (compat / engine - 1.0)
        );
    }
    Ok(())
}
