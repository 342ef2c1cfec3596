//! What `readamp` and `replay` share: temporary stores, progress, and a report with a plot.

use std::fmt::Display;
use std::io::Write;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde::Serialize;
use tempfile::TempDir;

use crate::flags::check_new_path;
use crate::interrupt::scratch_folder;
use crate::progress::Progress;

const PROGRESS_STEPS: u64 = 1000;

#[derive(Debug, clap::Args)]
pub(super) struct ReportFlags {
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
    /// Where the temporary stores go [default: the system's temporary folder]
    #[arg(long, value_name = "DIR")]
    temp_dir: Option<PathBuf>,
}

impl ReportFlags {
    pub(super) fn scratch_folder(&self) -> Result<TempDir> {
        scratch_folder(&self.temp_dir.clone().unwrap_or_else(std::env::temp_dir), "fusekv-")
    }

    pub(super) fn print(
        &self,
        out: &mut impl Write,
        report: &(impl Display + Serialize),
    ) -> Result<()> {
        if self.json {
            writeln!(out, "{}", serde_json::to_string_pretty(report)?)?;
        } else {
            write!(out, "{report}")?;
        }
        Ok(())
    }
}

/// Refuses a bad name before the work rather than after it.
pub(super) fn check_plot(path: Option<&Path>) -> Result<()> {
    let Some(path) = path else { return Ok(()) };
    check_new_path(path)?;
    let is_svg = path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("svg"));
    ensure!(is_svg, "the plot is an SVG file, so its name must end in .svg");
    Ok(())
}

pub(super) fn write_plot(
    path: Option<&Path>,
    draw: impl FnOnce() -> Result<String, fusekv_readamp::Error>,
) -> Result<()> {
    let Some(path) = path else { return Ok(()) };
    std::fs::write(path, draw()?).with_context(|| format!("cannot write {}", path.display()))
}

/// A bar that follows the library's stages.
pub(super) struct StageBar(Progress);

impl StageBar {
    pub(super) fn start() -> Self {
        Self(Progress::steps("starting", PROGRESS_STEPS))
    }

    pub(super) fn show(&self, progress: fusekv_readamp::Progress<'_>) -> ControlFlow<()> {
        self.0.set_task(progress.stage);
        self.0.set((progress.fraction * PROGRESS_STEPS as f64) as u64);
        ControlFlow::Continue(())
    }
}

/// Applies a flag if it was given, which leaves the defaults to the library.
pub(super) fn with<B, T>(builder: B, flag: Option<T>, set: fn(B, T) -> B) -> B {
    match flag {
        Some(value) => set(builder, value),
        None => builder,
    }
}
