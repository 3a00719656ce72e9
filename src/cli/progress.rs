//! Progress bars on standard error, for work that turns out to be long.

use std::io::{self, IsTerminal, Write};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, LazyLock, OnceLock};
use std::thread;
use std::time::{Duration, Instant};

use indicatif::{MultiProgress, ProgressBar, ProgressStyle};

use crate::base::parallel::Meter;
use crate::image::Gauge;

/// Work that is done sooner than this shows no bar.
const PATIENCE: Duration = Duration::from_millis(500);

/// One piece of work may be part of another, and then each has its line.
static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

/// A bar that appears only on a terminal, and is wiped when it is dropped. Threads may share it.
pub(super) struct Progress {
    label: &'static str,
    template: &'static str,
    /// Work that moves it directly has to run within [`Progress::during`].
    pub meter: Arc<Meter>,
    /// `None` without a terminal.
    started: Option<Instant>,
    bar: OnceLock<ProgressBar>,
}

impl Progress {
    /// A bar over `total` things, such as images or cases.
    pub fn items(label: &'static str, total: u64) -> Self {
        Self::new(label, "{prefix} [{bar:30}] {pos}/{len} {elapsed}", total)
    }

    /// A bar over `total` bytes.
    pub fn bytes(label: &'static str, total: u64) -> Self {
        Self::new(label, "{prefix} [{bar:30}] {bytes}/{total_bytes} {elapsed}", total)
    }

    /// A line that shows what [`Progress::say`] is told, for work of no known length.
    pub fn status(label: &'static str) -> Self {
        Self::new(label, "{prefix} {elapsed}: {wide_msg}", 0)
    }

    /// A bar over the effort that a search may take, for the search itself to move.
    pub fn gauge(label: &'static str) -> Gauge {
        let bar = Self::new(label, "{prefix} [{bar:30}] {percent}% of the effort {elapsed}", 0);
        Box::new(move |done, total| {
            let (shown, expected) = bar.meter.read();
            bar.meter.expect(total - expected);
            bar.advance(done - shown);
        })
    }

    fn new(label: &'static str, template: &'static str, total: u64) -> Self {
        let started = io::stderr().is_terminal().then(Instant::now);
        let meter = Arc::<Meter>::default();
        meter.expect(total);
        Self { label, template, meter, started, bar: OnceLock::new() }
    }

    pub fn advance(&self, amount: u64) {
        let Some(started) = self.started else { return };
        self.meter.advance(amount);
        if started.elapsed() >= PATIENCE {
            let (bar, (done, total)) = (self.bar.get_or_init(|| self.new_bar()), self.meter.read());
            bar.set_length(total);
            bar.set_position(done);
        }
    }

    /// Shows a message, which is only made if there is a bar to show it.
    pub fn say(&self, message: impl FnOnce() -> String) {
        if self.started.is_some_and(|started| started.elapsed() >= PATIENCE) {
            self.bar.get_or_init(|| self.new_bar()).set_message(message());
        }
    }

    /// Runs `work`, and shows the bar in time even if one step of it takes long.
    pub fn during<T>(&self, work: impl FnOnce() -> T) -> T {
        if self.started.is_none() {
            return work();
        }
        let (working, done) = mpsc::channel::<()>();
        thread::scope(|scope| {
            // Without a thread to spare, the bar moves only between steps.
            let _ = thread::Builder::new().spawn_scoped(scope, move || {
                while done.recv_timeout(PATIENCE) == Err(RecvTimeoutError::Timeout) {
                    self.advance(0);
                }
            });
            let result = work();
            drop(working);
            result
        })
    }

    /// `out`, advancing the bar by each byte that it takes.
    pub fn counting(&self, out: impl Write) -> impl Write {
        Counting { progress: self, out }
    }

    /// Takes the bar off the screen while `print` runs.
    pub fn suspend<T>(&self, print: impl FnOnce() -> T) -> T {
        if self.started.is_some() { BARS.suspend(print) } else { print() }
    }

    fn new_bar(&self) -> ProgressBar {
        let style = ProgressStyle::with_template(self.template).expect("the templates are valid");
        let bar = BARS.add(ProgressBar::new(0));
        bar.with_style(style.progress_chars("=> ")).with_prefix(self.label)
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some(bar) = self.bar.get() {
            bar.finish_and_clear();
        }
    }
}

struct Counting<'a, W> {
    progress: &'a Progress,
    out: W,
}

impl<W: Write> Write for Counting<'_, W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.out.write(bytes).inspect(|&written| self.progress.advance(written as u64))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
