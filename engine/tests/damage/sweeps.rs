//! Each kind of damage, in each file of a closed store, a crashed one, and one with merges and expiry.

use rand::{RngExt, SeedableRng, rngs::StdRng};

use crate::disk::Files;
use crate::judge::judge;
use crate::sample::{CLOSED, CRASHED, STAMPED, Sample};

fn every_file() -> impl Iterator<Item = (&'static Sample, &'static str, usize)> {
    [&*CLOSED, &*CRASHED, &*STAMPED].into_iter().flat_map(|sample| {
        sample.files.iter().map(move |(name, bytes)| (sample, name.as_str(), bytes.len()))
    })
}

fn file<'a>(files: &'a mut Files, name: &str) -> &'a mut Vec<u8> {
    files.get_mut(name).unwrap()
}

/// One place below `end` from each run of `stride`.
fn places(rng: &mut StdRng, end: usize, stride: usize) -> Vec<usize> {
    let starts = (0..end).step_by(stride);
    starts.map(|start| rng.random_range(start..end.min(start + stride))).collect()
}

fn flip_bits(stride: usize) {
    let mut rng = StdRng::seed_from_u64(1);
    for (sample, name, len) in every_file() {
        for bit in places(&mut rng, len * 8, stride) {
            let what = format!("bit {} of byte {} flipped in {name}", bit % 8, bit / 8);
            judge(sample, &what, |files| file(files, name)[bit / 8] ^= 1 << (bit % 8));
        }
    }
}

fn truncate(stride: usize) {
    let mut rng = StdRng::seed_from_u64(2);
    for (sample, name, len) in every_file() {
        for len in places(&mut rng, len, stride).into_iter().chain([0, len - 1]) {
            judge(sample, &format!("{name} cut to {len}"), |files| file(files, name).truncate(len));
        }
    }
}

#[test]
fn no_damage() {
    judge(&CLOSED, "nothing", |_| {});
    judge(&CRASHED, "nothing", |_| {});
    judge(&STAMPED, "nothing", |_| {});
}

#[test]
fn flipped_bits() {
    flip_bits(32);
}

#[test]
#[ignore = "takes minutes"]
fn every_flipped_bit() {
    flip_bits(1);
}

#[test]
fn truncation() {
    truncate(12);
}

#[test]
#[ignore = "the same as `truncation`, at every length"]
fn every_truncation() {
    truncate(1);
}

/// The sample's files are smaller than a real page, so most of these pages are too.
#[test]
fn pages_of_zeros_ones_and_noise() {
    let mut rng = StdRng::seed_from_u64(3);
    for (sample, name, len) in every_file() {
        for page in [64, 512, 4096] {
            for range in (0..len).step_by(page).map(|start| start..len.min(start + page)) {
                for fill in [Some(0), Some(0xff), None] {
                    judge(sample, &format!("{range:?} of {name} filled with {fill:?}"), |files| {
                        let page = &mut file(files, name)[range.clone()];
                        page.fill_with(|| fill.unwrap_or_else(|| rng.random()));
                    });
                }
            }
        }
    }
}

#[test]
fn bytes_appended() {
    for (sample, name, _) in every_file() {
        judge(sample, &format!("a zero after {name}"), |files| file(files, name).push(0));
        judge(sample, &format!("{name} twice"), |files| file(files, name).extend_from_within(..));
    }
}

#[test]
fn a_missing_file() {
    for (sample, name, _) in every_file() {
        judge(sample, &format!("{name} removed"), |files| _ = files.remove(name));
    }
}

#[test]
fn two_files_swapped_or_one_copied_over_another() {
    for (sample, name, _) in every_file() {
        for (other, bytes) in sample.files.iter().filter(|(other, _)| *other != name) {
            let replace = |files: &mut Files| files.insert(name.to_owned(), bytes.clone()).unwrap();
            judge(sample, &format!("{other} copied over {name}"), |files| _ = replace(files));
            if name < other.as_str() {
                judge(sample, &format!("{name} and {other} swapped"), |files| {
                    *file(files, other) = replace(files);
                });
            }
        }
    }
}

#[test]
fn several_files_damaged_at_once() {
    let mut rng = StdRng::seed_from_u64(4);
    for round in 0..200 {
        judge(&CLOSED, &format!("round {round}"), |files| {
            for bytes in files.values_mut() {
                let at = rng.random_range(..bytes.len());
                match rng.random_range(0..8) {
                    0 => bytes[at] ^= 0x10,
                    1 => bytes.truncate(at),
                    _ => {}
                }
            }
        });
    }
}
