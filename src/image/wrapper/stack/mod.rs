//! The way from a file down to the bytes that are being looked at.
//!
//! Layers come off by themselves as long as each has a single part. At one with several, a fork,
//! the caller enters a part, and may leave it again to try the next.

mod tail;
mod write;

use std::cell::LazyCell;
use std::collections::HashSet;
use std::ops::Range;

use super::has_only_crlf;
use super::{Contents, Effort, Form, NewGauge, Packing, Pages, Payload, Tail, Transform};
use crate::base::limits::Limits;
use crate::base::text::Escaped;
use crate::image::{Error, IsImage, Mapfile};
use crate::volume::fs::{Cause, Unknown};
pub(crate) use tail::Lowered;

const MOST_LAYERS: usize = 8;

/// Holds the signature of every form that is not text.
const SIGNATURE_REACH: usize = 600;

/// What the user says about a dump.
#[derive(Clone, Debug, Default)]
pub(crate) struct Hints {
    /// The path of an archive's member, or a UF2 family.
    pub member: Option<Vec<u8>>,
    /// The transforms to undo, in order. `None` leaves them to the evidence.
    pub transforms: Option<Vec<Transform>>,
    pub mapfile: Option<Mapfile>,
    /// For the mending of a compressed stream.
    pub new_gauge: Option<NewGauge>,
}

/// One layer taken off.
struct Layer {
    form: Form,
    name: Option<Vec<u8>>,
    contents: Contents,
    /// The length that the contents had before anything was taken from their tail.
    own_len: usize,
    remarks: Vec<String>,
}

impl Layer {
    fn new(form: Form, contents: Contents) -> Self {
        Self { form, name: None, own_len: contents.bytes.len(), contents, remarks: Vec::new() }
    }

    /// The part at `index` of `packing`, which is what `packed` and `unknown` were recognised as.
    fn unpack(
        packing: &mut Packing,
        index: usize,
        packed: &[u8],
        unknown: &Unknown,
        effort: &mut Effort,
    ) -> Result<Self, Error> {
        let part = &mut packing.parts[index];
        let mut contents = part.unpack(packed, unknown, effort)?;
        let is_deflate = matches!(packing.form, Form::Gzip { .. } | Form::Zip);
        if let Some(damage) = contents.damage.as_mut().filter(|_| is_deflate && effort.is_spent()) {
            damage.push_str("; the search for the fault stopped at --repair-effort");
        }
        let is_suspect = unknown.by_cause().any(|(cause, _)| !cause.leaves_filler());
        if is_suspect && packing.form.lacks_checksums() {
            contents.unknown.extend(unknown.spread(contents.bytes.len()).parts());
        }
        let remarks = [&packing.damage, &part.remark, &contents.damage];
        let remarks = remarks.into_iter().flatten().cloned().collect();
        Ok(Self { name: part.name.clone(), remarks, ..Self::new(packing.form, contents) })
    }

    /// Whether flipped bits, which have been put back, are all that is wrong with it.
    fn is_mended(&self) -> bool {
        !self.contents.flips.is_empty() && self.remarks.len() == 1
    }

    fn window(&self) -> Option<&super::Window> {
        if let Tail::Window(window) = &self.contents.tail { Some(window) } else { None }
    }
}

/// Bytes that hold several parts, or that may only look like their form.
pub(crate) struct Fork {
    /// How many layers lie above it.
    depth: usize,
    packing: Packing,
    is_ignored: bool,
}

impl Fork {
    pub fn form(&self) -> Form {
        self.packing.form
    }

    pub fn damage(&self) -> Option<&str> {
        self.packing.damage.as_deref()
    }

    /// What `--member` chooses each part by.
    pub fn names(&self) -> Vec<Option<Vec<u8>>> {
        self.packing.parts.iter().map(|part| part.name.clone()).collect()
    }

