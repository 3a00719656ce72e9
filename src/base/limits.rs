//! Bounds on the work that one image can cause.

/// Bounds on the work that one image can cause. The defaults lie well above real use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// How deep directories may nest.
    pub depth: u32,
    /// How many bytes a wrapper may unpack to, and all the members of an archive together.
    pub decompressed_bytes: u64,
    /// How many members an archive may have, with those of the archives in it.
    pub archive_members: usize,
    /// How many bytes of file contents may be read out of one image, or copied by a repair.
    pub extracted_bytes: u64,
    /// How many findings of one rule are described. The rest are counted.
    pub findings_per_rule: usize,
    /// How many entries and blocks a repair may visit while it tries candidate fixes, and how many
    /// tokens of a damaged gzip or zip stream.
    pub repair_effort: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            depth: 1024,
            decompressed_bytes: 1 << 30,
            archive_members: 100_000,
            extracted_bytes: 8 << 30,
            findings_per_rule: 100,
            repair_effort: 400_000_000,
        }
    }
}
