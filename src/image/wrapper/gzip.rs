//! Writing a gzip stream back.

use std::io::Write;

use flate2::bufread::GzDecoder;
use flate2::{Compression, GzBuilder};

use crate::image::{Context, Error};

/// One member that holds `contents` under the header of `file`, then what followed its members.
pub(super) fn repack(file: &[u8], members_len: usize, contents: &[u8]) -> Result<Vec<u8>, Error> {
    let mut builder = GzBuilder::new();
    if let Some(header) = GzDecoder::new(file).header() {
        builder = builder.mtime(header.mtime()).operating_system(header.operating_system());
        if let Some(name) = header.filename() {
            builder = builder.filename(name);
        }
        if let Some(comment) = header.comment() {
            builder = builder.comment(comment);
        }
    }
    let mut encoder = builder.write(Vec::new(), Compression::default());
    encoder.write_all(contents).during("compress it")?;
    let mut packed = encoder.finish().during("compress it")?;
    packed.extend_from_slice(file.get(members_len..).unwrap_or_default());
    Ok(packed)
}
