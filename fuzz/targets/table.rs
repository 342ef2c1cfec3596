#![no_main]

use fusekv::fuzzing::table::{run, seeds};

libfuzzer_sys::fuzz_target!(init: fusekv_fuzz::plant(seeds), |input: &[u8]| run(input));
