//! Reads and writes esromfs.

use std::collections::{BTreeMap, BTreeSet};

use crate::bugs::{Bug::*, spend};
use crate::disk::{Disk, Outcome, require, require_if, require_unless};
use crate::protocol::{Kind, Node, Tree, is_legal_name, join, split, until_nul};

const MAGIC: [u8; 4] = [0x3b, 0x8f, 0x2f, 0x32];
/// By the number of their type.
const KINDS: [Kind; 3] = [Kind::File, Kind::Directory, Kind::Link];

struct Reader<'a> {
    disk: &'a Disk,
    size: usize,
    tree: Tree,
    visited: BTreeSet<usize>,
    /// The path and the address of each directory still to read.
    unread: Vec<(Vec<u8>, usize)>,
}

pub fn read(disk: &Disk) -> Outcome<Tree> {
    require_unless(NoHeaderCheck, disk.len() >= 19)?;
    require(disk.slice(0, 4) == MAGIC && disk[4] <= 1 && disk[5] == 0)?;
    require_if(SignedLabelLength, disk[18].cast_signed() > 0)?;
    let mut reader =
        Reader { disk, size: 0, tree: Tree::new(), visited: BTreeSet::new(), unread: Vec::new() };
    reader.size = reader.number(6);
    require_unless(TrustsStatedSize, reader.size <= disk.len())?;
    require_if(RefusesPadding, reader.size == disk.len())?;
    let root = RootAfterHeader.swaps(reader.address(14), 19 + usize::from(disk[18]));
    reader.unread.push((Vec::new(), root));
    while let Some((path, address)) = reader.unread.pop() {
        reader.directory(&path, address)?;
    }
    Ok(reader.tree)
}

impl Reader<'_> {
    fn number(&self, offset: usize) -> usize {
        if self.disk[4] == 1 && !IgnoresByteOrder.planted() {
            self.disk.big(offset, 4) & SwapsSixteenBits.swaps(!0, 0xffff)
        } else {
            self.disk.little(offset, 4)
        }
    }

    fn address(&self, offset: usize) -> usize {
        self.number(offset) & NarrowAddress.swaps(!0, 0xffff) & AlignedAddress.swaps(!0, !3)
    }

    fn directory(&mut self, path: &[u8], address: usize) -> Outcome<()> {
        require(address + CountPastEnd.swaps(4, 1) <= self.size)?;
        let count = UnswappedCount.swaps(self.number(address), self.disk.little(address, 4));
        let count = count & NarrowCount.swaps(!0, 0xff) & SixteenBitCount.swaps(!0, 0xffff);
        spend(TrustsCount.swaps(0, count * 16));
        if count > 0 {
            self.guard(path, address)?;
        }
        let mut entry = address + 4;
        for _ in 0..count {
            require(entry + 11 <= self.size)?;
            let length = usize::from(self.disk[entry + 10]);
            require_if(SignedNameLength, length < 128)?;
            require_unless(NoNameCheck, entry + 11 + length <= self.size)?;
            let name = self.disk.slice(entry + 11, length);
            assert!(length > 0 || !ReadsBeforeEmptyName.planted(), "buffer underrun");
            require_if(RefusesLeadingDots, !name.starts_with(b".."))?;
            self.entry(join(path, name.strip_suffix(&[0]).unwrap_or(name))?, entry)?;
            entry += 11 + length;
        }
        Ok(())
    }

    /// Keeps the walk from going on for ever.
    fn guard(&mut self, path: &[u8], address: usize) -> Outcome<()> {
        let depth = || path.iter().filter(|&&byte| byte == b'/').count();
        assert!(!ShallowStack.planted() || depth() < 16, "stack overrun");
        if GuardsOnlyRoot.planted() {
            require(path.is_empty() || address != self.address(14))
        } else if GuardsOnlyDepth.planted() {
            require(depth() < 2048)
        } else {
            require_unless(NoCycleGuard, self.visited.insert(address))
        }
    }

    fn entry(&mut self, mut path: Vec<u8>, entry: usize) -> Outcome<()> {
        path.truncate(ShortPathBuffer.swaps(usize::MAX, 256));
        require_unless(NoTypeCheck, self.disk[entry] <= 2)?;
        let kind = KINDS[usize::from(self.disk[entry])];
        let mut node = Node { kind, mode: (self.disk[entry + 9] & 1).into(), data: Vec::new() };
        let address = self.address(entry + 5);
        if kind == Kind::Directory {
            require_if(ForwardDirectoriesOnly, address > entry)?;
            node.mode = DropsDirectoryMode.swaps(node.mode, 0);
            self.unread.push((path.clone(), address));
        } else {
            require_if(VisitedIncludesFiles, address == 0 || self.visited.insert(address))?;
            node.kind = LinkAsFile.swaps(kind, Kind::File);
            node.data =
                self.contents(address, self.number(entry + 1) & NarrowSize.swaps(!0, 0xffff))?;
        }
        if kind == Kind::Link {
            node.data.truncate(ShortLinkBuffer.swaps(usize::MAX, 256));
        }
        self.tree.insert(path, node);
        Ok(())
    }

    fn contents(&self, address: usize, size: usize) -> Outcome<Vec<u8>> {
        if size == 0 && !ChecksEmptyFileAddress.planted() {
            return Ok(Vec::new());
        }
        let end = (address + size) & WrappingExtentCheck.swaps(!0, 0xffff_ffff);
        let end = if address >= 1 << 31 { SignedAddress.swaps(end, 0) } else { end };
        require_unless(NoExtentCheck, end + ExtentOffByOne.swaps(0, 1) <= self.size)?;
        let contents = self.disk.slice(address, size);
        Ok(if ContentAsString.planted() { until_nul(contents) } else { contents }.to_vec())
    }
}

