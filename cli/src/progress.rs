//! What goes to stderr: warnings, and progress bars where it is a terminal.

use std::fmt::Display;
use std::io::{self, IsTerminal, Read, Write};
use std::sync::LazyLock;
use std::time::Duration;

use indicatif::{MultiProgress, ProgressBar, ProgressDrawTarget, ProgressStyle};

/// Work that ends sooner than this shows no bar.
const QUIET_START: Duration = Duration::from_millis(300);
const TICK: Duration = Duration::from_millis(100);

/// Every bar, so that a message can clear them all. It draws only on a terminal.
static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

/// Prints a line on stderr. If stderr is closed there is nobody left to tell.
pub(crate) fn tell(line: impl Display) {
    let _ = BARS.suspend(|| writeln!(io::stderr(), "{line}"));
}

pub(crate) fn warn(message: impl Display) {
    tell(format_args!("warning: {message}"));
}

/// Clears the bars and draws no more.
pub(crate) fn hide_bars() {
    let _ = BARS.clear();
    BARS.set_draw_target(ProgressDrawTarget::hidden());
}

/// For commands that print while they work: on one terminal, a bar would cut into their lines.
pub(crate) fn make_way_for_results() {
    if io::stdout().is_terminal() {
        hide_bars();
    }
}

/// A bar that disappears when it is dropped.
#[derive(Debug)]
pub(crate) struct Progress(ProgressBar);

impl Progress {
    /// For work whose length is unknown.
    pub(crate) fn spinner(task: &str) -> Self {
        Self::start(task, None, "{spinner} {msg} {elapsed}")
    }

    pub(crate) fn steps(task: &str, total: u64) -> Self {
        Self::start(task, Some(total), "{msg:24} [{bar:30}] {percent:>3}% {elapsed}")
    }

    pub(crate) fn bytes(task: &str, total: Option<u64>) -> Self {
        match total {
            Some(total) => Self::steps(task, total),
            None => Self::start(task, None, "{spinner} {msg} {bytes} {elapsed}"),
        }
    }

    fn start(task: &str, total: Option<u64>, template: &str) -> Self {
        let style = ProgressStyle::with_template(template)
            .unwrap_or_else(|_| ProgressStyle::default_spinner());
        let bar = ProgressBar::with_draw_target(total, ProgressDrawTarget::hidden())
            .with_style(style.progress_chars("=> "))
            .with_message(task.to_owned());
        if !BARS.is_hidden() {
            let shown = bar.downgrade();
            // Without a thread there is no bar, and the work goes on.
            let _ = std::thread::Builder::new().spawn(move || {
                std::thread::sleep(QUIET_START);
                if let Some(bar) = shown.upgrade().filter(|bar| !bar.is_finished()) {
                    BARS.add(bar).enable_steady_tick(TICK);
                }
            });
        }
        Self(bar)
    }

    pub(crate) fn set(&self, done: u64) {
        self.0.set_position(done);
    }

    pub(crate) fn set_task(&self, task: &str) {
        self.0.set_message(task.to_owned());
    }

    /// Like [`set`](Self::set), but cheap enough to call for every entry.
    #[inline]
    pub(crate) fn count(&self, done: u64) {
        if done.is_multiple_of(1024) {
            self.set(done);
        }
    }

    /// Advances the bar by the bytes that are read from `reader`.
    pub(crate) fn watch<R: Read>(&self, reader: R) -> impl Read + use<R> {
        self.0.wrap_read(reader)
    }

    /// Like [`watch`](Self::watch), but the reader takes the bar along.
    pub(crate) fn into_reader(self, reader: impl Read) -> impl Read {
        Watched { reader, progress: self }
    }
}

/// A reader with a bar, which disappears with it.
struct Watched<R> {
    reader: R,
    progress: Progress,
}

impl<R: Read> Read for Watched<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.reader.read(buffer).inspect(|bytes| self.progress.0.inc(*bytes as u64))
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.0.finish_and_clear();
    }
}
