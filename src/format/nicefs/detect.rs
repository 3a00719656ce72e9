//! Finds the sector size and the revision.

use super::layout::{self, FIXED_SECTORS, Geometry, SIGNATURE, SUPERBLOCK_LEN, Scheme, Superblock};
use super::read::Volume;
use super::repair::rebuild_header::rebuild;
use super::slotted::read_either_revision;
use super::{indexed, revision, rules};
use crate::dialect::Dialect;

use crate::fs::{Probe, Problems, Scan, ScanOptions, Severity, Unreadable, best_reading};

/// A signature that differs in more bits than this is another revision's, or chance.
pub(super) const DAMAGED_BITS: u32 = 4;

pub(super) fn sector_sizes(pins: &Dialect) -> impl Iterator<Item = usize> + Clone + use<> {
    let pinned = pins.number(layout::SECTOR_SIZE.key);
    layout::SECTOR_SIZES.into_iter().filter(move |&len| pinned.is_none_or(|it| it == len as u64))
}

/// The geometries of `scheme` that `pins` allow.
pub(super) fn geometries_of(
    scheme: Scheme,
    pins: &Dialect,
) -> impl Iterator<Item = Geometry> + Clone + use<> {
    let is_allowed = Scheme::pinned(pins).is_none_or(|pinned| pinned == scheme);
    sector_sizes(pins)
        .filter(move |_| is_allowed)
        .map(move |sector_len| Geometry { sector_len, scheme })
}

/// The geometries of chains that `pins` allow.
pub(super) fn geometries(pins: &Dialect) -> impl Iterator<Item = Geometry> + Clone + use<> {
    geometries_of(Scheme::Chained, pins)
}

/// The geometries that find the signature, or failing that a damaged one, and whether it is intact.
fn signed(bytes: &[u8], scheme: Scheme, pins: &Dialect) -> (Vec<Geometry>, bool) {
    let wrong_bits = |geometry: Geometry| {
        let superblock = bytes.get(geometry.sector_len..)?.first_chunk::<SUPERBLOCK_LEN>()?;
        Some((layout::MAGIC.get(superblock) ^ u64::from_be_bytes(*SIGNATURE)).count_ones())
    };
    let near = |&it: &Geometry| wrong_bits(it).is_some_and(|bits| bits <= DAMAGED_BITS);
    let mut geometries: Vec<Geometry> = geometries_of(scheme, pins).filter(near).collect();
    let is_intact = geometries.iter().any(|&it| wrong_bits(it) == Some(0));
    geometries.retain(|&it| !is_intact || wrong_bits(it) == Some(0));
    (geometries, is_intact)
}

pub(super) fn probe(bytes: &[u8], pins: &Dialect) -> Option<Probe> {
    let (geometries, intact) = signed(bytes, Scheme::pinned(pins).unwrap_or(Scheme::Chained), pins);
    let mut geometry = *geometries.first()?;
    let superblock = Superblock::read(bytes, geometry);
    if Scheme::pinned(pins).is_none() && revision::starts_like_indexed(bytes, geometry, &superblock)
    {
        geometry.scheme = Scheme::Indexed;
    }
    let sectors =
        (superblock.next_free.index() + geometry.unnumbered()).saturating_sub(1).max(FIXED_SECTORS);
    // The signature alone also occurs in drivers and in documents about the format.
    let sane =
        superblock.root.is_directory() && superblock.active + geometry.unnumbered() <= sectors;
    Some(Probe {
        intact: intact && sane,
        len: (sectors * geometry.sector_len) as u64,
        open_ended: true,
    })
}

/// A volume of one scheme, as detection sees it.
trait Reading: Scan + Sized + 'static {
    const SCHEME: Scheme;

    /// Reads and checks the volume that the stored superblock describes.
    fn of(bytes: &[u8], geometry: Geometry, options: &ScanOptions) -> Result<Self, Unreadable>;

    /// Finds the volume without its superblock.
    fn rebuilt(bytes: &[u8], geometries: Vec<Geometry>, options: &ScanOptions) -> Option<Self>;

    fn geometry(&self) -> Geometry;

    /// Whether nextFreeBlock lies within the image.
    fn has_its_blocks(&self) -> bool;

    fn problems_mut(&mut self) -> &mut Problems;
}

impl Reading for Volume {
    const SCHEME: Scheme = Scheme::Chained;

