//! Finds a contender's best settings for a row, within the row's measured memory.
//!
//! The search changes one setting at a time, goes on in a direction for as long as that saves
//! reads, and ends when no single step does. It compares short runs, and then measures the winner
//! in full.

use anyhow::{Context, Result};
use fusekv_benches::three_digits;
use serde::{Deserialize, Serialize};

use crate::lab::Lab;
use crate::row::{MIB, Row};
use crate::settings::{Contender, Settings, Step};
use crate::worker::Count;
use crate::workload::Phase;

/// A peak this near the row's memory counts as equal to it.
const TOLERANCE: f64 = 0.03;
/// A step must save more than this share of the reads.
const LEAST_GAIN: f64 = 0.005;
const FITTING_RUNS: usize = 5;
const LEAST_CACHE_BYTES: usize = 64 << 10;
/// About what a byte of cache takes of resident memory.
const RESIDENT_PER_CACHE_BYTE: f64 = 1.1;

/// One measured run.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Run {
    pub(crate) settings: Settings,
    /// fusekv's limit, or else the size of the caches.
    pub(crate) given_bytes: usize,
    pub(crate) count: Count,
}

/// A contender's result in a row.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Outcome {
    pub(crate) row: Row,
    pub(crate) contender: Contender,
    /// `None` if nothing fits in the row's memory.
    pub(crate) best: Option<Run>,
    /// The short runs of the search, fewest reads first.
    pub(crate) trials: Vec<Run>,
}

/// Searches from the settings of `start`, the winner in a similar row.
pub(crate) fn measure(
    lab: &Lab,
    row: &Row,
    contender: Contender,
    start: Option<Run>,
) -> Result<Outcome> {
    let fitter = Fitter { lab, row, contender };
    let (mut best, mut trials) = (None, Vec::<Run>::new());
    if contender == Contender::Fusekv {
        best = fitter.fit(Settings::PLAIN, row.phase, row.memory_bytes, None)?;
    } else {
        let first_guess =
            start.as_ref().map_or(0.85, |run| run.given_bytes as f64 / run.count.peak_bytes as f64)
                * row.memory_bytes as f64;
        let start = start.map_or(Settings::PLAIN, |run| run.settings);
        descend(start, &contender.steps(row), |settings| {
            let guess = trials.first().map_or(first_guess as usize, |best| best.given_bytes);
            let run = fitter.fit(settings, row.trial(), guess, trials.first())?;
            let calls = run.as_ref().map_or(f64::INFINITY, |run| run.count.calls());
            trials.extend(run);
            trials.sort_by_key(|run| run.count.reads.calls);
            Ok(calls)
        })?;
    }
    // Settings that fit a short run may not fit a long one.
    for trial in &trials {
        best = fitter.fit(trial.settings, row.phase, trial.given_bytes, None)?;
        if best.is_some() {
            break;
        }
    }
    Ok(Outcome { row: row.clone(), contender, best, trials })
}

/// Walks from `start` to ones whose `cost` no step lowers, asking once for each.
fn descend(
    start: Settings,
    steps: &[Step],
    mut cost: impl FnMut(Settings) -> Result<f64>,
) -> Result<Settings> {
    let (mut best, mut least) = (start, cost(start)?);
    let mut tried = vec![start];
    // If the start does not fit, it looks along each step for settings that do.
    for &step in steps {
        let mut probe = start;
        while let Some(next) = probe.after(step).filter(|next| !tried.contains(next))
            && least.is_infinite()
        {
            tried.push(next);
            (probe, best, least) = (next, next, cost(next)?);
        }
    }
    while least.is_finite() {
        let before = best;
        for &step in steps {
            while let Some(next) = best.after(step).filter(|next| !tried.contains(next)) {
                tried.push(next);
                let next_cost = cost(next)?;
                if next_cost >= least * (1.0 - LEAST_GAIN) {
                    break;
                }
                (best, least) = (next, next_cost);
            }
        }
        if best == before {
            break;
        }
    }
    Ok(best)
}

