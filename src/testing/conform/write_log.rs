//! What a driver did to its medium, in order, from which the image at any power cut follows.

use std::ops::Range;

/// One call that writes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct LoggedWrite {
    pub offset: usize,
    pub data: Vec<u8>,
}

impl LoggedWrite {
    pub fn range(&self) -> Range<usize> {
        self.offset..self.offset.saturating_add(self.data.len())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Event {
    /// Holds its place among the writes.
    Write(usize),
    Sync,
    /// An operation has ended.
    Done,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct WriteLog {
    pub writes: Vec<LoggedWrite>,
    pub events: Vec<Event>,
}

impl WriteLog {
    pub fn write(&mut self, offset: usize, data: Vec<u8>) {
        self.events.push(Event::Write(self.writes.len()));
        self.writes.push(LoggedWrite { offset, data });
    }

    /// The events of each operation, and then those since, such as an unmount makes.
    pub fn batches(&self) -> impl Iterator<Item = &[Event]> {
        self.events.split(|&event| event == Event::Done)
    }
}