    fn of(bytes: &[u8], geometry: Geometry, options: &ScanOptions) -> Result<Self, Unreadable> {
        read_either_revision(bytes, geometry, options)
    }

    fn rebuilt(bytes: &[u8], geometries: Vec<Geometry>, options: &ScanOptions) -> Option<Self> {
        rebuild(bytes, geometries.into_iter(), options)
    }

    fn geometry(&self) -> Geometry {
        self.geometry
    }

    fn has_its_blocks(&self) -> bool {
        self.limit == self.superblock.next_free
    }

    fn problems_mut(&mut self) -> &mut Problems {
        &mut self.problems
    }
}

impl Reading for indexed::Volume {
    const SCHEME: Scheme = Scheme::Indexed;

    fn of(bytes: &[u8], geometry: Geometry, options: &ScanOptions) -> Result<Self, Unreadable> {
        let volume = Self::read(bytes, geometry, Superblock::read(bytes, geometry), options)?;
        Ok(volume.check(bytes, options.boot))
    }

    fn rebuilt(bytes: &[u8], geometries: Vec<Geometry>, options: &ScanOptions) -> Option<Self> {
        indexed::rebuild(bytes, geometries.into_iter(), options)
    }

    fn geometry(&self) -> Geometry {
        self.geometry
    }

    fn has_its_blocks(&self) -> bool {
        self.limit == self.superblock.next_free
    }

    fn problems_mut(&mut self) -> &mut Problems {
        &mut self.problems
    }
}

/// An image that is valid as chains is that, and else one that is valid as `indexed`. Only then
/// is it damaged, and the two are weighed.
pub(super) fn scan(
    bytes: &[u8],
    options: &ScanOptions,
) -> Result<Option<Box<dyn Scan>>, Unreadable> {
    let chained = match with_signature::<Volume>(bytes, options) {
        Ok(Some(volume)) if is_whole(&volume, bytes) || wins_as_chains(&volume, bytes, options) => {
            return finished(Some(volume), bytes);
        }
        other => other,
    };
    let indexed = match with_signature::<indexed::Volume>(bytes, options) {
        Ok(Some(volume)) if is_whole(&volume, bytes) => return finished(Some(volume), bytes),
        other => other,
    };
    let (chained, indexed) =
        (or_found(chained?, bytes, options), or_found(indexed?, bytes, options));
    let geometry =
        chained.as_ref().map(Reading::geometry).or(indexed.as_ref().map(Reading::geometry));
    let Some(geometry) = geometry else { return Ok(None) };
    let weigh = || revision::weigh(bytes, geometry, chained.as_ref(), indexed.as_ref());
    match Scheme::pinned(&options.pins).map_or_else(weigh, Ok) {
        Ok(Scheme::Chained) => finished(chained, bytes),
        Ok(Scheme::Indexed) => finished(indexed, bytes),
        Err(undecided) => Err(later_version(bytes, geometry).unwrap_or(undecided)),
    }
}

/// Whether a mere walk shows that the `indexed` reading has errors too, and loses to the damaged
/// `volume`. That saves checking it, which is slow where nearly every block seems lost.
fn wins_as_chains(volume: &Volume, bytes: &[u8], options: &ScanOptions) -> bool {
    let Volume { geometry, superblock, .. } = *volume;
    if superblock.is_wiped() || revision::starts_like_indexed(bytes, geometry, &superblock) {
        return false;
    }
    let [as_indexed] = signed(bytes, Scheme::Indexed, &options.pins).0[..] else { return false };
    indexed::Volume::read(bytes, as_indexed, superblock, options).is_ok_and(|other| {
        !other.count_agrees()
            && revision::weigh(bytes, geometry, Some(volume), Some(&other)) == Ok(Scheme::Chained)
    })
}

fn is_whole(volume: &impl Reading, bytes: &[u8]) -> bool {
    is_valid(volume) && volume.geometry().superblock(layout::MAGIC).slice(bytes) == SIGNATURE
}

/// Whether `volume` has no errors but in its signature. Whether it can boot says nothing about its revision.
fn is_valid(volume: &impl Reading) -> bool {
    let problems = volume.problems();
    problems.count(Severity::Error) == usize::from(problems.has(&rules::NOT_BOOTABLE))
}

