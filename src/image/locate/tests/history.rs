//! A property of drives that were partitioned and formatted in any order: the newest volume is the
//! one opened, a healthy one is never written to, and no byte outside the chosen place changes.
//!
//! `FSVET_HISTORIES=10000 cargo test --lib any_history` tries more seeds.

use std::ops::Range;

use fastrand::Rng;

use super::tools::*;
use super::*;

const DRIVE: usize = 128 << 10;

/// Partitions start and end at multiples of this, so that old and new ones often meet.
const GRID: usize = 4 << 10;

/// Room for any volume.
const SHORTEST: usize = 24 << 10;

/// A volume as it was made.
struct Volume {
    place: Range<usize>,
    /// `None` for another system's.
    tree: Option<Tree>,
    /// The bytes that it needs, and where they lie.
    used: Range<usize>,
    bytes: Vec<u8>,
}

struct Drive {
    random: Rng,
    bytes: Vec<u8>,
    sector: usize,
    /// The sector size, if the drive tells it as a block device does.
    known_sector: Option<usize>,
    /// The partitions of the last table, until the whole drive is formatted.
    parts: Vec<Range<usize>>,
    /// Every volume that is undamaged, oldest first.
    healthy: Vec<Volume>,
    /// The places of the volumes that no later step has given away.
    current: Vec<Range<usize>>,
    log: Vec<String>,
}

impl Drive {
    fn new(seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        let sector = random.choice([512, 512, 4096]).unwrap();
        let known_sector = random.bool().then_some(sector);
        let bytes = vec![random.choice([0, 0xff]).unwrap(); DRIVE];
        let log = vec![format!("seed {seed}, sectors of {sector}, known: {known_sector:?}")];
        let (parts, healthy, current) = Default::default();
        Self { random, bytes, sector, known_sector, parts, healthy, current, log }
    }

    #[track_caller]
    fn expect(&self, holds: bool, what: &str) {
        assert!(holds, "{what}, after:\n  {}", self.log.join("\n  "));
    }

    fn choice(&self, partition: Option<u32>) -> Choice {
        Choice { partition, sector_size: self.known_sector, ..Choice::default() }
    }

    fn has_mtpt(&self) -> bool {
        crate::image::partition::read(&self.bytes, None).last.is_some()
    }

    fn step(&mut self) {
        match self.random.u8(..10) {
            0..3 => self.partition(),
            3..5 => self.format_foreign(),
            _ => self.format(),
        }
        let bytes = &self.bytes;
        self.healthy.retain(|volume| bytes[volume.used.clone()] == volume.bytes);
        let format = Some(format::ALL[self.random.usize(..format::ALL.len())]);
        let number = Some(self.random.u32(1..=2));
        for choice in
            [self.choice(None), self.choice(number), Choice { format, ..self.choice(None) }]
        {
            self.try_to_harm(choice);
        }
    }

    fn partition(&mut self) {
        let scheme = self.random.choice(SCHEMES).unwrap();
        let (front, back) = match scheme {
            "GPT" => (3 * GRID, 2 * GRID),
            "MTPT" => (0, GRID),
            _ => (self.sector, 0),
        };
        let mut start = front.max(self.random.choice([0, 512, GRID, 4 * GRID]).unwrap());
        start = start.next_multiple_of(self.sector);
        self.parts.clear();
        while self.parts.len() < 3 && start + SHORTEST + GRID <= DRIVE - back {
            let end = (start + SHORTEST + self.random.usize(..3) * 4 * GRID).next_multiple_of(GRID);
            self.parts.push(start..end.min(DRIVE - back));
            start = end + self.random.usize(..2) * GRID;
        }
        // In a file, nothing but the drive's end may tell these sectors from short ones.
        if self.sector > 512 && self.known_sector.is_none() {
            self.parts.last_mut().unwrap().end = DRIVE - back;
        }
        self.log.push(format!("{scheme} {:?}", self.parts));
        write_table(&mut self.bytes, scheme, self.sector, &self.parts);
        self.current.clear();
    }

    /// Gives a partition or the whole drive to a new volume.
    fn take_place(&mut self) -> (Option<u32>, Range<usize>) {
        if self.parts.is_empty() || self.random.u8(..4) == 0 {
            self.parts.clear();
            self.current = vec![0..DRIVE; 1];
            return (None, 0..DRIVE);
        }
        let index = self.random.usize(..self.parts.len());
        let place = self.parts[index].clone();
        self.current.push(place.clone());
        (Some(index as u32 + 1), place)
    }

    fn remember(&mut self, place: Range<usize>, used: Range<usize>, tree: Option<Tree>) {
        let bytes = self.bytes[used.clone()].to_vec();
        self.healthy.retain(|old| old.place.start != place.start);
        self.healthy.push(Volume { place, tree, used, bytes });
    }

