//! Prints the results of images that finish in any order, in the order of the arguments.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::time::{Duration, Instant};

use crate::cli::progress::Progress;
use crate::cli::{Output, Status, output};

/// With more images than this, a write for each would take as long as their checks.
const FEW_IMAGES: usize = 256;
const FLUSH_INTERVAL: Duration = Duration::from_millis(50);

/// All that there is to say about one image.
pub(super) struct Printout {
    pub status: Status,
    pub stdout: Vec<u8>,
    pub complaints: Vec<String>,
}

pub(super) struct Sequence<'a> {
    out: &'a mut Output,
    progress: &'a Progress,
    next: usize,
    early: BTreeMap<usize, Printout>,
    flush_interval: Duration,
    flushed: Instant,
    status: Status,
    /// The first failure to print. The checks go on, since the exit status still tells.
    failure: Option<io::Error>,
}

impl<'a> Sequence<'a> {
    pub fn new(out: &'a mut Output, progress: &'a Progress, images: usize) -> Self {
        Self {
            out,
            progress,
            next: 0,
            early: BTreeMap::new(),
            flush_interval: if images <= FEW_IMAGES { Duration::ZERO } else { FLUSH_INTERVAL },
            flushed: Instant::now(),
            status: Status::SUCCESS,
            failure: None,
        }
    }

    pub fn submit(&mut self, index: usize, printout: Printout) {
        self.status |= printout.status;
        self.early.insert(index, printout);
        while let Some(printout) = self.early.remove(&self.next) {
            self.next += 1;
            if let Err(error) = self.progress.suspend(|| self.print(&printout)) {
                self.failure.get_or_insert(error);
            }
        }
    }

    /// The status of the whole run.
    pub fn finish(mut self) -> Status {
        if let Some(error) = self.out.flush().err().or(self.failure) {
            output::complain(error);
            self.status |= Status::COULD_NOT_CHECK;
        }
        self.status
    }

    fn print(&mut self, printout: &Printout) -> io::Result<()> {
        let mut written = self.out.write_all(&printout.stdout);
        if !printout.complaints.is_empty() || self.flushed.elapsed() >= self.flush_interval {
            written = written.and(self.out.flush());
            self.flushed = Instant::now();
        }
        printout.complaints.iter().for_each(output::complain);
        written
    }
}
