use super::trial::{image, outcomes, survives_every_cut, try_every_cut};
use super::twin::{Mishap, Twin};
use super::*;
use crate::base::patch::Write;

const OLD: &[u8] = b"the quick brown fox jumps over the lazy dog";
const NEW: &[u8] = b"the QUICK brown fox jumps over the lazy DOG";
const VERSION_1: &[u8] = include_bytes!("../../../tests/fixtures/journal-v1.fsvet-undo");

fn shout() -> Patch {
    let write = |offset, bytes: &[u8]| Write { offset, bytes: bytes.to_vec() };
    Patch { writes: vec![write(4, b"QUICK"), write(40, b"DOG")] }
}

fn repair(twin: &mut Twin) -> Result<(), Error> {
    patch(twin, 0, &shout(), 0..OLD.len(), Intent::Repair)
}

fn repack(twin: &mut Twin) -> Result<(), Error> {
    replace(twin, OLD.to_vec(), b"shorter", Intent::Repair)
}

fn after(command: fn(&mut Twin) -> Result<(), Error>) -> Twin {
    let mut twin = Twin::holding(&[(Slot::Image, OLD)]);
    command(&mut twin).unwrap();
    twin
}

#[test]
fn writes_in_place_survive_every_cut() {
    for intent in [Intent::Repair, Intent::Edit] {
        assert!(survives_every_cut(OLD, &shout(), intent) > 100);
    }
}

#[test]
fn writes_across_the_digests_chunks_survive_every_cut() {
    let old = [vec![0; 70_000], vec![9; 70_000]].concat();
    let writes = [65_530, 131_070].map(|offset| Write { offset, bytes: vec![5; 2000] }).to_vec();
    survives_every_cut(&old, &Patch { writes }, Intent::Repair);
}

#[test]
fn replacements_survive_every_cut() {
    for intent in [Intent::Repair, Intent::Edit] {
        try_every_cut(OLD, b"shorter", intent, &|twin| {
            replace(twin, OLD.to_vec(), b"shorter", intent)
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
                let finished = image(&twin) == new && twin.contents(Slot::Undo(0)).is_some();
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
        let journal = done.contents(Slot::Undo(0)).unwrap();
        let flipped = (0..image(&done).len()).map(|index| {
            let mut other = image(&done).to_vec();
            other[index] ^= 1;
            other
        });
        for other in flipped.chain([[image(&done), b"\0"].concat(), Vec::new()]) {
            let mut twin = Twin::holding(&[(Slot::Image, &other), (Slot::Undo(0), journal)]);
            assert!(matches!(undo(&mut twin), Err(Error::Changed(_))));
            assert_eq!((image(&twin), twin.contents(Slot::Undo(0))), (&other[..], Some(journal)));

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
    let command = |twin: &mut Twin| patch(twin, 0, &edit, 0..OLD.len(), Intent::Edit);
    for (mut twin, _) in outcomes(&repaired, &command) {
        assert_eq!(twin.contents(Slot::Undo(0)), repaired.contents(Slot::Undo(0)));
        match undo(&mut twin) {
            Ok(undone) => assert_eq!((undone, image(&twin)), (Undone::Repair { earlier: 0 }, OLD)),
            Err(_) => assert_eq!(image(&twin), [b"THE", &NEW[3..]].concat()),
        }
    }
}

#[test]
fn the_original_stays_within_reach_of_undo_however_a_second_repair_ends() {
    let again = Patch { writes: vec![Write { offset: 2, bytes: b"E-qu".to_vec() }] };
    let in_place = |twin: &mut Twin| patch(twin, 0, &again, 0..OLD.len(), Intent::Repair);
    let repacked = |twin: &mut Twin| replace(twin, NEW.to_vec(), b"other", Intent::Repair);
    for second in [&in_place as &dyn Fn(&mut Twin) -> _, &repacked] {
        for (mut twin, succeeded) in outcomes(&after(repair), second) {
            if succeeded {
                assert_eq!(undo(&mut twin).unwrap(), Undone::Repair { earlier: 1 });
                assert_eq!(image(&twin), NEW);
            }
            while undo(&mut twin).is_ok() {}
            assert_eq!(image(&twin), OLD);
        }
    }
}

#[test]
fn journals_of_other_contents_make_way() {
    for first in [0, 1] {
        let stale = (first..3).map(|level| (Slot::Undo(level), VERSION_1));
        let mut twin = Twin::holding(&Vec::from_iter(stale.chain([(Slot::Image, OLD)])));
        repair(&mut twin).unwrap();
        assert_eq!(undo(&mut twin).unwrap(), Undone::Repair { earlier: 0 });
        assert!(matches!(undo(&mut twin), Err(Error::NoJournal(_))));
    }
}

#[test]
fn an_error_says_whether_the_repair_was_written() {
    for step in 0..8 {
        let mut twin = Twin::holding(&[(Slot::Image, OLD)]);
        let (result, _) = twin.run(step + 1, Mishap::Glitch, repair);
        let is_written = matches!(result, Ok(()) | Err(Error::Unsynced(_)));
        assert_eq!(image(&twin), if is_written { NEW } else { OLD }, "{result:?}");
        assert_eq!(matches!(result, Err(Error::Unsynced(_))), step == 7, "{step}");
    }
}

#[test]
fn a_file_that_is_no_journal_is_not_overwritten() {
    let mut twin = Twin::holding(&[(Slot::Image, OLD), (Slot::Undo(0), b"my thesis")]);
    assert!(matches!(repair(&mut twin), Err(Error::NotAJournal(_))));
    assert_eq!((image(&twin), twin.contents(Slot::Undo(0))), (OLD, Some(&b"my thesis"[..])));
}

#[test]
fn version_1_is_still_written_and_read() {
    assert_eq!(after(repair).contents(Slot::Undo(0)), Some(VERSION_1));
    let mut twin = Twin::holding(&[(Slot::Image, NEW), (Slot::Undo(0), VERSION_1)]);
    undo(&mut twin).unwrap();
    assert_eq!(image(&twin), OLD);
}

#[test]
fn a_newer_journal_is_refused_and_kept() {
    let mut newer = VERSION_1.to_vec();
    newer[8] = 2;
    for slot in [Slot::Undo(0), Slot::Pending] {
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
            let mut twin = Twin::holding(&[(Slot::Image, NEW), (Slot::Undo(0), journal)]);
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
