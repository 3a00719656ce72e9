//! The EMBFS rules.

crate::volume::fs::rules! { "embfs":
    SUPERBLOCK_LOST "superblock-lost" Error Spec [LostHeader]
        "Sector 0 holds no superblock, but a later sector holds an inode table. Checked only with -t."
        "Builds a new superblock around the table whose checksums hold.";
    BAD_MAGIC "bad-magic" Error Ruling [BadMagic]
        "s_block_mag or s_version differs from the value that you pinned with --magic or --dialect."
        "Stores the pinned value.";
    BAD_SECTOR_SIZE "bad-sector-size" Error Ruling
        "s_sector_sz is not a power of two from 128 to 16384."
        "Stores the size with which the table and the checksums make sense.";
    TRUNCATED "truncated" Error Ruling
        "The image has fewer sectors than s_part_size."
        "Corrects s_part_size. Files that lost sectors are shortened only with --restamp.";
    BAD_PARTITION_SIZE "bad-partition-size" Error Spec
        "s_part_size is negative, or too small for the inode table."
        "Stores a size that holds the table and every file.";
    BAD_TABLE_RANGE "bad-table-range" Error Ruling
        "The range from s_inode_start to s_inode_end is too short for 12 inodes, overlaps the superblock or leaves the partition. Or changing one of them reveals a sound table with more files."
        "Stores the range in which the table is found.";
    INODE_COUNT "inode-count" Error Ruling
        "s_num_inodes is neither 12 nor the number of inodes in use."
        "Counts again.";
    LBA_OUT_OF_RANGE "lba-out-of-range" Error Ruling
        "A file's sector lies outside the partition or the LBA width, or in the superblock or the inode table."
        "Points to an unowned sector that makes the checksum match. If there is none, --restamp shortens the file.";
    CROSS_LINK "cross-link" Error Ruling
        "One sector is used twice."
        "Points one file to an unowned sector that makes its checksum match. If both checksums already match, or with --restamp, gives each its own copy.";
    BAD_SIZE "bad-size" Error Ruling
        "i_size_phys is not from 0 to 8, or i_size_virt is negative or more than those sectors hold."
        "Stores the size that makes the checksum match. If there is none, --restamp keeps what the sectors hold.";
    CHECKSUM_MISMATCH "checksum-mismatch" Error Ruling
        "i_checksum is not the low 16 bits of the CRC-32 of the file. With 16 bits, one corruption in 65,536 goes unseen, and damaged data cannot be corrected."
        "Corrects a pointer or the size, if that makes the checksum match. Otherwise the error stays, unless --restamp accepts the contents as they are.";
    BAD_NAME "bad-name" Error Ruling
        "A name is empty, `.` or `..`, contains a slash, or is longer than name-bytes allows."
        "Renames the file.";
    NAME_NOT_UTF8 "name-not-utf8" Error Spec
        "A name is not UTF-8."
        "Renames the file.";
    DUPLICATE_NAME "duplicate-name" Error Ruling
        "Two files have the same name."
        "Renames one of them.";
    ROOMY_TABLE "roomy-table" Warning Ruling
        "The range from s_inode_start to s_inode_end has more sectors than 12 inodes need. No file may use them."
        "With --strict, ends the range with the table.";
    SPARE_SECTOR "spare-sector" Warning Ruling
        "i_size_phys is more than i_size_virt needs."
        "With --strict, gives up the spare sectors.";
    STRAY_POINTER "stray-pointer" Warning Ruling
        "A pointer past the first i_size_phys is not 0."
        "With --strict, clears it.";
    USED_COUNT "used-count" Warning Ruling
        "s_part_used is not the number of sectors in the superblock, the table and all files."
        "With --strict, counts again.";
    RESERVED_BYTES "reserved-bytes" Warning Ruling
        "s_reserved is not all zeros."
        "With --strict, clears it.";
    OTHER_MAGIC "other-magic" Note Ruling
        "s_block_mag is not 0x4D45. The spec names no value."
        "Nothing to repair; writes keep it.";
    OTHER_VERSION "other-version" Note Ruling
        "s_version is not 1. The spec names no value."
        "Nothing to repair; writes keep it.";
    DIALECT "dialect" Note Ruling
        "The image is big-endian, is packed, has 48-bit LBAs, marks free inodes in another way, has slashes in names, or gives another known meaning to s_inode_end, s_num_inodes or i_checksum."
        "Nothing to repair; writes keep the dialect.";
    UNKNOWN_DIALECT "unknown-dialect" Note Ruling [UnknownDialect]
        "Every file with contents breaks the same rule, and there are at least three. The image may follow a dialect that fsvet does not know."
        "Nothing is repaired without --force.";
}

/// The rules that concern the sizes, the sectors or the checksum of one file.
pub(super) static OF_CONTENTS: &[&crate::volume::fs::Rule] =
    &[&LBA_OUT_OF_RANGE, &CROSS_LINK, &BAD_SIZE, &CHECKSUM_MISMATCH];
