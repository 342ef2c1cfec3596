//! Each filter of the paper, or the nearest that a crate offers, and ours.

use std::hash::Hasher;

use anyhow::{Result, anyhow};
use dsi_progress_logger::no_logs;
use fusekv_benches::random::mix;
use fusekv_filter::{Filter as _, FilterSize, FuseBuilder, FuseFilter, FuseKind};

use crate::ribbon::Ribbon;

/// How many of these keys pass, asked one at a time.
type CountPassing = dyn Fn(&[u64]) -> usize;

/// A filter that has been built.
pub(crate) struct Built {
    pub bytes: usize,
    pub count: Box<CountPassing>,
}

pub(crate) struct Contender {
    pub family: &'static str,
    /// The fingerprint's width, or a Bloom filter's bits per key.
    pub bits: u8,
    /// Where the code comes from, and how it differs from the paper's.
    pub source: &'static str,
    /// For a table whose length must be a power of two, the share of it that the paper filled.
    load: Option<f64>,
    pub build: fn(&[u64]) -> Result<Built>,
}

impl Contender {
    /// How many of `offered` keys the filter gets. The paper's tables had any length; a table that
    /// must be a power of two gets the most keys that fill one, lest it be charged for empty space.
    pub(crate) fn keys(&self, offered: usize) -> usize {
        self.load.map_or(offered, |load| {
            let slots = 1u64 << ((offered as f64 / load) as u64).ilog2();
            (slots as f64 * load) as usize
        })
    }
}

pub(crate) const XOR: &str = "xor";
pub(crate) const XORF_FUSE: &str = "xorf binary fuse";
pub(crate) const BLOOM: &str = "Bloom";
pub(crate) const BLOCKED_BLOOM: &str = "blocked Bloom";
pub(crate) const CUCKOO: &str = "cuckoo";

/// The paper's comparison of xor and binary fuse filters, with 8-bit fingerprints.
pub(crate) fn xor_and_fuse() -> Vec<Contender> {
    let mut all = all();
    all.retain(|contender| {
        contender.bits == 8 && (contender.family == XOR || contender.family.contains("fuse"))
    });
    all
}

pub(crate) fn all() -> Vec<Contender> {
    let row = |family, bits, source, build| Contender { family, bits, source, load: None, build };
    let table = |load, contender| Contender { load: Some(load), ..contender };
    vec![
        row("fuse3", 8, "fusekv", |keys| fuse(FuseKind::ThreeWise, 8, keys)),
        row("fuse3", 16, "fusekv", |keys| fuse(FuseKind::ThreeWise, 16, keys)),
        row("fuse4", 8, "fusekv", |keys| fuse(FuseKind::FourWise, 8, keys)),
        row("fuse4", 16, "fusekv", |keys| fuse(FuseKind::FourWise, 16, keys)),
        row("fuse-ring", 8, "fusekv; not in the paper", |keys| fuse(FuseKind::Ring, 8, keys)),
        row("fuse-ring", 16, "fusekv; not in the paper", |keys| fuse(FuseKind::Ring, 16, keys)),
        row(XORF_FUSE, 8, "xorf; 3-wise", |keys| from_xorf(xorf::BinaryFuse8::try_from(keys), 1)),
        row("sux fuse", 8, "sux; 3-wise, in shards", |keys| {
            let filter = sux(keys, 1)?;
            Ok(built(sux_bytes(&filter), move |key| filter.contains(key)))
        }),
        row(XOR, 8, "xorf", |keys| from_xorf(Ok(xorf::Xor8::from(keys)), 1)),
        row(XOR, 16, "xorf", |keys| from_xorf(Ok(xorf::Xor16::from(keys)), 2)),
        row(BLOOM, 12, "fastbloom", |keys| Ok(bloom(12, keys))),
        row(BLOOM, 16, "fastbloom", |keys| Ok(bloom(16, keys))),
        row(BLOCKED_BLOOM, 11, "sbbf-rs-safe; a relative: Parquet's form of Impala's", |keys| {
            Ok(blocked(11, keys))
        }),
        table(
            0.94,
            row(CUCKOO, 8, "cuckoofilter; a relative: the paper's had 12 and 16 bits", cuckoo),
        ),
        table(0.93, row("quotient", 8, "qfilter; a relative: rank-select, not vector", quotient)),
        row("standard ribbon", 8, "pleat; in parts of 1M keys", standard_ribbon::<8>),
        row("standard ribbon", 15, "pleat; in parts of 1M keys", standard_ribbon::<15>),
        row("homogeneous ribbon", 8, "pleat", |keys| Ok(homogeneous_ribbon::<8>(keys))),
        row("homogeneous ribbon", 15, "pleat", |keys| Ok(homogeneous_ribbon::<15>(keys))),
        // RocksDB is asked for the rate of its Bloom filter at 12 bits per key, which is near 2^-8.
        row("RocksDB Ribbon", 8, "RocksDB; not in the paper", |keys| Ok(rocksdb_ribbon(12, keys))),
    ]
}

/// As in the paper, each query is a call that the compiler cannot inline into the loop.
pub(crate) fn count_calls(keys: &[u64], contains: &dyn Fn(u64) -> bool) -> usize {
    let contains = std::hint::black_box(contains);
    keys.iter().filter(|&&key| contains(key)).count()
}

fn built(bytes: usize, contains: impl Fn(u64) -> bool + 'static) -> Built {
    Built { bytes, count: Box::new(move |keys| count_calls(keys, &contains)) }
}