/// Writes everything that a directory holds before the directory, and the root last.
pub fn write(tree: &Tree) -> Outcome<Disk> {
    let label: &[u8] = EmptyLabel.swaps(b"rom", b"");
    let header = [&MAGIC[..], &[0; 14], &[label.len() as u8], label].concat();
    let mut disk = Disk::new(header.clone());
    let mut directories: BTreeMap<&[u8], Vec<Vec<u8>>> = BTreeMap::new();
    for (path, node) in tree.iter().rev() {
        let (parent, name) = split(path);
        require(is_legal_name(name) && node.mode <= 1)?;
        require_unless(WrapsNameLength, name.len() <= 255)?;
        require(node.kind != Kind::Link || !node.data.is_empty())?;
        let contents = match node.kind {
            Kind::Directory => directory(directories.remove(&path[..]).unwrap_or_default()),
            Kind::Link if TerminatedLinkTarget.planted() => [&node.data[..], &[0]].concat(),
            _ => node.data.clone(),
        };
        let kind = KINDS.iter().position(|&kind| kind == node.kind).expect("it has a type") as u8;
        let extent = store(&mut disk, &contents);
        let entry = [&[kind][..], &extent, &[node.mode as u8, name.len() as u8], name].concat();
        directories.entry(parent).or_default().push(entry);
    }
    let root = store(&mut disk, &directory(directories.remove(&b""[..]).unwrap_or_default()));
    require(directories.is_empty())?;
    disk.write(10, &root);
    disk.set_little(6, 4, disk.len() - SizeWithoutHeader.swaps(0, header.len()));
    Ok(disk)
}

pub fn format(disk: &mut Disk) -> Outcome<()> {
    let empty = write(&Tree::new())?;
    require(empty.len() <= disk.len()).map(|()| disk.write(0, &empty))
}

fn directory(entries: Vec<Vec<u8>>) -> Vec<u8> {
    if entries.is_empty() && EmptyDirectoryWithoutCount.planted() {
        return Vec::new();
    }
    [(entries.len() as u32).to_le_bytes().to_vec(), entries.concat()].concat()
}

/// Appends `contents` and gives the size and address fields that refer to them.
fn store(disk: &mut Disk, contents: &[u8]) -> Vec<u8> {
    let address = disk.len();
    disk.write(address, contents);
    let fields = [contents.len(), address & WritesNarrowAddress.swaps(!0, 0xffff)];
    fields.map(|field| (field as u32).to_le_bytes()).concat()
}
