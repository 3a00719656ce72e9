//! What partitioners and other formatters write to a drive, and what they leave as it was.

use std::ops::Range;

use super::*;

/// Writes a table of `parts`, which are ranges of bytes, and wipes nothing else.
pub(super) fn write_table(drive: &mut [u8], scheme: &str, sector: usize, parts: &[Range<usize>]) {
    let lbas = |sector: usize| {
        parts.iter().map(move |part| ((part.start / sector) as u32, (part.len() / sector) as u32))
    };
    match scheme {
        "MBR" => write_mbr(drive, 0x83, lbas(sector)),
        "GPT" => write_gpt(drive, sector, lbas(sector)),
        "OSDI" => {
            drive[..512].fill(0);
            put(drive, 0, b"\x01\0\0\0\0\0\0\0OSDI\xaa\xaa\x55\x55");
            for ((first, count), at) in lbas(512).zip((32..).step_by(32)) {
                put(
                    drive,
                    at,
                    [(first + 1).to_le_bytes(), count.to_le_bytes(), *b"type"].as_flattened(),
                );
            }
        }
        _ => {
            let table = drive.last_chunk_mut::<512>().unwrap();
            table.fill(0);
            put(table, 20, b"mtpt");
            for ((first, count), at) in lbas(512).zip((32..).step_by(32)) {
                put(table, at, b"name");
                put(
                    table,
                    at + 24,
                    [(first + 1).to_be_bytes(), count.to_be_bytes()].as_flattened(),
                );
            }
        }
    }
}

fn write_mbr(drive: &mut [u8], kind: u8, entries: impl Iterator<Item = (u32, u32)>) {
    drive[440..510].fill(0);
    put(drive, 510, b"\x55\xaa");
    for ((first, count), at) in entries.zip((450..).step_by(16)) {
        put(drive, at, [[kind, 0, 0, 0], first.to_le_bytes(), count.to_le_bytes()].as_flattened());
    }
}

/// The table takes three sectors at the start of the drive, and two at its end.
fn write_gpt(drive: &mut [u8], sector: usize, parts: impl Iterator<Item = (u32, u32)>) {
    let last = drive.len() / sector - 1;
    write_mbr(drive, 0xee, [(1, last as u32)].into_iter());
    let mut entries = [0; 512];
    for ((first, count), at) in parts.zip((0..).step_by(128)) {
        put(&mut entries, at, &[1; 32]);
        put(&mut entries, at + 32, &first.to_le_bytes());
        put(&mut entries, at + 40, &(first + count - 1).to_le_bytes());
    }
    for (own, other, array) in [(1, last, 2), (last, 1, last - 1)] {
        let mut header = vec![0; sector];
        put(&mut header, 0, b"EFI PART\0\0\x01\0\x5c");
        for (at, value) in [(24, own), (32, other), (72, array), (80, 4), (84, 128)] {
            put(&mut header, at, &(value as u32).to_le_bytes());
        }
        put(&mut header, 88, &crc32fast::hash(&entries).to_le_bytes());
        let checksum = crc32fast::hash(&header[..92]);
        put(&mut header, 16, &checksum.to_le_bytes());
        put(drive, own * sector, &header);
        put(drive, array * sector, &entries);
    }
}

pub(super) const FOREIGN: [&str; 5] = ["FAT", "ext2", "Minix", "swap", "LUKS"];

