//! Images, drives and choices for the tests to work on.

use super::*;

pub(super) fn file_system(name: &str) -> &'static dyn FileSystem {
    format::by_name(name).unwrap()
}

pub(super) fn sample() -> Tree {
    let mut tree = Tree::new();
    tree.insert("/a", Node::file(1, "alpha ".repeat(200)));
    tree.insert("/b", Node::file(1, "beta"));
    tree.insert("/c", Node::file(1, "gamma ".repeat(100)));
    tree
}

pub(super) fn build_with(
    file_system: &dyn FileSystem,
    tree: &Tree,
    dialect: Dialect,
    size: Option<u64>,
) -> Vec<u8> {
    format::build(file_system, tree, &BuildOptions { dialect, size, label: None }).unwrap()
}

pub(super) fn build(file_system: &dyn FileSystem) -> Vec<u8> {
    build_with(file_system, &sample(), Dialect::new(), None)
}

pub(super) fn noise(len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(len as u64).fill(&mut bytes);
    bytes
}

pub(super) fn open(file: &[u8], choice: Choice) -> Result<Located, OpenError> {
    let options = ScanOptions::default();
    let device = Device::in_memory(file.to_vec(), &Default::default(), &options.limits)?;
    Located::on(device, &choice, &options)
}

pub(super) fn as_format(file_system: &'static dyn FileSystem) -> Choice {
    Choice { format: Some(file_system), ..Choice::default() }
}

pub(super) fn partition(number: u32) -> Choice {
    Choice { partition: Some(number), ..Choice::default() }
}

pub(super) fn offset(offset: usize) -> Choice {
    Choice { offset: Some(offset as u64), ..Choice::default() }
}

#[track_caller]
pub(super) fn refusal(file: &[u8], choice: Choice) -> String {
    match open(file, choice) {
        Ok(image) => panic!("it opened at {:?}", image.location()),
        Err(error) => error.to_string(),
    }
}

/// Asserts that `file` opens as the sample, without errors, at `location`.
#[track_caller]
pub(super) fn assert_sample(file: &[u8], choice: Choice, location: &str) {
    let image = open(file, choice).unwrap_or_else(|error| panic!("{location}: {error}"));
    assert_eq!(image.location().unwrap_or_default(), location);
    let options = ScanOptions::default();
    let scan = image.file_system().scan(image.bytes(), &options).unwrap();
    assert!(!scan.problems().has_errors());
    assert_eq!(format::read_tree(&*scan, image.bytes(), &options.limits).unwrap(), sample());
}

/// A drive with `scheme`'s table and each of `parts` in a partition, the first at LBA 1 or 3.
pub(super) fn drive(scheme: &str, parts: &[&[u8]]) -> Vec<u8> {
    let mut drive = vec![0; if scheme == "GPT" { 1536 } else { 512 }];
    let mut table = vec![0; 512];
    for (index, part) in parts.iter().enumerate() {
        let (first, count) = (drive.len() as u32 / 512, part.len().div_ceil(512) as u32);
        drive.extend_from_slice(part);
        drive.resize(drive.len().next_multiple_of(512), 0);
        let [first_64, last_64] =
            [first, first + count - 1].map(|lba| u64::from(lba).to_le_bytes());
        let (at, fields): (usize, [&[u8]; 3]) = match scheme {
            "MBR" => {
                (450 + 16 * index, [b"\x83\0\0\0", &first.to_le_bytes(), &count.to_le_bytes()])
            }
            "OSDI" => {
                (32 + 32 * index, [&(first + 1).to_le_bytes(), &count.to_le_bytes(), b"type"])
            }
            "MTPT" => {
                (32 + 32 * index, [&[b'n'; 24], &(first + 1).to_be_bytes(), &count.to_be_bytes()])
            }
            _ => (128 * index, [&[1; 32], &first_64, &last_64]),
        };
        put(&mut table, at, &fields.concat());
    }
    match scheme {
        "MBR" => put(&mut table, 510, b"\x55\xaa"),
        "OSDI" => put(&mut table, 0, b"\x01\0\0\0\0\0\0\0OSDI\xaa\xaa\x55\x55"),
        "MTPT" => put(&mut table, 20, b"mtpt"),
        _ => put(&mut drive, 512, &gpt_header(&table)),
    }
    match scheme {
        "MTPT" => drive.extend(table),
        "GPT" => {
            put(&mut drive, 1024, &table);
            put(&mut drive, 450, b"\xee\0\0\0\x01\0\0\0\xff\xff\xff\xff");
            put(&mut drive, 510, b"\x55\xaa");
        }
        _ => put(&mut drive, 0, &table),
    }
    drive
}

fn gpt_header(entries: &[u8]) -> Vec<u8> {
    let mut header = vec![0; 92];
    put(&mut header, 0, b"EFI PART\0\0\x01\0\x5c");
    (header[24], header[72], header[80], header[84]) = (1, 2, 4, 128);
    put(&mut header, 88, &crc32fast::hash(entries).to_le_bytes());
    let checksum = crc32fast::hash(&header);
    put(&mut header, 16, &checksum.to_le_bytes());
    header
}

pub(super) fn put(target: &mut [u8], offset: usize, bytes: &[u8]) {
    target[offset..offset + bytes.len()].copy_from_slice(bytes);
}

/// `image` with zeros for all its header's fields.
pub(super) fn beheaded(file_system: &dyn FileSystem, image: &[u8]) -> Vec<u8> {
    let map = file_system.scan(image, &ScanOptions::default()).unwrap().map(image);
    let mut image = image.to_vec();
    for field in map.fields.iter().filter(|field| field.area == crate::volume::fs::Area::Header) {
        image[field.range()].fill(0);
    }
    image
}
