//! Tells the parts of one image from whole images that only have numbered names.
//!
//! Each file is searched by itself. The first two neighbours that show either a cut between them,
//! or an image in each, decide. If none do, the files are parts when their lengths are those of a
//! split and most of them hold no file system.

use std::sync::Arc;

use crate::base::limits::Limits;
use crate::image::locate::{self, Sighting};
use crate::image::partition::{self, SECTOR};
use crate::image::{Form, Hints, Medium, is_blank};
use crate::volume::fs::ScanOptions;

/// What some bytes hold if they are taken by themselves.
pub(super) struct Alone {
    medium: Arc<dyn Medium>,
    volumes: Vec<Sighting>,
    /// The outermost form, if it is one that holds whole files.
    archive: Option<Form>,
    /// Whether a wrapper or a volume goes on past the end.
    is_cut: bool,
}

impl Alone {
    pub fn of(medium: Arc<dyn Medium>, &limits: &Limits) -> Self {
        let options = ScanOptions { limits, ..ScanOptions::default() };
        let mut alone = Self { medium, volumes: Vec::new(), archive: None, is_cut: false };
        let Ok(device) = locate::unwrap(alone.medium.clone(), &Hints::default(), &options) else {
            return alone;
        };
        let outermost = device.forms().next().or(device.fork().map(|fork| fork.form()));
        alone.archive =
            outermost.filter(|it| matches!(it, Form::Gzip { .. } | Form::Zip | Form::Tar));
        let is_broken = device.wrapper_damage().is_some()
            || device.fork().is_some_and(|it| it.damage().is_some());
        alone.volumes = locate::survey(device, &options).unwrap_or_default().summaries;
        let overruns = |volume: &Sighting| {
            volume.wrappers.is_empty()
                && volume.offset.saturating_add(volume.len) > alone.len() as u64
        };
        alone.is_cut = is_broken || alone.volumes.iter().any(overruns);
        alone
    }

    pub fn is_cut(&self) -> bool {
        self.is_cut
    }

    /// Whether it has both ends of an image.
    pub fn is_whole(&self) -> bool {
        self.starts_an_image() && !self.is_cut
    }

    fn len(&self) -> usize {
        self.medium.bytes().len()
    }

    fn is_blank(&self) -> bool {
        is_blank(self.medium.bytes())
    }

    fn starts_an_image(&self) -> bool {
        self.volumes
            .iter()
            .any(|it| self.archive.is_some() || it.offset == 0 || it.partition.is_some())
    }

    /// Where the last partition ends, if the bytes are a partitioned drive.
    fn partitions_end(&self) -> Option<usize> {
        // A NiceFS that covers the drive may have kept an old table.
        if self.volumes.iter().any(|volume| volume.offset == 0) {
            return None;
        }
        let table = partition::read(self.medium.bytes(), None).first.into_iter().next()?;
        table.partitions.iter().map(|partition| partition.range.end).max()
    }

    /// Whether most sectors with data are the same in both, as in two copies of one image.
    fn resembles(&self, other: &Self) -> bool {
        let pairs = self.medium.bytes().chunks(SECTOR).zip(other.medium.bytes().chunks(SECTOR));
        let varied = pairs.filter(|(own, _)| own.iter().any(|byte| *byte != own[0]));
        varied.map(|(own, other)| if own == other { 1 } else { -1 }).sum::<i64>() > 0
    }

    /// Whether `next` is the rest of it, if the two show that.
    fn goes_on_in(&self, next: &Self, blank_counts: bool) -> Option<bool> {
        // A partition often starts just where a part does.
        if self.partitions_end().is_some_and(|end| end > self.len()) {
            return Some(next.partitions_end().is_none() && !self.resembles(next));
        }
        if next.starts_an_image() {
            // So may a volume in a flash dump, and then only later files can tell.
            return (!self.volumes.is_empty() && !next.is_cut).then_some(false);
        }
        let is_in_both = |own: &Sighting| next.volumes.iter().any(|it| it.offset == own.offset);
        if self.archive.is_some() && next.archive.is_some() || self.volumes.iter().any(is_in_both) {
            return Some(false);
        }
        if self.is_cut || self.archive.is_some() {
            // The listing of a tar archive does not show a cut in a member.
            return Some(self.is_cut || self.archive == Some(Form::Tar));
        }
        if next.len() > self.len() || self.resembles(next) {
            return Some(false);
        }
        // The damage may be to the very field that would show the cut.
        let may_go_on = |volume: &Sighting| volume.damaged || blank_counts && next.is_blank();
        (next.volumes.is_empty() && self.volumes.iter().any(may_go_on)).then_some(true)
    }
}

/// Whether `files` are the parts of one image. `blank_counts` takes a blank file for the unused end
/// of the volume before it, and not for a drive that is yet to be formatted.
pub(super) fn are_parts(files: impl Iterator<Item = Alone>, blank_counts: bool) -> bool {
    let (mut previous, mut lengths, mut votes) = (None::<Alone>, Vec::new(), 0_isize);
    for file in files {
        if let Some(verdict) = previous.and_then(|it| it.goes_on_in(&file, blank_counts)) {
            return verdict;
        }
        lengths.push(file.len());
        votes += if file.volumes.is_empty() { isize::from(!file.is_blank()) } else { -1 };
        previous = Some(file);
    }
    lengths.pop();
    votes > 0 && lengths.first().is_some_and(|first| lengths.iter().all(|len| len == first))
}
