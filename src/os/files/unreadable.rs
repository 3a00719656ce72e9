//! Reading past bad sectors.

use std::io;
use std::ops::Range;

use crate::image::{CHUNK, Context, Error};
use crate::os::system::file::MEDIUM_ERRORS;

/// The least that a drive can fail to read.
const SECTOR: usize = 512;

/// Fills a buffer from an offset.
pub(super) type ReadAt<'a> = &'a dyn Fn(&mut [u8], usize) -> io::Result<()>;

/// Fills `buffer` from `offset`, with zeros for each sector that fails, and gives their ranges.
pub(super) fn read_past_errors(
    read: ReadAt<'_>,
    offset: usize,
    buffer: &mut [u8],
) -> Result<Vec<Range<usize>>, Error> {
    let mut bad = Vec::new();
    read_in_pieces(read, offset, buffer, &mut bad)?;
    Ok(bad)
}

/// What fails is tried again in chunks, and a chunk that fails sector by sector.
fn read_in_pieces(
    read: ReadAt<'_>,
    mut offset: usize,
    mut buffer: &mut [u8],
    bad: &mut Vec<Range<usize>>,
) -> Result<(), Error> {
    let error = match read(buffer, offset) {
        Ok(()) => return Ok(()),
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Err(Error::Vanished),
        Err(error) => error,
    };
    // Any other error is not about this place.
    if !error.raw_os_error().is_some_and(|code| MEDIUM_ERRORS.contains(&code)) {
        return Err(error).during(format_args!("read at offset {offset:#x}"));
    }
    if offset % SECTOR + buffer.len() <= SECTOR {
        buffer.fill(0);
        bad.push(offset..offset + buffer.len());
        return Ok(());
    }
    let unit = if buffer.len() > CHUNK { CHUNK } else { SECTOR };
    while !buffer.is_empty() {
        let (piece, rest) = buffer.split_at_mut(buffer.len().min(unit - offset % unit));
        read_in_pieces(read, offset, piece, bad)?;
        (offset, buffer) = (offset + piece.len(), rest);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bad_sector_costs_only_itself() {
        let bad = 3 * CHUNK + SECTOR..3 * CHUNK + 2 * SECTOR;
        let read = |buffer: &mut [u8], offset: usize| {
            buffer.fill(7);
            let fails = offset < bad.end && bad.start < offset + buffer.len();
            if fails { Err(io::Error::from_raw_os_error(MEDIUM_ERRORS[0])) } else { Ok(()) }
        };
        let mut buffer = vec![1; 5 * CHUNK];
        assert_eq!(read_past_errors(&read, 100, &mut buffer).unwrap(), std::slice::from_ref(&bad));
        let expected = |at: usize| if bad.contains(&(at + 100)) { 0 } else { 7 };
        assert!(buffer.iter().enumerate().all(|(at, &byte)| byte == expected(at)));
    }

    #[test]
    fn other_errors_are_not_taken_for_bad_sectors() {
        let read = |_: &mut [u8], _| Err(io::ErrorKind::NotConnected.into());
        assert!(matches!(read_past_errors(&read, 0, &mut [0; 9]), Err(Error::Io { .. })));
    }
}
