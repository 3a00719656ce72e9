//! Finds the sector size and the revision.
//!
//! The signature starts sector 2, so its place gives the sector size. Nothing records the revision:
//! an image that is valid as chains is that, and else one that is valid as `indexed`. Only then is it
//! damaged, and [`revision`] weighs the two readings. Without a superblock, each design and sector size
//! is weighed against [`chance`].

use super::chained::{self, Chains};
use super::indexed::{self, Indexes};
use super::layout::{self, FIXED_SECTORS, Geometry, Scheme, Superblock};
use super::volume::{Ownership, Volume};
use super::{revision, rules, signature};
use crate::base::dialect::Dialect;
use crate::volume::format::chance;
use crate::volume::fs::weights::{MAKES_SENSE, UNUSUAL};
use crate::volume::fs::{Bits, Probe, Scan, ScanOptions, Severity, Unreadable, best_reading};

pub(super) fn probe(bytes: &[u8], pins: &Dialect) -> Option<Probe> {
    let scheme = Scheme::pinned(pins).unwrap_or(Scheme::Chained);
    let mut geometry = *signature::geometries(bytes, scheme, pins).first()?;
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
        intact: signature::is_intact(bytes, geometry) && sane,
        len: (sectors * geometry.sector_len) as u64,
        open_ended: true,
    })
}

/// What detection asks of each scheme.
trait Reader: Ownership + 'static {
    const SCHEME: Scheme;

    /// Reads and checks the volume that the stored superblock describes.
    fn read(
        bytes: &[u8],
        geometry: Geometry,
        options: &ScanOptions,
    ) -> Result<Volume<Self>, Unreadable>;
}

impl Reader for Chains {
    const SCHEME: Scheme = Scheme::Chained;

    fn read(
        bytes: &[u8],
        geometry: Geometry,
        options: &ScanOptions,
    ) -> Result<Volume<Self>, Unreadable> {
        chained::read_either_revision(bytes, geometry, options)
    }
}

impl Reader for Indexes {
    const SCHEME: Scheme = Scheme::Indexed;

    fn read(
        bytes: &[u8],
        geometry: Geometry,
        options: &ScanOptions,
    ) -> Result<Volume<Self>, Unreadable> {
        let volume =
            indexed::Volume::read(bytes, geometry, Superblock::read(bytes, geometry), options)?;
        Ok(volume.check(bytes, options.boot))
    }
}

pub(super) fn scan(
    bytes: &[u8],
    options: &ScanOptions,
) -> Result<Option<Box<dyn Scan>>, Unreadable> {
    let chained = match with_signature::<Chains>(bytes, options) {
        Ok(Some(volume)) if is_whole(&volume, bytes) || wins_as_chains(&volume, bytes, options) => {
            return finished(Some(volume), bytes);
        }
        other => other,
    };
    let indexed = match with_signature::<Indexes>(bytes, options) {
        Ok(Some(volume)) if is_whole(&volume, bytes) => return finished(Some(volume), bytes),
        other => other,
    };
    let (chained, indexed) = (chained?, indexed?);
    let signed = [chained.as_ref().map(|it| it.geometry), indexed.as_ref().map(|it| it.geometry)];
    let Some(geometry) = signed[0].or(signed[1]) else {
        return Ok(without_signature(bytes, options));
    };
    let wiped = signed.into_iter().flatten().filter(|&it| Superblock::read(bytes, it).is_wiped());
    let likeliest = chance::likeliest(wiped.map(|it| (cost_without_header(bytes, it), it)));
    if let Some(volume) = likeliest.and_then(|it| rebuilt(bytes, it, options)) {
        return Ok(Some(volume));
    }
    let weigh = || revision::weigh(bytes, geometry, chained.as_ref(), indexed.as_ref());
    match Scheme::pinned(&options.pins).map_or_else(weigh, Ok) {
        Ok(Scheme::Chained) => finished(chained, bytes),
        Ok(Scheme::Indexed) => finished(indexed, bytes),
        Err(undecided) => Err(later_version(bytes, geometry).unwrap_or(undecided)),
    }
}

/// Whether a mere walk shows that the `indexed` reading has errors too, and loses to the damaged
/// `volume`. That saves checking it, which is slow where nearly every block seems lost.
fn wins_as_chains(volume: &chained::Volume, bytes: &[u8], options: &ScanOptions) -> bool {
    let Volume { geometry, superblock, .. } = *volume;
    if superblock.is_wiped() || revision::starts_like_indexed(bytes, geometry, &superblock) {
        return false;
    }
    let [as_indexed] = signature::geometries(bytes, Scheme::Indexed, &options.pins)[..] else {
        return false;
    };
    indexed::Volume::read(bytes, as_indexed, superblock, options).is_ok_and(|other| {
        !other.count_agrees()
            && revision::weigh(bytes, geometry, Some(volume), Some(&other)) == Ok(Scheme::Chained)
    })
}

fn is_whole<S>(volume: &Volume<S>, bytes: &[u8]) -> bool {
    is_valid(volume) && signature::is_intact(bytes, volume.geometry)
}

