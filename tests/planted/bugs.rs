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
        SwapsSixteenBits: "converts only the low half of a big-endian integer",
        SixteenBitCount: "keeps a directory's count in 16 bits",
        SignedAddress: "checks only the upper bound of a signed address",
        CountPastEnd: "checks that a directory's count starts in the image, but not that it ends there",
        NoTypeCheck: "indexes a table with an entry's type",
        GuardsOnlyRoot: "looks only for cycles that lead back to the root",
        GuardsOnlyDepth: "limits the depth, but lists a shared directory each time it is reached",
        VisitedIncludesFiles: "refuses any address that it has seen, even that of an empty file",
        ShortLinkBuffer: "has 256 bytes for a link's target",
        ReadsBeforeEmptyName: "looks at a name's last byte even if it has none",
        RefusesLeadingDots: "refuses every name that starts with two dots",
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
        SignedFirstByte: "takes an inode to be used if its first char is above 0",
        TrimsName: "strips NULs from a name's end instead of stopping at the first",
        WantsZeroSlack: "assumes zeros after the end of a file",
        WrappingOffset: "multiplies an LBA by the sector size in 32 bits before checking",
        NoSectorCountCheck: "trusts i_size_phys",
        TablePastEnd: "checks that the table starts in the image, but not that it ends there",
        SizeFromImage: "wants the image to end where the partition does",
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
        ReusedInodeKeepsSectors: "takes over the stale pointers of a free inode",
        DeletedFilesKeepSectors: "counts the sectors of free inodes as used",
        AllocatesInSuperblock: "takes the superblock to have one sector, however small",
        ComparesShortNames: "compares only 127 bytes of names",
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
        ShortChainLimit: "guards against cycles with a limit of 2048 blocks",
        GuardsOnlyFirstBlock: "looks only for cycles that lead back to a chain's first block",
        NamedByFirstByte: "takes a slot that starts with NUL to be empty",
        EmptyMeansZeroed: "takes a slot to be empty only if all 32 bytes are 0",
        ByteDirectorySize: "keeps a directory's size in 8 bits",
        RefusesLastSector: "forgets that sectors count from 1 when it checks a block number",
        ChecksRootName: "wants the root's name to be empty",
        NoSuperblockCheck: "reads the superblock of an image that ends inside it",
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
        SignedAllocation: "finds no room above block 32767",
        MoveDropsHighSize: "carries only 16 bits of the size to the new entry",
        MoveLosesEntryWhenFull: "removes the old entry before it knows that the new one has room",
        RoomIgnoresFreeList: "judges room by nextFreeBlock alone",
        InsertsAtSize: "puts a new entry in slot number `size`, whatever holes there are",
        ReusedSlotKeepsFields: "writes only the name into an empty slot",
        DropsOldFreeList: "makes a freed chain the whole free list",
        AssumesFreshZeros: "does not clear the header of a block that was never used",
        ShortLineBuffer: "reads operations into a buffer of 64 KiB",
        PacksEntries: "leaves out an entry's reserved bytes, so that entries are 21 bytes apart",
        MkdirStoresNothing: "answers ok to mkdir, and does nothing",
        FreesLiveBlock: "frees the block that it keeps when it cuts a chain",
        SearchesRingForever: "has no guard against a directory whose blocks form a ring",
    }
    nicefs loader {
        LoadsLongerName: "compares only as many bytes as the wanted name has",
        LoadsShorterName: "compares only as many bytes as the stored name has",
        LoadsAnyCase: "compares names without regard to case",
        LoadsFromAnyDirectory: "searches the whole tree for the last name of the path",
        LoadsDirectory: "prints the slots of a directory",
        LoadsNothingQuietly: "prints nothing for a missing path, and exits with 0",
        LoadsWholeBlocks: "prints the slack after a file's end",
        LoadsFirstBlockOnly: "follows no nextBlock in a file",
        LoadsUntilNul: "prints the contents as a C string",
        LoadsWithNewline: "ends the contents with a line end, as print does",
        EmptyMeansMissing: "takes a firstBlock of 0 to mean that it found nothing",
        SearchesOneBlock: "looks only in the first block of a directory",
    }
    nicefs formatter {
        ClearsBootSector: "zeroes the drive from its first byte",
        CutsDrive: "opens the drive with truncation",
        KeepsFreeList: "does not write freeList",
        KeepsRootBlock: "stops writing before the root's firstBlock",
        KeepsReservedBytes: "leaves the root's reserved bytes as the drive had them",
        KeepsRootSize: "sets the root's mode, and leaves the low bytes of its size",
        KeepsHighWaterMark: "keeps nextFreeBlock of a volume that is there",
        SkipsFormattedDrive: "does nothing if it finds the magic",
        LittleEndianCounters: "stores the counters in the byte order of a PC",
        UnterminatedMagic: "writes the magic without its NUL",
        NarrowSectorCount: "keeps the drive's sectors in 16 bits, and finds too few",
        GrowsSmallDrive: "does not look whether the superblock fits",
    }
    indexed reader {
        BlockIsSector: "takes block n to be sector n",
        RefusesBlockOne: "wants block numbers to start at 3",
        SkipsDataHeader: "skips 32 bytes at the start of each data block",
        ReadsNumberPastIndex: "reads 256 numbers from an index block",
        FirstIndexOnly: "follows no link to a second index block",
        AdjacentIndexes: "looks for the next index block right after the data of the last",
        ForwardIndexesOnly: "guards against cycles by wanting index blocks to rise",
        NoIndexGuard: "follows index blocks round a cycle",
        GuardsOnlyFirstIndex: "looks only for cycles that lead back to the first index block",
        TrustsIndexLink: "trusts the link to an index block",
        TrustsDataNumbers: "trusts the numbers in an index block",
        TrustsListLength: "reads as many numbers as the size says, however few there are",
        ContiguousData: "reads on from the first number",
        EndsListAtZeroByte: "ends a list at a number whose low byte is 0",
        SignedDataNumber: "keeps the numbers of an index block in int16_t",
        WantsFinalZero: "refuses a list that no 0 ends",
        RefusesSpareIndex: "refuses an index block without numbers",
        RefusesSpareDirectoryBlock: "refuses a directory that lists more blocks than its size needs",
        StopsAtNullSlot: "ends a directory at the first null slot",
        ListsNullSlots: "takes a null slot for an entry",
        NullByPointer: "takes a slot to be null only if its pointer is 0 too",
        SizeCountsNamedSlots: "wants as many named slots as the size says",
    }
    indexed loader {
        LoadsBlockAsSector: "takes block n to be sector n",
        LoadsFirstIndexOnly: "follows no link to a second index block",
        LoadsUpToNullSlot: "ends its search at the first null slot",
    }
    indexed writer {
        WritesNumberPastIndex: "stores 256 numbers in an index block",
        WriterLeavesIndexUncounted: "leaves index blocks out of activeBlockCount",
        OneIndexLimit: "refuses a file that needs a second index block",
    }
    indexed formatter {
        FormatsAsCounted: "counts sectors 1 and 2 as active",
        FormatsNextFreeAsZero: "starts nextFreeBlock at 0",
    }
    indexed driver {
        DriverLeavesIndexUncounted: "leaves index blocks out of activeBlockCount",
        CountsSectorsAsBlocks: "takes the volume to have as many blocks as sectors",
        UnclearedIndex: "does not clear a new index block",
        UnclearedSecondIndex: "clears only a file's first index block",
        IndexKeepsFreeLink: "leaves the free list's link in a new index block",
        UnlinkedSecondIndex: "fills a second index block, and links nothing to it",
        AppendsUnderFirstIndex: "looks for a file's last block in its first index block",
        TakesBackOldNumbers: "leaves the numbers of freed blocks, and uses them when the file grows",
        LeaksIndexBlocks: "frees data blocks, but no index blocks",
        LeaksSecondIndex: "frees only a file's first index block",
        DanglingIndexLink: "keeps the link to an index block that it frees",
        DanglingFirstStorage: "keeps firstStorage of a file that is cut to nothing",
        ForgetsSpareIndex: "finds index blocks by the size, and so misses a spare one",
        ForgetsSpareDirectoryBlock: "frees only the blocks that a directory's size needs",
        KeepsIndexWhenFull: "forgets a new index block if there is no room for the data",
        RemovalLowersSize: "lowers a directory's size when it makes a slot null",
        NullReuseRaisesSize: "raises a directory's size when it fills a null slot",
        InsertsAtEntryCount: "puts a new entry after as many slots as there are entries",
        EmptyMeansSizeZero: "refuses to remove a directory that has only null slots",
    }
    embfs formatter {
        KeepsInodes: "writes the superblock, and leaves the table as it was",
        ClearsOneSector: "clears only the first sector of the table",
        FixedPartitionSize: "states 2048 sectors, whatever the drive has",
    }
    nicefs power_cuts {
        SlotBeforeSize: "fills a hole in a directory before it raises the size",
        SizeBeforeSlot: "lowers a directory's size before it clears the slot",
        UnlinksBeforeLinking: "removes the old entry of a move before it makes the new one",
        ErasesBeforeWriting: "erases a directory's sector and then writes it anew, as for flash",
        CompactsDirectory: "fills a hole with the last entry, which it clears first",
        PrependsBeforeLinking: "makes a new block a directory's first before it links the rest",
        HidesMagicWhileBusy: "marks the volume as busy by clearing its magic",
        ClearsParentEntry: "clears a directory's entry before it writes the new size",
        BorrowsLiveSector: "keeps a note in the data of block 3 during an operation",
        LogsFromOne: "logs offsets that count from 1",
        LogsNoCounters: "leaves the writes to activeBlockCount out of the log",
        LogsNoFailures: "logs no `done` for an operation that fails",
    }
    embfs power_cuts {
        RewritesTable: "clears the whole table, and then writes it anew",
        CompactsTable: "fills a free inode with the last one, which it frees first",
    }
    embfs reboots {
        ReformatsWhenCountIsOff: "formats the drive at mount if s_part_used is wrong",
        EndsTableAtBadChecksum: "drops a damaged file at mount, and all after it, as in a log",
        SkipsDamagedFiles: "takes the sectors of a file with a wrong checksum to be free",
        NamesBeforeClearing: "names a free inode before it clears the old pointers",
        CountsBeforePointing: "raises i_size_phys before it sets the pointer",
    }
    nicefs reboots {
        FreesBeforeUnlinking: "frees a file's blocks before it removes the entry",
        SavesCountersLast: "writes nextFreeBlock and freeList only at the end of an operation",
        LinksBeforeClearing: "adds a block to a directory, and then clears it",
        TrustsDirectorySize: "counts on finding as many entries as the size says",
        RecountsUpToHole: "repairs a size that is too high by counting up to the first empty slot",
        FreesBlocksOfTwin: "removes the second name that a move has left, blocks and all",
        SweepsSubdirectories: "collects leaks at mount, but marks only the root and its entries",
    }
    indexed reboots {
        FreesBeforeUnlisting: "frees a block before it clears its number",
    }
    embfs reordering {
        SyncsBeforeOperation: "waits for one operation's writes only when the next begins",
        NoSyncAfterRemove: "does not wait for the writes of a removal",
        NoSyncBeforeName: "lets an inode's name overtake the clearing of its old pointers",
        NoSyncBeforeCount: "lets i_size_phys overtake the new pointer",
    }
    nicefs reordering {
        NoSyncBeforeSlot: "lets a new entry overtake the directory's size",
        NoSyncAfterSlot: "lets a directory's size overtake the clearing of a slot",
        NoSyncInMove: "lets the removal of the old entry overtake the new one",
        NoSyncBeforeLinking: "lets the link to a block overtake its allocation",
        NoSyncBeforeFreeing: "lets the freeing of blocks overtake the cut in their chain",
        NoSyncInFreeList: "lets freeList overtake the link in the block that it names",
    }
    indexed reordering {
        NoSyncAfterNewIndex: "lets the link to an index block overtake its clearing",
    }
    embfs torn_writes {
        SortsTable: "keeps the inodes in order of name, and writes the whole table at once",
    }
    nicefs torn_writes {
        SlidesEntries: "closes a hole by moving the rest of the block down in one write",
    }
    embfs io_errors {
        IgnoresWriteErrors: "ignores every write error",
        KeepsLastStatus: "overwrites the status of each write with that of the next",
        RepliesBeforeWriting: "replies once the change is in its cache",
        UnreadableMeansFree: "takes what it cannot read to be zeros, and so free inodes",
        AssertsWritesSucceed: "asserts that a write succeeds",
    }
    nicefs io_errors {
        IgnoresDataErrors: "checks the writes of entries and links, but not those of contents",
        WritesOnAfterError: "makes the rest of an operation's writes before it replies fail",
        RetriesWithoutSeeking: "tries a write again from where it would have ended",
        KeepsFailedChange: "replies fail, and goes on with the change still in its cache",
        ForgetsPartialWrites: "takes a failed change back in its cache, but not on the medium",
        FormatsUnreadableDrive: "formats the drive if it cannot mount it for a read error",
    }
    embfs reader_io_errors {
        ReadErrorGivesZeros: "takes what it cannot read to be zeros",
    }
    nicefs reader_io_errors {
        KeepsStaleBuffer: "goes on with what the buffer held before a read that failed",
    }
    embfs formatter_io_errors {
        ClearsTableUnchecked: "checks the writes of the superblock, but not that of the table",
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
    let found = ALL
        .iter()
        .find(|row| (&*row.0.name(), row.1, row.2) == (name, format, &*role.replace('-', "_")));
    let (bug, ..) = found.unwrap_or_else(|| panic!("the {format} {role} has no bug `{name}`"));
    PLANTED.get_or_init(|| *bug);
}

pub fn list() {
    for (bug, format, role) in ALL {
        println!("{} {format} {}", bug.name(), role.replace('_', "-"));
    }
}

/// Notes that a walk has used `bytes` more, so that an endless one dies before the machine suffers.
pub fn spend(bytes: usize) {
    static SPENT: AtomicUsize = AtomicUsize::new(0);
    assert!(SPENT.fetch_add(bytes, Ordering::Relaxed) + bytes < 128 << 20, "out of memory");
}
