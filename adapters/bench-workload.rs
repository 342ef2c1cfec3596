//! What the benchmarks of both adapters share: flags, keys, tree shapes and counts.

use std::collections::HashMap;
use std::fmt;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

pub(crate) type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;
pub(crate) type Key = [u8; 16];

const MOST_MISSES: u64 = 20_000_000;

/// `--quick`, and `--NAME VALUE` pairs.
pub(crate) struct Flags {
    quick: bool,
    values: HashMap<String, String>,
}

impl Flags {
    pub(crate) fn parse(names: &[&str]) -> Result<Self> {
        let (mut quick, mut values) = (false, HashMap::new());
        let mut args = std::env::args().skip(1);
        while let Some(arg) = args.next() {
            match arg.strip_prefix("--") {
                // Cargo passes it to every benchmark.
                Some("bench") => {}
                Some("quick") => quick = true,
                Some(name) if names.contains(&name) => {
                    let value = args.next().ok_or(format!("{arg} needs a value"))?;
                    values.insert(name.to_owned(), value);
                }
                _ => Err(format!("unknown flag {arg}: try --{}", names.join(", --")))?,
            }
        }
        Ok(Self { quick, values })
    }

    /// Whether the flag `name` is absent, or has `choice` in its list.
    pub(crate) fn allows(&self, name: &str, choice: &str) -> bool {
        self.values.get(name).is_none_or(|list| list.split(',').any(|item| item == choice))
    }

    pub(crate) fn number(&self, name: &str, full: u64, quick: u64) -> Result<u64> {
        let Some(text) = self.values.get(name) else {
            return Ok(if self.quick { quick } else { full });
        };
        let number = text.parse().ok().filter(|number| *number > 0);
        Ok(number.ok_or(format!("--{name} needs a positive number, not {text}"))?)
    }

    pub(crate) fn shapes(&self) -> Result<Vec<Shape>> {
        let mut shapes = vec![Shape::SETTLED, Shape::BUSY];
        shapes.retain(|shape| self.allows("shape", shape.name));
        if shapes.is_empty() {
            return Err("--shape is settled or busy".into());
        }
        Ok(shapes)
    }
}

/// The relative sizes of a tree's sorted runs, oldest first.
#[derive(Clone, Copy)]
pub(crate) struct Shape {
    pub(crate) name: &'static str,
    pub(crate) runs: &'static [u64],
}

impl Shape {
    pub(crate) const SETTLED: Self = Self { name: "settled", runs: &[100, 10, 1] };
    const BUSY: Self = Self { name: "busy", runs: &[400, 40, 4, 1, 1, 1, 1] };
}

/// So many keys, spread evenly over all 16-byte strings.
#[derive(Clone, Copy)]
pub(crate) struct Keys(pub(crate) u64);

impl Keys {
    pub(crate) fn nth(self, index: u64) -> Key {
        let gap = u128::MAX / u128::from(self.0);
        let jitter = Xoshiro256PlusPlus::seed_from_u64(index).random::<u128>() % gap;
        (u128::from(index) * gap + jitter).to_be_bytes()
    }

    /// In order. Keys are dealt to the runs in turn, so every run spans the key range.
    pub(crate) fn in_run(self, shape: Shape, run: usize) -> impl Iterator<Item = Key> {
        let total: u64 = shape.runs.iter().sum();
        let first: u64 = shape.runs[..run].iter().sum();
        let share = first..first + shape.runs[run];
        let indexes = (0..self.0).filter(move |index| share.contains(&(index % total)));
        indexes.map(move |index| self.nth(index))
    }

    pub(crate) fn bits_each(self, bytes: u64) -> f64 {
        8.0 * bytes as f64 / self.0 as f64
    }
}

pub(crate) fn value(key: &Key) -> [u8; 100] {
    std::array::from_fn(|i| key[i % key.len()])
}

/// The same endless sequence for every side. The keys fall between real ones and do not repeat.
pub(crate) fn absent_keys() -> impl Iterator<Item = Key> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(u64::MAX);
    std::iter::repeat_with(move || random.random::<u128>().to_be_bytes())
}

/// Reads or requests that absent keys caused.
#[derive(Default)]
pub(crate) struct Wasted {
    pub(crate) misses: u64,
    pub(crate) reads: u64,
}

impl Wasted {
    pub(crate) fn wants_more(&self, enough_reads: u64) -> bool {
        self.reads < enough_reads && self.misses < MOST_MISSES
    }

    fn per_thousand(&self) -> f64 {
        1000.0 * self.reads as f64 / self.misses as f64
    }

    /// Half the 95% interval of a Poisson count, as a share of it.
    fn margin(&self) -> f64 {
        1.96 / (self.reads as f64).sqrt()
    }

    pub(crate) fn print_gain(&self, label: &str, peer: &Self, target: Option<f64>) {
        let gain = peer.per_thousand() / self.per_thousand();
        let margin = gain * self.margin().hypot(peer.margin());
        let verdict = target.map_or(String::new(), |target| {
            let verdict = if gain >= target { "met" } else { "MISSED" };
            format!("; target {target}x {verdict}")
        });
        println!("{label}: {gain:.2}x ± {margin:.2} fewer{verdict}");
    }
}

impl fmt::Display for Wasted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rate = self.per_thousand();
        write!(f, "{rate:.2} ± {:.2}", rate * self.margin())
    }
}
