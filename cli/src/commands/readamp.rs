//! `readamp`.

use std::io::Write;
use std::ops::ControlFlow;
use std::path::PathBuf;

use anyhow::Result;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use fusekv_readamp::{Error, Experiment, Prefixes, ScanPattern, Shape};

use super::measuring::{ReportFlags, StageBar, check_plot, with, write_plot};
use crate::flags::{Policy, parse_bits_per_key, policy_parser};
use crate::input::KeyList;

type OnProgress<'a> = &'a mut dyn FnMut(fusekv_readamp::Progress<'_>) -> ControlFlow<()>;

/// Load a temporary store, and report the disk reads that each filter avoids
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  fusekv readamp
  fusekv readamp --input keys.txt --filters bloom,fuse-ring
  fusekv readamp --shape busy --sweep --plot reads.svg
  fusekv readamp --scans --input keys.txt --prefixes /:2")]
pub(super) struct Readamp {
    /// Generate this many keys [default: 1000000]
    #[arg(long, value_name = "N", conflicts_with_all = ["input", "hex", "encoding", "verbatim"])]
    keys: Option<usize>,
    /// A file with one key per line, or - for stdin. Up to half are held out as misses
    #[arg(long, value_name = "FILE")]
    input: Option<PathBuf>,
    /// Measure scans, without and with scan filters: these generated kinds [default: all], or prefixes of --input
    #[arg(long, value_name = "a,b", num_args = 0..=1, value_delimiter = ',', conflicts_with_all = ["filters", "sweep", "plot"])]
    #[arg(value_parser = PossibleValuesParser::new(ScanPattern::NAMES).try_map(|name| name.parse::<ScanPattern>()))]
    scans: Option<Vec<ScanPattern>>,
    /// The prefixes of your keys to scan for: 8 bytes, 4-8 bytes, or /:2 for through the second slash [default: 4-8]
    #[arg(
        long,
        value_name = "WHICH",
        requires = "scans",
        requires = "input",
        conflicts_with = "keys",
        allow_hyphen_values = true
    )]
    prefixes: Option<Prefixes>,
    /// The filters to compare [default: all]
    #[arg(long, alias = "filter", value_name = "a,b", value_delimiter = ',', value_parser = policy_parser())]
    filters: Vec<Policy>,
    /// Filter memory, as an average over all keys [default: 10]
    #[arg(long, value_name = "B", value_parser = parse_bits_per_key)]
    bits_per_key: Option<f64>,
    /// The tree: three sorted runs, or seven as under steady writes [default: settled]
    #[arg(long, value_parser = PossibleValuesParser::new(Shape::NAMES).try_map(|name| name.parse::<Shape>()))]
    shape: Option<Shape>,
    /// Look up this many absent keys with each filter [default: enough to count the false positives]
    #[arg(long, value_name = "N")]
    misses: Option<u64>,
    /// The same seed gives the same keys and counts [default: 1]
    #[arg(long, value_name = "S")]
    seed: Option<u64>,
    /// Read past the operating system's cache
    #[arg(long)]
    direct_io: bool,
    /// Also measure from 2 to 20 bits per key
    #[arg(long)]
    sweep: bool,
    /// Draw wasted reads against filter memory. Implies --sweep
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    report: ReportFlags,
    #[command(flatten)]
    list: KeyList,
}

impl Readamp {
    pub(super) fn run(self, out: &mut impl Write) -> Result<()> {
        if let Some(patterns) = &self.scans {
            return self.run_scans(out, patterns);
        }
        check_plot(self.plot.as_deref())?;
        let report = match self.measure(self.experiment()?, |it, progress| it.run_with(progress))? {
            Ok(report) => report,
            Err(error) => {
                if let Error::FalseNegatives { report, .. } = &error {
                    // A closed pipe must not turn this failure into success.
                    let _ = self.report.print(out, report);
                }
                return Err(error.into());
            }
        };
        let printed = self.report.print(out, &report);
        write_plot(self.plot.as_deref(), || report.to_svg())?;
        printed
    }

    fn run_scans(&self, out: &mut impl Write, patterns: &[ScanPattern]) -> Result<()> {
        anyhow::ensure!(
            patterns.is_empty() || self.input.is_none(),
            "the kinds after --scans are of generated keys: with --input, use --prefixes"
        );
        let mut experiment = with(self.experiment()?, self.prefixes, Experiment::prefixes);
        if !patterns.is_empty() {
            experiment = experiment.scan_patterns(patterns);
        }
        let report = self.measure(experiment, |it, progress| it.run_scans_with(progress))??;
        self.report.print(out, &report)
    }

    fn experiment(&self) -> Result<Experiment> {
        let mut experiment = Experiment::default().direct_io(self.direct_io);
        experiment = with(experiment, self.keys, Experiment::generated_keys);
        experiment = with(experiment, self.bits_per_key, Experiment::bits_per_key);
        experiment = with(experiment, self.shape, Experiment::shape);
        experiment = with(experiment, self.misses, Experiment::misses);
        experiment = with(experiment, self.seed, Experiment::seed);
        if !self.filters.is_empty() {
            experiment = experiment.policies(self.filters.clone());
        }
        if self.sweep || self.plot.is_some() {
            experiment = experiment.sweep(Experiment::SWEEP);
        }
        if let Some(path) = &self.input {
            let mut keys = Vec::new();
            self.list.read(path, |key| {
                keys.push(key.to_vec());
                Ok(())
            })?;
            experiment = experiment.given_keys(keys);
        }
        Ok(experiment)
    }

    fn measure<T>(
        &self,
        experiment: Experiment,
        run: impl FnOnce(Experiment, OnProgress<'_>) -> T,
    ) -> Result<T> {
        let (scratch, bar) = (self.report.scratch_folder()?, StageBar::start());
        Ok(run(experiment.scratch_dir(scratch.path().to_owned()), &mut |now| bar.show(now)))
    }
}
