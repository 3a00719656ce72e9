//! Dumps that lack bytes.

use super::*;
use crate::image::Mapfile;
use crate::volume::fs::{Cause, DumpRule};

/// Asserts that `/b` and nothing else is named, by `rule` and for `cause`.
#[track_caller]
fn assert_names_b(image: &Located, rule: DumpRule, cause: Cause) {
    let report = report(image);
    let named = report.findings.iter().filter(|it| DumpRule::of(it.rule).is_some());
    let [finding] = Vec::from_iter(named)[..] else { panic!("{report:#?}") };
    assert_eq!((DumpRule::of(finding.rule), &finding.path), (Some(rule), &Some("/b".into())));
    assert!(finding.message.ends_with(&cause.to_string()), "{}", finding.message);
}

/// `text` with `change` made to the line that holds the byte `at`, given that `skipped` lines come
/// before the first row.
fn with_row(text: &str, at: usize, skipped: usize, change: fn(&str) -> String) -> Vec<u8> {
    let lines = text.split_inclusive('\n').enumerate();
    let changed =
        lines.map(|(n, line)| if n == skipped + at / 16 { change(line) } else { line.into() });
    String::from_iter(changed).into()
}

fn without_a_character(line: &str) -> String {
    [&line[..15], &line[16..]].concat()
}

#[test]
fn a_line_that_is_lost_or_garbled_names_its_file() {
    use {Cause::*, DumpRule::*};
    for (image, at) in images() {
        let (hex, srec) = (encode::intel_hex(&[(0, &image)]), encode::srec(&image, 0, 4));
        for (text, skipped, rule, cause) in [
            (&hex, 1, AssumedBytes, Gap),
            (&srec, 0, AssumedBytes, Gap),
            (&encode::xxd(&image), 0, UnknownBytes, BadRecord),
        ] {
            assert_names_b(&open(&with_row(text, at, skipped, |_| String::new())), rule, cause);
            let garbled = open(&with_row(text, at, skipped, without_a_character));
            assert_names_b(&garbled, UnknownBytes, BadRecord);
            assert!(garbled.notes()[0].contains(&format!("line {}", skipped + at / 16 + 1)));
        }
    }
}

#[test]
fn the_text_column_of_a_log_gives_away_a_wrong_digit_or_address() {
    let changes: [fn(&str) -> String; 2] =
        [|line| [&line[..10], "7e", &line[12..]].concat(), |line| ["1", &line[1..]].concat()];
    for ((image, at), change) in images().flat_map(|it| changes.map(|change| (it.clone(), change)))
    {
        let log = with_row(&encode::xxd(&image), at, 0, change);
        assert_names_b(&open(&log), DumpRule::UnknownBytes, Cause::BadRecord);
    }
}

#[test]
fn a_row_that_is_dumped_again_counts() {
    for (image, at) in images() {
        let log = encode::xxd(&image);
        let again = log.split_inclusive('\n').nth(at / 16).unwrap();
        let image = open(&[&with_row(&log, at, 0, without_a_character), again.as_bytes()].concat());
        assert_sample(&image, "hex log");
        assert_eq!(report(&image).errors_found, 0);
    }
}

#[test]
fn a_missing_uf2_block_names_its_file_and_a_first_one_shifts_nothing() {
    for (image, at) in images() {
        let mut blocks = encode::uf2(&image, 0x2000, 64, 1);
        blocks.remove(at / 64);
        assert_names_b(&open(&blocks.concat()), DumpRule::UnknownBytes, Cause::MissingBlock);
    }
    let nicefs = build(format::by_name("nicefs").unwrap(), &sample());
    assert_sample(&open(&encode::uf2(&nicefs, 0x2000, 256, 1)[1..].concat()), "UF2");
}

#[test]
fn a_lost_end_names_the_files_in_it() {
    for (image, _) in images() {
        let cut = |file: Vec<u8>, len: usize| file[..file.len() - len].to_vec();
        for file in [
            cut(encode::gzip(&image), 100),
            cut(encode::tar(&[("a.img", &image)]), 2500),
            cut(encode::srec(&image, 0, 4).into(), 47 * 60),
        ] {
            let report = report(&open(&file));
            assert!(report.errors_found > 0 && report.may_differ == ["/d".into()], "{report:#?}");
        }
    }
}

