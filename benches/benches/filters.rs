//! Criterion benchmarks of building and querying 8-bit filters, beside xorf.
#![allow(missing_docs, clippy::unwrap_used, reason = "criterion's macros, and fixed inputs")]

use std::hint::black_box;

use criterion::{BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};
use fusekv_filter::{FilterSize, FuseBuilder, FuseKind, FuseView};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use xorf::{BinaryFuse8, Filter as _};

const KINDS: [FuseKind; 3] = [FuseKind::ThreeWise, FuseKind::FourWise, FuseKind::Ring];
const SIZES: [usize; 2] = [100_000, 1_000_000];
/// Enough that the queries reach all of the largest filter.
const QUERIES: usize = 1 << 17;
const BATCH: usize = 32;

fn random_keys(count: usize, seed: u64) -> Vec<u64> {
    SmallRng::seed_from_u64(seed).random_iter().take(count).collect()
}

fn builder(kind: FuseKind) -> FuseBuilder {
    FuseBuilder::new(kind, FilterSize::Width(8)).unwrap()
}

fn filter_bytes(builder: &mut FuseBuilder, keys: &[u64]) -> Vec<u8> {
    keys.iter().for_each(|&key| builder.add_hash(key));
    builder.finish().unwrap()
}

fn build(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("build");
    group.sample_size(20);
    for size in SIZES {
        let keys = random_keys(size, 1);
        group.throughput(Throughput::Elements(size as u64));
        group.bench_function(BenchmarkId::new("xorf", size), |run| {
            run.iter(|| BinaryFuse8::try_from(&keys).unwrap())
        });
        for kind in KINDS {
            let mut builder = builder(kind);
            group.bench_function(BenchmarkId::new(kind.name(), size), |run| {
                run.iter(|| filter_bytes(&mut builder, &keys));
            });
        }
    }
}

/// Times `count`, which asks absent keys. xorf has no batches, so it always answers one at a time.
fn ask(criterion: &mut Criterion, name: &str, count: impl Fn(FuseView<'_>, &[u64]) -> usize) {
    let mut group = criterion.benchmark_group(name);
    group.throughput(Throughput::Elements(QUERIES as u64));
    let absent = random_keys(QUERIES, 2);
    for size in SIZES {
        let keys = random_keys(size, 1);
        let peer = BinaryFuse8::try_from(&keys).unwrap();
        group.bench_function(BenchmarkId::new("xorf", size), |run| {
            run.iter(|| black_box(&absent).iter().filter(|key| peer.contains(key)).count());
        });
        for kind in KINDS {
            let bytes = filter_bytes(&mut builder(kind), &keys);
            let view = FuseView::open(&bytes).unwrap();
            assert_eq!(count(view, &keys), size, "{kind}: false negative");
            group.bench_function(BenchmarkId::new(kind.name(), size), |run| {
                run.iter(|| count(view, black_box(&absent)));
            });
        }
    }
}

fn query(criterion: &mut Criterion) {
    ask(criterion, "query", |view, keys| {
        keys.iter().filter(|&&key| view.contains_hash(key)).count()
    });
}

fn batch(criterion: &mut Criterion) {
    ask(criterion, "batch", |view, keys| {
        let passed = |batch| {
            let mut answers = [false; BATCH];
            view.contains_hashes(batch, &mut answers);
            usize::from(answers.into_iter().map(u8::from).sum::<u8>())
        };
        keys.chunks(BATCH).map(passed).sum()
    });
}

criterion_group!(benches, build, query, batch);
criterion_main!(benches);
