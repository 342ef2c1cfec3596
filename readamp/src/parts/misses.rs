//! Absent keys that lie between stored keys and never repeat.

use std::ops::Range;

use rand::RngExt;
use rand::rngs::Xoshiro256PlusPlus;

use super::key_list::KeyList;

/// Where in the key range misses fall.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Traffic {
    /// Evenly.
    Uniform,
    /// Nine in ten fall in one tenth of the range.
    Skewed,
}

/// A stream of misses.
#[derive(Debug)]
pub struct Misses<'a>(Source<'a>);

#[derive(Debug)]
enum Source<'a> {
    Generated { range: Range<u128>, traffic: Traffic, random: Xoshiro256PlusPlus },
    HeldOut { keys: &'a KeyList, used: usize },
}

impl<'a> Misses<'a> {
    pub(super) fn generated(
        range: Range<u128>,
        traffic: Traffic,
        random: Xoshiro256PlusPlus,
    ) -> Self {
        Self(Source::Generated { range, traffic, random })
    }

    pub(super) fn held_out(keys: &'a KeyList) -> Self {
        Self(Source::HeldOut { keys, used: 0 })
    }

    /// Replaces `batch` with the next `count` misses, or with those that are left.
    pub(super) fn fill(&mut self, batch: &mut KeyList, count: u64) {
        batch.clear();
        match &mut self.0 {
            Source::Generated { range, traffic, random } => {
                for _ in 0..count {
                    batch.push(&draw(range, *traffic, random).to_be_bytes());
                }
            }
            Source::HeldOut { keys, used } => {
                let end = *used + count.min((keys.len() - *used) as u64) as usize;
                keys.slice(*used..end).for_each(|key| batch.push(key));
                *used = end;
            }
        }
    }
}

fn draw(range: &Range<u128>, traffic: Traffic, random: &mut Xoshiro256PlusPlus) -> u128 {
    if traffic == Traffic::Uniform {
        return random.random_range(range.clone());
    }
    let tenth = (range.end - range.start) / 10;
    let hot = range.start + 4 * tenth..range.start + 5 * tenth;
    if random.random_ratio(9, 10) {
        return random.random_range(hot);
    }
    let cold = random.random_range(range.start..range.end - tenth);
    if cold < hot.start { cold } else { cold + tenth }
}
