//! The bugs, and which of them is planted in this run.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

macro_rules! bugs {
    ($($format:ident $role:ident { $($bug:ident: $what:literal,)* })*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Bug {
            $($(#[doc = $what] $bug,)*)*
        }

        const ALL: &[(Bug, &str, &str)] =
            &[$($((Bug::$bug, stringify!($format), stringify!($role)),)*)*];
    };
}

bugs! {
    esromfs reader {
        SignedNameLength: "keeps a name's length in a signed char",
        SignedLabelLength: "keeps the label's length in a signed char",
        IgnoresByteOrder: "reads every image as little-endian",
        UnswappedCount: "forgets the byte order for a directory's count",
        RootAfterHeader: "looks for the root right after the label",
        NarrowAddress: "keeps an address in 16 bits",
        NarrowSize: "keeps a size in 16 bits",
        NarrowCount: "keeps a directory's count in 8 bits",
        AlignedAddress: "rounds addresses down to a word",
        ChecksEmptyFileAddress: "checks the address of an empty file",
        NoCycleGuard: "follows a directory into itself",
        ForwardDirectoriesOnly: "guards against cycles by wanting addresses to rise",
        NoExtentCheck: "trusts a file's address and size",
        WrappingExtentCheck: "adds address and size in 32 bits before checking",
        ExtentOffByOne: "refuses a file that ends at the last byte",
        NoNameCheck: "checks that an entry's fixed part is in the image, but not its name",
        NoHeaderCheck: "reads a header from a file that is too short",
        TrustsStatedSize: "checks extents against the stated size, never against the file's",
        TrustsCount: "allocates for a directory's count before checking it",
        RefusesPadding: "wants the file to end where the file system does",
        LinkAsFile: "lists links as files",
        ContentAsString: "ends contents at a NUL",
        ShortPathBuffer: "has 256 bytes for a path",
        ShallowStack: "has a stack of 16 directories",
        DropsDirectoryMode: "reads the executable bit only for files",
        UnescapedPercent: "prints % as it is",
        SignExtendedEscape: "prints bytes over 127 as %FFFFFFxx",
    }
    esromfs extractor {
        SkipsEmptyDirectories: "makes directories only on the way to a file",
        DropsExecutableBit: "makes no file executable",
        ExtractsLinkAsFile: "writes a link's target into a plain file",
        EscapesDirectory: "lets a name with .. lead out of the directory",
    }
    esromfs writer {
        SizeWithoutHeader: "leaves the header out of the size",
        TerminatedLinkTarget: "stores a NUL after a link's target",
        EmptyLabel: "writes a label of no bytes",
        EmptyDirectoryWithoutCount: "treats an empty directory like an empty file",
        WritesNarrowAddress: "keeps its position in 16 bits",
        WrapsNameLength: "stores the low byte of a long name's length",
        FollowsLinks: "calls stat where lstat is needed",
        SkipsDotFiles: "skips . and .. by their first character",
    }
    embfs reader {
        FixedSectorSize: "takes sectors to have 512 bytes",
        FixedTablePosition: "takes the table to start at LBA 1",
        InodesPerSector: "lets no inode cross a sector border",
        ElevenInodes: "misses the last inode",
        StopsAtFreeInode: "ends the table at the first free inode",
        FreeMeansEmpty: "takes an inode of size 0 to be free",
        FreeMeansZeroed: "takes an inode to be free only if its size is 0 too",
        UnterminatedName: "runs on past a name of 128 bytes",
        SignedFlags: "prints i_flags_perms signed",
        SignedChecksum: "compares a signed i_checksum with an unsigned CRC",
        ContiguousSectors: "reads on from the first pointer",
        NarrowLba: "keeps an LBA in 16 bits",
        DataAfterTable: "refuses sectors that lie before the table",
        LastSectorModulo: "takes size % sector bytes from the last sector, even when that is 0",
        SectorBuffer: "has a buffer of 4096 bytes for a file",
        NoPointerCheck: "trusts the pointers",
        NoTableCheck: "trusts s_inode_start",
        NoSectorSizeCheck: "divides by a sector size of 0",
        NoNegativeSizeCheck: "checks only the upper bound of a signed size",
    }
    embfs extractor {
        SkipsEmptyFiles: "creates a file when it writes the first byte",
        TextMode: "opens files in text mode, as on Windows",
    }
    embfs writer {
        ShortensLongName: "cuts a name to 128 bytes",
        WantsTerminator: "refuses a name of exactly 128 bytes",
        AcceptsAnyEncoding: "stores names that are not UTF-8",
        DropsThirteenthFile: "stops silently when the table is full",
        SkipsDirectories: "leaves directories out silently",
        CutsLargeFile: "stores the first eight sectors of a larger file",
        UnfinishedCrc: "forgets to invert the CRC at the end",
        TableRoundedDown: "rounds the table's sectors down",
    }
    embfs driver {
        StaleChecksum: "keeps the old checksum when a file is cut",
        ExposesOldBytes: "extends a file without zeroing it",
        RenameLeavesTail: "copies a new name over the old without its NUL",
        RenameOntoExisting: "renames without looking whether the name is taken",
        AllocatesAfterLbaSix: "allocates as if the table were where its own mkfs puts it",
        AllocatesPastPartition: "takes s_part_size to be the last sector",
        NeverReusesSectors: "allocates only above the highest sector in use",
        KeepsOldFlags: "keeps the flags of a file that it replaces",
        ReplaceNeedsFreeInode: "looks for a free inode before it looks for the file",
        OverflowsSize: "lets a file in large sectors pass 32767 bytes",
    }
    nicefs reader {
        ContiguousChain: "reads on from firstBlock",
        ForwardChainsOnly: "guards against cycles by wanting block numbers to rise",
        SignedBlockNumber: "keeps a block number in an int16_t",
        SixteenBitSize: "drops the top four bits of a size",
        ModeBitInSize: "masks a size with 21 bits",
        NameEndsAtNul: "ends a name at its first NUL",
        FifteenByteName: "overwrites a name's last byte with a terminator",
        StopsAtEmptySlot: "ends a directory at the first empty slot",
        CountsEmptySlots: "takes the first `size` slots, named or not",
        FirstDirectoryBlockOnly: "reads one block of each directory",
        ModeKeepsDirectoryBit: "prints all four mode bits",
        LastBlockModulo: "takes size % 480 bytes from the last block, even when that is 0",
        ReadsNullBlock: "reads a directory's first block without looking whether it has one",
        NoChainGuard: "follows a chain round a cycle",
        NoNestingGuard: "follows a directory into itself",
        NoBlockCheck: "trusts block numbers",
        TrustsFileSize: "reads as many blocks as the size says, however short the chain",
    }
    nicefs extractor {
        LossyNames: "passes names through a UTF-8 decoder",
    }
    nicefs writer {
        WriterShortensName: "cuts a name to 16 bytes",
        WriterSizeSpills: "lets a size of 2^20 run into the mode",
        CountsOnlyDataBlocks: "leaves sectors 1 and 2 out of activeBlockCount",
        SkipsLinks: "leaves links out silently",
        WrapsBlockNumber: "allocates past block 65534",
    }
    nicefs driver {
        LeaksOnRemove: "frees no blocks of a file that it removes",
        LeaksDirectoryBlocks: "frees no blocks of a directory that it removes",
        LeaksOnReplace: "forgets the old chain of a file that it replaces",
        LeaksOnShrink: "cuts a chain without freeing the rest",
        LeaksWhenFull: "forgets the blocks that it took before the disk ran out",
        DanglingFirstBlock: "keeps firstBlock of a file that is cut to nothing",
        StaleActiveCount: "does not count a block that it takes from the free list",
        StaleDirectorySize: "does not count an entry that moves out",
        IgnoresFreeList: "allocates only from nextFreeBlock",
        ReusedBlockKeepsLink: "leaves nextBlock of a reused block as it was",
        UnzeroedDirectoryBlock: "adds a block to a directory without clearing it",
        UnzeroedTail: "extends a file without clearing the rest of its last block",
        AppendAtBorder: "appends to a full last block at its start",
        AllocatesPastEnd: "allocates one sector more than the image has",
        RemovesFullDirectory: "removes a directory that is not empty",
        MovesIntoItself: "moves a directory into itself",
        MoveComparesPrefix: "takes /ab to lie inside /a",
        MoveDuplicatesName: "moves onto a name that exists",
        PutOverDirectory: "replaces a directory with a file",
        FileAsDirectory: "walks through a file as if it were a directory",
        DriverShortensName: "cuts a name to 16 bytes",
        DriverSizeSpills: "lets a size of 2^20 run into the mode",
        IgnoresCase: "compares names without regard to case",
        MatchesPrefix: "compares only as many bytes as the wanted name has",
        WipesBootSector: "writes sector 1 back as zeros",
    }
}

static PLANTED: OnceLock<Bug> = OnceLock::new();

impl Bug {
    pub fn planted(self) -> bool {
        PLANTED.get() == Some(&self)
    }

    /// `wrong` if this bug is planted, else `right`.
    pub fn swaps<T>(self, right: T, wrong: T) -> T {
        if self.planted() { wrong } else { right }
    }

    fn name(self) -> String {
        let mut name = String::new();
        for letter in format!("{self:?}").chars() {
            if letter.is_ascii_uppercase() && !name.is_empty() {
                name.push('-');
            }
            name.push(letter.to_ascii_lowercase());
        }
        name
    }
}

pub fn plant(name: &str, format: &str, role: &str) {
    let found = ALL.iter().find(|row| (&*row.0.name(), row.1, row.2) == (name, format, role));
    let (bug, ..) = found.unwrap_or_else(|| panic!("the {format} {role} has no bug `{name}`"));
    PLANTED.get_or_init(|| *bug);
}

pub fn list() {
    for (bug, format, role) in ALL {
        println!("{} {format} {role}", bug.name());
    }
}

/// Notes that a walk has used `bytes` more, so that an endless one dies before the machine suffers.
pub fn spend(bytes: usize) {
    static SPENT: AtomicUsize = AtomicUsize::new(0);
    assert!(SPENT.fetch_add(bytes, Ordering::Relaxed) + bytes < 128 << 20, "out of memory");
}
