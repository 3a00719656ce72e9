//! A volume without a header is found, and none is made out of an ordinary file.

use super::*;
use crate::dev::campaign::unrelated::writes;
use crate::dev::sample::FileType;

#[track_caller]
fn is_left_alone(name: &str, data: &[u8]) {
    assert_eq!(writes(name, data), [""; 0]);
}

#[test]
fn padded_records_are_no_volume() {
    let text = FileType::Prose.file(1).data.repeat(8);
    for width in [32, 80, 180, 224] {
        let words = text.split(|&byte| byte == b' ').zip(0_u16..400);
        let records = words.flat_map(|(word, number)| {
            let mut record = word[..word.len().min(15)].to_vec();
            record.resize(17, 0);
            record.extend([number * 37 % 500, number].map(u16::to_be_bytes).concat());
            record.resize(width, 0);
            record
        });
        is_left_alone(&format!("records of {width}"), &Vec::from_iter(records));
    }
}

#[test]
fn programs_and_tables_of_small_numbers_are_no_volume() {
    let mut rng = fastrand::Rng::with_seed(0);
    let byte = |_| [0, 0, 0, 0, 0, 0, 1, 2, 3, 4, rng.u8(..)][usize::from(rng.u8(..11))];
    is_left_alone("numbers", &Vec::from_iter((0..15_000).map(byte)));
    let programs = [FileType::Elf, FileType::Firmware].map(|it| it.file(0).data);
    is_left_alone("programs", &programs.concat().repeat(2));
}

#[test]
fn section_headers_are_no_embfs_superblock() {
    // As the inodes, the size, the sectors in use, the version, the sector size and the table.
    let numbers = [0, 9, 66, 120, 0x400_0078, 1024 << 16, 5, 25].map(u32::to_be_bytes).concat();
    let mut program = [numbers, FileType::Elf.file(1).data].concat();
    program.resize(70_000, 0);
    program[5 * 1024..][..132].fill(18);
    assert!(format::Embfs.probe(&program, &Dialect::new()).is_none());
    is_left_alone("section headers", &program);
}

#[test]
fn a_large_drive_without_its_start_keeps_its_design_and_its_files() {
    let file = |number: u64| {
        let data = FileType::SHARES[number as usize % 13].0.file(number).data;
        (TreePath::from(&*format!("/f{number}")), Node::file(1, data))
    };
    let files: Tree = (0..600).map(file).collect();
    for revision in ["counted", "indexed"] {
        let mut patient =
            Patient::new(&format!("nicefs size=8388608 revision={revision}"), files.clone());
        patient.image[..4096].fill(0);
        let dialect = Dialect::new().with("sector-size", 512).with("revision", revision);
        assert_eq!(patient.cure(Grade::Lossy).dialect, dialect);
        let tree = patient.read();
        let is_back = |node: &Node| tree.iter().any(|(_, it)| it.data == node.data);
        let back = files.iter().filter(|(_, node)| is_back(node)).count();
        assert!(back >= 550, "{revision}: {back} files");
    }
}