/// Formats `place`, which has at least 20 KiB, as one of [`FOREIGN`].
pub(super) fn write_foreign(place: &mut [u8], name: &str) {
    let kib = (place.len() / 1024) as u16;
    match name {
        "FAT" => {
            place[..8192].fill(0);
            put(place, 0, b"\xeb\x3c\x90mkfs.fat\0\x02\x04\x01\0\x02\0\x02");
            put(place, 19, &(2 * kib).to_le_bytes());
            put(place, 21, b"\xf8");
            put(place, 54, b"FAT12   boot code");
            put(place, 510, b"\x55\xaa\xf8\xff\xff");
        }
        "ext2" => {
            place[..8192].fill(0);
            put(place, 1028, &kib.to_le_bytes());
            put(place, 1080, b"\x53\xef");
        }
        // This one leaves the second sector alone.
        "Minix" => {
            place[..512].fill(0);
            place[1024..8192].fill(0);
            put(
                place,
                1024,
                [32, kib, 1, 1, 5, 0, 0, 0, 0x138f].map(u16::to_le_bytes).as_flattened(),
            );
        }
        "swap" => {
            place[..4096].fill(0);
            put(place, 4086, b"SWAPSPACE2");
        }
        _ => {
            place[..20 << 10].fill(0);
            put(place, 0, b"LUKS\xba\xbe");
            put(place, 16 << 10, b"SKUL\xba\xbe");
        }
    }
}

/// What `mkfs --force` does to `drive`. Without a `size`, it fills the place.
pub(super) fn mkfs(
    drive: &mut [u8],
    choice: Choice,
    file_system: &dyn FileSystem,
    tree: &Tree,
    dialect: Dialect,
    size: Option<u64>,
) -> Result<(), OpenError> {
    let mut site = site(drive, choice)?;
    let options = BuildOptions { dialect, size: size.or(site.natural_size()), label: None };
    let (catalog, mut contents) = format::source(tree, &Default::default()).unwrap();
    let blueprint = file_system.lay_out(&catalog, &options).unwrap();
    let boot = BootSector::of(site.bytes(), blueprint.kept().end);
    let fill = |out: &mut dyn std::io::Write| blueprint.write(&mut contents, out);
    let (region, patch) = site.plan(blueprint.image_len(), &boot, fill)?;
    for write in &patch.writes {
        put(drive, region.start + write.offset, &write.bytes);
    }
    Ok(())
}

pub(super) fn site(drive: &[u8], choice: Choice) -> Result<Site, OpenError> {
    let options = ScanOptions::default();
    let device = Device::in_memory(drive.to_vec(), &Default::default(), &options.limits)?;
    Site::on(device, &choice, &options)
}

/// The drive after `fsck -y --force`, or `None` if there was nothing to repair.
pub(super) fn repaired(image: &Located) -> Option<Result<Vec<u8>, crate::image::Error>> {
    let mut workspace = Workspace::over(image.bytes());
    // Even a user who insists on a revision must not get to write over another's bytes.
    let scan =
        ScanOptions { pins: Dialect::new().with("revision", "counted"), ..Default::default() };
    let policy = Policy { apply: Some(Grade::Lossy), force: true, scan, ..Policy::default() };
    repair::repair(image.file_system(), &mut workspace, &policy).ok()?;
    let patch = workspace.patch();
    (!patch.is_empty()).then(|| image.committed(&patch, Intent::Repair))
}

/// The drive after `put` of `len` bytes, or `None` if the file system cannot take them.
pub(super) fn with_new_file(
    image: &Located,
    len: usize,
) -> Option<Result<Vec<u8>, crate::image::Error>> {
    let scan = image.file_system().scan(image.bytes(), &ScanOptions::default()).ok();
    let scan = scan.filter(|scan| !scan.problems().has_errors())?;
    let mut workspace = Workspace::over(image.bytes());
    let put = Operation::Put { mode: 1, path: "/new".into(), data: vec![b'n'; len] };
    scan.apply(&mut workspace, &put).ok()?;
    Some(image.committed(&workspace.patch(), Intent::Edit))
}

/// The files of an image, unless it has errors.
pub(super) fn tree_of(image: &Located) -> Option<Tree> {
    let options = ScanOptions::default();
    let scan = image.file_system().scan(image.bytes(), &options).ok();
    let scan = scan.filter(|scan| !scan.problems().has_errors())?;
    format::read_tree(&*scan, image.bytes(), &options.limits).ok()
}
