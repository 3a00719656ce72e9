//! Every limit on the work of a repair. They keep time and memory in proportion on any input, so
//! raising one should change results little. What decides is in [`weights`](super::weights).

// What work takes from the `Effort`. A unit is a few nanoseconds.

/// Reading a number or a slot.
pub(crate) const GLANCE: usize = 4;
/// Pricing a candidate by its numbers.
pub(crate) const STEP: usize = 16;
/// Starting a walk, or anything else that allocates.
pub(crate) const VISIT: usize = 64;
/// A conflict between two hypotheses, which stands for its memory too.
pub(crate) const CONFLICT: usize = 96;
/// Weighing the contents of two blocks.
pub(crate) const SEAM: usize = 256;
/// Weighing the extents of an esromfs entry. It is paid first, so a hopeless search stops at once.
pub(crate) const EXTENTS: usize = 24_000;
/// All that the fallback may spend on joining loose blocks. It covers a whole volume of them.
pub(crate) const JOINING: u64 = 1 << 27;

// The search.

/// Each round or step deals with one kind of fault everywhere, so this only guards the loops.
pub(crate) const MOST_ROUNDS: usize = 64;
/// The partial results that a beam keeps.
pub(crate) const BEAM_WIDTH: usize = 8;
/// The suspects that one beam decides. A larger group is taken in turns, which keeps the work linear.
pub(crate) const BEAM_LENGTH: usize = 48;
/// The choices that are tried to make room for one forced hypothesis. There are exponentially many.
pub(crate) const MOST_MOVES: usize = 96;
/// The hypotheses of one suspect. Conflicts grow with the square of this.
pub(crate) const MOST_HYPOTHESES: usize = 12;
/// What a repair may add to an image, beyond four times its length.
pub(crate) const FREE_GROWTH: u64 = 64 << 20;

// Candidates.

/// Among no more lost things than this, each is tried wherever it could belong.
pub(crate) const FEW: usize = 16;
/// Among more, so many of the nearest are tried for one pointer.
pub(crate) const NEARBY: usize = 24;
/// As many things as a round goes through for each suspect: openings, examples or other suspects.
pub(crate) const MANY: usize = 256;
/// With more lost chains or stretches than this, the damage is no stray pointer.
pub(crate) const TOO_MANY: usize = 4096;
/// The NiceFS chains that get another detour. Each claims many blocks, so with 8 the conflicts
/// among 1,000 flipped pointers take all of the default effort.
pub(crate) const MOST_DETOURS: usize = 6;
/// The open numbers of one list that a round decides. The work grows with their square.
pub(crate) const MOST_OPEN: usize = 1024;
/// The loose blocks among which every pair is weighed. Beyond it, only neighbours are.
pub(crate) const ALL_PAIRS: usize = 160;
/// The trees that are read as a lost root. Freed directories and images in files look like one too.
pub(crate) const ROOTS_TRIED: usize = 8;
/// The slots that decide whether a NiceFS block holds entries. Past them there may be old data.
pub(crate) const SLOTS_SEEN: usize = 6;
/// The hypotheses on one file whose contents are weighed.
pub(crate) const EXTENTS_WEIGHED: usize = 48;
/// A wrong length of an esromfs name shows within this many entries.
pub(crate) const NAMES_TRIED: usize = 4;
/// The lists of sectors that are tried on an EMBFS checksum, if a pointer is surely wrong. Each is
/// one more chance in 65,536 of blessing bad data.
pub(crate) const LISTS_FOR_A_POINTER: usize = 512;
/// The same where only the checksum shows anything, as it does for every damaged file.
pub(crate) const LISTS_FOR_A_CHECKSUM: usize = 96;

// A reference.

/// The places of the reference that are tried for 16 bytes. What is in more says little about any.
pub(crate) const ANCHORS_TRIED: usize = 8;
/// All that matching may spend for each byte. It bounds the matches that are kept, too.
pub(crate) const MATCHING: u64 = 64;

// Bytes that are looked at, so that a huge or sparse image stays cheap.

/// To tell the texture of a stretch. More would straddle the borders of small files.
pub(crate) const TEXTURE_BYTES: usize = 64;
/// On either side of a border between files.
pub(crate) const BORDER_BYTES: usize = 300;
/// For the vocabulary of a stretch.
pub(crate) const VOCABULARY_BYTES: usize = 1024;
/// To tell the type of a file, or that a gap is blank.
pub(crate) const HEAD_BYTES: usize = 4096;
/// To count sequences in. They are drawn evenly from the image.
pub(crate) const LEARNT_BYTES: usize = 512 << 10;
/// To weigh as contents: to draw that sample from, to split or to join.
pub(crate) const WEIGHED_BYTES: usize = 16 << 20;
/// To skim at one place: the start of the image for that sample, or the end of a gap for blanks.
/// Also all that a repair reads as whole files, to choose among its hypotheses.
pub(crate) const SKIMMED_BYTES: usize = 64 << 20;
/// To judge in a plain check, if they are all that a volume holds, as on an OpenComputers drive.
pub(crate) const GLANCED_BYTES: usize = 4 << 20;
/// The files that a plain check judges in a larger volume. It takes no longer than a few of those.
pub(crate) const GLANCED_FILES: usize = 32;
/// To judge in one job. Fewer are not worth a thread.
pub(crate) const JUDGED_AT_ONCE: usize = 256 << 10;
/// To search for lost structures, or to judge as one file.
pub(crate) const SEARCHED_BYTES: usize = 256 << 20;
/// The unowned EMBFS sectors that are looked at.
pub(crate) const SECTORS_SEEN: usize = 1 << 16;
/// More than real files unpack to for each byte, and little enough to keep a bomb cheap.
pub(crate) const BEST_RATIO: u64 = 64;
