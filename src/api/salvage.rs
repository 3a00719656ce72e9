//! The files that a salvage has taken out, in memory.

use foldhash::{HashMap, HashSet};

use super::{Error, Fsck, Rescue};
use crate::base::name_rules::NameRules;
use crate::base::tree::{Kind, Node, Tree, TreePath};
use crate::volume::check::{Policy, Report};
use crate::volume::contents::{Holdings, Judgement, Verdict};
use crate::volume::fs::bytes::joined;
use crate::volume::fs::{HostNames, Unreadable};
use crate::volume::repair::Recovered;

/// What [`Rescue::salvage`] gives.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Salvage {
    /// Everything below the root. A directory comes before what it holds.
    pub entries: Vec<Salvaged>,
    /// What was wrong, and what it took to reach the files.
    pub report: Report,
}

/// A file, directory or link of a [`Salvage`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Salvaged {
    /// Its path in the report. Damage may have left a name in it unsafe to write to, or repeated.
    pub path: TreePath,
    /// A relative path with `/` between its names, which is safe on every system. No other entry
    /// has it, in any letter case.
    pub portable_path: String,
    /// What it is.
    pub kind: Kind,
    /// The Unix permissions that `fsvet extract` gives it.
    pub permissions: u32,
    /// A file's contents, or a link's target.
    pub data: Vec<u8>,
    /// What a file's contents say about it.
    pub judgement: Option<Judgement>,
    /// Whether its name or contents may differ from what was stored.
    pub is_in_doubt: bool,
}

impl Salvage {
    pub(super) fn new(rescue: &Rescue, recovered: Recovered, bytes: &[u8]) -> Result<Self, Error> {
        let Rescue { located, policy, .. } = rescue;
        let (catalog, report) = (recovered.catalog(), &recovered.report);
        let names = HostNames::new(catalog, NameRules::Portable);
        // The worst come first, and win where a path is repeated.
        let judgements = HashMap::from_iter(report.contents.iter().rev().map(|it| (&it.0, &it.1)));
        let listed = HashSet::from_iter(&report.may_differ);
        let limit = policy.scan.limits.extracted_bytes;
        let (mut entries, mut total) = (Vec::<Salvaged>::new(), 0);
        for id in catalog.ids().skip(1) {
            let (entry, path) = (&catalog[id], catalog.path(id));
            let parent = entry.parent.index().checked_sub(1).map(|index| &entries[index]);
            let extents = recovered.extents(bytes, id);
            // Paths repeat their directories, and could dwarf the contents.
            total += extents.iter().map(|it| it.len() as u64).sum::<u64>();
            total += path.as_bytes().len() as u64;
            if total > limit {
                return Err(Unreadable::TooLarge(limit).into());
            }
            let name = String::from_utf8_lossy(names.get(id));
            let judgement = judgements.get(&path).filter(|_| entry.kind == Kind::File);
            let may_have_moved = located.has_moved()
                && entry.kind != Kind::Directory
                && judgement.is_none_or(|it| it.verdict != Verdict::Verified);
            entries.push(Salvaged {
                is_in_doubt: may_have_moved
                    || listed.contains(&path)
                    || parent.map_or(listed.contains(&TreePath::root()), |it| it.is_in_doubt),
                portable_path: match parent {
                    Some(parent) => format!("{}/{name}", parent.portable_path),
                    None => name.into_owned(),
                },
                path,
                kind: entry.kind,
                permissions: located.file_system().mode_to_host(entry.kind, entry.mode),
                data: joined(bytes, &extents).into(),
                judgement: judgement.map(|&it| it.clone()),
            });
        }
        located.confirm()?;
        // A salvage goes on where a repair would hold back.
        let policy = &Policy { force: true, ..policy.clone() };
        let mut report = Fsck { located, policy }.complete(recovered.report, true, false);
        report.remarks.splice(0..0, located.remarks());
        report.contents.retain(|(_, it)| policy.contents || it.verdict == Verdict::Damaged);
        Ok(Self { entries, report })
    }

    /// The files that are fit for a [`Reference`](crate::Reference), since a backup may be damaged
    /// too, and how many are not.
    pub fn into_sure_files(self) -> (Tree, usize) {
        // Without any sign of damage, a file that looks damaged was most likely stored so.
        let is_as_stored = |it: &Judgement| {
            self.report.errors_found == 0 && it.verdict == Verdict::Damaged && !it.is_loss
        };
        let files = self.entries.into_iter().filter(|it| it.kind == Kind::File);
        let (sure, doubtful): (Vec<_>, Vec<_>) = files
            .partition(|it| !it.is_in_doubt || it.judgement.as_ref().is_some_and(is_as_stored));
        (sure.into_iter().map(|it| (it.path, Node::file(0, it.data))).collect(), doubtful.len())
    }
}
