//! The fuzz targets for wrappers, partition tables and the search through a dump.

use crate::base::limits::Limits;
use crate::base::patch::{Patch, Write};
use crate::image::locate::{Choice, Located};
use crate::image::{Device, Error, Hints, Mapfile};
use crate::volume::format;
use crate::volume::fs::ScanOptions;

/// Enough to mend a stream of a few KB.
const MENDING_EFFORT: u64 = 2_000_000;

/// Opens `data` as a file in every way. Panics if a byte written back does not read back.
pub(crate) fn fuzz_wrappers(data: &[u8]) {
    let limits =
        Limits { decompressed_bytes: 1 << 18, repair_effort: 100_000, ..Limits::default() };
    let options = ScanOptions { limits, ..ScanOptions::default() };
    let limits = Limits { repair_effort: MENDING_EFFORT, ..limits };
    let open = |file: &[u8]| Device::in_memory(file.to_vec(), &Hints::default(), &limits);

    let format = format::ALL.get(data.len() % format::ALL.len().max(1)).copied();
    let offset = Some(data.len() as u64 / 2);
    for choice in [
        Choice::default(),
        Choice { format, ..Choice::default() },
        Choice { partition: Some(1), ..Choice::default() },
        Choice { offset, ..Choice::default() },
    ] {
        let Ok(device) = open(data) else { return };
        if let Ok(image) = Located::on(device, &choice, &options) {
            assert!(image.on_copy(|copy| **copy == *image.bytes()).is_ok_and(|is_same| is_same));
            assert!(
                image.unknown().parts().iter().all(|(range, _)| range.end <= image.bytes().len())
            );
        }
    }

    let is_writable = |device: &Device| {
        device.bytes().len() > 8 && device.admit_write().is_ok() && device.fork().is_none()
    };
    let Some(device) = open(data).ok().filter(is_writable) else {
        return;
    };
    let offset = device.bytes().len() / 2;
    let patch = Patch { writes: vec![Write { offset, bytes: vec![1, 2] }] };
    let mut expected = device.bytes().to_vec();
    patch.apply(&mut expected);
    let file = device.patched(0, &patch).expect("what was unpacked can be packed");
    // The change may make a wrapper of the contents, which then comes off as well.
    let is_wrapper = |device: Device| device.depth() > 0;
    match open(&file) {
        Ok(reopened) if reopened.bytes().starts_with(&expected) => {}
        // An inner layer that grew may pass the limit.
        Err(Error::TooLarge(..)) => {}
        _ => assert!(open(&expected).map_or(true, is_wrapper), "the change does not read back"),
    }
}

/// Reads `text` as a ddrescue mapfile, and a small device by it.
pub(super) fn fuzz_mapfile(text: &[u8]) {
    let Ok(mapfile) = Mapfile::parse(text) else { return };
    let hints = Hints { mapfile: Some(mapfile), ..Hints::default() };
    let device = Device::in_memory(vec![0; 4096], &hints, &Limits::default());
    let mut device = device.expect("a mapfile does not keep a device from opening");
    device.extend_erased(8192).expect("there is memory for that");
    let (unknown, len) = (device.unknown(), device.bytes().len());
    assert!(unknown.parts().iter().all(|(range, _)| range.end <= len));
    assert_eq!(unknown.within(4096..len).map(|range| range.len()).sum::<usize>(), len - 4096);
}

/// Unpacks every part of `file`, and searches none, which is many times as fast.
pub(super) fn fuzz_forms(file: &[u8]) {
    let limits = Limits {
        decompressed_bytes: 1 << 17,
        archive_members: 64,
        repair_effort: MENDING_EFFORT,
        ..Limits::default()
    };
    if let Ok(mut device) = Device::in_memory(file.to_vec(), &Default::default(), &limits) {
        unpack_parts(&mut device, &limits);
    }
}

fn unpack_parts(device: &mut Device, limits: &Limits) {
    let depth = device.depth();
    let Some(count) = device.fork().map(|fork| fork.names().len()) else {
        device.extend_erased(device.bytes().len() + 100).expect("there is memory for that");
        let len = device.bytes().len();
        assert!(depth == 0 || len as u64 <= limits.decompressed_bytes);
        assert!(device.unknown().parts().iter().all(|(range, _)| range.end <= len));
        return;
    };
    for part in 0..count {
        if device.enter(part, &|_| false).is_ok() {
            unpack_parts(device, limits);
        }
        device.leave(depth);
    }
}
