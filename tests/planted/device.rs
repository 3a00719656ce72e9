//! The medium: an image file that honours `FSVET_FAIL` and keeps a log of writes.

use std::env;
use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};

use crate::bugs::Bug::*;
use crate::disk::{Disk, Outcome, Refusal, Request};
use crate::nicefs_edit::ACTIVE_COUNT;
use crate::protocol::encode;

pub struct Device {
    file: File,
    /// The kind of call that is to fail, and how many of them remain until then.
    fault: Option<(String, isize)>,
    pub log: Vec<u8>,
    /// Whether writes may overtake each other, so that a sync has work to do.
    pub reorders: bool,
}

impl Device {
    pub fn open(image: &str, writable: bool) -> Self {
        let file = File::options().read(true).write(writable).open(image).expect("an image");
        let fault = env::var("FSVET_FAIL").ok().and_then(|fault| {
            let (call, number) = fault.split_once(':')?;
            Some((call.to_owned(), number.parse().ok()?))
        });
        Self { file, fault, log: Vec::new(), reorders: false }
    }

    pub fn size(&self) -> usize {
        self.file.metadata().expect("the image has a size").len() as usize
    }

    pub fn set_size(&self, size: usize) {
        self.file.set_len(size as u64).expect("the image can be cut");
    }

    fn start(&mut self, call: &str, offset: usize) -> Outcome<()> {
        if let Some((_, remaining)) = self.fault.as_mut().filter(|fault| fault.0 == call) {
            *remaining -= 1;
            if *remaining == 0 {
                eprintln!("fsvet: fault");
                return Err(Refusal);
            }
        }
        self.file.seek(SeekFrom::Start(offset as u64)).expect("the image can seek");
        Ok(())
    }

    /// Reads everything, in pieces that double so that there are few reads to fail.
    pub fn load(&mut self) -> Outcome<Disk> {
        let (mut bytes, mut start) = (vec![0; self.size()], 0);
        while start < bytes.len() {
            let end = (2 * start).max(512).min(bytes.len());
            match self.start("read", start) {
                Ok(()) => self.file.read_exact(&mut bytes[start..end]).expect("a readable image"),
                Err(_) if ReadErrorGivesZeros.planted() || UnreadableMeansFree.planted() => {}
                Err(_) if KeepsStaleBuffer.planted() => {
                    bytes.copy_within(..start.min(end - start), start);
                }
                Err(refusal) => return Err(refusal),
            }
            start = end;
        }
        Ok(Disk::new(bytes))
    }

    fn write(&mut self, offset: usize, bytes: &[u8]) -> Outcome<()> {
        self.start("write", offset)?;
        self.file.write_all(bytes).expect("the image can be written");
        if offset != ACTIVE_COUNT || !LogsNoCounters.planted() {
            self.log.extend(format!("write {} ", offset + LogsFromOne.swaps(0, 1)).bytes());
            encode(&mut self.log, bytes);
            self.log.push(b'\n');
        }
        Ok(())
    }

    pub fn sync(&mut self) {
        if self.reorders {
            self.log.extend(b"sync\n");
        }
    }

    /// Carries out what `disk` has queued. It stops at an error, just as a power cut would.
    pub fn flush(&mut self, disk: &mut Disk) -> Outcome<()> {
        let mut status = Ok(());
        for request in disk.queue.drain(..) {
            let Request::Write(offset, bytes) = request else {
                self.sync();
                continue;
            };
            let outcome = self.write(offset, &bytes).or_else(|refusal| {
                assert!(!AssertsWritesSucceed.planted(), "assertion failed");
                if RetriesWithoutSeeking.planted() {
                    return self.write(offset + bytes.len(), &bytes);
                }
                let is_ignored = IgnoresWriteErrors.planted()
                    || IgnoresDataErrors.planted() && bytes.len() > 32
                    || ClearsTableUnchecked.planted() && offset == 512;
                if is_ignored { Ok(()) } else { Err(refusal) }
            });
            status = if KeepsLastStatus.planted() { outcome } else { status.and(outcome) };
            if status.is_err() && !WritesOnAfterError.planted() && !KeepsLastStatus.planted() {
                break;
            }
        }
        status
    }
}
