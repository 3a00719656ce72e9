//! Measures in bits how much of a scan is right: n bits mean that random bytes would do as well
//! about once in 2^n tries.

use std::collections::HashSet;

use super::Found;
use super::search::Finder;
use crate::image::{Device, Error, is_text};
use crate::volume::fs::{Area, EntryId, Field, FieldKind, Scan, ScanOptions, Severity};

/// The bits for the fields that check out and depend on bytes from `from` on. A header counts only
/// if `with_header`. Zeros count for nothing, since blank bytes check out everywhere.
pub(super) fn proofs(scan: &dyn Scan, bytes: &[u8], from: usize, with_header: bool) -> u32 {
    let faulty = faulty(scan);
    let is_sound = |field: &Field| match (field.area, field.owner) {
        (Area::Header, _) => with_header,
        (_, Some(id)) => !faulty.contains(&id) && !is_empty(scan, id),
        (_, None) => !scan.problems().has_errors(),
    };
    let depends = |field: &Field| match field.owner.filter(|_| field.kind == FieldKind::Checksum) {
        Some(id) => scan.extents(bytes, id).iter().any(|extent| extent.end > from),
        None => false,
    };
    let bits = |field: &Field| match field.kind {
        FieldKind::Magic => 8 * field.width as u32,
        FieldKind::Pointer | FieldKind::Checksum => 16,
        FieldKind::Size | FieldKind::Count => 8,
        _ => 0,
    };
    let fields = scan.map(bytes).fields;
    let fields = fields.iter().filter(|field| bits(field) > 0 && is_sound(field));
    let fields = fields.filter(|field| field.slice(bytes).iter().any(|&byte| byte != 0));
    let fields = fields.filter(|field| field.range().end > from || depends(field));
    fields.map(bits).fold(0, u32::saturating_add)
}

fn faulty(scan: &dyn Scan) -> HashSet<EntryId> {
    let errors = scan.problems().iter().filter(|it| it.rule.severity == Severity::Error);
    errors.filter_map(|problem| problem.entry).collect()
}

/// Whether an entry holds nothing, so that nothing checks where it points.
fn is_empty(scan: &dyn Scan, id: EntryId) -> bool {
    scan.catalog()[id].size == 0 && scan.catalog().children(id).len() == 0
}

/// The contents of each file that is text.
pub(super) fn texts(scan: &dyn Scan, bytes: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    // Files may share their bytes.
    let mut unread = bytes.len();
    let contents = move |id: EntryId| {
        let pieces =
            Vec::from_iter(scan.extents(bytes, id).into_iter().map(|extent| &bytes[extent]));
        unread = unread.checked_sub(pieces.iter().map(|piece| piece.len()).sum())?;
        let is_text = pieces.iter().copied().flatten().all(|&byte| is_text(byte));
        Some(is_text.then(|| pieces.concat()).filter(|text| !text.is_empty()))
    };
    scan.catalog().ids().map_while(contents).flatten()
}

/// The file systems of a device, as its bytes now stand.
pub(super) struct Scans {
    scans: Vec<(Found, Box<dyn Scan>)>,
}

/// Where the last file system lies, and what follows it.
#[derive(Clone, Copy, Default)]
pub(super) struct Ending {
    pub start: usize,
    /// After the last byte of a field or a file that has no error.
    pub used: usize,
    /// Where its header says, if that states a size.
    pub stated: Option<usize>,
    /// After the last byte of the device that is neither zero nor erased.
    pub written: usize,
    /// The length of the device.
    pub len: usize,
}

impl Scans {
    pub fn of(finder: &Finder<'_>, found: &[Found]) -> Self {
        let scanned = |found: &Found| {
            let scan = found.file_system.scan(finder.bytes(&found.region), &finder.options).ok()?;
            Some((found.clone(), scan))
        };
        Self { scans: found.iter().filter_map(scanned).collect() }
    }

    /// Searches `device` anew, and scans what it finds.
    pub fn search(device: &Device, options: &ScanOptions) -> Result<(Vec<Found>, Self), Error> {
        let finder = Finder::new(device, options);
        let found = finder.search(&super::Area::whole(device))?;
        let scans = Self::of(&finder, &found);
        Ok((found, scans))
    }

    pub fn last(&self) -> Option<&Found> {
        self.scans.last().map(|(found, _)| found)
    }

    /// `None` if there is no file system.
    pub fn errors(&self) -> Option<usize> {
        let counts = self.scans.iter().map(|(_, scan)| scan.problems().count(Severity::Error));
        counts.reduce(|sum, count| sum + count)
    }

    /// The [`proofs`] from the byte `from` of `device` on. With `doubt`, even an intact header
    /// counts only if something behind it checks out too.
    pub fn proofs(&self, device: &[u8], from: usize, doubt: bool) -> u32 {
        let each = self.scans.iter().map(|(found, scan)| {
            let bytes = &device[found.region.clone()];
            let is_borne_out =
                || !scan.problems().has_errors() || proofs(&**scan, bytes, 0, false) > 0;
            let with_header = found.is_intact() && (!doubt || is_borne_out());
            proofs(&**scan, bytes, from.saturating_sub(found.region.start), with_header)
        });
        each.fold(0, u32::saturating_add)
    }

    /// The bits for files that are UTF-8 throughout, and for those that end with their last line.
    /// They are all the evidence that contents without a checksum give.
    pub fn legibility(&self, device: &[u8]) -> u32 {
        let all =
            self.scans.iter().flat_map(|(it, scan)| texts(&**scan, &device[it.region.clone()]));
        let legible = all.filter(|text| str::from_utf8(text).is_ok());
        legible.map(|text| if text.ends_with(b"\n") { 12 } else { 6 }).fold(0, u32::saturating_add)
    }

    pub fn ending(&self, device: &[u8]) -> Option<Ending> {
        let (found, scan) = self.scans.last()?;
        let bytes = &device[found.region.clone()];
        let faulty = faulty(&**scan);
        let sound = scan.catalog().ids().filter(|id| !faulty.contains(id));
        let extents = sound.flat_map(|id| scan.extents(bytes, id));
        let fields = scan.map(bytes).fields.into_iter();
        let fields = fields.filter(|it| it.owner.is_none_or(|id| !faulty.contains(&id)));
        let used = extents.chain(fields.map(|it| it.range())).map(|range| range.end).max()?;
        let written = device.iter().rposition(|byte| !matches!(byte, 0 | 0xff));
        Some(Ending {
            start: found.region.start,
            used: found.region.start + used,
            stated: (found.is_intact() && !found.is_open_ended()).then(|| found.stated_end()),
            written: written.map_or(0, |last| last + 1),
            len: device.len(),
        })
    }
}
