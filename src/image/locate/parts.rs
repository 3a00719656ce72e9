//! Goes through the parts of a device: an archive's members, UF2 families, distant address ranges.
//!
//! One part is unpacked at a time. To open a file system, all are searched once, and the way to the
//! only one that holds any is then taken again.

use super::choose::Sound;
use super::search::{Finder, HEADER_REACH};
use super::{Area, Choice, Found, OpenError, faults, foreign, starts_intact};
use crate::base::text::{Count, Escaped};
use crate::image::{Device, Error, Form, member_path};
use crate::volume::format;
use crate::volume::fs::ScanOptions;
use crate::volume::fs::weights::SURE;

/// How many names or notes a message lists.
const MOST_LISTED: usize = 20;

/// The part that is taken at each fork. `None` takes the bytes as they stand.
type Route = Vec<Option<usize>>;

/// Looks at a part that has no further parts, and tells whether it holds a file system.
type Visitor<'a> = &'a mut dyn FnMut(&mut Device, &Route) -> Result<bool, OpenError>;

/// One pass over the parts.
pub(super) struct PartWalk<'a> {
    options: &'a ScanOptions,
    route: Route,
    /// How many parts were looked at, and the way to the last.
    visited: (usize, Route),
    /// Some of the names that `--member` did not choose.
    passed_over: Vec<String>,
    /// Why something was not searched.
    pub notes: Vec<String>,
}

impl<'a> PartWalk<'a> {
    /// Shows `visit` each part of `device` that `--member` allows.
    pub fn run(
        device: &mut Device,
        options: &'a ScanOptions,
        visit: Visitor<'_>,
    ) -> Result<Self, OpenError> {
        let (route, passed_over, notes) = Default::default();
        let mut walk = Self { options, route, visited: Default::default(), passed_over, notes };
        let wanted = device.hints().member.clone();
        walk.descend(device, wanted.as_deref().map(member_path), visit)?;
        match wanted.filter(|_| walk.visited.0 == 0 && walk.notes.is_empty()) {
            Some(wanted) => Err(OpenError::NoMember {
                wanted: Escaped(&wanted).to_string(),
                present: walk.passed_over,
            }),
            None => Ok(walk),
        }
    }

    fn descend(
        &mut self,
        device: &mut Device,
        wanted: Option<&[u8]>,
        visit: Visitor<'_>,
    ) -> Result<bool, OpenError> {
        let Some(fork) = device.fork() else {
            if wanted.is_some() {
                return Ok(false);
            }
            if let Some(packer) = packer(device, self.options) {
                if self.route.is_empty() {
                    return Err(OpenError::Scattered(packer));
                }
                self.skip(&device.steps().join(", "), &format_args!("it is {packer}"));
                return Ok(false);
            }
            self.visited = (self.visited.0 + 1, self.route.clone());
            return visit(device, &self.route);
        };
        // Formatting over an archive may leave its first sector, and a damaged image may hold a log.
        let (names, form, damage) = (fork.names(), fork.form(), fork.damage().map(str::to_owned));
        let links = Vec::from_iter((0..names.len()).map(|index| fork.is_link(index)));
        let head = match fork.start() {
            _ if wanted.is_some() => None,
            Some(start) => image_before(start, device, self.options)?,
            None => convincing_head(device, self.options),
        };
        let mut holds_any = false;
        if head != Some(true) {
            // Entering a part reports the damage too, so it is noted here only where that may not happen.
            self.notes.extend(
                damage.filter(|_| names.is_empty() || form == Form::Tar && names.len() > 1),
            );
            for (index, name) in names.iter().enumerate() {
                if wanted.is_some() || !links[index] {
                    holds_any |= self.enter(device, index, name.as_deref(), wanted, visit)?;
                }
            }
        }
        if !holds_any && head.is_some() {
            device.ignore_fork();
            self.route.push(None);
            holds_any = self.descend(device, None, visit)?;
            self.route.pop();
        }
        Ok(holds_any)
    }