    fn format_foreign(&mut self) {
        let (_, place) = self.take_place();
        let name = self.random.choice(FOREIGN).unwrap();
        self.log.push(format!("{name} in {place:?}"));
        write_foreign(&mut self.bytes[place.clone()], name);
        self.remember(place.clone(), place, None);
    }

    fn format(&mut self) {
        let (number, place) = self.take_place();
        let file_system = format::ALL[self.random.usize(..format::ALL.len())];
        let mut dialect = Dialect::new();
        if file_system.settings().iter().any(|it| it.key == "sector-size")
            && self.random.u8(..3) == 0
        {
            dialect = dialect.with("sector-size", self.random.choice([256, 1024, 2048]).unwrap());
        }
        let mut tree = Tree::new();
        tree.insert("/step", Node::file(1, format!("step {} ", self.log.len()).repeat(250)));
        let name = file_system.name();
        self.log.push(format!("{name} {dialect} in {place:?}, partition {number:?}"));

        let before = self.bytes.clone();
        let mut choice = self.choice(number);
        let mut size = None;
        // A refusal changes nothing, and says how to be precise.
        while let Err(error) =
            mkfs(&mut self.bytes, choice, file_system, &tree, dialect.clone(), size)
        {
            self.log.push(format!("refused: {error}"));
            match error {
                OpenError::UnknownSectorSize => choice.sector_size = Some(self.sector),
                OpenError::TwoTables(_) => {
                    (choice.partition, choice.offset) = (None, Some(place.start as u64));
                    size = Some(place.len() as u64);
                }
                _ => self.expect(false, "mkfs failed"),
            }
        }
        self.expect(differs_only_in(&before, &self.bytes, &place), "mkfs wrote outside its place");
        let other = foreign::all(&self.bytes[place.clone()]).next();
        self.expect(other.is_none(), &format!("mkfs left {other:?}"));

        let image = open(&self.bytes, choice).ok().filter(|it| tree_of(it).as_ref() == Some(&tree));
        self.expect(image.is_some(), "the new volume does not open as it was chosen");
        let image = image.unwrap();
        match with_new_file(&image, 2000) {
            Some(Ok(edited)) => {
                self.expect(differs_only_in(&self.bytes, &edited, &place), "put left the volume");
            }
            // Nothing shows whether a table in the last sector is older than the first sector.
            Some(Err(crate::image::Error::Contested(..)))
                if number.is_some() && self.has_mtpt() => {}
            Some(Err(error)) => self.expect(false, &format!("put failed: {error}")),
            None => self.expect(name == "esromfs", "put found no room"),
        }
        match open(&self.bytes, self.choice(None)) {
            Ok(image) => {
                self.expect(tree_of(&image).as_ref() == Some(&tree), "an older volume opens")
            }
            Err(OpenError::Several(_)) if number.is_some() => {}
            Err(error) => self.expect(false, &format!("nothing opens: {error}")),
        }
        let used = place.start..image.found.stated_end();
        self.remember(place, used, Some(tree));
    }

    /// Repairs and edits whatever `choice` opens, on a copy.
    fn try_to_harm(&self, choice: Choice) {
        let Ok(image) = open(&self.bytes, choice) else { return };
        let (start, name) = (image.found.region.start, image.file_system().name());
        let opened = format!(
            "{name} at {start} (partition {:?}, -t: {})",
            choice.partition,
            choice.format.is_some()
        );
        let is_opened = |volume: &&Volume| volume.tree.is_some() && volume.place.start == start;
        let tree = tree_of(&image);
        if let Some(volume) = self.healthy.iter().find(is_opened) {
            self.expect(tree == volume.tree, &format!("{opened} is healthy, and reads wrongly"));
        }
        let written = if tree.is_some() { with_new_file(&image, 2000) } else { repaired(&image) };
        let Some(Ok(written)) = written else { return };
        let others = self.healthy.iter().filter(|volume| !is_opened(volume));
        for volume in others.filter(|volume| self.current.contains(&volume.place)) {
            let harm = format!("writing to {opened} harms the volume in {:?}", volume.place);
            self.expect(written[volume.used.clone()] == volume.bytes, &harm);
        }
    }
}

fn differs_only_in(old: &[u8], new: &[u8], place: &Range<usize>) -> bool {
    old[..place.start] == new[..place.start] && old[place.end..] == new[place.end..]
}

#[test]
fn a_drive_with_any_history_comes_to_no_harm() {
    let seeds = std::env::var("FSVET_HISTORIES").map_or(40, |count| count.parse().unwrap());
    for seed in 0..seeds {
        let mut drive = Drive::new(seed);
        for _ in 0..drive.random.usize(2..8) {
            drive.step();
        }
    }
}
