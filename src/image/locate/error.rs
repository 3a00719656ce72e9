//! Why no file system was opened.

use crate::image;
use crate::volume::fs::Unreadable;

/// The messages do not name the image; the caller does.
#[derive(Debug, thiserror::Error)]
pub(crate) enum OpenError {
    #[error(transparent)]
    Device(#[from] image::Error),
    #[error(transparent)]
    Unreadable(#[from] Unreadable),
    /// Holds the whole explanation, which may run over several lines.
    #[error("{0}")]
    NotFound(String),
    /// Holds what it is, with its article.
    #[error("it is {0}, whose contents fsvet cannot read in place")]
    Scattered(&'static str),
    /// Holds a line for each.
    #[error(
        "it holds {} file systems; choose one with --partition, --offset or -t:\n  {}",
        .0.len(),
        .0.join("\n  ")
    )]
    Several(Vec<String>),
    /// The same, for those in an archive or a UF2 file.
    #[error("it holds {} file systems; choose one with --member:\n  {}", .0.len(), .0.join("\n  "))]
    SeveralMembers(Vec<String>),
    /// Holds some that it does have.
    #[error("it has no member \"{wanted}\"{}", among(.present))]
    NoMember { wanted: String, present: Vec<String> },
    #[error(
        "it looks like {title} whose header is lost; give `-t {name}` to open it as that, or \
         --offset to open an image that it holds as a file"
    )]
    LostHeader { title: &'static str, name: &'static str },
    #[error("it holds {found}, not {wanted}; add --offset to search for a lost header regardless")]
    OtherFormat { found: &'static str, wanted: &'static str },
    #[error("it has no MBR, GPT, OSDI or MTPT table with a partition in it")]
    NoTable,
    #[error("it has no partition {wanted}, only {present}")]
    NoPartition { wanted: u32, present: String },
    /// Holds a line for each partition that has the number.
    #[error(
        "it has two partition tables that disagree; erase the old one, or give an offset:\n  {}",
        .0.join("\n  ")
    )]
    TwoTables(Vec<String>),
    #[error(
        "nothing shows how long the sectors are that its MBR counts; give --drive-sector-size, \
         which is 512 for most drives and 4096 for some"
    )]
    UnknownSectorSize,
    #[error("offset {offset:#x} is past the end, which is at {len:#x}")]
    PastTheEnd { offset: u64, len: usize },
}

fn among(present: &[String]) -> String {
    match present {
        [] => ", nor any others to choose from".to_owned(),
        _ => format!("; among those that it has are:\n  {}", present.join("\n  ")),
    }
}