    fn enter(
        &mut self,
        device: &mut Device,
        index: usize,
        name: Option<&[u8]>,
        mut wanted: Option<&[u8]>,
        visit: Visitor<'_>,
    ) -> Result<bool, OpenError> {
        let shown = |device: &Device| {
            let names = [device.member(), name.map(<[u8]>::to_vec)];
            Escaped(&Vec::from_iter(names.into_iter().flatten()).join(&b'/')).to_string()
        };
        if let Some((path, name)) = wanted.zip(name) {
            let is_family = device.fork().is_some_and(|fork| fork.form() == Form::Uf2);
            // Archives from Windows have backslashes, which a list shows doubled.
            let slashed = name.iter().map(|&byte| if byte == b'\\' { b'/' } else { byte });
            let spellings = [name.to_vec(), Escaped(name).to_string().into(), slashed.collect()];
            wanted = match spellings.iter().find_map(|name| path.strip_prefix(&name[..])) {
                Some([]) => None,
                Some([b'/', rest @ ..]) => Some(rest),
                _ if is_family && path.eq_ignore_ascii_case(name) => None,
                _ => {
                    let has_room = self.passed_over.len() < MOST_LISTED;
                    self.passed_over.extend(has_room.then(|| shown(device)));
                    return Ok(false);
                }
            };
        }
        let depth = device.depth();
        let holds_any = match device.enter(index, &|bytes| starts_intact(bytes, self.options)) {
            Ok(()) => {
                self.route.push(Some(index));
                let holds_any = self.descend(device, wanted, visit)?;
                self.route.pop();
                holds_any
            }
            Err(error @ (Error::UnreadableMember(_) | Error::TooManyLayers(_))) => {
                device.leave(depth);
                self.skip(&format!("\"{}\"", shown(device)), &error);
                false
            }
            Err(error) => return Err(error.into()),
        };
        device.leave(depth);
        Ok(holds_any)
    }

    fn skip(&mut self, part: &str, reason: &dyn std::fmt::Display) {
        let has_room = self.notes.len() < MOST_LISTED;
        self.notes.extend(has_room.then(|| format!("{part} was not searched: {reason}")));
    }

    /// Whether it looked at exactly one part, and had to skip none.
    pub fn had_one_part(&self) -> bool {
        self.visited.0 == 1 && self.notes.is_empty()
    }

    /// The error for a device in none of whose parts anything was found.
    pub fn nothing_found(&self) -> OpenError {
        let parts = Count(self.visited.0 as u64, "part");
        let searched = format!("{parts} were searched: members, UF2 families or address ranges");
        let lines = [format::not_found().to_string()].into_iter();
        let lines = lines.chain((self.visited.0 > 1).then_some(searched)).chain(self.notes.clone());
        OpenError::NotFound(Vec::from_iter(lines).join("\n  "))
    }
}

/// Whether the header that starts `device` shows that it is an image; `None` without one. With an
/// unusual sector size, that of an archive's first member seems to start the archive.
fn convincing_head(device: &Device, options: &ScanOptions) -> Option<bool> {
    let finder = Finder::new(device, options);
    let head = finder.header_at(0, &Area::whole(device))?;
    Some(
        finder.is_usual(&head)
            && finder
                .score(&head)
                .is_some_and(|it| it.is_clean() || it.has_entries && it.cost <= -SURE),
    )
}

/// The same for a file system that starts before an archive at `start`, which may be its last file.
fn image_before(
    start: usize,
    device: &Device,
    options: &ScanOptions,
) -> Result<Option<bool>, OpenError> {
    let finder = Finder::new(device, options);
    let is_convincing = |found: &Found| found.stated_end() > start || finder.is_convincing(found);
    let found = finder.search(&Area::whole(device))?;
    Ok(found.iter().filter(|found| found.region.start < start).map(is_convincing).max())
}

/// What scatters the contents of `device`, unless only its first sector is left under an image.
fn packer(device: &Device, options: &ScanOptions) -> Option<&'static str> {
    foreign::packer(device.bytes()).filter(|_| convincing_head(device, options) != Some(true))
}

