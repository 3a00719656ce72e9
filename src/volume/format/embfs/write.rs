//! Builds a new partition: the superblock, the table, and each file's sectors in order.

use std::io::{self, Read, Write};

use super::dialect::{
    self, Checksum, DEFAULT_MAGIC, DEFAULT_VERSION, InodeCount, NameBytes, TableEnd,
};
use super::free_inode::FreeInode;
use super::layout::{Geometry, INODES, Inode, Layout, Lba, MAX_SECTORS, Superblock};
use crate::base::dialect::Dialect;
use crate::base::order::Order;
use crate::base::tree::Kind;
use crate::volume::fs::{
    Blueprint, BuildOptions, Catalog, Choice, Contents, EntryId, Refusal, names, over_limit,
    too_small,
};

pub(super) struct NewVolume<'a> {
    source: &'a Catalog,
    geometry: Geometry,
    superblock: Superblock,
    checksum: Checksum,
    free_inode: FreeInode,
    label: Vec<u8>,
    image_len: u64,
}

/// Why a file cannot have this name, mode or size.
pub(super) fn objections(
    geometry: Geometry,
    name_bytes: NameBytes,
    catalog: &Catalog,
    name: &[u8],
    mode: u32,
    size: u64,
) -> [Option<String>; 4] {
    let is_plain = |byte: u8| byte != b'/' || !catalog.is_flat;
    let plain = Vec::from_iter(name.iter().map(|&byte| if is_plain(byte) { byte } else { b'_' }));
    [
        names::objection(&plain, name_bytes.most()),
        str::from_utf8(name).is_err().then(|| "the name is not UTF-8".to_owned()),
        over_limit("the mode", mode.into(), u16::MAX.into()),
        over_limit("the size in bytes", size, geometry.max_file_size() as u64),
    ]
}

pub(super) const NO_DIRECTORIES: &str = "EMBFS has no directories";

pub(super) fn no_inode_left() -> String {
    format!("no inode is left; the limit is {INODES} files")
}

/// A superblock for `files` that take `data_sectors`, in a partition of `part_size`.
pub(super) fn new_superblock(
    geometry: Geometry,
    dialect: &Dialect,
    files: usize,
    data_sectors: u64,
    part_size: u64,
) -> Superblock {
    Superblock {
        magic: dialect.number(dialect::MAGIC.key).unwrap_or(DEFAULT_MAGIC),
        num_inodes: InodeCount::chosen(dialect).of(files),
        part_size,
        part_used: geometry.superblock_sectors() + geometry.table_sectors() + data_sectors,
        version: dialect.number(dialect::VERSION.key).unwrap_or(DEFAULT_VERSION),
        sector_size: geometry.sector_len as u64,
        inode_start: geometry.table,
        inode_end: Lba(geometry.table_end().0 - TableEnd::chosen(dialect).shortfall()),
    }
}

fn geometry(dialect: &Dialect) -> Result<Geometry, Refusal> {
    let layout = Layout::allowed(dialect)
        .next()
        .ok_or(Refusal::general("the i386 layout has 48-bit LBAs"))?;
    let sector_len = dialect::sector_sizes(dialect).next().ok_or(Refusal::general(
        format_args!("the sector size must be {}", dialect::SECTOR_SIZE.values),
    ))?;
    let earliest = Geometry { layout, sector_len, table: Lba(0) }.superblock_sectors();
    match dialect.number(dialect::INODE_START.key).unwrap_or(earliest) {
        table if table < earliest => Err(Refusal::general(format_args!(
            "the inode table cannot start before sector {earliest}"
        ))),
        table => Ok(Geometry { layout, sector_len, table: Lba(table) }),
    }
}

/// The sectors that files take, in order: those before the table too.
fn data_lbas(geometry: Geometry) -> impl Iterator<Item = Lba> {
    (geometry.superblock_sectors()..geometry.table.0).chain(geometry.table_end().0..).map(Lba)
}

