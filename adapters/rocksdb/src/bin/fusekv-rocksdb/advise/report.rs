//! The advisor's result, as JSON and as text.

use std::fmt;

use serde::Serialize;

use super::candidate::Kind;

#[derive(Serialize)]
pub(super) struct Report {
    /// What was left out of every family's figures.
    pub(super) notes: Vec<String>,
    pub(super) families: Vec<FamilyReport>,
}

#[derive(Serialize, Default)]
pub(super) struct FamilyReport {
    pub(super) name: String,
    pub(super) tables: usize,
    pub(super) lookups: u64,
    /// As the OPTIONS file records it.
    pub(super) filter_policy: Option<String>,
    /// Absent if the family cannot be advised on.
    #[serde(flatten)]
    pub(super) comparison: Option<Comparison>,
    pub(super) notes: Vec<String>,
    pub(super) advice: Advice,
}

#[derive(Serialize)]
pub(super) struct Comparison {
    pub(super) now: Cost,
    pub(super) baseline: Baseline,
    /// Each of these is in the order of [`Kind::ALL`].
    pub(super) equal_memory: Vec<Alternative>,
    pub(super) equal_reads: Vec<Alternative>,
}

/// What the alternatives are equal to.
#[derive(Serialize, Clone, Copy, PartialEq)]
pub(super) enum Baseline {
    #[serde(rename = "now")]
    Now,
    #[serde(rename = "bloomfilter:10")]
    Bloom10,
}

#[derive(Serialize)]
pub(super) struct Alternative {
    pub(super) filter: Kind,
    pub(super) setting: String,
    #[serde(flatten)]
    pub(super) cost: Cost,
}

#[derive(Serialize, Clone, Copy)]
pub(super) struct Cost {
    pub(super) filter_bytes: u64,
    pub(super) bits_per_key: f64,
    pub(super) wasted_reads: u64,
    pub(super) total_reads: u64,
}

#[derive(Serialize, Default)]
pub(super) struct Advice {
    /// The value for `filter_policy=`, or `None` to change nothing.
    pub(super) setting: Option<String>,
    pub(super) text: String,
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "Reads are data blocks, before any cache. A wasted one is in a table that lacks the key."
        )?;
        self.notes.iter().try_for_each(|note| writeln!(f, "Note: {note}"))?;
        self.families.iter().try_for_each(|family| write!(f, "\n{family}"))
    }
}

impl fmt::Display for FamilyReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Column family {:?}", self.name)?;
        if let Some(comparison) = &self.comparison {
            let tables = counted(self.tables as u64, "table");
            writeln!(f, ": {tables}, {}\n", counted(self.lookups, "lookup"))?;
            let heading = ["filter_policy", "memory", "bits/key", "wasted reads", "total reads"];
            row(f, "", heading.map(str::to_owned))?;
            row(f, "now", cells(self.filter_policy.as_deref().unwrap_or("none"), comparison.now))?;
            let groups = [
                ("equal memory", &comparison.equal_memory),
                ("equal reads", &comparison.equal_reads),
            ];
            for (label, alternatives) in groups {
                for (alternative, label) in alternatives.iter().zip([label, "", ""]) {
                    row(f, label, cells(&alternative.setting, alternative.cost))?;
                }
            }
        }
        writeln!(f)?;
        self.notes.iter().try_for_each(|note| writeln!(f, "Note: {note}"))?;
        writeln!(f, "{}", self.advice.text)
    }
}

fn cells(setting: &str, cost: Cost) -> [String; 5] {
    let (memory, bits) = (size(cost.filter_bytes), format!("{:.2}", cost.bits_per_key));
    [setting.to_owned(), memory, bits, grouped(cost.wasted_reads), grouped(cost.total_reads)]
}

fn row(f: &mut fmt::Formatter<'_>, label: &str, cells: [String; 5]) -> fmt::Result {
    let [setting, memory, bits, wasted, total] = cells;
    writeln!(f, "{label:<13} {setting:<27} {memory:>10} {bits:>9} {wasted:>13} {total:>13}")
}

pub(super) fn size(bytes: u64) -> String {
    let units = [(30, "GiB"), (20, "MiB"), (10, "KiB")];
    match units.into_iter().find(|(shift, _)| bytes >> shift > 0) {
        Some((shift, unit)) => format!("{:.1} {unit}", bytes as f64 / f64::from(1 << shift)),
        None => format!("{bytes} B"),
    }
}

pub(super) fn grouped(count: u64) -> String {
    match count / 1000 {
        0 => count.to_string(),
        thousands => format!("{},{:03}", grouped(thousands), count % 1000),
    }
}

pub(super) fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(count), if count == 1 { "" } else { "s" })
}