/// Tells a file system from the rest of one that started in an earlier address range.
#[derive(Default)]
pub(super) struct Coverage {
    member: Option<Vec<u8>>,
    end: u64,
}

impl Coverage {
    /// Whether `found` starts after all that came before it.
    pub fn admit(&mut self, device: &Device, found: &Found) -> bool {
        let origin = device.origin();
        let is_new = origin == 0
            || self.member != device.member()
            || origin + found.region.start as u64 >= self.end;
        if is_new {
            let end = found.stated_end().min(device.capacity()).max(found.region.end);
            *self = Self { member: device.member(), end: origin + end as u64 };
        }
        is_new
    }
}

/// Takes `device` to the one part that holds what `choice` asks for. Gives notes on the others.
pub(super) fn select(
    device: &mut Device,
    choice: &Choice,
    options: &ScanOptions,
) -> Result<Vec<String>, OpenError> {
    if device.fork().is_none() && device.hints().member.is_none() {
        return match packer(device, options) {
            None => Ok(Vec::new()),
            Some(packer) if choice.offset.is_none() => Err(OpenError::Scattered(packer)),
            Some(packer) => {
                Ok(vec![format!("it starts as {packer}; files inside that read wrong")])
            }
        };
    }
    // Parts with a header, and parts that may have lost theirs; each with its lines for a list.
    let (mut sure, mut unsure) = (Vec::new(), Vec::new());
    let (mut coverage, mut has_names) = (Coverage::default(), false);
    let walk = PartWalk::run(device, options, &mut |device, route| {
        let chosen = choose(device, choice, options);
        let finder = Finder::new(device, options);
        let line = |found: &Found| vec![finder.summarise(found).with_member().to_string()];
        let (list, lines) = match chosen {
            Ok(Chosen { found, .. }) if found.probe.is_some() && coverage.admit(device, &found) => {
                (&mut sure, line(&found))
            }
            Ok(Chosen { found, .. }) if found.probe.is_none() && finder.is_convincing(&found) => {
                (&mut unsure, line(&found))
            }
            Err(OpenError::Several(lines)) => (&mut sure, lines),
            Err(error @ OpenError::LostHeader { .. }) => {
                (&mut unsure, vec![format!("{}: {error}", device.steps().join(", "))])
            }
            Err(error @ OpenError::Device(_)) => return Err(error),
            _ => return Ok(false),
        };
        has_names |= device.member().is_some();
        list.push((route.clone(), lines));
        Ok(true)
    })?;
    let holders = if sure.is_empty() { unsure } else { sure };
    let route = match &holders[..] {
        [] if walk.had_one_part() => &walk.visited.1,
        [] => return Err(walk.nothing_found()),
        [(route, _)] => route,
        _ => {
            let lines = holders.into_iter().flat_map(|(_, lines)| lines).collect();
            return Err(if has_names {
                OpenError::SeveralMembers(lines)
            } else {
                OpenError::Several(lines)
            });
        }
    };
    device.forget_spending();
    for step in route {
        match *step {
            Some(index) => device.enter(index, &|bytes| starts_intact(bytes, options))?,
            None => device.ignore_fork(),
        }
    }
    Ok(walk.notes)
}

pub(super) struct Chosen {
    pub found: Found,
    pub notes: Vec<String>,
    /// That of a sound, bare image, with the user's options.
    pub sound: Option<Sound>,
}

