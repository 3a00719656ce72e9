//! The repair of the `indexed` revision.

mod candidates;
mod deleted;
mod fallback;
mod free_candidates;
mod header_candidates;
mod list_candidates;
mod lost_found;
mod rebuild_header;
mod relist;
mod survey;

pub(in crate::volume::format::nicefs) use self::deleted::carve;
pub(in crate::volume::format::nicefs) use self::rebuild_header::rebuild;
use self::survey::Survey;
use super::read::Volume;
use crate::base::dialect::Dialect;
use crate::volume::format::nicefs::layout;
use crate::volume::format::nicefs::volume::Owner;
use crate::volume::fs::{
    Evidence, Field, FieldKind, LooseFile, Mender, Repairable, Scan, Suspect, Wanted,
};

impl Repairable for Volume {
    fn settled(&self) -> Dialect {
        self.dialect()
    }

    fn suspects(&self, evidence: Evidence<'_>) -> Vec<Suspect> {
        if !self.problems.has_errors() || !self.restoration.is_empty() {
            return Vec::new();
        }
        let mut suspects = header_candidates::suspects(self, evidence);
        if let Some(survey) = Survey::new(self, evidence) {
            let owners = survey.suspects().take_while(|_| !evidence.effort.is_exhausted());
            suspects.extend(owners.map(|owner| match owner {
                Owner::Entry(id) => candidates::suspect(&survey, id),
                Owner::FreeList => free_candidates::suspect(&survey),
            }));
        }
        suspects
    }

    fn describe_edit(&self, bytes: &[u8], field: Field, value: u64) -> String {
        let owner = field.owner.map_or(Owner::FreeList, Owner::Entry);
        match field.kind {
            _ if field.name == layout::NEXT_FREE.name => field.describe_change(bytes, value),
            FieldKind::Pointer if value == 0 => {
                format!("set {} to 0", self.describe_pointer(owner, field))
            }
            FieldKind::Pointer => {
                format!("point {} at block {value}", self.describe_pointer(owner, field))
            }
            FieldKind::Reserved => {
                format!("write index block {} anew", self.geometry.block_at(field.offset))
            }
            FieldKind::Flags => self.describe_new_mode(owner, value),
            _ => field.describe_change(bytes, value),
        }
    }

    fn holds_old_files(&self, bytes: &[u8]) -> bool {
        self.catalog.len() == 1 && deleted::holds_a_tree(self, bytes)
    }

    fn fall_back(&self, mender: &mut Mender<'_, '_>) {
        self.take_next_step(mender);
    }

    fn loose_files(&self, evidence: Evidence<'_>, wanted: Wanted) -> Vec<LooseFile> {
        deleted::loose_files(self, evidence, wanted)
    }
}