    /// Whether the part at `index` is only another name for an earlier one.
    pub fn is_link(&self, index: usize) -> bool {
        matches!(&self.packing.parts[index].payload, Payload::Tar(member) if member.is_link)
    }

    /// Where the archive starts, if a program comes before it.
    pub fn start(&self) -> Option<usize> {
        let starts = self.packing.parts.iter().filter_map(|part| match &part.payload {
            Payload::Zip(member) => Some(member.header),
            _ => None,
        });
        starts.min().filter(|&start| start > 0 && !self.packing.explains)
    }

    /// The address range that `offset` lies in or after.
    pub fn part_at(&self, offset: u64) -> usize {
        let is_before = |part: &super::Part| match &part.payload {
            Payload::Window(window) => window.origin() <= offset,
            _ => false,
        };
        self.packing.parts.iter().rposition(is_before).unwrap_or(0)
    }
}

/// The methods that take `file` expect the same bytes each time.
pub(crate) struct Stack {
    /// Of the file itself.
    unknown: Unknown,
    layers: Vec<Layer>,
    forks: Vec<Fork>,
    /// What has been noticed, each with the depth at which it holds.
    remarks: Vec<(usize, String)>,
    hints: Hints,
    limits: Limits,
    /// How many layers lie above the bytes that the mapfile describes, once they are reached.
    mapped_depth: Option<usize>,
    spent: Spent,
}

/// What counts against the limits across all forks.
#[derive(Default)]
struct Spent {
    bytes: u64,
    parts: usize,
    effort: u64,
}

impl Spent {
    fn charge(&mut self, bytes: u64, limit: u64) -> Result<(), Error> {
        self.bytes = self.bytes.saturating_add(bytes);
        if self.bytes > limit { Err(Error::TooMuchInParts(limit)) } else { Ok(()) }
    }
}

impl Stack {
    /// With no layer taken off yet.
    pub fn new(unknown: Unknown, hints: Hints, limits: Limits) -> Self {
        let (layers, forks, remarks, spent) = Default::default();
        Self { unknown, layers, forks, remarks, hints, limits, mapped_depth: None, spent }
    }

    pub fn hints(&self) -> &Hints {
        &self.hints
    }

    /// The innermost bytes, unless they are the file's own.
    pub fn unpacked(&self) -> Option<&[u8]> {
        self.layers.last().map(|layer| &layer.contents.bytes[..])
    }

    pub fn unknown(&self) -> &Unknown {
        self.layers.last().map_or(&self.unknown, |layer| &layer.contents.unknown)
    }

    pub fn distrust(&mut self, parts: impl IntoIterator<Item = (Range<usize>, Cause)>) {
        let unknown = self.layers.last_mut().map(|layer| &mut layer.contents.unknown);
        unknown.unwrap_or(&mut self.unknown).extend(parts);
    }