fn fuse(kind: FuseKind, width: u8, keys: &[u64]) -> Result<Built> {
    let mut builder = FuseBuilder::new(kind, FilterSize::Width(width))?;
    keys.iter().for_each(|&key| builder.add_hash(key));
    let filter = FuseFilter::open(builder.finish()?)?;
    let bytes = filter.memory_bytes();
    let count = move |keys: &[u64]| {
        let view = filter.view();
        count_calls(keys, &move |key| view.contains_hash(key))
    };
    Ok(Built { bytes, count: Box::new(count) })
}

type Sux = sux::dict::VFilter<u64, Box<[u8]>>;

pub(crate) fn sux(keys: &[u64], threads: usize) -> Result<Sux> {
    let builder = sux::func::VBuilder::default().max_num_threads(threads);
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build()?;
    pool.install(|| Sux::try_par_new_with_builder(keys, builder, no_logs![]))
}

fn sux_bytes(filter: &Sux) -> usize {
    mem_dbg::MemSize::mem_size(filter, mem_dbg::SizeFlags::default())
}

fn from_xorf(
    filter: Result<impl xorf::Filter<u64> + 'static, &str>,
    slot_bytes: usize,
) -> Result<Built> {
    let filter = filter.map_err(|reason| anyhow!("xorf: {reason}"))?;
    Ok(built(filter.len() * slot_bytes, move |key| filter.contains(&key)))
}

fn bloom(bits_per_key: usize, keys: &[u64]) -> Built {
    let mut filter =
        fastbloom::BloomFilter::with_num_bits(bits_per_key * keys.len()).expected_items(keys.len());
    for &key in keys {
        filter.insert_hash(mix(key));
    }
    built(filter.num_bits() / 8, move |key| filter.contains_hash(mix(key)))
}

fn blocked(bits_per_key: usize, keys: &[u64]) -> Built {
    let mut filter = sbbf_rs_safe::Filter::new(bits_per_key, keys.len());
    for &key in keys {
        filter.insert_hash(mix(key));
    }
    built(filter.as_bytes().len(), move |key| filter.contains_hash(mix(key)))
}

fn cuckoo(keys: &[u64]) -> Result<Built> {
    let mut filter = cuckoofilter::CuckooFilter::<MixHasher>::with_capacity(keys.len());
    keys.iter().try_for_each(|key| filter.add(key))?;
    Ok(built(filter.memory_usage(), move |key| filter.contains(&key)))
}

/// Sorted first, which is the crate's fast way to build from a known set.
fn quotient(keys: &[u64]) -> Result<Built> {
    let bits = keys.len().next_power_of_two().ilog2() as u8 + 8;
    let mut sorted: Vec<u64> =
        keys.iter().map(|&key| qfilter::truncate_to_fingerprint(mix(key), bits)).collect();
    sorted.sort_unstable();
    let mut builder =
        qfilter::Builder::new(qfilter::Filter::with_fingerprint_size(keys.len() as u64, bits)?);
    for fingerprint in sorted {
        builder.insert_fingerprint(false, fingerprint)?;
    }
    let filter = builder.into_filter();
    Ok(built(filter.memory_usage(), move |key| filter.contains_fingerprint(mix(key))))
}

/// The crate gives every set the same slack, and with it no seed solves 100M keys. So keys, which
/// are uniform, are dealt by value to filters of about a million.
fn standard_ribbon<const WIDTH: usize>(keys: &[u64]) -> Result<Built> {
    let count = keys.len().div_ceil(1_000_000);
    let part_of = move |key: u64| (((key >> 32) * count as u64) >> 32) as usize;
    let mut parts: Vec<Vec<u64>> =
        (0..count).map(|_| Vec::with_capacity(keys.len() / count * 101 / 100)).collect();
    keys.iter().for_each(|&key| parts[part_of(key)].push(key));
    let filters =
        parts.into_iter().map(|keys| pleat::filter::StdRibbon::<WIDTH>::from_keys_pleated(&keys));
    let filters = filters.collect::<Result<Vec<_>, _>>()?;
    let bytes = filters.iter().map(|filter| filter.size_bytes()).sum();
    Ok(built(bytes, move |key| filters[part_of(key)].contains(key)))
}

fn homogeneous_ribbon<const WIDTH: usize>(keys: &[u64]) -> Built {
    let filter = pleat::filter::Ribbon::<WIDTH>::from_keys_pleated(keys);
    built(filter.size_bytes(), move |key| filter.contains(key))
}

fn rocksdb_ribbon(bloom_equivalent_bits: u8, keys: &[u64]) -> Built {
    let mut filter = Ribbon::new(bloom_equivalent_bits);
    filter.build(keys);
    Built { bytes: filter.bytes(), count: Box::new(move |keys| filter.count(keys, false)) }
}

/// Spares the cuckoo filter its default, SipHash, which costs more than a whole query of the others.
#[derive(Default)]
struct MixHasher(u64);

impl Hasher for MixHasher {
    fn write(&mut self, bytes: &[u8]) {
        self.0 = bytes.iter().fold(self.0, |state, &byte| state.rotate_left(8) ^ u64::from(byte));
    }

    fn write_u64(&mut self, value: u64) {
        self.0 ^= value;
    }

    fn write_usize(&mut self, value: usize) {
        self.write_u64(value as u64);
    }

    fn finish(&self) -> u64 {
        mix(self.0)
    }
}
