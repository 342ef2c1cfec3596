//! Random steps, faults and crashes, all drawn from one seed.

use rand::{RngExt, SeedableRng};

use crate::driver::{Driver, Tally};
use crate::generate::Generator;
use crate::injector::{Crashes, Plan};
use crate::op::{Ending, Op};
use crate::support::{OnFailure, Rng, pick, setting};

const DEFAULT_CRASHES: u64 = 4000;

fn simulate(seed: u64) -> Driver {
    let features = if cfg!(feature = "zstd") { " --features zstd" } else { "" };
    let _replay = OnFailure(format!(
        "seed {seed} failed. Replay it with:\n  FUSEKV_SEED={seed} FUSEKV_CRASHES=1 \
         cargo test -p fusekv{features} --test crash simulation::random"
    ));
    let rng = &mut Rng::seed_from_u64(seed);
    let plan = Plan {
        has_only_paths: rng.random_bool(0.25),
        crashes: Crashes::Some(pick(rng, &[0.01, 0.04])),
        fault_rate: pick(rng, &[0.0, 0.003, 0.02]),
        ..Plan::default()
    };
    let mut driver = Driver::new(rng.random(), plan);
    driver.run(&Op::Reopen(Ending::Drop));
    let step_count = pick(rng, &[40, 150, 400]);
    for op in Generator::new(rng.random()).steps().take(step_count) {
        driver.run(&op);
    }
    driver.finish();
    driver
}

#[test]
fn random_steps_faults_and_crashes_lose_nothing() {
    let first_seed = setting("FUSEKV_SEED", 0);
    let wanted = setting("FUSEKV_CRASHES", DEFAULT_CRASHES);
    let (mut seed, mut tally) = (first_seed, Tally::default());
    while tally.crashes < wanted {
        tally += simulate(seed).tally;
        seed += 1;
    }
    println!("simulation: seeds {first_seed}..{seed}, {tally:?}");
    // A replay of one seed need not meet everything.
    if wanted >= DEFAULT_CRASHES {
        let Tally { panics, descriptor_shortages, displaced_calls, .. } = tally;
        assert!(panics > 0 && descriptor_shortages > 0 && displaced_calls > 0);
    }
}

#[test]
fn a_seed_replays_call_for_call() {
    for seed in 0..6 {
        let [first, second] = [seed; 2].map(simulate).map(|driver| {
            let calls = driver.injector.lock().calls.clone();
            (calls, driver.tally, driver.fs.counts())
        });
        assert!(first == second, "seed {seed} took two courses");
    }
}
