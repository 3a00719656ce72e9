//! The flags that pin a dialect.

use std::fmt::Write;

use super::Format;
use crate::base::dialect::Dialect;
use crate::cli::failure::Failure;
use crate::volume::format;
use crate::volume::fs::Setting;

#[derive(clap::Args, Clone, Debug, Default)]
#[command(next_help_heading = "Dialect")]
pub(in crate::cli) struct DialectOptions {
    /// Byte order (esromfs, EMBFS)
    #[arg(long, value_name = "ORDER", value_parser = ["little", "big"], ignore_case = true)]
    endian: Option<String>,

    /// Width of a sector address (EMBFS)
    #[arg(long, value_name = "BITS", value_parser = ["28", "48"])]
    lba: Option<String>,

    /// Structures have no alignment padding (EMBFS)
    #[arg(long)]
    packed: bool,

    /// The superblock's magic number (EMBFS)
    #[arg(long, value_name = "N")]
    magic: Option<String>,

    /// Bytes in a sector (EMBFS, NiceFS)
    #[arg(long, value_name = "N")]
    sector_size: Option<String>,

    /// Revision of the format (NiceFS)
    #[arg(long, value_parser = ["counted", "slotted", "indexed"], ignore_case = true)]
    revision: Option<String>,

    /// Any dialect key, the rarer ones too; may be repeated
    #[arg(long, value_name = "KEY=VALUE", value_parser = format::parse_pair, value_delimiter = ',')]
    #[arg(long_help = all_keys())]
    dialect: Vec<(String, String)>,
}

impl DialectOptions {
    /// The pinned values. With a format each must apply to it. Without one each must apply to some
    /// format, and the others ignore it, so that one call can check images of several formats.
    pub fn pins(&self, format: Option<Format>) -> Result<Dialect, Failure> {
        let formats = if format.is_some() { format.as_slice() } else { format::ALL };
        format::parse_pins(formats, self.pairs()).map_err(Failure::usage)
    }

    fn pairs(&self) -> impl Iterator<Item = (&str, &str)> {
        let flags = [
            ("endian", self.endian.as_deref()),
            ("lba", self.lba.as_deref()),
            ("layout", self.packed.then_some("packed")),
            ("magic", self.magic.as_deref()),
            ("sector-size", self.sector_size.as_deref()),
            ("revision", self.revision.as_deref()),
        ];
        let given = flags.into_iter().filter_map(|(key, value)| Some((key, value?)));
        given.chain(self.dialect.iter().map(|(key, value)| (key.as_str(), value.as_str())))
    }
}

fn all_keys() -> String {
    let mut help = String::from("Any dialect key, the rarer ones too; may be repeated");
    for format in format::ALL {
        let _ = write!(help, "\n\n{}:", format.title());
        for Setting { key, values, help: meaning, .. } in format.settings() {
            let _ = write!(help, "\n- {key}: {meaning} ({values})");
        }
    }
    help
}
