use super::trial::{image, outcomes, survives_every_cut, try_every_cut};
use super::twin::{Mishap, Twin};
use super::*;
use crate::base::patch::Write;

const OLD: &[u8] = b"the quick brown fox jumps over the lazy dog";
const NEW: &[u8] = b"the QUICK brown fox jumps over the lazy DOG";
const VERSION_1: &[u8] = include_bytes!("../../../../tests/fixtures/journal-v1.fsvet-undo");

fn shout() -> Patch {
    let write = |offset, bytes: &[u8]| Write { offset, bytes: bytes.to_vec() };
    Patch { writes: vec![write(4, b"QUICK"), write(40, b"DOG")] }
}

fn repair(twin: &mut Twin) -> Result<(), Error> {
    patch(twin, 0, &shout(), 0..OLD.len(), Purpose::Repair)
}

fn repack(twin: &mut Twin) -> Result<(), Error> {
    replace(twin, OLD.to_vec(), b"shorter", Purpose::Repair)
}

fn after(command: fn(&mut Twin) -> Result<(), Error>) -> Twin {
    let mut twin = Twin::holding(&[(Slot::Image, OLD)]);
    command(&mut twin).unwrap();
    twin
}

#[test]
fn writes_in_place_survive_every_cut() {
    for purpose in [Purpose::Repair, Purpose::Edit] {
        assert!(survives_every_cut(OLD, &shout(), purpose) > 100);
    }
}

#[test]
fn writes_across_the_digests_chunks_survive_every_cut() {
    let old = [vec![0; 70_000], vec![9; 70_000]].concat();
    let writes = [65_530, 131_070].map(|offset| Write { offset, bytes: vec![5; 2000] }).to_vec();
    survives_every_cut(&old, &Patch { writes }, Purpose::Repair);
}

#[test]
fn replacements_survive_every_cut() {
    for purpose in [Purpose::Repair, Purpose::Edit] {
        try_every_cut(OLD, b"shorter", purpose, &|twin| {
            replace(twin, OLD.to_vec(), b"shorter", purpose)
        });
    }
}

#[test]
fn undo_survives_every_cut() {
    for command in [repair, repack] {
        for (mut twin, succeeded) in outcomes(&after(command), &|twin| undo(twin).map(drop)) {
            assert!(!succeeded || image(&twin) == OLD);
            assert!(matches!(undo(&mut twin), Ok(_) | Err(Error::NoJournal(_))));
            assert_eq!(image(&twin), OLD);
        }
    }
}

#[test]
fn a_rollback_survives_every_cut() {
    for (command, new) in [(repair as fn(&mut Twin) -> _, NEW), (repack, b"shorter")] {
        for step in 0..12 {
            let mut killed = Twin::holding(&[(Slot::Image, OLD)]);
            let _ = killed.run(step, Mishap::Kill, command);
            for (mut twin, _) in outcomes(&killed, &|twin| recover(twin).map(drop)) {
                assert_ne!(recover(&mut twin).unwrap(), Recovery::SetAside);
                let finished = image(&twin) == new && twin.contents(Slot::Undo).is_some();
                assert!(finished || image(&twin) == OLD);
            }
        }
    }
}

#[test]
fn an_error_that_passes_is_rolled_back_at_once() {
    let mut twin = Twin::holding(&[(Slot::Image, OLD)]);
    let (result, _) = twin.run(5, Mishap::Glitch, repair);
    assert_eq!(result.unwrap_err().to_string(), "cannot write twin: I/O error");
    assert_eq!((image(&twin), twin.contents(Slot::Pending)), (OLD, None));
}

#[test]
fn a_journal_is_never_applied_to_other_contents() {
    for command in [repair, repack] {
        let done = after(command);
        let journal = done.contents(Slot::Undo).unwrap();
        let flipped = (0..image(&done).len()).map(|index| {
            let mut other = image(&done).to_vec();
            other[index] ^= 1;
            other
        });
        for other in flipped.chain([[image(&done), b"\0"].concat(), Vec::new()]) {
            let mut twin = Twin::holding(&[(Slot::Image, &other), (Slot::Undo, journal)]);
            assert!(matches!(undo(&mut twin), Err(Error::Changed(_))));
            assert_eq!((image(&twin), twin.contents(Slot::Undo)), (&other[..], Some(journal)));

            let mut twin = Twin::holding(&[(Slot::Image, &other), (Slot::Pending, journal)]);
            assert_eq!(recover(&mut twin).unwrap(), Recovery::SetAside);
            assert_eq!((image(&twin), twin.contents(Slot::Stale)), (&other[..], Some(journal)));
        }
    }
}

#[test]
fn an_edit_leaves_the_last_repairs_journal_alone() {
    let repaired = after(repair);
    let edit = Patch { writes: vec![Write { offset: 0, bytes: b"THE".to_vec() }] };
    let command = |twin: &mut Twin| patch(twin, 0, &edit, 0..OLD.len(), Purpose::Edit);
    for (mut twin, _) in outcomes(&repaired, &command) {
        assert_eq!(twin.contents(Slot::Undo), repaired.contents(Slot::Undo));
        match undo(&mut twin) {
            Ok(undone) => assert_eq!((undone, image(&twin)), (Undone::Repair, OLD)),
            Err(_) => assert_eq!(image(&twin), [b"THE", &NEW[3..]].concat()),
        }
    }
}

#[test]
fn a_file_that_is_no_journal_is_not_overwritten() {
    let mut twin = Twin::holding(&[(Slot::Image, OLD), (Slot::Undo, b"my thesis")]);
    assert!(matches!(repair(&mut twin), Err(Error::NotAJournal(_))));
    assert_eq!((image(&twin), twin.contents(Slot::Undo)), (OLD, Some(&b"my thesis"[..])));
}

#[test]
fn version_1_is_still_written_and_read() {
    assert_eq!(after(repair).contents(Slot::Undo), Some(VERSION_1));
    let mut twin = Twin::holding(&[(Slot::Image, NEW), (Slot::Undo, VERSION_1)]);
    undo(&mut twin).unwrap();
    assert_eq!(image(&twin), OLD);
}

#[test]
fn a_newer_journal_is_refused_and_kept() {
    let mut newer = VERSION_1.to_vec();
    newer[8] = 2;
    for slot in [Slot::Undo, Slot::Pending] {
        let mut twin = Twin::holding(&[(Slot::Image, NEW), (slot, &newer)]);
        assert!(matches!(undo(&mut twin), Err(Error::NewerJournal(_, 2))));
        assert_eq!(twin.contents(slot), Some(&newer[..]));
    }
}

#[test]
fn a_damaged_journal_undoes_nothing() {
    for index in 0..VERSION_1.len() {
        let mut flipped = VERSION_1.to_vec();
        flipped[index] ^= 0x10;
        for journal in [&flipped, &VERSION_1[..index]] {
            let mut twin = Twin::holding(&[(Slot::Image, NEW), (Slot::Undo, journal)]);
            assert!(undo(&mut twin).is_err());
            assert_eq!(image(&twin), NEW);
        }
    }
}

#[test]
fn hostile_journals_with_a_valid_checksum_do_no_harm() {
    for bit in 0..8 * VERSION_1.len() {
        let mut flips = vec![0; bit / 8];
        flips.push(1 << (bit % 8));
        fuzz_journal(&flips);
    }
}
