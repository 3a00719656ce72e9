//! Drives with a past, as the commands report them.

use crate::support::{FORMATS, Sandbox};

const KIB: usize = 1024;

/// A blank drive of 64 KiB whose MBR has a partition for each first sector and sector count.
fn partitioned(parts: &[(u32, u32)]) -> Vec<u8> {
    let mut drive = vec![0; 64 * KIB];
    drive[510..512].copy_from_slice(b"\x55\xaa");
    for (&(first, count), entry) in parts.iter().zip(drive[446..].chunks_mut(16)) {
        entry[4..].copy_from_slice([0x83, first, count].map(u32::to_le_bytes).as_flattened());
    }
    drive
}

fn linked() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.fsvet("links sbin").exits(0);
    sandbox
}

#[test]
fn a_table_that_cuts_a_whole_file_system_is_doubted_and_nothing_is_cut() {
    let sandbox = Sandbox::new();
    let listing = format!("f 1 /a {}\n", "x".repeat(4000));
    for format in FORMATS {
        sandbox.write("drive", partitioned(&[(8, 120)]));
        sandbox.mkfs(&format!("{format} drive --partition 1"), &listing);
        sandbox.poke("drive", 458, &[6]);
        let before = sandbox.read("drive");
        sandbox.fsvet("fsck -y drive").exits(0).complains("the partition table is probably wrong");
        assert_eq!(sandbox.dump("drive"), listing);
        sandbox.fsvet_with_input("put drive - /b", "more").exits(1);
        assert!(sandbox.read("drive") == before, "{format}");
    }
}

#[test]
#[cfg_attr(windows, ignore = "needs `fsvet links`")]
fn mkfs_over_partitions_keeps_the_table_and_opens_as_the_new_volume() {
    let sandbox = linked();
    sandbox.write("drive", partitioned(&[(64, 64)]));
    sandbox.mkfs("nicefs drive --partition 1", "f 1 /old\n");
    sandbox.shell("sbin/mkfs.nicefs drive").exits(1).complains("a partition table");
    sandbox.shell("sbin/mkfs.nicefs -f drive").exits(0);
    assert_eq!(sandbox.dump("drive"), "");
    assert_eq!(sandbox.read("drive")[..512], partitioned(&[(64, 64)])[..512]);
}

#[test]
#[cfg_attr(windows, ignore = "needs `fsvet links`")]
fn mkfs_says_which_signature_it_erases_from_the_boot_sector() {
    let sandbox = linked();
    for mkfs in ["sbin/mkfs.nicefs -f drive", "$FSVET mkfs nicefs drive -f"] {
        sandbox.write("drive", partitioned(&[]));
        sandbox.poke("drive", 0, b"\xeb\x3c\x90mkfs.fat\0\x02\x04\x01\0\x02\0\x02\x80\0\xf8");
        sandbox.poke("drive", 54, b"FAT12   boot code");
        sandbox.shell(mkfs).exits(0).complains("erased the signature of a FAT file system");
        assert_eq!(
            sandbox.read("drive")[..71],
            [b"\xeb\x3c\x90", &[0; 59][..], b"boot code"].concat()
        );
    }
}

#[test]
#[cfg_attr(windows, ignore = "needs `fsvet links`")]
fn mkfs_needs_force_for_what_blkid_knows() {
    let sandbox = linked();
    for (offset, magic, name) in [
        (0, &b"LUKS\xba\xbe"[..], "LUKS"),
        (4086, b"SWAPSPACE2", "swap"),
        (64 * KIB - 10, b"SWAPSPACE2", "swap"),
        (KIB, b"\x20\0\x40\0\x01\0\x01\0\x05\0\0\0\0\0\0\0\x8f\x13", "Minix"),
        (512, b"LABELONE", "LVM"),
        (56 * KIB, b"\xfc\x4e\x2b\xa9", "RAID"),
        (510, b"\x55\xaa", "partition table"),
    ] {
        sandbox.write("drive", [0; 64 * KIB]);
        sandbox.poke("drive", offset, magic);
        let before = sandbox.read("drive");
        for format in FORMATS {
            sandbox.shell(&format!("sbin/mkfs.{format} drive")).exits(1).complains(name);
        }
        assert!(sandbox.read("drive") == before, "{name}");
    }
}

#[test]
fn mkfs_asks_for_a_sector_size_that_nothing_shows() {
    let sandbox = Sandbox::new();
    let drive = partitioned(&[(1, 4), (5, 4)]);
    sandbox.write("drive", &drive);
    sandbox.fsvet("mkfs nicefs drive --partition 2").exits(1).complains("--drive-sector-size");
    sandbox.fsvet("mkfs nicefs drive --partition 2 --drive-sector-size 100").exits(2);
    sandbox.mkfs("nicefs drive --partition 2 --drive-sector-size 4K", "f 1 /a\n");
    assert!(sandbox.read("drive")[..20 * KIB] == drive[..20 * KIB]);
    assert_eq!(sandbox.dump("drive --partition 2"), "f 1 /a\n");
}

#[test]
fn a_drive_in_an_archive_is_only_ever_copied_out() {
    let sandbox = Sandbox::new();
    sandbox.mkfs("nicefs drive", "f 1 /a text\n");
    let drive = sandbox.read("drive");
    let header = format!("!<arch>\n{:<48}{:<10}`\n", "drive/", drive.len());
    sandbox.write("backup.a", [header.as_bytes(), &drive, &[0; 4096]].concat());
    sandbox.fsvet_with_input("put backup.a - /b", "more").exits(1).complains("an ar archive");

    sandbox.poke("backup.a", header.len() + 512 + 12, &[0, 99]);
    let before = sandbox.read("backup.a");
    sandbox.fsvet("fsck -y backup.a").exits(12).complains("-o");
    sandbox.fsvet("fsck -y backup.a -o copy").exits(1);
    assert!(sandbox.read("copy") == drive && sandbox.read("backup.a") == before);
}

#[test]
#[cfg_attr(windows, ignore = "needs modes")]
fn a_journal_that_cannot_be_written_can_be_put_elsewhere() {
    let sandbox = Sandbox::unprivileged();
    sandbox.shell("mkdir closed && $FSVET mkfs nicefs closed/a -s 8K && chmod 500 closed").exits(0);
    for command in ["mkdir closed/a /d", "mkfs embfs closed/a --offset 0 -f"] {
        sandbox.fsvet(command).exits(1).complains("--undo-file");
        sandbox.fsvet(&format!("{command} --undo-file journal")).exits(0);
    }
    sandbox.shell("chmod 700 closed").exits(0);
}
