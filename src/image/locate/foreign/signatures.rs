//! Those that a magic number at a known place gives away.

use super::Foreign;
use super::Kind::{self, Container, Marker, Packed, Trailer, Volume};
use Place::{At, BeforeEnd, Doubling, Every};

/// Where a magic number may lie.
#[derive(Clone, Copy)]
enum Place {
    At(usize),
    /// `count` places, `step` bytes apart.
    Every {
        first: usize,
        step: usize,
        count: usize,
    },
    /// `less` bytes before each power of two from `first` to `last`.
    Doubling {
        first: usize,
        last: usize,
        less: usize,
    },
    /// `back` bytes before the last multiple of `unit`.
    BeforeEnd {
        unit: usize,
        back: usize,
    },
}

impl Place {
    fn offsets(self, len: usize) -> impl Iterator<Item = usize> {
        (0..).map_while(move |index: usize| match self {
            At(offset) => (index == 0).then_some(offset),
            Every { first, step, count } => (index < count).then(|| first + index * step),
            Doubling { first, last, less } => {
                (first << index <= last).then(|| (first << index) - less)
            }
            BeforeEnd { unit, back } => (len - len % unit).checked_sub(back).filter(|_| index == 0),
        })
    }
}

const KIB: usize = 1024;

/// The end of the first page, whatever the page size.
const SWAP: Place = Doubling { first: 4 * KIB, last: 64 * KIB, less: 10 };

const RAID_MAGIC: &[u8] = b"\xfc\x4e\x2b\xa9";
const RAID: &str = "a Linux RAID member";

/// The name, the kind, where the magic number may lie, and what it may be.
type Row = (&'static str, Kind, &'static [Place], &'static [&'static [u8]]);