/// The best reading among the sector sizes that find a signature.
fn with_signature<V: Reading>(
    bytes: &[u8],
    options: &ScanOptions,
) -> Result<Option<V>, Unreadable> {
    let (geometries, _) = signed(bytes, V::SCHEME, &options.pins);
    if let [only] = geometries[..] {
        return V::of(bytes, only, options).map(Some);
    }
    let mut readings: Vec<_> =
        geometries.into_iter().map(|geometry| V::of(bytes, geometry, options)).collect();
    // With the wrong sector size little can be read, so there is little to find fault with.
    let evidence = |volume: &V| (volume.has_its_blocks(), volume.catalog().len());
    let best = readings.iter().flatten().map(evidence).max();
    let may_be_right =
        |volume: &V| !volume.problems().has_errors() || Some(evidence(volume)) == best;
    readings.retain(|reading| reading.as_ref().map_or(true, may_be_right));
    best_reading(readings.into_iter(), |volume| volume.problems())
}

/// The damaged `volume` or, if its superblock is lost, what can be found without one.
fn or_found<V: Reading>(volume: Option<V>, bytes: &[u8], options: &ScanOptions) -> Option<V> {
    let Some(volume) = volume else {
        let geometries: Vec<Geometry> = geometries_of(V::SCHEME, &options.pins).collect();
        // A superblock that only a pinned sector size hides is not lost.
        probe(bytes, &Dialect::new()).is_none().then_some(())?;
        return unsigned(bytes, &geometries, options)
            .or_else(|| V::rebuilt(bytes, geometries, options));
    };
    let is_wiped = Superblock::read(bytes, volume.geometry()).is_wiped();
    let rebuilt = is_wiped.then(|| V::rebuilt(bytes, vec![volume.geometry()], options));
    rebuilt.flatten().or(Some(volume))
}

/// Adds what is wrong with the signature.
fn finished<V: Reading>(
    volume: Option<V>,
    bytes: &[u8],
) -> Result<Option<Box<dyn Scan>>, Unreadable> {
    let Some(mut volume) = volume else { return Ok(None) };
    let magic = volume.geometry().superblock(layout::MAGIC);
    if !volume.problems().has(&rules::SUPERBLOCK_LOST) && magic.slice(bytes) != SIGNATURE {
        if let Some(refusal) =
            later_version(bytes, volume.geometry()).filter(|_| !is_valid(&volume))
        {
            return Err(refusal);
        }
        volume.problems_mut().add(
            &rules::BAD_MAGIC,
            magic.range(),
            None,
            "the signature is damaged",
        );
    }
    Ok(Some(Box::new(volume)))
}

fn later_version(bytes: &[u8], geometry: Geometry) -> Option<Unreadable> {
    let signature = other_version(bytes, geometry)?;
    let reason = format!("the signature is `{signature}`, and the rest does not read as NiceFS1");
    Some(Unreadable::Unsupported(reason))
}

/// A volume that has lost its signature and nothing else.
fn unsigned<V: Reading>(bytes: &[u8], geometries: &[Geometry], options: &ScanOptions) -> Option<V> {
    let has_root = |&&geometry: &&Geometry| {
        bytes.len() >= 2 * geometry.sector_len && {
            let superblock = Superblock::read(bytes, geometry);
            superblock.root.is_directory()
                && superblock.next_free <= geometry.end(bytes.len())
                && (FIXED_SECTORS..superblock.next_free.index()).contains(&superblock.active)
        }
    };
    let volumes =
        geometries.iter().filter(has_root).filter_map(|&it| V::of(bytes, it, options).ok());
    // Without entries it is only a few small numbers, as any file may have.
    let is_convincing = |volume: &V| {
        let (errors, warnings) = volume.problems().badness();
        errors == 0 && (warnings == 0 || volume.catalog().len() > 1)
    };
    volumes.filter(is_convincing).max_by_key(|volume| volume.catalog().len())
}

/// The signature, if it ends in another digit. That may be a later version rather than damage.
pub(super) fn other_version(bytes: &[u8], geometry: Geometry) -> Option<String> {
    match geometry.superblock(layout::MAGIC).slice(bytes).strip_prefix(b"NiceFS")? {
        &[digit @ (b'0' | b'2'..=b'9'), 0] => Some(format!("NiceFS{}", char::from(digit))),
        _ => None,
    }
}
