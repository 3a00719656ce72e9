//! The campaign at a size that suits a test run.

use super::*;

#[track_caller]
fn assert_share(scores: &Scores, percent: u64) {
    assert_eq!(scores.broken, [""; 0]);
    let seen = scores.trials - scores.unseen;
    assert!(seen > 0 && scores.exact * 100 >= seen * percent, "{scores:?}");
}

#[test]
fn a_flipped_bit_in_a_pointer_or_a_size_is_put_back() {
    for design in Design::all() {
        // Two lists that name one block of scattered random bytes cannot be told apart.
        let percent = if design.pins.is_empty() { 99 } else { 85 };
        assert_share(&random_trials(&design, Fill::Zeros, Harm::PointerBit, 1, 100), percent);
        assert_share(&random_trials(&design, Fill::Garbage, Harm::SizeBit, 1, 100), 90);
    }
}

#[test]
fn a_zeroed_header_is_rebuilt() {
    for design in Design::all() {
        assert_share(&random_trials(&design, Fill::Garbage, Harm::Header, 1, 16), 100);
    }
}

#[test]
fn a_zeroed_root_block_loses_only_the_top_level_names() {
    for design in Design::all().filter(|design| design.file_system.name() == "nicefs") {
        assert_share(&random_trials(&design, Fill::Zeros, Harm::RootBlock, 1, 40), 100);
    }
}

#[test]
fn the_promises_hold_for_scattered_damage_and_truncation() {
    for design in Design::all() {
        for harm in [Harm::Several, Harm::Truncation, Harm::PointerValue] {
            let scores = random_trials(&design, Fill::Garbage, harm, 1, 20);
            assert_eq!((scores.trials, scores.broken), (20, vec![]));
        }
    }
}

#[test]
fn the_promises_hold_for_bits_all_over_a_tiny_image() {
    for design in Design::all() {
        let scores = every_bit(&design, Fill::Zeros, 1, &Budget::TINY, 7);
        assert_eq!(scores.broken, [""; 0]);
        assert!(scores.exact > 15, "{scores:?}");
    }
}
