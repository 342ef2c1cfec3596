//! The `advise` command.
//!
//! RocksDB runs each lookup with no filters, which shows the tables that it reads. Real filters of
//! each kind are then built from those tables' keys, and asked what they would have let by.

mod candidate;
mod compare;
mod database;
#[expect(unsafe_code, reason = "the boundary with C++")]
mod inspect;
mod layout;
mod replay;
mod report;
mod trial;
mod verdict;
mod workload;

use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, ensure};
use fusekv_trace::Format;

use candidate::Kind;
use compare::Study;
use database::{Database, Family};
use layout::Extractor;
use replay::Replay;
use report::{Advice, Baseline, FamilyReport, Report, counted, grouped};
use workload::Recorded;

/// The share of misses when no workload is given.
const DEFAULT_MISSES: f64 = 0.5;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The RocksDB database. If it has a live writer, name a checkpoint
    dir: PathBuf,
    /// Replay the gets of a RocksDB query trace, or of a CSV file with a `key` column
    #[arg(long, value_name = "FILE", groups = ["workload", "file"])]
    trace: Option<PathBuf>,
    /// Get each key of this list, one to a line
    #[arg(long, value_name = "FILE", groups = ["workload", "file"])]
    keys: Option<PathBuf>,
    /// Make up lookups of which this share miss, as 0.3 or 30% [default: 50%]
    #[arg(long, value_name = "SHARE", group = "workload", value_parser = share)]
    misses: Option<f64>,
    /// The keys in the text file are hexadecimal
    #[arg(long, requires = "file")]
    hex: bool,
    /// Advise on this column family only. May be repeated
    #[arg(long, value_name = "NAME")]
    family: Vec<String>,
    /// Build real filters from at most this much of each family's tables, and estimate the rest
    #[arg(long, value_name = "MIB", default_value_t = 4096)]
    scan_mib: u32,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

fn share(text: &str) -> Result<f64, &'static str> {
    let (number, whole) = text.strip_suffix('%').map_or((text, 1.0), |number| (number, 100.0));
    let share = number.parse().ok().map(|number: f64| number / whole);
    share.filter(|share| (0.0..=1.0).contains(share)).ok_or("expected 0 to 1, or 0% to 100%")
}

impl Arguments {
    fn recorded(&self) -> Result<Option<Recorded>> {
        let options = fusekv_trace::Options::default().hex(self.hex);
        let (path, options) = match (&self.trace, &self.keys) {
            (Some(path), _) => (path, options),
            (_, Some(path)) => (path, options.format(Format::Keys)),
            _ => return Ok(None),
        };
        // A trace's errors already hold their causes in their messages.
        let recorded = Recorded::read(path, &options);
        recorded.map(Some).map_err(|error| anyhow!("cannot use {}: {error}", path.display()))
    }

    fn misses(&self) -> f64 {
        self.misses.unwrap_or(DEFAULT_MISSES)
    }

    fn scan_bytes(&self) -> u64 {
        u64::from(self.scan_mib) << 20
    }
}

pub(crate) fn run(arguments: &Arguments) -> Result<String> {
    let database = Database::open(&arguments.dir)
        .with_context(|| format!("cannot open the database {}", arguments.dir.display()))?;
    let names = database.family_names();
    for name in &arguments.family {
        ensure!(names.contains(name), "there is no column family {name:?}, only {names:?}");
    }
    let recorded = arguments.recorded()?;
    let chosen = |name: &&String| arguments.family.is_empty() || arguments.family.contains(name);
    let families = names.iter().filter(chosen).map(|name| {
        advise_on(&database, name, recorded.as_ref(), arguments)
            .with_context(|| format!("cannot read column family {name:?}"))
    });
    let report = Report {
        families: families.collect::<Result<_>>()?,
        notes: workload_notes(&database, recorded.as_ref(), arguments),
    };
    Ok(match arguments.json {
        true => serde_json::to_string_pretty(&report)? + "\n",
        false => report.to_string(),
    })
}