/// Fits one contender to one row's memory.
struct Fitter<'a> {
    lab: &'a Lab,
    row: &'a Row,
    contender: Contender,
}

impl Fitter<'_> {
    /// Runs `phase` with more or fewer `bytes` until the peak is the row's memory, and returns the best
    /// run that stayed within it. Nothing is given more than that memory, so fusekv's limit is only
    /// ever lowered. It gives up early on settings that cannot beat their `rival`.
    fn fit(
        &self,
        settings: Settings,
        phase: Phase,
        mut bytes: usize,
        rival: Option<&Run>,
    ) -> Result<Option<Run>> {
        let Self { lab, row, contender } = *self;
        let memory = row.memory_bytes as f64;
        let least_bytes = if contender == Contender::Fusekv { MIB } else { LEAST_CACHE_BYTES };
        let mut runs = Vec::new();
        for _ in 0..FITTING_RUNS {
            let mut counts = lab.run(row.data, contender.config(row, settings, bytes), &[phase])?;
            let count = counts.pop().context("a run gave no count")?;
            let excess = count.peak_bytes as f64 - memory;
            // Less memory saves no reads, and more is taken to save them in proportion at best.
            let hope = count.calls() * (count.peak_bytes as f64 / memory).min(1.0);
            let is_hopeless = rival.is_some_and(|rival| hope >= rival.count.calls());
            let run = Run { settings, given_bytes: bytes, count };
            log(contender, &run);
            if excess <= TOLERANCE * memory {
                runs.push(run);
            }
            let next = (bytes as f64 - excess / RESIDENT_PER_CACHE_BYTE) as usize;
            let next = next.clamp(least_bytes, row.memory_bytes);
            if excess.abs() <= TOLERANCE * memory || next == bytes || is_hopeless {
                break;
            }
            bytes = next;
        }
        Ok(runs.into_iter().min_by_key(|run| run.count.reads.calls))
    }
}

fn log(contender: Contender, run: &Run) {
    let mib = |bytes: u64| three_digits(bytes as f64 / MIB as f64);
    let given = match contender {
        Contender::Fusekv => "limit".to_owned(),
        _ => format!("{}; caches", run.settings),
    };
    eprintln!(
        "  {given} {} MiB: peak {} MiB, {} reads per 1,000 of {} operations",
        mib(run.given_bytes as u64),
        mib(run.count.peak_bytes),
        three_digits(run.count.calls()),
        run.count.operations,
    );
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_search_returns_to_a_setting_once_another_has_changed() {
        let (share, bits) = (Step::EntryShare(1), Step::Bits(-1));
        let walk = |steps: &[Step]| {
            steps.iter().fold(Settings::PLAIN, |settings, step| settings.after(*step).unwrap())
        };
        // More entries pay only with fewer bits.
        let path = [walk(&[]), walk(&[bits]), walk(&[bits, bits]), walk(&[bits, bits, share])];
        let mut asked = Vec::new();
        let best = descend(Settings::PLAIN, &[share, bits], |settings| {
            assert!(!asked.contains(&settings));
            asked.push(settings);
            Ok(path.iter().position(|on| *on == settings).map_or(20.0, |at| 10.0 - at as f64))
        });
        assert_eq!(best.unwrap(), path[3]);
    }

    #[test]
    fn the_search_goes_past_settings_that_do_not_fit() {
        let fewer = |settings: Settings| settings.after(Step::Bits(-1)).unwrap();
        let fitting = fewer(fewer(Settings::PLAIN));
        let cost = |settings| Ok(if settings == fitting { 1.0 } else { f64::INFINITY });
        let steps = [Step::EntryShare(1), Step::Partitioned, Step::Bits(1), Step::Bits(-1)];
        assert_eq!(descend(Settings::PLAIN, &steps, cost).unwrap(), fitting);
    }
}