    /// Takes off layers, down to bare bytes or a fork.
    pub fn peel(&mut self, file: &[u8], is_image: IsImage<'_>) -> Result<(), Error> {
        loop {
            let packed = self.layers.last().map_or(file, |layer| &layer.contents.bytes);
            let is_image = LazyCell::new(|| is_image(packed));
            let mut effort = self.effort();
            let packing = Packing::recognise(
                packed,
                self.unknown(),
                &self.limits,
                &|_| *is_image,
                &mut effort,
            )?;
            self.spent.effort = effort.spent;
            let whole = packing.as_ref().filter(|packing| packing.explains).map(|it| it.form);
            if let Some(map) = self.hints.mapfile.as_ref().filter(|_| self.mapped_depth.is_none())
                // An image is often compressed once it is rescued.
                && (map.len() == packed.len() as u64 || !whole.is_some_and(Form::holds_files))
            {
                let unfinished = Vec::from_iter(map.unfinished(packed.len()));
                self.distrust(unfinished);
                self.mapped_depth = Some(self.layers.len());
                continue;
            }
            if whole.is_none()
                && (packing.is_some() || !*is_image)
                && let Some(transform) = self.disguise(packed, packing.is_some())
            {
                self.undo(file, transform)?;
                continue;
            }
            let Some(mut packing) = packing else { return Ok(()) };
            // A boot sector may itself start with compressed code. A tar archive's first member
            // may pass for the image, so only a search can tell those two apart.
            if !packing.explains && packing.form != Form::Tar && *is_image {
                return Ok(());
            }
            let may_be_chance = matches!(packing.form, Form::Zip | Form::Tar | Form::HexLog);
            if may_be_chance || packing.parts.len() != 1 {
                return self.push_fork(packing);
            }
            if packing.parts[0].cost() > self.limits.decompressed_bytes {
                return Err(Error::TooLarge("the dump", self.limits.decompressed_bytes));
            }
            let layer = Layer::unpack(&mut packing, 0, packed, self.unknown(), &mut effort)?;
            if !self.forks.is_empty() {
                self.spent.charge(layer.own_len as u64, self.limits.decompressed_bytes)?;
            }
            self.push(layer)?;
        }
    }

    /// What is left for mending.
    fn effort(&self) -> Effort {
        Effort::new(self.spent.effort, self.limits.repair_effort, self.hints.new_gauge.clone())
    }

    /// The transform that makes a whole wrapper of `packed`. Its own checks are the evidence.
    fn disguise(&self, packed: &[u8], is_broken_wrapper: bool) -> Option<Transform> {
        let nand = Pages::USUAL
            .into_iter()
            .filter(|pages| is_broken_wrapper && packed.len().is_multiple_of(pages.period()));
        let usual = [Transform::Crlf, Transform::Swap16, Transform::Swap32].into_iter();
        let mut suspects = (self.hints.transforms.clone())
            .unwrap_or_else(|| usual.chain(nand.map(Transform::Nand)).collect());
        suspects.retain(|&transform| !self.has_undone(transform));
        suspects.into_iter().find(|&transform| {
            let undone = |bytes| transform.undo(bytes, &Unknown::default()).unwrap_or_default().0;
            let is_whole = |packing: Packing| {
                // The end of a tar archive is only zeros, which any shift may come upon.
                packing.explains
                    && (packing.form != Form::Tar || !matches!(transform, Transform::Nand(_)))
            };
            Packing::is_binary(&undone(&packed[..packed.len().min(SIGNATURE_REACH)]))
                && (transform != Transform::Crlf || has_only_crlf(packed))
                && Packing::recognise(
                    &undone(packed),
                    &Unknown::default(),
                    &self.limits,
                    &|_| false,
                    &mut Effort::default(),
                )
                .is_ok_and(|packing| packing.is_some_and(is_whole))
        })
    }

    fn push_fork(&mut self, mut packing: Packing) -> Result<(), Error> {
        self.spent.parts += packing.parts.len();
        if self.spent.parts > self.limits.archive_members {
            return Err(Error::TooManyMembers(self.limits.archive_members));
        }
        if packing.form.holds_files() {
            // A member that is added again replaces the earlier one.
            let mut seen = HashSet::new();
            packing.parts.reverse();
            packing.parts.retain(|part| seen.insert(part.name.clone()));
            packing.parts.reverse();
        }
        self.forks.push(Fork { depth: self.layers.len(), packing, is_ignored: false });
        Ok(())
    }

    fn push(&mut self, layer: Layer) -> Result<(), Error> {
        if self.layers.len() == MOST_LAYERS {
            return Err(Error::TooManyLayers(MOST_LAYERS));
        }
        self.layers.push(layer);
        Ok(())
    }

    pub fn depth(&self) -> usize {
        self.layers.len()
    }

    /// The fork that the innermost bytes are.
    pub fn fork(&self) -> Option<&Fork> {
        self.forks.last().filter(|fork| fork.depth == self.depth() && !fork.is_ignored)
    }

