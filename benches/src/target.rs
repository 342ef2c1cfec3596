//! Goals, beside what was measured.

use serde::Serialize;

use crate::{Spread, Table};

/// The bound that a median must meet.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Goal {
    /// This or more.
    AtLeast(f64),
    /// This or less.
    AtMost(f64),
}

/// One goal and its outcome.
#[derive(Debug, Clone, Serialize)]
pub struct Target {
    name: String,
    goal: Goal,
    measured: Spread,
    met: bool,
}

impl Target {
    /// Judges the median of `measured` against `goal`.
    pub fn new(name: impl Into<String>, goal: Goal, measured: Spread) -> Self {
        let met = match goal {
            Goal::AtLeast(bound) => measured.median >= bound,
            Goal::AtMost(bound) => measured.median <= bound,
        };
        Self { name: name.into(), goal, measured, met }
    }

    /// Whether the median reached the goal.
    pub fn is_met(&self) -> bool {
        self.met
    }

    /// One row for each of `targets`.
    pub fn table<'a>(targets: impl IntoIterator<Item = &'a Self>) -> Table {
        let mut table = Table::new(["target", "goal", "measured", "outcome"]);
        for target in targets {
            let goal = match target.goal {
                Goal::AtLeast(bound) => format!("at least {bound}"),
                Goal::AtMost(bound) => format!("at most {bound}"),
            };
            let outcome = if target.met { "met" } else { "MISSED" };
            table.row([&target.name, &goal, &target.measured.to_string(), outcome]);
        }
        table
    }
}
