#![no_main]

use fusekv::fuzzing::filter::{run, seeds};

libfuzzer_sys::fuzz_target!(init: fusekv_fuzz::plant(seeds), |input: &[u8]| run(input));