#[rustfmt::skip]
const SIGNATURES: &[Row] = &[
    ("a ReFS file system", Volume, &[At(0)], &[b"\0\0\0ReFS\0"]),
    ("an XFS file system", Volume, &[At(0)], &[b"XFSB"]),
    ("a cramfs file system", Volume, &[At(0), At(512)], &[b"\x45\x3d\xcd\x28", b"\x28\xcd\x3d\x45"]),
    ("a UBIFS file system", Volume, &[At(0)], &[b"\x31\x18\x10\x06"]),
    ("a BFS file system", Volume, &[At(0)], &[b"\xce\xfa\xad\x1b"]),
    ("an APFS container", Volume, &[At(32)], &[b"NXSB"]),
    ("an EROFS file system", Volume, &[At(KIB)], &[b"\xe2\xe1\xf5\xe0"]),
    ("an F2FS file system", Volume, &[At(KIB)], &[b"\x10\x20\xf5\xf2"]),
    ("an HFS+ file system", Volume, &[At(KIB)], &[b"H+\0\x04", b"HX\0\x05"]),
    ("an OCFS2 file system", Volume, &[Doubling { first: KIB, last: 8 * KIB, less: 0 }], &[b"OCFSV2"]),
    ("a UFS file system", Volume, &[At(8 * KIB + 1372), At(64 * KIB + 1372)],
        &[b"\x54\x19\x01\0", b"\0\x01\x19\x54", b"\x19\x01\x54\x19", b"\x19\x54\x01\x19"]),
    ("a JFS file system", Volume, &[At(32 * KIB)], &[b"JFS1"]),
    ("a UDF file system", Volume, &[Every { first: 32 * KIB + 1, step: 2 * KIB, count: 8 }],
        &[b"BEA01", b"NSR02", b"NSR03"]),
    ("a Btrfs file system", Volume, &[At(64 * KIB + 64)], &[b"_BHRfS_M"]),
    ("a ReiserFS file system", Volume, &[At(8 * KIB + 52), At(64 * KIB + 52), At(64 * KIB)], &[b"ReIsEr"]),
    ("a GFS2 file system", Volume, &[At(64 * KIB)], &[b"\x01\x16\x19\x70\0\0\0\x01"]),
    ("a bcachefs file system", Volume, &[At(4 * KIB + 24)], &[b"\xc6\x85\x73\xf6\x66\xce\x90\xa9"]),
    // The list of names and values in each of the four labels starts with `version`.
    ("a ZFS pool member", Volume,
        &[At(16 * KIB + 20), At(272 * KIB + 20),
            BeforeEnd { unit: 256 * KIB, back: 496 * KIB - 20 }, BeforeEnd { unit: 256 * KIB, back: 240 * KIB - 20 }],
        &[b"\0\0\0\x07version\0"]),
    ("a swap area", Volume, &[SWAP], &[b"SWAPSPACE2", b"SWAP-SPACE"]),
    ("a hibernation image", Volume, &[SWAP], &[b"S1SUSPEND", b"S2SUSPEND", b"ULSUSPEND", b"LINHIB0001"]),
    ("a LUKS encrypted volume", Volume, &[At(0)], &[b"LUKS\xba\xbe"]),
    ("a LUKS encrypted volume", Volume, &[Doubling { first: 16 * KIB, last: 4096 * KIB, less: 0 }], &[b"SKUL\xba\xbe"]),
    ("a BitLocker encrypted volume", Volume, &[At(3)], &[b"-FVE-FS-"]),
    ("a dm-verity hash tree", Volume, &[At(0)], &[b"verity\0\0"]),
    ("a VDO volume", Volume, &[At(0)], &[b"dmvdo001"]),
    ("a Ceph BlueStore device", Volume, &[At(0)], &[b"bluestore block device"]),

    ("an xz stream (unpack it first)", Packed, &[At(0)], &[b"\xfd7zXZ\0"]),
    ("a Zstandard stream (unpack it first)", Packed, &[At(0)], &[b"\x28\xb5\x2f\xfd"]),
    ("a bzip2 stream (unpack it first)", Packed, &[At(4)], &[b"1AY&SY"]),
    ("an Android sparse image (unpack it with `simg2img`)", Packed, &[At(0)], &[b"\x3a\xff\x26\xed"]),
    ("an LZ4 stream (unpack it with `lz4 -d`)", Packed, &[At(0)], &[b"\x04\x22\x4d\x18", b"\x02\x21\x4c\x18"]),
    ("an lzip stream (unpack it with `lzip -d`)", Packed, &[At(0)], &[b"LZIP\x01"]),
    ("an lzop stream (unpack it with `lzop -d`)", Packed, &[At(0)], &[b"\x89LZO\0\r\n"]),
    ("a 7z archive (unpack it with `7z x`)", Packed, &[At(0)], &[b"7z\xbc\xaf\x27\x1c"]),
    ("a RAR archive (unpack it with `unrar x`)", Packed, &[At(0)], &[b"Rar!\x1a\x07"]),
    ("a CAB archive (unpack it with `cabextract`)", Packed, &[At(0)], &[b"MSCF\0\0\0\0"]),
    ("a QCOW disk (make it raw with `qemu-img convert`)", Packed, &[At(0)], &[b"QFI\xfb"]),
    ("a QED disk (make it raw with `qemu-img convert`)", Packed, &[At(0)], &[b"QED\0"]),
    ("a VMDK disk (make it raw with `qemu-img convert`)", Packed, &[At(0)], &[b"KDMV", b"COWD\x01\0\0\0"]),
    ("a VDI disk (make it raw with `qemu-img convert`)", Packed, &[At(64)], &[b"\x7f\x10\xda\xbe"]),
    ("a dynamic VHD disk (make it raw with `qemu-img convert`)", Packed, &[At(0)], &[b"conectix"]),
    ("a VHDX disk (make it raw with `qemu-img convert`)", Packed, &[At(0)], &[b"vhdxfile"]),
    ("a Parallels disk (make it raw with `qemu-img convert`)", Packed, &[At(0)], &[b"WithoutFreeSpace", b"WithouFreSpacExt"]),
    ("an EWF image (make it raw with `ewfexport`)", Packed, &[At(0)], &[b"EVF\t\r\n\xff\0"]),
    ("a Partclone image (make it raw with `partclone.restore`)", Packed, &[At(0)], &[b"partclone-image"]),
    ("a UBI image (unpack it with `ubireader_extract_images`)", Packed, &[At(0)], &[b"UBI#"]),
    ("a dm-integrity volume (open it with `integritysetup`)", Packed, &[At(0)], &[b"integrt\0"]),

    ("a ZIP archive", Container, &[At(0)], &[b"PK\x03\x04"]),
    ("a tar archive", Container, &[At(257)], &[b"ustar"]),
    ("a cpio archive", Container, &[At(0)], &[b"070701", b"070702", b"070707"]),
    ("an ar archive", Container, &[At(0)], &[b"!<arch>\n"]),
    ("an LVM physical volume", Container, &[Every { first: 0, step: 512, count: 4 }], &[b"LABELONE"]),
    ("a bcache device", Container, &[At(4 * KIB + 24)], &[b"\xc6\x85\x73\xf6\x4e\x1a\x45\xca"]),
    (RAID, Container, &[At(0), At(4 * KIB)], &[RAID_MAGIC]),

    (RAID, Trailer, &[BeforeEnd { unit: 64 * KIB, back: 64 * KIB }, BeforeEnd { unit: 4 * KIB, back: 8 * KIB }], &[RAID_MAGIC]),
    ("an Intel RAID member", Trailer, &[BeforeEnd { unit: 512, back: KIB }], &[b"Intel Raid ISM Cfg Sig. "]),
    ("a DDF RAID member", Trailer, &[BeforeEnd { unit: 512, back: 512 }], &[b"\xde\x11\xde\x11"]),
    ("a fixed VHD disk", Trailer, &[BeforeEnd { unit: 1, back: 512 }], &[b"conectix"]),

    ("a BSD disk label", Marker, &[At(512)], &[b"\x57\x45\x56\x82"]),
    ("an SGI disk label", Marker, &[At(0)], &[b"\x0b\xe5\xa9\x41"]),
    ("an Apple partition map", Marker, &[At(512), At(2 * KIB)], &[b"PM\0\0\0\0\0"]),
];

pub(super) fn find(bytes: &[u8], is_wanted: fn(Kind) -> bool) -> impl Iterator<Item = Foreign> {
    SIGNATURES.iter().filter(move |row| is_wanted(row.1)).flat_map(
        move |&(name, kind, places, magics)| {
            let offsets = places.iter().flat_map(|place| place.offsets(bytes.len()));
            offsets.filter_map(move |at| {
                let rest = bytes.get(at..)?;
                let magic = magics.iter().find(|magic| rest.starts_with(magic))?;
                Some(Foreign { name, kind, len: None, signature: at..at + magic.len() })
            })
        },
    )
}
