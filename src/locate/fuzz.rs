//! The fuzz target for wrappers, partition tables and the search through a dump.

use super::{Choice, Image};
use crate::device::{Device, Error, Mode};
use crate::format;
use crate::fs::ScanOptions;
use crate::limits::Limits;
use crate::patch::{Patch, Write};

/// Opens `data` as a file in every way. Panics if a byte written back does not read back.
pub(crate) fn fuzz_wrappers(data: &[u8]) {
    let limits =
        Limits { decompressed_bytes: 1 << 18, repair_effort: 100_000, ..Limits::default() };
    let options = ScanOptions { limits, ..ScanOptions::default() };
    let open = |file: &[u8], mode| Device::in_memory(file.to_vec(), mode, &limits, &|_| false);

    let format = format::ALL.get(data.len() % format::ALL.len().max(1)).copied();
    let offset = Some(data.len() as u64 / 2);
    for choice in [
        Choice::default(),
        Choice { format, ..Choice::default() },
        Choice { partition: Some(1), ..Choice::default() },
        Choice { offset, ..Choice::default() },
    ] {
        let Ok(device) = open(data, Mode::Salvage) else { return };
        if let Ok(image) = Image::on(device, &choice, &options) {
            assert!(image.scratch().is_ok_and(|scratch| *scratch == *image.bytes()));
        }
    }

    // The first bytes stay, so that the contents do not turn into another wrapper.
    let Some(device) = open(data, Mode::Read).ok().filter(|it| it.bytes().len() > 8) else {
        return;
    };
    let offset = device.bytes().len() / 2;
    let patch = Patch { writes: vec![Write { offset, bytes: vec![1, 2] }] };
    let mut expected = device.bytes().to_vec();
    patch.apply(&mut expected);
    let file = device.patched(0, &patch).expect("what was unpacked can be packed");
    match open(&file, Mode::Read) {
        Ok(reopened) => assert!(reopened.bytes().starts_with(&expected)),
        // An inner layer that grew may pass the limit.
        Err(error) => assert!(matches!(error, Error::TooLarge(..)), "{error}"),
    }
}