fn advise_on(
    database: &Database,
    name: &str,
    recorded: Option<&Recorded>,
    arguments: &Arguments,
) -> Result<FamilyReport> {
    let no_advice = |why: &str| Advice { setting: None, text: format!("No advice: {why}.") };
    let mut report = FamilyReport { name: name.to_owned(), ..FamilyReport::default() };
    let family = match database.layout(name) {
        Ok(layout) => database.family(name, layout)?,
        Err(why) => return Ok(FamilyReport { advice: no_advice(&why), ..report }),
    };
    let mut lookups = match recorded.zip(database.family_id(name)) {
        Some((recorded, id)) => recorded.lookups(id),
        None => workload::made_up(&family, arguments.misses(), arguments.scan_bytes())?,
    };
    lookups.sort_by(|a, b| family.layout.compare(&a.key, &b.key));
    report.tables = family.tables.len();
    report.lookups = lookups.iter().map(|lookup| lookup.weight).sum::<f64>().round() as u64;
    report.filter_policy.clone_from(&family.layout.policy);
    if family.tables.is_empty() {
        return Ok(FamilyReport { advice: no_advice("it has no tables yet"), ..report });
    }

    let replay = Replay::run(&family, &lookups)?;
    let study = Study::new(&family, &replay, arguments.scan_bytes())?;
    let comparison = study.compare()?;
    report.notes = family_notes(&family, &replay, &study, comparison.baseline);
    if recorded.is_some() && replay.useful == 0.0 && replay.unavoidable + replay.avoidable() > 0.0 {
        let note = "no lookup finds its key in a table. If some should, look for stray spaces \
                    in the keys, and whether they need --hex.";
        report.notes.push(note.into());
    }
    report.advice = match &lookups[..] {
        [] => no_advice("the workload has no gets in it"),
        _ if replay.useful + replay.unavoidable + replay.avoidable() == 0.0 => no_advice(
            "no lookup reads a table. Check that the keys are this family's, and \
             whether they need --hex",
        ),
        _ => verdict::advise(&comparison),
    };
    report.comparison = Some(comparison);
    Ok(report)
}

fn workload_notes(
    database: &Database,
    recorded: Option<&Recorded>,
    arguments: &Arguments,
) -> Vec<String> {
    let mut notes = Vec::new();
    if database.has_separate_logs() {
        notes.push("the logs in wal_dir were not read, so no lookup ends in a memtable.".into());
    }
    let Some(recorded) = recorded else {
        notes.push(format!(
            "the lookups are made up: {}% miss, and all are spread evenly over the live keys. \
             Pass --misses for another share, or --trace or --keys for your own.",
            (1e4 * arguments.misses()).round() / 100.0
        ));
        return notes;
    };
    if recorded.seeks + recorded.writes > 0 {
        let (seeks, writes) = (counted(recorded.seeks, "seek"), counted(recorded.writes, "write"));
        notes.push(format!("only gets are counted, not the {seeks} and {writes}."));
    }
    let names = database.family_names().iter();
    let ids: Vec<u32> = names.filter_map(|name| database.family_id(name)).collect();
    let outside = recorded.gets_outside(&ids).round() as u64;
    if outside > 0 {
        let gets = grouped(outside);
        notes.push(format!("{gets} gets are in column families that are missing or unreadable."));
    }
    notes
}

fn family_notes(
    family: &Family,
    replay: &Replay,
    study: &Study,
    baseline: Baseline,
) -> Vec<String> {
    let layout = &family.layout;
    let stored = || family.tables.iter().map(|table| &table.facts).filter(|t| t.filter_bytes > 0);
    let (scanned, probed) = study.scanned_tables();
    let unavoidable = grouped(replay.unavoidable.round() as u64);
    let notes = [
        (baseline == Baseline::Bloom10).then(|| {
            "many tables have no filter in use, so \"equal\" means equal to bloomfilter:10.".into()
        }),
        (layout.policy.is_none() && stored().next().is_some()).then(|| {
            "the tables hold filters, but OPTIONS records no filter_policy, so they are taken to \
             be unused. A tool that lacked the policy may have rewritten that file."
                .into()
        }),
        stored().find(|table| Kind::of_policy(&table.filter_policy).is_none()).map(|table| {
            format!(
                "the advisor may not read {} filters, and overstate the waste now.",
                table.filter_policy
            )
        }),
        (layout.extractor == Extractor::Unknown).then(|| {
            "the prefix extractor is the application's own, so all filters are estimated.".into()
        }),
        (layout.extractor != Extractor::Unknown && scanned < probed).then(|| {
            format!("filters were built for {scanned} of {probed} tables, and the rest estimated.")
        }),
        (layout.skips_last_level && replay.unavoidable > 0.0).then(|| {
            format!(
                "optimize_filters_for_hits leaves the last level with no filter, so {unavoidable} \
                 reads are wasted whatever the policy. Turning it off may save more."
            )
        }),
        (!layout.whole_keys && replay.unavoidable > 0.0).then(|| {
            format!(
                "the filters hold prefixes alone, so {unavoidable} reads are wasted whatever the \
                 policy. whole_key_filtering may save more."
            )
        }),
    ];
    notes.into_iter().flatten().collect()
}