/// Whether `volume` has no errors but in its signature. Whether it can boot says nothing about its revision.
fn is_valid<S>(volume: &Volume<S>) -> bool {
    let problems = &volume.problems;
    problems.count(Severity::Error) == usize::from(problems.has(&rules::NOT_BOOTABLE))
}

/// The best reading among the sector sizes that find a signature.
fn with_signature<S: Reader>(
    bytes: &[u8],
    options: &ScanOptions,
) -> Result<Option<Volume<S>>, Unreadable> {
    let geometries = signature::geometries(bytes, S::SCHEME, &options.pins);
    if let [only] = geometries[..] {
        return S::read(bytes, only, options).map(Some);
    }
    let mut readings: Vec<_> =
        geometries.into_iter().map(|geometry| S::read(bytes, geometry, options)).collect();
    // With the wrong sector size little can be read, so there is little to find fault with.
    let evidence =
        |volume: &Volume<S>| (volume.limit == volume.superblock.next_free, volume.catalog.len());
    let best = readings.iter().flatten().map(evidence).max();
    let may_be_right =
        |volume: &Volume<S>| !volume.problems.has_errors() || Some(evidence(volume)) == best;
    readings.retain(|reading| reading.as_ref().map_or(true, may_be_right));
    best_reading(readings.into_iter(), |volume| &volume.problems)
}

/// The likeliest design and sector size, with the superblock if the signature is all that it has lost.
fn without_signature(bytes: &[u8], options: &ScanOptions) -> Option<Box<dyn Scan>> {
    // A superblock that only a pinned sector size hides is not lost.
    probe(bytes, &Dialect::new()).is_none().then_some(())?;
    let geometries =
        [Scheme::Chained, Scheme::Indexed].map(|it| Geometry::allowed(it, &options.pins));
    let readings = geometries.into_iter().flatten().map(|geometry| {
        let kept = match geometry.scheme {
            Scheme::Chained => unsigned::<Chains>(bytes, geometry, options),
            Scheme::Indexed => unsigned::<Indexes>(bytes, geometry, options),
        };
        let (superblock, volume) = kept.unzip();
        (superblock.unwrap_or_default() + cost_without_header(bytes, geometry), (geometry, volume))
    });
    let (geometry, kept) = chance::likeliest(readings)?;
    kept.or_else(|| rebuilt(bytes, geometry, options))
}

fn cost_without_header(bytes: &[u8], geometry: Geometry) -> Bits {
    match geometry.scheme {
        Scheme::Chained => chained::cost_without_header(bytes, geometry),
        Scheme::Indexed => indexed::cost_without_header(bytes, geometry),
    }
}

fn rebuilt(bytes: &[u8], geometry: Geometry, options: &ScanOptions) -> Option<Box<dyn Scan>> {
    Some(match geometry.scheme {
        Scheme::Chained => Box::new(chained::rebuild(bytes, geometry, options)?),
        Scheme::Indexed => Box::new(indexed::rebuild(bytes, geometry, options)?),
    })
}

/// Adds what is wrong with the signature.
fn finished<S: Reader>(
    volume: Option<Volume<S>>,
    bytes: &[u8],
) -> Result<Option<Box<dyn Scan>>, Unreadable>
where
    Volume<S>: Scan,
{
    let Some(mut volume) = volume else { return Ok(None) };
    let magic = volume.geometry.superblock(layout::MAGIC);
    if !signature::is_intact(bytes, volume.geometry) {
        if let Some(refusal) = later_version(bytes, volume.geometry).filter(|_| !is_valid(&volume))
        {
            return Err(refusal);
        }
        volume.problems.add(&rules::BAD_MAGIC, magic.range(), None, "the signature is damaged");
    }
    Ok(Some(Box::new(volume)))
}

fn later_version(bytes: &[u8], geometry: Geometry) -> Option<Unreadable> {
    let found = signature::other_version(bytes, geometry)?;
    Some(Unreadable::Unsupported { found, known: "NiceFS1" })
}

/// A volume that has lost its signature and nothing else, and what its superblock says for it.
fn unsigned<S: Reader>(
    bytes: &[u8],
    geometry: Geometry,
    options: &ScanOptions,
) -> Option<(Bits, Box<dyn Scan>)>
where
    Volume<S>: Scan,
{
    let superblock =
        (bytes.len() >= 2 * geometry.sector_len).then(|| Superblock::read(bytes, geometry))?;
    let has_root = superblock.root.is_directory()
        && superblock.next_free <= geometry.end(bytes.len())
        && (FIXED_SECTORS..superblock.next_free.index()).contains(&superblock.active);
    let volume = has_root.then(|| S::read(bytes, geometry, options))?.ok()?;
    let (0, warnings) = volume.problems.badness() else { return None };
    // Its counters add up, and so does each entry. Without any it is only a few small numbers.
    let cost = MAKES_SENSE * (1 + volume.catalog.len()) + (UNUSUAL * 2).when(warnings > 0);
    Some((cost, finished(Some(volume), bytes).ok()??))
}
