//! The fuzz target for journals.

use super::record::{Journal, MAGIC, seal};
use super::storage::Slot;
use super::twin::Twin;
use super::{Recovery, patch, recover, undo};
use crate::base::patch::{Intent, Patch, Write};

/// Reads `data` as a journal, and as changes to a real one. Panics if one that does not match an
/// image changes it, or if one does not encode back to its own bytes.
pub(crate) fn fuzz_journal(data: &[u8]) {
    let mut twin = Twin::holding(&[(Slot::Image, &[7; 64])]);
    let writes = vec![Write { offset: 8, bytes: vec![1; 8] }, Write { offset: 40, bytes: vec![2] }];
    patch(&mut twin, 0, &Patch { writes }, 0..64, Intent::Repair).expect("the twin has room");
    let image = twin.contents(Slot::Image).unwrap_or_default();
    let real = twin.contents(Slot::Undo(0)).unwrap_or_default();

    // A fuzzer cannot guess a checksum, so the last two get a valid one.
    let sealed = seal([MAGIC, &[1, 0, 0, 0][..], data].concat());
    let flips = data.iter().chain(std::iter::repeat(&0));
    let mutated = seal(real[..real.len() - 16].iter().zip(flips).map(|(a, b)| a ^ b).collect());
    for file in [data, &sealed, &mutated] {
        if let Ok(journal) = Journal::decode(file) {
            assert_eq!(journal.encode(), file);
        }
        let mut twin = Twin::holding(&[(Slot::Image, image), (Slot::Pending, file)]);
        let rolled_back = matches!(recover(&mut twin), Ok(Recovery::RolledBack(_)));
        assert!(rolled_back || twin.contents(Slot::Image) == Some(image));
        let mut twin = Twin::holding(&[(Slot::Image, image), (Slot::Undo(0), file)]);
        assert!(undo(&mut twin).is_ok() || twin.contents(Slot::Image) == Some(image));
    }
}

/// Whether `undo` brings back `image` after a repair has written `repair` through the journal.
pub(crate) fn undoes_exactly(image: &[u8], repair: &Patch) -> bool {
    let mut twin = Twin::holding(&[(Slot::Image, image)]);
    patch(&mut twin, 0, repair, 0..image.len(), Intent::Repair).is_ok()
        && twin.contents(Slot::Image) != Some(image)
        && undo(&mut twin).is_ok()
        && twin.contents(Slot::Image) == Some(image)
}
