//! The zip of the rescued files, and the drives in a zipped world.

use std::io::{Read, Write};

use flate2::Compression;
use flate2::bufread::DeflateDecoder;
use flate2::write::DeflateEncoder;
use fsvet::{Kind, Limits, Salvage};
use rawzip::{CompressionMethod, ZipArchive, ZipArchiveWriter};

use crate::inputs::{Bytes, File, is_drive};
use crate::{Failure, boundary};

/// A link becomes a file that holds its target, so that unpacking cannot be led out of the folder.
pub fn of_salvage(salvage: &Salvage, report: &str) -> Result<Vec<u8>, Failure> {
    let mut archive = ZipArchiveWriter::new(Vec::new());
    add(&mut archive, "report.txt", 0o644, report.as_bytes())?;
    add(&mut archive, "report.json", 0o644, &serde_json::to_vec_pretty(&salvage.report)?)?;
    archive.new_dir("files/").create()?;
    for (index, entry) in salvage.entries.iter().enumerate() {
        boundary::show("Packing the files", Some(index as f64 / salvage.entries.len() as f64));
        let path = format!("files/{}", entry.portable_path);
        match entry.kind {
            Kind::Directory => drop(archive.new_dir(format!("{path}/")).create()?),
            Kind::File => add(&mut archive, &path, entry.permissions | 0o600, &entry.data)?,
            _ => add(&mut archive, &path, 0o644, &entry.data)?,
        }
    }
    Ok(archive.finish()?)
}

fn add(
    archive: &mut ZipArchiveWriter<Vec<u8>>,
    path: &str,
    permissions: u32,
    data: &[u8],
) -> Result<(), Failure> {
    const REGULAR_FILE: u32 = 0o100_000;
    let file = archive.new_file(path).unix_permissions(REGULAR_FILE | permissions & 0o777);
    let (mut entry, config) = file.compression_method(CompressionMethod::DEFLATE).start()?;
    let mut writer = config.wrap(DeflateEncoder::new(&mut entry, Compression::fast()));
    writer.write_all(data)?;
    let (encoder, descriptor) = writer.finish()?;
    encoder.finish()?;
    entry.finish(descriptor)?;
    Ok(())
}

/// The drives of a zipped world. The library lists only those in which it finds a file system, and
/// the one to rescue may be just the other. `None` leaves the file to the library: it is no world, or
/// has a fault that the library can name or mend.
pub fn drives(world: &File, limits: &Limits) -> Option<Vec<File>> {
    let archive = ZipArchive::from_slice(&world.bytes).ok()?;
    let (mut entries, mut drives) = (archive.entries(), Vec::new());
    let mut room = limits.decompressed_bytes;
    while let Some(entry) = entries.next_entry().ok()? {
        let path = String::from_utf8_lossy(entry.file_path().as_ref()).into_owned();
        if !is_drive(&path) || path.starts_with("__MACOSX/") {
            continue;
        }
        let member = archive.get_entry(entry.wayfinder()).ok()?;
        let unpacked: Box<dyn Read> = match entry.compression_method() {
            CompressionMethod::STORE => Box::new(member.data()),
            CompressionMethod::DEFLATE => Box::new(DeflateDecoder::new(member.data())),
            _ => return None,
        };
        let mut bytes = Vec::new();
        member.verifying_reader(unpacked).take(room + 1).read_to_end(&mut bytes).ok()?;
        room = room.checked_sub(bytes.len() as u64)?;
        drives.push(File { path: format!("{}/{path}", world.path), bytes: Bytes(bytes.into()) });
    }
    (1..=limits.archive_members).contains(&drives.len()).then_some(drives)
}
