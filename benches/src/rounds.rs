//! Interleaved rounds, and their median and spread.

use std::fmt;

use anyhow::Result;
use serde::Serialize;

use crate::{Table, three_digits};

/// Calls `measure(side, round)` for each side in each round, and returns `results[side][round]`.
///
/// Each round starts one side later, so that no side always runs first or last.
pub fn interleave<T>(
    sides: usize,
    rounds: usize,
    mut measure: impl FnMut(usize, usize) -> Result<T>,
) -> Result<Vec<Vec<T>>> {
    let mut results: Vec<Vec<T>> = (0..sides).map(|_| Vec::new()).collect();
    for round in 0..rounds {
        for turn in 0..sides {
            let side = (round + turn) % sides;
            results[side].push(measure(side, round)?);
        }
    }
    Ok(results)
}

/// The median and the extremes of some rounds. Displays as `2.41 (2.30–2.55)`.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Spread {
    /// The middle value, or the mean of the middle two.
    pub median: f64,
    /// The smallest value.
    pub min: f64,
    /// The largest value.
    pub max: f64,
}

impl Spread {
    /// Summarises `values`. All fields are NaN if there are none.
    pub fn of(values: impl IntoIterator<Item = f64>) -> Self {
        let mut values: Vec<f64> = values.into_iter().collect();
        if values.is_empty() {
            values.push(f64::NAN);
        }
        values.sort_by(f64::total_cmp);
        let last = values.len() - 1;
        Self {
            median: f64::midpoint(values[last / 2], values[last.div_ceil(2)]),
            min: values[0],
            max: values[last],
        }
    }

    /// Summarises `above[round] / below[round]`. Dividing within a round cancels the machine's drift.
    pub fn of_ratios(above: &[f64], below: &[f64]) -> Self {
        Self::of(above.iter().zip(below).map(|(above, below)| above / below))
    }
}

impl fmt::Display for Spread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&three_digits(self.median))?;
        if self.min < self.max {
            write!(f, " ({}–{})", three_digits(self.min), three_digits(self.max))?;
        }
        Ok(())
    }
}

/// A named ratio, for the summary that ends a part.
#[derive(Debug, Clone, Serialize)]
pub struct Ratio {
    name: String,
    measured: Spread,
}

impl Ratio {
    /// `name` says what is divided by what.
    pub fn new(name: impl Into<String>, measured: Spread) -> Self {
        Self { name: name.into(), measured }
    }

    /// Prints a table of `ratios`, if there are any.
    pub fn print(ratios: &[Self]) {
        let mut table = Table::new(["ratio", "measured"]);
        ratios.iter().for_each(|it| table.row([&it.name, &it.measured.to_string()]));
        if !ratios.is_empty() {
            println!("{table}");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_round_starts_with_another_side() {
        let mut clock = 0..;
        let turns = interleave(3, 2, |_, _| Ok(clock.next().unwrap())).unwrap();
        assert_eq!(turns, [[0, 5], [1, 3], [2, 4]]);
    }

    #[test]
    fn ratios_are_taken_within_each_round() {
        let spread = Spread::of_ratios(&[2.0, 30.0, 8.0, 5.0], &[1.0, 10.0, 2.0, 1.0]);
        assert_eq!(spread.to_string(), "3.50 (2.00–5.00)");
    }
}