    /// Takes the innermost bytes as they stand, whatever they look like.
    pub fn ignore_fork(&mut self) {
        if let Some(fork) = self.forks.last_mut().filter(|fork| fork.depth == self.layers.len()) {
            fork.is_ignored = true;
        }
    }

    /// Goes into a part of [`Stack::fork`], and on down as far as there is one way.
    pub fn enter(&mut self, file: &[u8], index: usize, is_image: IsImage<'_>) -> Result<(), Error> {
        let (unknown, mut effort) = (self.unknown().clone(), self.effort());
        let Some(Fork { packing, .. }) = self.forks.last_mut() else { return Ok(()) };
        let packed = self.layers.last().map_or(file, |layer| &layer.contents.bytes);
        let limit = self.limits.decompressed_bytes;
        self.spent.charge(packing.parts[index].cost(), limit)?;
        let layer = Layer::unpack(packing, index, packed, &unknown, &mut effort)?;
        self.spent.effort = effort.spent;
        drop(effort);
        self.push(layer)?;
        self.peel(file, is_image)
    }

    /// Goes back up to where there were `depth` layers.
    pub fn leave(&mut self, depth: usize) {
        self.layers.truncate(depth);
        self.forks.retain(|fork| fork.depth <= depth);
        self.remarks.retain(|&(at, _)| at <= depth);
        self.mapped_depth = self.mapped_depth.filter(|&mapped| mapped <= depth);
    }

    /// Starts to count against the limits anew, for a second pass.
    pub fn forget_spending(&mut self) {
        self.spent = Spent::default();
    }

    pub fn undo(&mut self, file: &[u8], transform: Transform) -> Result<(), Error> {
        let packed = self.unpacked().unwrap_or(file);
        if packed.len() as u64 > self.limits.decompressed_bytes {
            return Err(Error::TooLarge("the dump", self.limits.decompressed_bytes));
        }
        let (bytes, unknown) = transform.undo(packed, self.unknown())?;
        let tail = transform
            .lost_end()
            .or(self.tail_cause(packed.len()))
            .map_or(Tail::Nothing, Tail::Lost);
        let contents = Contents { bytes, unknown, tail, ..Contents::default() };
        self.push(Layer::new(Form::Transformed(transform), contents))
    }

    fn has_undone(&self, transform: Transform) -> bool {
        self.forms().any(|form| form == Form::Transformed(transform))
    }

    /// Outermost first.
    pub fn forms(&self) -> impl Iterator<Item = Form> {
        self.layers.iter().map(|layer| layer.form)
    }

    /// Each layer as a report names it.
    pub fn steps(&self) -> impl Iterator<Item = String> {
        self.layers.iter().map(|layer| {
            let name = layer.name.as_deref().map(|name| match layer.form {
                Form::Uf2 => format!(" family {}", Escaped(name)),
                _ => format!(" member \"{}\"", Escaped(name)),
            });
            let far = layer.window().filter(|window| window.origin() > 0);
            let address = far.map(|window| format!(" from address {:#x}", window.start));
            format!("{}{}{}", layer.form, name.unwrap_or_default(), address.unwrap_or_default())
        })
    }

    /// What `--member` chooses the innermost bytes by.
    pub fn member(&self) -> Option<Vec<u8>> {
        let names: Vec<&[u8]> = self.layers.iter().filter_map(|it| it.name.as_deref()).collect();
        (!names.is_empty()).then(|| names.join(&b'/'))
    }

    /// What is wrong with the layers.
    pub fn remarks(&self) -> impl Iterator<Item = &String> {
        let noticed = self.remarks.iter().map(|(_, remark)| remark);
        self.layers.iter().flat_map(|layer| &layer.remarks).chain(noticed)
    }

    pub fn remark(&mut self, remark: String) {
        self.remarks.push((self.depth(), remark));
    }
}
