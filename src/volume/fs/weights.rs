//! Every weight of a repair: what one observation costs in bits, or how likely it is.
//!
//! Other costs are sums of these. Limits on work are in [`budgets`](super::budgets). A new weight
//! has to move a figure of the repair campaign.

use super::Bits;

// Damage.

/// That a given structure is hit: about one in a thousand is, on an image known to be damaged.
pub(crate) const FAULT: Bits = Bits(10.0);
/// Half of all faults flip a bit.
pub(crate) const FLIP: Bits = Bits(1.0);
/// One in eight leaves another number in a field, as a lost write or a bad driver does.
pub(crate) const NUMBER: Bits = Bits(3.0);
/// That something which the image should hold is nowhere on it. Most faults destroy no data.
pub(crate) const GONE: Bits = Bits(14.0);
/// That data has no owner: a fault, and one of the few that leave no other trace.
pub(crate) const UNOWNED: Bits = Bits(18.0);
/// That something is legal but rare, as is a dialect, or what earns a warning.
pub(crate) const UNUSUAL: Bits = Bits(4.0);
/// That contents are hit. They are far more bytes than a field, and so cost less than a fault.
pub(crate) const DAMAGED_DATA: Bits = Bits(6.0);

// Decisions.

/// An explanation that is this far ahead of every other is sure: about 4,000 to 1.
pub(crate) const SURE: Bits = Bits(12.0);
/// One that is less far ahead does not justify changing a file that may be undamaged.
pub(crate) const TOSS_UP: Bits = Bits(3.0);
/// For what must lose against any number of faults that could be explained instead.
pub(crate) const NEVER: Bits = Bits(1400.0);
/// Damage may hide any habit of the writer and imitate any, so none is likelier than this.
pub(crate) const FIRMEST_HABIT: f32 = 0.97;

// Structures.

/// That an entry or a field makes sense, as other bytes do one time in 256.
pub(crate) const MAKES_SENSE: Bits = Bits(-8.0);
/// That a NiceFS entry is both wrong and untidy, which takes more than one fault.
pub(crate) const NONSENSE: Bits = Bits(12.0);
/// That bytes read as an esromfs directory. It has to match a file that starts and ends well.
pub(crate) const IS_A_TABLE: Bits = Bits(-20.0);
/// The width of the EMBFS checksum, and so all that a match can say.
pub(crate) const CHECKSUM: Bits = Bits(16.0);

// Contents.

/// Contents can mislead, so no single test of them counts for more than this.
pub(crate) const MOST: Bits = Bits(12.0);
/// But a file's own checksum is as wide as this, and cannot.
pub(crate) const VERIFIED: Bits = Bits(32.0);
/// The most for a block being the last of its file, which old data in its slack can hide.
pub(crate) const MOST_FOR_A_LAST_BLOCK: Bits = Bits(8.0);
/// That a file ends in a given block: a small file has about four.
pub(crate) const LAST_BLOCK: Bits = Bits(2.0);
/// Two seams that differ by less do not show in which direction the writer goes.
pub(crate) const TELLING_SEAM: Bits = Bits(2.0);
/// That a file starts, or ends, at a byte about which nothing is known: a small file has 4 KiB.
pub(crate) const ANY_BYTE: Bits = Bits(12.0);
/// That a random byte passes for text, as 98 of the 256 do.
pub(crate) const PRINTABLE: Bits = Bits(1.4);
/// That a random byte is blank.
pub(crate) const BLANK_BYTE: Bits = Bits(8.0);

/// That a file starts or ends as one of the reference does. One in six has changed just there.
pub(crate) const KNOWN_EDGE: Bits = Bits(-9.0);
/// An edit may add or remove this many bytes for each byte that matches beyond it.
pub(crate) const SHIFT_PER_SHARED_BYTE: usize = 8;

/// A run of filler that is this unlikely in a healthy file is a lost sector.
pub(crate) const LOST_SECTOR: Bits = Bits(13.0);

