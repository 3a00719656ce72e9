//! The NiceFS rules.

crate::volume::fs::rules! { "nicefs":
    SUPERBLOCK_LOST "superblock-lost" Error Spec [LostHeader]
        "Sector 2 holds no superblock, but the sectors after it hold a directory tree. Checked only with -t."
        "Builds a new superblock around the directory that nothing points to.";
    BAD_MAGIC "bad-magic" Error Spec [BadMagic]
        "The signature is not `NiceFS1`, but it differs in only a few bits or the rest of the volume is sound."
        "Writes the signature again.";
    TRUNCATED "truncated" Error Ruling
        "The image ends before blocks that are in use."
        "Fits the volume to the image, and shortens the files that lost blocks.";
    NEXT_FREE_OUT_OF_RANGE "next-free-out-of-range" Error Ruling
        "nextFreeBlock is below the first block, or more than one past the last."
        "Sets it just past the highest block that is in use or free.";
    ROOT_NOT_DIRECTORY "root-not-directory" Error Ruling
        "The root entry lacks the directory bit."
        "Sets the bit.";
    FREE_LIST_CYCLE "free-list-cycle" Error Ruling
        "The free list leads back to one of its own blocks, so a driver would hand that block out twice."
        "Reattaches the rest of the list, if activeBlockCount shows that those blocks were free. Otherwise ends the list there.";
    CHAIN_CYCLE "chain-cycle" Error Ruling
        "The blocks of a file or directory, or its index blocks, lead back to one of their own."
        "Attaches a lost chain of exactly the missing length. If there is none, ends the chain there.";
    DIRECTORY_CYCLE "directory-cycle" Error Ruling
        "A directory uses a block of a directory that contains it."
        "Points it at a lost directory that fits. If there is none, ends the directory before that block.";
    BLOCK_OUT_OF_RANGE "block-out-of-range" Error Ruling
        "A block number is nextFreeBlock or higher. Except in the indexed revision, 1 and 2 are out of range too."
        "Attaches a lost chain of exactly the missing length. If there is none, ends the chain there and shortens the file.";
    CROSS_LINK "cross-link" Error Ruling
        "One block belongs to two chains or is listed twice, or is both free and in use."
        "Points the wrong owner at a lost chain that fits. If there is none, gives each file its own copy.";
    BAD_DIRECTORY_BLOCK "bad-directory-block" Error Ruling
        "A directory leads to a block in which most slots cannot be entries."
        "Points it at a lost directory that fits. If there is none, ends the directory before that block.";
    CHAIN_LENGTH "chain-length" Error Ruling
        "A file has more or fewer blocks than its size needs."
        "Reattaches the file's lost blocks, or corrects the size to match the chain.";
    DIRECTORY_SIZE "directory-size" Error Spec
        "A directory has fewer entries than its size says, or a slot past that size points to leaked blocks. In the slotted revision the size must be 0. In the indexed revision it also counts null slots."
        "Reattaches the directory's lost blocks, or counts the entries again.";
    BAD_NAME "bad-name" Error Ruling
        "A name is `.` or `..`, or contains a slash."
        "Renames the entry.";
    DUPLICATE_NAME "duplicate-name" Error Ruling
        "Two entries of one directory have the same name."
        "Renames one of them.";
    LEAKED_BLOCK "leaked-block" Error Ruling
        "Blocks below nextFreeBlock are neither in use nor on the free list."
        "Frees blank blocks. Moves files and whole directories to /lost+found.";
    ACTIVE_COUNT "active-count" Error Spec
        "activeBlockCount is wrong. It must be the number of blocks in all files and directories, plus 2 except in the indexed revision."
        "Counts again, once nothing else is wrong.";
    NOT_BOOTABLE "not-bootable" Error Ruling [Booting]
        "Booting loads /init.lua, which is missing or is a directory. Checked only with --boot."
        "Not repaired: store the file with `fsvet put`.";
    RESERVED_RUN "reserved-run" Warning Ruling
        "Blocks from sector 3 on have no owner, and activeBlockCount leaves them out. The NiceFS author's mkfs reserves sectors this way with -F."
        "Left alone, because they may hold boot code.";
    SPARE_BLOCK "spare-block" Warning Ruling
        "A file that exactly fills its blocks has one more, or a file has at least two index blocks more than it needs."
        "With --strict, takes the block off the file.";
    STRAY_POINTER "stray-pointer" Warning Ruling
        "In the indexed revision, an index block has numbers past those that the size needs. They own nothing."
        "With --strict, clears them.";
    STALE_SLOT "stale-slot" Warning Ruling
        "A directory has named slots past its size. They are not entries."
        "With --strict, clears them.";
    RESERVED_BYTES "reserved-bytes" Warning Spec
        "The reserved bytes of an entry or a block header are not zero. In the indexed revision, the rest of sector 2 is reserved too."
        "With --strict, clears them.";
    DIALECT "dialect" Note Ruling
        "The image follows the slotted or the indexed revision, or its sectors do not have 512 bytes."
        "Nothing to repair; writes keep the dialect.";
    UNKNOWN_DIALECT "unknown-dialect" Note Ruling [UnknownDialect]
        "Every file with contents breaks the same rule, and there are at least three. The image may follow a dialect that fsvet does not know."
        "Nothing is repaired without --force.";
}

/// The rules that concern one chain. The first [`OF_CHAIN_ENDS`] are about how it ends.
pub(super) static OF_CHAINS: &[&crate::volume::fs::Rule] = &[
    &FREE_LIST_CYCLE,
    &CHAIN_CYCLE,
    &DIRECTORY_CYCLE,
    &BLOCK_OUT_OF_RANGE,
    &CROSS_LINK,
    &BAD_DIRECTORY_BLOCK,
    &CHAIN_LENGTH,
    &DIRECTORY_SIZE,
];
pub(super) const OF_CHAIN_ENDS: usize = 6;
