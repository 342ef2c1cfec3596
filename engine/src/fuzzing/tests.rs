//! Keeps the targets working between runs of the fuzzer.

use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::{block, filter, log, manifest, table};

fn survives_mutations(seeds: Vec<Vec<u8>>, run: fn(&[u8])) {
    let mut rng = StdRng::seed_from_u64(5);
    seeds.iter().for_each(|seed| run(seed));
    for mut input in seeds.into_iter().cycle().take(500) {
        for _ in 0..rng.random_range(1..4) {
            let at = rng.random_range(..input.len());
            input[at] ^= 1 << rng.random_range(0..8);
        }
        run(&input);
    }
}

#[test]
fn filters_survive_mutations() {
    survives_mutations(filter::seeds(), filter::run);
}

#[test]
fn blocks_survive_mutations() {
    survives_mutations(block::seeds(), block::run);
}

#[test]
fn tables_survive_mutations() {
    survives_mutations(table::seeds(), table::run);
}

#[test]
fn logs_survive_mutations() {
    survives_mutations(log::seeds(), log::run);
}

#[test]
fn manifests_survive_mutations() {
    survives_mutations(manifest::seeds(), manifest::run);
}