#[test]
fn a_failed_checksum_puts_every_file_in_doubt() {
    for (image, _) in images() {
        let mut file = encode::gzip(&image);
        let checksum = file.len() - 8;
        file[checksum] ^= 3;
        let image = open(&file);
        assert!(image.wrapper_damage().is_some_and(|damage| damage.contains("damaged")));
        assert!(sample().iter().all(|(path, _)| report(&image).may_differ.contains(path)));
    }
}

fn rescued(file: &[u8], bad: std::ops::Range<usize>, len: usize) -> Located {
    let (start, end) = (bad.start, bad.end);
    let map = format!("0 +\n0 {start} +\n{start} {} -\n{end} {} +\n", bad.len(), len - end);
    let mapfile = Some(Mapfile::parse(map.as_bytes()).unwrap());
    open_with(file, Hints { mapfile, ..Hints::default() }).unwrap()
}

#[test]
fn a_mapfile_is_followed_through_every_layer() {
    for (image, at) in images() {
        let tar = encode::tar(&[("a.img", &image)]);
        let nand = encode::nand(&image, (512, 16), 8, &mut fastrand::Rng::with_seed(1));
        for (file, at, len) in [
            (&image, at, image.len()),
            (&encode::gzip(&image), at, image.len()),
            (&tar, at + 512, tar.len()),
            (&nand, at + at / 512 * 16, nand.len()),
        ] {
            let image = rescued(file, at..at + 8, len);
            assert_names_b(&image, DumpRule::UnknownBytes, Cause::NotRescued);
        }
        let cut = image.len() - 1024;
        let unfinished = rescued(&image[..cut], cut..image.len(), image.len());
        assert_eq!(report(&unfinished).may_differ, ["/d".into()]);
    }
}

#[test]
fn dropped_carriage_returns_are_told_from_a_cut() {
    let has_moved = |file: &[u8]| open(file).has_moved();
    for &file_system in format::ALL {
        for chosen in
            [&["/a", "/b", "/c", "/d"][..], &["/a"], &["/b", "/c"], &["/a", "/c"], &["/d"]]
        {
            let image = build(file_system, &texts("\r\n", chosen));
            assert!(has_moved(&encode::lf(&image)), "{} {chosen:?}", file_system.name());
            let blames_line_ends =
                open(&encode::lf(&image)).unknown().by_cause().any(|it| it.0 == Cause::LineEnds);
            // Files that lie apart show as a slip each, which spares those between them.
            assert!(
                blames_line_ends || chosen == ["/a", "/c"],
                "{} {chosen:?}",
                file_system.name()
            );
            // Some tools add a carriage return only where there is none.
            let evened = encode::crlf(&encode::lf(&image));
            assert!(evened == image || has_moved(&evened), "{} {chosen:?}", file_system.name());
        }
        let image = build(file_system, &sample());
        for cut in (1..600).step_by(23).chain([150]) {
            assert!(!has_moved(&image[..image.len() - cut]), "{} less {cut}", file_system.name());
        }
    }
}

#[test]
fn a_cut_rom_is_not_taken_for_a_swapped_one_whatever_its_files_hold() {
    let entry =
        |n: u8| [0, 0, 0, 0, 2, 0, 0, 0, 30 + 2 * n, 0, 3, b'f', b'0' + n / 10, b'0' + n % 10];
    let table = Vec::from_iter([0, 0, 0, 40].into_iter().chain((0..40).flat_map(entry)));
    let file = Node::file(0, encode::swapped(&table, 4).repeat(60));
    let paths = Vec::from_iter((0..8).map(|file| format!("/file-{file:02}")));
    let tree = Tree::from_iter(paths.iter().map(|path| (path.as_str(), file.clone())));
    let image = build(format::by_name("esromfs").unwrap(), &tree);
    assert_eq!(open(&image[..image.len() - 37]).location(), None);
}
