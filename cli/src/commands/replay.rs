//! `replay`.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use fusekv_readamp::replay::trace::{self, Format, Reader};
use fusekv_readamp::{Error, replay};

use super::measuring::{ReportFlags, StageBar, check_plot, with, write_plot};
use crate::flags::{parse_delimiter, parse_memory_limit, parse_size};
use crate::progress::Progress;

/// Run a trace of your workload on a temporary store, and report its disk reads by cause
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  fusekv replay rocksdb.trace --store data --memory 64MiB,256MiB,1GiB
  fusekv replay requests.csv.zst --key 2 --size 3 --memory 32MiB --plot reads.svg
  cut -f1 log.tsv | fusekv replay - --memory 8MiB --json")]
pub(super) struct Replay {
    /// A RocksDB query trace, CSV or one key per line, in gzip, zstd or neither; - for stdin
    trace: PathBuf,
    /// The memory limits to try. With only one, twice that is tried too
    #[arg(long, value_name = "SIZE[,SIZE...]", required = true, value_delimiter = ',', value_parser = parse_memory_limit)]
    memory: Vec<usize>,
    /// Start from a copy of this store, which is not changed [default: one filled from the trace's keys]
    #[arg(long, value_name = "DIR")]
    store: Option<PathBuf>,
    /// The keyspace for the trace, or for its column family of that number [default: 0=default]
    #[arg(long, value_name = "[NUMBER=]NAME")]
    keyspace: Vec<String>,
    /// Count no reads in the first N operations [default: a quarter of the trace]
    #[arg(long, value_name = "N")]
    warm_up: Option<u64>,
    /// The entries that each seek reads [default: 10]
    #[arg(long, value_name = "N")]
    scan_length: Option<usize>,
    /// The size of a value where the trace gives none [default: 100]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    value_size: Option<usize>,
    /// Draw reads against memory
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    report: ReportFlags,
    #[command(flatten)]
    input: TraceFlags,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Trace")]
struct TraceFlags {
    /// The trace's format [default: told from its content]
    #[arg(long, ignore_case = true, value_parser = PossibleValuesParser::new(Format::NAMES).try_map(|name| name.parse::<Format>()))]
    format: Option<Format>,
    /// The keys' column, by name or by number from 1 [default: `key`]
    #[arg(long, value_name = "COLUMN")]
    key: Option<String>,
    /// The column of get, put, delete and the like [default: `op` or `operation`; without one, all are gets]
    #[arg(long, visible_alias = "op", value_name = "COLUMN")]
    operation: Option<String>,
    /// The column of the values' sizes [default: `size` or `value_size`, if there is one]
    #[arg(long, value_name = "COLUMN")]
    size: Option<String>,
    /// The character between columns, or `tab` [default: comma, semicolon, tab or |, whichever fits]
    #[arg(long, value_name = "CHAR", value_parser = parse_delimiter)]
    delimiter: Option<u8>,
    /// The first row holds column names
    #[arg(long, conflicts_with = "no_header")]
    header: bool,
    /// Every row is an operation
    #[arg(long)]
    no_header: bool,
    /// Keys are hexadecimal
    #[arg(long)]
    hex: bool,
}

impl TraceFlags {
    fn options(&self) -> trace::Options {
        use trace::Options;
        let mut options = with(Options::default().hex(self.hex), self.format, Options::format);
        options = with(options, self.key.as_deref(), Options::key_column);
        options = with(options, self.operation.as_deref(), Options::operation_column);
        options = with(options, self.size.as_deref(), Options::size_column);
        options = with(options, self.delimiter, Options::delimiter);
        with(options, (self.header || self.no_header).then_some(self.header), Options::header)
    }
}

impl Replay {
    pub(super) fn run(self, out: &mut impl Write) -> Result<()> {
        check_plot(self.plot.as_deref())?;
        let report = self.measure()?;
        let printed = self.report.print(out, &report);
        write_plot(self.plot.as_deref(), || report.to_svg())?;
        printed
    }

    fn measure(&self) -> Result<replay::Report> {
        let (name, input) = open(&self.trace)?;
        let scratch = self.report.scratch_folder()?;
        let trace = Reader::new(input, &self.input.options()).context(name.clone())?;
        let bar = StageBar::start();
        match self.replay().scratch_dir(scratch.path()).run_with(trace, |now| bar.show(now)) {
            Err(error @ (Error::Trace(_) | Error::EmptyTrace)) => Err(error).context(name),
            result => Ok(result?),
        }
    }

    fn replay(&self) -> replay::Replay {
        use replay::Replay;
        let mut replay = with(Replay::new(self.memory.clone()), self.store.clone(), Replay::store);
        for text in &self.keyspace {
            let numbered = text.split_once('=').and_then(|(n, name)| Some((n.parse().ok()?, name)));
            let (family, name) = numbered.unwrap_or((0, text));
            replay = replay.keyspace(family, name);
        }
        let value_size = self.value_size.map(|bytes| bytes.try_into().unwrap_or(u32::MAX));
        replay = with(replay, value_size, Replay::value_size);
        replay = with(replay, self.warm_up, Replay::warm_up);
        with(replay, self.scan_length, Replay::scan_length)
    }
}

/// The trace's name for messages, and its bytes.
fn open(path: &Path) -> Result<(String, impl Read)> {
    let (name, input, length): (_, Box<dyn Read>, _) = if path == Path::new("-") {
        ("stdin".to_owned(), Box::new(io::stdin()), None)
    } else {
        let name = path.display().to_string();
        let file = File::open(path).with_context(|| format!("cannot open {name}"))?;
        let metadata = file.metadata().context(name.clone())?;
        ensure!(!metadata.is_dir(), "{name} is a folder, not a file");
        (name, Box::new(file), metadata.is_file().then_some(metadata.len()))
    };
    Ok((name, Progress::bytes("reading", length).into_reader(input)))
}