impl<'a> NewVolume<'a> {
    pub fn new(source: &'a Catalog, options: &BuildOptions) -> Result<Self, Vec<Refusal>> {
        let geometry = geometry(&options.dialect).map_err(|refusal| vec![refusal])?;
        let sector_len = geometry.sector_len as u64;
        let is_file = |&id: &EntryId| source[id].kind == Kind::File;
        let first_too_many = source.children(EntryId::ROOT).filter(is_file).nth(INODES);
        let mut refusals = Refusal::of_entries(source, |id| {
            let entry = &source[id];
            let place = match entry.kind {
                Kind::Directory => Some(NO_DIRECTORIES.to_owned()),
                Kind::Link => Some("EMBFS has no links".to_owned()),
                Kind::File if entry.depth > 1 => Some(NO_DIRECTORIES.to_owned()),
                Kind::File => first_too_many.filter(|&first| id >= first).map(|_| no_inode_left()),
            };
            let name_bytes = NameBytes::chosen(&options.dialect);
            objections(geometry, name_bytes, source, source.name(id), entry.mode, entry.size)
                .into_iter()
                .chain([place])
        });
        let label = options.label.clone().unwrap_or_default();
        let data_sectors: u64 = source
            .ids()
            .map(|id| source[id].size.min(geometry.max_file_size() as u64).div_ceil(sector_len))
            .sum();
        let needed = geometry
            .table_end()
            .0
            .max(geometry.superblock_sectors() + geometry.table_sectors() + data_sectors);
        let image_len = options.size.unwrap_or(needed * sector_len);
        let part_size = image_len / sector_len;
        let general = [
            over_limit(
                "the label's length in bytes",
                label.len() as u64,
                geometry.layout.label.width as u64,
            ),
            str::from_utf8(&label).is_err().then(|| "the label is not UTF-8".to_owned()),
            over_limit(
                "the number of sectors",
                part_size,
                MAX_SECTORS.min(geometry.layout.lba_limit()),
            ),
        ];
        refusals.extend(general.into_iter().flatten().map(Refusal::general));
        refusals.extend(too_small(options.size, needed * sector_len));
        if !refusals.is_empty() {
            return Err(refusals);
        }
        let superblock =
            new_superblock(geometry, &options.dialect, source.len() - 1, data_sectors, part_size);
        Ok(Self {
            source,
            geometry,
            superblock,
            checksum: Checksum::chosen(&options.dialect),
            free_inode: FreeInode::chosen(&options.dialect),
            label,
            image_len,
        })
    }
}

impl Blueprint for NewVolume<'_> {
    fn image_len(&self) -> u64 {
        self.image_len
    }

    fn write(&self, contents: &mut dyn Contents, out: &mut dyn Write) -> io::Result<()> {
        let (geometry, layout) = (self.geometry, self.geometry.layout);
        let mut superblock = self.superblock.encode(layout);
        superblock[layout.label.offset..][..self.label.len()].copy_from_slice(&self.label);
        let table_len = geometry.table_sectors() as usize * geometry.sector_len;
        let mut table = vec![self.free_inode.blank(); table_len];
        let mut pieces = vec![(Lba(0), superblock)];
        let mut lbas = data_lbas(geometry);
        for (id, offset) in self.source.children(EntryId::ROOT).zip((0..).step_by(layout.inode_len))
        {
            let mut data = Vec::new();
            if self.source[id].size > 0 {
                contents.copy(id, &mut data)?;
            }
            let size = data.len();
            data.resize(size.next_multiple_of(geometry.sector_len), 0);
            let sectors = data.chunks(geometry.sector_len);
            let mut inode = Inode {
                offset,
                size: size as i16,
                sector_count: sectors.len() as i16,
                checksum: self.checksum.of(sectors.clone(), size),
                ..Inode::default()
            };
            for ((sector, pointer), lba) in sectors.zip(&mut inode.pointers).zip(&mut lbas) {
                *pointer = lba;
                pieces.push((lba, sector.to_vec()));
            }
            let named =
                self.free_inode.new_inode(layout, self.source.name(id), self.source[id].mode);
            table[offset..][..named.len()].copy_from_slice(&named);
            inode.numbers(layout).for_each(|(field, value)| field.set(&mut table, value));
        }
        pieces.push((geometry.table, table));
        pieces.order_by_key(|&(lba, _)| lba);

        let mut written = 0;
        for (lba, bytes) in pieces {
            let start = geometry.sector(lba).start;
            io::copy(&mut io::repeat(0).take((start - written) as u64), out)?;
            out.write_all(&bytes)?;
            written = start + bytes.len();
        }
        Ok(())
    }
}
