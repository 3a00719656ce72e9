//! Copies of an image that break a chosen rule.
//!
//! There is no recipe for each rule. Mutations are drawn until the check reports the rule, first
//! in the image as it is, and then in ones that are prepared a little more each time.

mod prepare;
mod search;
#[cfg(test)]
mod tests;

use self::prepare::Preparation;
use self::search::Search;
use crate::volume::check::Policy;
use crate::volume::fs::{
    DumpRule, FileSystem, Purpose, Rule, Scan, ScanOptions, Severity, Unreadable,
};

/// What to break, and what may be done to get there.
#[derive(Clone, Debug, Default)]
pub(crate) struct Request {
    /// Without one, any error that a check without options finds.
    pub rule: Option<&'static Rule>,
    pub seed: u64,
    pub scan: ScanOptions,
    /// The copy may grow to this many bytes. 0 keeps it within its bounds.
    pub grow_to: u64,
    pub may_shrink: bool,
}

/// An image that breaks a rule.
#[derive(Clone, Debug)]
pub(crate) struct Damaged {
    pub image: Vec<u8>,
    pub rule: &'static Rule,
    /// What was done, a line for each step.
    pub steps: Vec<String>,
    pub check: Check,
}

/// How to run `fsck` so that it reports a rule.
#[derive(Clone, Debug, Default)]
pub(crate) struct Check {
    pub policy: Policy,
    /// The options that the rule needs, as they are typed.
    pub options: Vec<String>,
    /// Whether the image need not be recognisable.
    told_the_format: bool,
}

#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum DamageError {
    #[error(transparent)]
    Unreadable(#[from] Unreadable),
    #[error("the image has errors already")]
    HasErrors,
    #[error("{rule} is not a rule of {format}, which is the format of the image")]
    OtherFormat { rule: &'static str, format: &'static str },
    #[error("nothing in the image can be made to break {rule}; {lack}")]
    Impossible { rule: &'static str, lack: String },
}

/// A copy of `image` that `fsck` reports as breaking the rule. The same request gives the same bytes.
pub(crate) fn damage(
    file_system: &dyn FileSystem,
    image: &[u8],
    request: &Request,
) -> Result<Damaged, DamageError> {
    if let Some(rule) = request.rule.filter(|rule| !file_system.rules().contains(rule)) {
        return Err(DamageError::OtherFormat { rule: rule.name, format: file_system.title() });
    }
    if let Some(rule) = request.rule.filter(|rule| DumpRule::of(rule).is_some()) {
        let lack = "that rule is about a dump, not about the bytes of a file system".to_owned();
        return Err(DamageError::Impossible { rule: rule.name, lack });
    }
    let scan = file_system.scan(image, &request.scan)?;
    if scan.problems().has_errors() {
        return Err(DamageError::HasErrors);
    }
    let original = Original { file_system, image, scan: &*scan, request };
    let search = Search::new(&original);
    let mut lack = None;
    for preparation in Preparation::ladder(&original) {
        match preparation.make(&original) {
            Ok(prepared) => match search.run(prepared, preparation.most_mutations()) {
                Some(damaged) => return Ok(damaged),
                None => continue,
            },
            Err(reason) => lack = lack.or(reason),
        }
    }
    let rule = request.rule.map_or("a rule", |rule| rule.name);
    let meaning = request.rule.map_or("", |rule| rule.meaning);
    let lack =
        lack.unwrap_or_else(|| format!("it has nothing of which this could be true: {meaning}"));
    Err(DamageError::Impossible { rule, lack })
}

/// The image that is to be damaged, and the request for it.
struct Original<'a> {
    file_system: &'a dyn FileSystem,
    image: &'a [u8],
    scan: &'a dyn Scan,
    request: &'a Request,
}

impl Original<'_> {
    fn severity(&self) -> Severity {
        self.request.rule.map_or(Severity::Error, |rule| rule.severity)
    }

    fn longest_copy(&self) -> usize {
        self.image.len().max(self.request.grow_to.try_into().unwrap_or(usize::MAX))
    }
}

impl Check {
    fn new(original: &Original<'_>) -> Self {
        let policy = Policy { scan: original.request.scan.clone(), ..Policy::default() };
        let mut check = Self { policy, ..Self::default() };
        let purpose = original.request.rule.map_or(Purpose::Ordinary, |rule| rule.purpose);
        if purpose == Purpose::LostHeader {
            check.told_the_format = true;
            check.options = vec!["-t".into(), original.file_system.name().into()];
        } else if purpose == Purpose::Booting {
            check.policy.scan.boot = true;
            check.options = vec!["--boot".into()];
        } else if purpose == Purpose::BadMagic
            && let Some(magic) = original.scan.dialect().get("magic")
        {
            // Where the magic number is a setting, only a pin makes it wrong.
            check.policy.scan.pins = check.policy.scan.pins.with("magic", magic);
            check.options = vec!["--magic".into(), magic.into()];
        }
        check
    }
}
