//! A salvage, as the page shows it. `page/types.d.ts` describes the JSON.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;
use fsvet::{Grade, Kind, Loan, Merge, Packing, Rescue, Salvage, Salvaged, TreePath};
use serde_json::{Value, json};

use crate::Failure;
use crate::boundary::show;
use crate::inputs::{Bytes, File, last_name};

pub struct Rescued {
    pub rescue: Rescue,
    pub salvage: Salvage,
    /// That of the file or the archive's member in which it lies.
    pub name: String,
    /// The repaired copy, once it has been asked for.
    pub repaired: Vec<u8>,
    stored: Bytes,
    /// With the names of the further reads.
    merge: Option<(Merge, Vec<String>)>,
}

impl Rescued {
    pub fn new(
        rescue: Rescue,
        file: &File,
        merge: Option<(Merge, Vec<String>)>,
    ) -> Result<Self, Failure> {
        show("Working out the damage, and reading the files", None);
        let salvage = rescue.salvage()?;
        let member = rescue.member().map(|it| TreePath::root().join(&it).to_string());
        let name = last_name(member.as_ref().unwrap_or(&file.path)).to_owned();
        Ok(Self { rescue, salvage, name, repaired: Vec::new(), stored: file.bytes.clone(), merge })
    }

    pub fn describe(&self) -> Value {
        let Salvage { entries, report, .. } = &self.salvage;
        let comparison = report.reference.iter();
        let changed = BTreeSet::from_iter(comparison.clone().flat_map(|it| &it.changed));
        let (mut loans, mut moved) = (BTreeMap::<_, Vec<String>>::new(), BTreeSet::new());
        for it in comparison.flat_map(|it| &it.borrowed) {
            let (original, source) = (&it.original, &it.source);
            loans.entry(&it.path).or_default().push(match &it.loan {
                Loan::Path { was, .. } => {
                    moved.insert(was);
                    format!("It was found as {was}, and is named after {original} in {source}.")
                }
                Loan::Bytes(range) => format!(
                    "Bytes {} to {} were filled in from {original} in {source}.",
                    range.start, range.end
                ),
                _ => format!("It owes something to {original} in {source}."),
            });
        }
        let losses = BTreeMap::from_iter(report.findings.iter().filter_map(|finding| {
            let repair = finding.repair.as_ref().filter(|it| it.grade == Grade::Lossy)?;
            Some((finding.path.as_ref()?, &repair.action))
        }));
        let entry = |it: &Salvaged| {
            json!({
                "path": it.path.to_string(),
                "savedAs": it.portable_path,
                "kind": match it.kind {
                    Kind::Directory => "directory",
                    Kind::File => "file",
                    _ => "link",
                },
                "size": it.data.len(),
                "standing": match &it.judgement {
                    Some(judgement) if judgement.is_loss => "lost",
                    _ if it.is_in_doubt => "doubt",
                    _ => "safe",
                },
                "verdict": it.judgement.as_ref().map(|it| it.verdict.to_string()),
                "reason": it.judgement.as_ref().map(ToString::to_string),
                "loss": losses.get(&it.path).filter(|_| it.is_in_doubt),
                "loans": loans.get(&it.path),
                "isChanged": changed.contains(&it.path),
            })
        };
        let present = BTreeSet::from_iter(entries.iter().map(|it| &it.path));
        let is_list_cut = report.may_differ.contains(&TreePath::root())
            || report.errors_found > 0 && !report.omitted.is_empty()
            || losses.keys().any(|path| !present.contains(path) && !moved.contains(path));
        json!({
            "name": self.name,
            "format": self.rescue.format().to_string(),
            "report": report,
            "entries": Value::from_iter(entries.iter().map(entry)),
            "isListCut": is_list_cut,
            "merge": self.merge.as_ref().map(|(merge, names)| json!({
                "reads": Vec::from_iter([&self.name].into_iter().chain(names).zip(&merge.reads)),
                "bytesInDoubt": merge.bytes_in_doubt,
            })),
        })
    }

    pub fn read(&self, entry: usize, most: usize) -> Result<&[u8], Failure> {
        let data = &self.salvage.entries.get(entry).ok_or("there is no such file")?.data;
        Ok(&data[..most.min(data.len())])
    }

    /// The entries that hold `text`, in either case if it is ASCII.
    pub fn search(&self, text: &str) -> Vec<usize> {
        let text = text.to_ascii_lowercase();
        let finder = memchr::memmem::Finder::new(&text);
        let holds = |it: &Salvaged| finder.find(&it.data.to_ascii_lowercase()).is_some();
        let entries = self.salvage.entries.iter().enumerate();
        entries.filter(|(_, it)| holds(it)).map(|(index, _)| index).collect()
    }

    pub fn repair(&mut self) -> Result<Value, Failure> {
        show("Repairing a copy", None);
        let mut copy = self.rescue.repair()?;
        if self.merge.is_some() {
            copy.is_same_form = copy.bytes.len() == self.stored.0.len();
            // A merge has no wrapper, and OpenComputers wipes a drive that is not gzip.
            if self.stored.0.starts_with(b"\x1f\x8b") {
                (copy.bytes, copy.packing) = (gzip(&copy.bytes)?, Packing::Gzip);
                copy.is_same_form = true;
            }
        }
        self.repaired = copy.bytes;
        Ok(json!({
            "report": copy.report,
            "size": self.repaired.len(),
            "packing": match copy.packing {
                Packing::Gzip => "gzip",
                Packing::IntelHex => "hex",
                _ => "bare",
            },
            "isSameForm": copy.is_same_form,
            "isUnchanged": self.repaired == *self.stored.0,
        }))
    }
}

fn gzip(bytes: &[u8]) -> Result<Vec<u8>, Failure> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(bytes)?;
    Ok(encoder.finish()?)
}