/// The chance that a healthy file has a sector's length of each filler.
pub(crate) mod healthy_run {
    /// Any filler, right beside text.
    pub const IN_TEXT: f32 = 0.001;
    /// Programs are padded with them.
    pub const ZEROS: f32 = 0.25;
    /// Few files but flash images have any.
    pub const ERASED: f32 = 0.01;
    /// A key, a table of hashes or a compressed part.
    pub const NOISE: f32 = 0.02;
    /// That such a run starts or stops at a multiple of 512 in the file.
    pub const ALIGNED: f32 = 0.01;
    /// That it stops at a multiple of 4,096.
    pub const PADS_A_PAGE: f32 = 0.5;
}

/// The chance that text ends after a given line, until the image's own files show better.
pub(crate) mod last_line {
    /// A file has about 50 lines.
    pub const ANY: f32 = 0.02;
    /// Such as the word or the bracket that closes a function.
    pub const SHORT: f32 = 0.1;
    /// Blocks are closed at the margin.
    pub const INDENTED: f32 = 0.003;
    /// One that opens a bracket or a list.
    pub const OPEN: f32 = 0.0003;
    /// For each byte within a line. Nearly all text ends with a line break.
    pub const UNFINISHED: f32 = 0.000_012;
}

/// How many times likelier than at any byte it is that text starts with these.
pub(crate) mod first_line {
    /// `#!` is hardly anywhere else.
    pub const SHEBANG: f32 = 1000.0;
    /// Most programs start with one.
    pub const COMMENT: f32 = 20.0;
    /// White space, or a closing bracket.
    pub const CONTINUATION: f32 = 0.05;
}

/// The shares of text, binary, noise and blank among the contents of small volumes.
pub(crate) const TEXTURES: [f32; 4] = [0.70, 0.15, 0.12, 0.03];
/// The same after each of them within one file, where only programs mix freely.
pub(crate) const TEXTURES_AFTER: [[f32; 4]; 4] = [
    [0.998, 0.0015, 0.0003, 0.0002],
    [0.04, 0.82, 0.09, 0.05],
    [0.002, 0.05, 0.945, 0.003],
    [0.02, 0.33, 0.02, 0.63],
];

/// The chance that two parts of one file share no vocabulary, as code and its comments may not.
pub(crate) const UNRELATED_PARTS: f32 = 0.25;
/// How many sightings the estimate from a shorter context is worth, so that one alone proves little.
pub(crate) const SMOOTHING: f32 = 3.0;
/// The chance that a rare sequence comes again in the next piece of its file.
pub(crate) const RECURRENCE: f32 = 0.15;
/// Neighbouring sequences overlap, so this many make one independent sighting.
pub(crate) const OVERLAP: f32 = 8.0;

// How much it takes to rule out chance.

/// That an entry leads to a block of its own with data in it. A small number does one time in 16.
pub(crate) const LEADS_TO_DATA: Bits = Bits(-4.0);
/// For each doubling of the data that a volume without a header does not account for. One fault can
/// orphan any amount, but the more there is, the more places chance has had to try.
pub(crate) const UNEXPLAINED: Bits = Bits(4.0);
/// Sightings that make a habit, or a few printable bytes text.
pub(crate) const ENOUGH_SIGHTINGS: usize = 8;
/// Sightings that make an odd byte a habit of its file, and not an accident.
pub(crate) const HABITUAL: usize = 3;
/// Bytes that are too many to be blank by chance, or to be of a known type by chance.
pub(crate) const ENOUGH_BYTES: usize = 32;
/// Programs hold strings too, so text among other bytes must be this long, and have lines.
pub(crate) const SHORTEST_TEXT: usize = 128;
/// Without an alignment to explain it, a longer gap between esromfs files is no padding.
pub(crate) const LONGEST_PADDING: usize = 64;
/// With fewer NiceFS blocks than this, noise passes for a pointer less than one time in 16.
pub(crate) const SMALL_VOLUME: usize = 4096;