/// The file system that `choice` means in the part that `device` is at.
pub(super) fn choose(
    device: &mut Device,
    choice: &Choice,
    options: &ScanOptions,
) -> Result<Chosen, OpenError> {
    prepare(device, choice)?;
    let own = ScanOptions { unknown: device.unknown(), ..options.clone() };
    if let Some((found, sound)) =
        Finder::new(device, options).sound_and_bare(choice, &own).filter(|_| device.origin() == 0)
    {
        return Ok(Chosen { found, notes: Vec::new(), sound: Some(sound) });
    }
    let attempt = |device: &Device| {
        let mut finder = Finder::new(device, options);
        finder.preferred = choice.format;
        let found = finder.choose(&choice.within(device)?)?;
        Ok(Chosen { found, notes: finder.notes.take(), sound: None })
    };
    let first = attempt(device);
    if matches!(first, Err(OpenError::Device(_)))
        || !faults::are_sought(device) && device.recorded_len().is_none()
    {
        return first;
    }
    // What is undone must not depend on what the user chooses.
    let is_open = choice.format.is_none() && choice.offset.is_none() && choice.partition.is_none();
    let found = match &first {
        Ok(chosen) if is_open => vec![chosen.found.clone()],
        Err(OpenError::NotFound(_) | OpenError::Scattered(_)) if is_open => Vec::new(),
        _ => Finder::new(device, options).search(&Area::whole(device))?,
    };
    if reconsider(device, options, &found)? { attempt(device) } else { first }
}

/// Does to a part what does not depend on a search.
pub(super) fn prepare(device: &mut Device, choice: &Choice) -> Result<(), Error> {
    faults::undo_pinned(device)?;
    choice.describe_drive(device);
    // A table may reach across a long gap into later address ranges.
    if let Some(recorded) = device.recorded_len().filter(|&len| len > device.bytes().len()) {
        let parts = Area::whole(device).subareas(device);
        let ends = parts.iter().flat_map(|part| &part.partitions).map(|it| it.range.end);
        device.extend_erased(ends.max().unwrap_or(0).min(recorded))?;
    }
    Ok(())
}

/// Looks for a better way to read the part in which a search has `found` these. Tells whether the
/// bytes of `device` are now others.
pub(super) fn reconsider(
    device: &mut Device,
    options: &ScanOptions,
    found: &[Found],
) -> Result<bool, Error> {
    if faults::undo_evident(device, options, found)? {
        return Ok(true);
    }
    // A first sector that is erased has no records, so the file system starts before the first.
    let merit = |device: &Device, found: &[Found]| {
        let finder = Finder::new(device, options);
        let intact = found.iter().filter(|found| found.is_intact());
        intact.map(|found| finder.is_convincing(found)).max()
    };
    let Some(before) = device.recorded_len().map(|_| merit(device, found)) else {
        return Ok(false);
    };
    let lowered = if before < Some(true) { device.lower_start(HEADER_REACH as u64)? } else { None };
    let Some(higher) = lowered else { return Ok(false) };
    let is_better =
        merit(device, &Finder::new(device, options).search(&Area::whole(device))?) > before;
    if !is_better {
        device.restore_start(higher);
    }
    Ok(is_better)
}

/// Takes `device` to the bytes that `mkfs` is to write, and gives `choice` as it applies to them.
pub(super) fn select_for_writing(
    device: &mut Device,
    choice: &Choice,
    options: &ScanOptions,
) -> Result<Choice, OpenError> {
    let is_placed = choice.offset.is_some() || choice.partition.is_some();
    let offset = choice.offset.filter(|_| choice.partition.is_none());
    match device.fork().map(|fork| (fork.form(), fork.part_at(offset.unwrap_or(0)))) {
        // A whole drive is formatted whatever it holds.
        _ if !is_placed && device.admit_write().is_err() => device.leave(0),
        Some((Form::Hex, part)) => device.enter(part, &|bytes| starts_intact(bytes, options))?,
        Some((form, _)) if is_placed && convincing_head(device, options) != Some(true) => {
            return Err(Error::ReadOnlyForm(form).into());
        }
        _ => {}
    }
    prepare(device, choice)?;
    if is_placed && (faults::are_sought(device) || device.recorded_len().is_some()) {
        let found = Finder::new(device, options).search(&Area::whole(device))?;
        reconsider(device, options, &found)?;
    }
    device.admit_write()?;
    if let Some((offset, recorded)) = offset.zip(device.recorded_len()) {
        let local = usize::try_from(offset.saturating_sub(device.origin())).unwrap_or(usize::MAX);
        device.extend_erased(local.min(recorded))?;
    }
    choice.within(device)
}
