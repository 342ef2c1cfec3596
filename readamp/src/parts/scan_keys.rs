//! The keys and the scans of each generated pattern.

use fusekv::filter::hash_key;
use rand::RngExt;
use rand::rngs::Xoshiro256PlusPlus as Random;

use super::scan_workload::Scan;
use crate::ScanPattern;

/// The rows of one id, which are written together.
const ROWS: u64 = 4;
/// The length of a time window, in milliseconds.
const WINDOW: u64 = 60_000;
const EVENTS_PER_ENTITY: u64 = 1000;
/// Over this many windows, one in ten has an event.
const WINDOWS_PER_ENTITY: u64 = 9491;
/// A key of a window is an entity of 24 bits and a time of 40.
const TIME_BITS: u32 = 40;
const FIRST_TIME: u64 = 700_000_000_000;
const PREDICATES: u64 = 48;
/// Each subject has this many predicates, and each of them this many objects.
const FAN_OUT: u64 = 3;
const MOST_INTEGERS: u64 = 32;

fn scramble(number: u64) -> [u8; 8] {
    hash_key(&number.to_le_bytes()).to_be_bytes()
}

fn draw(seed: u64, numbers: [u64; 2], below: u64) -> u64 {
    hash_key([seed, numbers[0], numbers[1]].map(u64::to_le_bytes).as_flattened()) % below
}

/// Keys and scans as functions of a number.
#[derive(Debug, Clone, Copy)]
pub(super) struct Generator {
    pub(super) pattern: ScanPattern,
    pub(super) keys: u64,
    pub(super) seed: u64,
}

impl Generator {
    /// How many keys in a row, once sorted, lie in one run.
    pub(super) fn group(self) -> usize {
        if matches!(self.pattern, ScanPattern::Fixed | ScanPattern::Delimited) {
            ROWS as usize
        } else {
            1
        }
    }

    pub(super) fn key(self, number: u64) -> Vec<u8> {
        match self.pattern {
            ScanPattern::Fixed => {
                [self.entity(2 * (number / ROWS)), (number % ROWS).to_be_bytes().into()].concat()
            }
            ScanPattern::Delimited => {
                [self.entity(2 * (number / ROWS)), (number % ROWS).to_string().into()].concat()
            }
            ScanPattern::Windows => {
                let time = draw(self.seed, [number, 0], WINDOWS_PER_ENTITY * WINDOW);
                event(number / EVENTS_PER_ENTITY, time).to_be_bytes().into()
            }
            ScanPattern::Triples => self.terms(number).concat(),
            ScanPattern::Integers => {
                draw(self.seed, [number, 0], u64::MAX - 2 * MOST_INTEGERS).to_be_bytes().into()
            }
        }
    }

    /// A scan that is likely to find rows, or one that is likely to find none.
    pub(super) fn scan(self, wants_rows: bool, random: &mut Random) -> Scan {
        let number = random.random_range(0..self.keys);
        let between =
            |start: u64, len: u64| Scan::range(&start.to_be_bytes(), &(start + len).to_be_bytes());
        match self.pattern {
            ScanPattern::Fixed | ScanPattern::Delimited => {
                Scan::prefix(&self.entity(2 * (number / ROWS) + u64::from(!wants_rows)))
            }
            ScanPattern::Windows => {
                let time = random.random_range(0..WINDOWS_PER_ENTITY * WINDOW);
                between(event(number / EVENTS_PER_ENTITY, time), WINDOW)
            }
            ScanPattern::Triples => {
                let (mut terms, len) = (self.terms(number), random.random_range(1..=3));
                if !wants_rows {
                    let other =
                        if len == 2 { random.random_range(0..PREDICATES) } else { random.random() };
                    terms[len - 1] = scramble(other);
                }
                Scan::prefix(&terms[..len].concat())
            }
            ScanPattern::Integers => {
                let stored = draw(self.seed, [number, 0], u64::MAX - 2 * MOST_INTEGERS);
                between(stored + u64::from(!wants_rows), random.random_range(1..=MOST_INTEGERS))
            }
        }
    }

    /// Only the even ones have rows.
    fn entity(self, id: u64) -> Vec<u8> {
        match self.pattern {
            ScanPattern::Delimited => format!("u/{id}/").into(),
            _ => draw(self.seed, [id, 1], u64::MAX).to_be_bytes().into(),
        }
    }

    fn terms(self, number: u64) -> [[u8; 8]; 4] {
        let (subject, pair) = (number / FAN_OUT / FAN_OUT, number / FAN_OUT);
        let predicate = draw(self.seed, [pair, 2], PREDICATES);
        let object = draw(self.seed, [number, 3], u64::MAX);
        [PREDICATES + draw(self.seed, [subject, 1], u64::MAX / 2), predicate, object, 0]
            .map(scramble)
    }
}

fn event(entity: u64, time: u64) -> u64 {
    (entity << TIME_BITS) + FIRST_TIME + time
}
