//! One kind of damage at a time, with the findings and the repair that it must get.

mod embfs;
mod engine;
mod esromfs;
mod findings;
mod headless;
mod indexed;
mod nicefs;

use crate::Limits;
use crate::base::dialect::Dialect;
use crate::base::patch::Workspace;
use crate::base::tree::{Node, Tree, TreePath, operation};
use crate::volume::check::{Policy, Report};
use crate::volume::format;
use crate::volume::fs::{BuildOptions, Field, FileSystem, Grade, ScanOptions, Severity, Wanted};
use crate::volume::repair;

/// An image from our own mkfs, to be damaged.
#[derive(Clone)]
struct Patient {
    file_system: &'static dyn FileSystem,
    tree: Tree,
    original: Vec<u8>,
    image: Vec<u8>,
    policy: Policy,
}

/// Bytes that are never blank, and differ with `seed`.
fn data(seed: u64, len: usize) -> Vec<u8> {
    let mut rng = fastrand::Rng::with_seed(seed);
    (0..len).map(|_| rng.u8(1..0xff)).collect()
}

/// Files of the given sizes. A path that ends in `/` is a directory.
fn tree(entries: &[(&str, usize)]) -> Tree {
    let node = |(&(path, len), seed): (&(&str, usize), u64)| match path.strip_suffix('/') {
        Some(path) => (TreePath::from(path), Node::directory(1)),
        None => (TreePath::from(path), Node::file(1, data(seed, len))),
    };
    entries.iter().zip(0..).map(node).collect()
}

impl Patient {
    /// `words` are the format, and then dialect pairs and `size=N`.
    fn new(words: &str, tree: Tree) -> Self {
        let mut words = words.split(' ');
        let file_system = format::by_name(words.next().unwrap()).unwrap();
        let pairs = words.map(|word| word.split_once('=').unwrap());
        let dialect = pairs.fold(Dialect::new(), |dialect, (key, value)| dialect.with(key, value));
        let options = BuildOptions { size: dialect.number("size"), dialect, label: None };
        let image = format::build(file_system, &tree, &options).unwrap();
        Self { file_system, tree, original: image.clone(), image, policy: Policy::default() }
    }

    /// Edits the image, which is then the undamaged one.
    fn edited(mut self, line: &str) -> Self {
        let scan = self.file_system.scan(&self.image, &Default::default()).unwrap();
        let operation = operation::parse(line.as_bytes()).unwrap().unwrap();
        scan.apply(&mut Workspace::new(&mut self.image), &operation).unwrap();
        self.rebased()
    }

    /// Takes the image as it is now for the undamaged one.
    fn rebased(self) -> Self {
        Self { tree: self.read(), original: self.image.clone(), ..self }
    }

    /// The `nth` field of this name that describes `path`, or that has no owner if that is empty.
    fn nth_field(&self, path: &str, name: &str, nth: usize) -> Field {
        let scan = self.file_system.scan(&self.original, &Default::default()).unwrap();
        let owner = (!path.is_empty()).then(|| scan.catalog().find(&path.into()).unwrap());
        let fields = scan.map(&self.original).fields.into_iter();
        fields.filter(|field| field.owner == owner && field.name == name).nth(nth).unwrap()
    }

    fn field(&self, path: &str, name: &str) -> Field {
        self.nth_field(path, name, 0)
    }

    fn get(&self, path: &str, name: &str) -> u64 {
        self.field(path, name).get(&self.image)
    }

    fn set(&mut self, path: &str, name: &str, value: u64) -> &mut Self {
        self.field(path, name).set(&mut self.image, value);
        self
    }

    fn change(&mut self, path: &str, name: &str, change: impl Fn(u64) -> u64) -> &mut Self {
        self.set(path, name, change(self.get(path, name)))
    }

    fn read(&self) -> Tree {
        let scan = self.file_system.scan(&self.image, &Default::default()).unwrap();
        format::read_tree(&*scan, &self.image, &Limits::default()).unwrap()
    }

    fn contents(&self, path: &str) -> Vec<u8> {
        self.read().get(&path.into()).unwrap_or_else(|| panic!("no {path}")).data.clone()
    }

    fn had(&self, path: &str) -> Vec<u8> {
        self.tree.get(&path.into()).unwrap().data.clone()
    }

    fn run(&mut self, apply: Option<Grade>) -> Report {
        let mut scratch = self.image.clone();
        let mut workspace = Workspace::new(&mut scratch);
        let policy = Policy { apply, ..self.policy.clone() };
        let report = repair::repair(self.file_system, &mut workspace, &policy).unwrap();
        workspace.patch().apply(&mut self.image);
        report
    }

    fn salvaged(&self, wanted: Wanted) -> (Tree, Report) {
        let mut scratch = self.image.clone();
        let mut image = Workspace::new(&mut scratch);
        let recovered =
            repair::recover(self.file_system, &mut image, &Default::default(), wanted).unwrap();
        (recovered.tree(&image, &Limits::default()).unwrap(), recovered.report)
    }

    /// The rules of the findings that are at least warnings, without the format's name.
    fn findings(&mut self) -> Vec<&'static str> {
        let findings =
            self.run(None).findings.into_iter().filter(|finding| finding.severity > Severity::Note);
        findings.map(|finding| finding.rule.name.split_once('.').unwrap().1).collect()
    }

    /// Repairs with `weakest`, which must leave no errors.
    #[track_caller]
    fn cure(&mut self, weakest: Grade) -> Report {
        let report = self.run(Some(weakest));
        assert_eq!(report.errors_left, 0, "{:#?}", report.findings);
        assert_eq!(self.run(None).errors_found, 0);
        report
    }

    /// The damage is one finding of `rule`, and a repair of just `grade` restores every byte.
    #[track_caller]
    fn comes_back(&mut self, rule: &str, grade: Grade) {
        assert_eq!(self.findings(), [rule]);
        assert_eq!(self.cure(grade).cure, Some(grade));
        assert!(self.image == self.original, "the bytes differ");
    }

    /// `-y` changes nothing, and gives a reason that has `words` in it.
    #[track_caller]
    fn is_refused(&mut self, words: &str) {
        let before = self.image.clone();
        let report = self.run(Some(Grade::Lossy));
        assert!(report.errors_left > 0 && self.image == before, "{:#?}", report.findings);
        let mut obstacles = report.findings.iter().filter_map(|finding| finding.obstacle.as_ref());
        assert!(obstacles.any(|obstacle| obstacle.contains(words)), "{:#?}", report.findings);
    }

    fn on_a_copy(&mut self) -> &mut Self {
        self.policy.grow_to = u64::MAX;
        self
    }
}

fn listed(report: &Report) -> Vec<String> {
    report.may_differ.iter().map(TreePath::to_string).collect()
}

fn actions(report: &Report) -> Vec<&str> {
    report.findings.iter().filter_map(|it| Some(it.repair.as_ref()?.action.as_str())).collect()
}
