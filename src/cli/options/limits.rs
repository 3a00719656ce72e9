//! The flags that raise or lower the limits.

use super::size;
use crate::base::limits::Limits;

#[derive(clap::Args, Clone, Debug)]
#[command(next_help_heading = "Limits")]
pub(in crate::cli) struct LimitOptions {
    /// How deep directories may nest
    #[arg(long, value_name = "N", default_value_t = Limits::default().depth)]
    max_depth: u32,

    /// How many bytes a wrapper may unpack to, and all the members of an archive together
    #[arg(long, value_name = "SIZE", value_parser = size)]
    #[arg(default_value = with_unit(Limits::default().decompressed_bytes))]
    max_decompressed: u64,

    /// How many members an archive may have
    #[arg(long, value_name = "N", default_value_t = Limits::default().archive_members)]
    max_members: usize,

    /// How many bytes of contents may be read out of one image, or copied by a repair
    #[arg(long, value_name = "SIZE", value_parser = size)]
    #[arg(default_value = with_unit(Limits::default().extracted_bytes))]
    max_extract: u64,

    /// How many findings of one rule are described; the rest are counted
    #[arg(long, value_name = "N", default_value_t = Limits::default().findings_per_rule)]
    max_findings: usize,

    /// How many entries and blocks a repair may visit while it tries candidate fixes, and how many
    /// tokens of a damaged gzip or zip stream
    #[arg(long, value_name = "N", value_parser = size)]
    #[arg(default_value_t = Limits::default().repair_effort)]
    repair_effort: u64,
}

impl LimitOptions {
    pub fn limits(&self) -> Limits {
        Limits {
            depth: self.max_depth,
            decompressed_bytes: self.max_decompressed,
            archive_members: self.max_members,
            extracted_bytes: self.max_extract,
            findings_per_rule: self.max_findings,
            repair_effort: self.repair_effort,
        }
    }
}

fn with_unit(bytes: u64) -> String {
    if bytes.is_multiple_of(1 << 30) { format!("{}G", bytes >> 30) } else { bytes.to_string() }
}
