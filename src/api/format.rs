//! Bare images in memory, one format at a time.

use std::fmt;

use super::options::validate;
use super::{BuildOptions, Error, Options};
use crate::base::dialect::Dialect;
use crate::base::patch::Workspace;
use crate::base::tree::{Operation, Tree};
use crate::volume::fs::{FileSystem, Grade, Rule, Scan, Wanted};
use crate::volume::{check, format, repair};

/// A file system format. Its methods take the bytes of a bare image, without any wrapper.
/// [`Image`](crate::Image) opens any other.
#[derive(Clone, Copy)]
pub struct Format(pub(crate) &'static dyn FileSystem);

impl Format {
    /// Every format.
    pub fn all() -> impl Iterator<Item = Self> {
        format::ALL.iter().copied().map(Self)
    }

    /// The format called `esromfs`, `embfs` or `nicefs`.
    pub fn by_name(name: &str) -> Option<Self> {
        format::by_name(name).map(Self)
    }

    /// The format whose header `image` starts with, even if that is slightly damaged.
    ///
    /// ```
    /// assert_eq!(fsvet::Format::detect(b"not an image"), None);
    /// ```
    pub fn detect(image: &[u8]) -> Option<Self> {
        format::detect(image, &Dialect::new()).map(|(file_system, _)| Self(file_system))
    }

    /// The name that [`Format::by_name`] takes.
    pub fn name(self) -> &'static str {
        self.0.name()
    }

    /// Everything that a check looks for.
    pub fn rules(self) -> impl Iterator<Item = &'static Rule> {
        self.0.rules().iter().copied()
    }

    /// Builds an image that holds `tree`. The same tree always gives the same bytes.
    ///
    /// Fails with [`ErrorKind::DoesNotFit`](crate::ErrorKind::DoesNotFit), naming every path that the format cannot hold.
    ///
    /// ```
    /// use fsvet::{BuildOptions, Format, Node, Tree};
    ///
    /// let tree = Tree::from_iter([("/a-name-of-more-than-16-bytes", Node::file(3, ""))]);
    /// let error = Format::by_name("nicefs").unwrap().build(&tree, &BuildOptions::default()).unwrap_err();
    /// assert!(error.to_string().ends_with("the name has 28 bytes; the limit is 16"));
    /// ```
    pub fn build(self, tree: &Tree, options: &BuildOptions) -> Result<Vec<u8>, Error> {
        validate(Some(self), &options.dialect)?;
        Ok(format::build(self.0, tree, options)?)
    }

    /// Reads every file. Fails with [`ErrorKind::Damaged`](crate::ErrorKind::Damaged) if the image has errors.
    pub fn read(self, image: &[u8], options: &Options) -> Result<Tree, Error> {
        Ok(format::read_tree(&*self.scan_sound(image, options)?, image, &options.limits)?)
    }

    /// Applies `operation` in place, or changes nothing. The image must have no errors.
    ///
    /// ```
    /// use fsvet::{BuildOptions, Format, Operation, Options, Tree};
    ///
    /// let embfs = Format::by_name("embfs").unwrap();
    /// let mut roomy = BuildOptions::default();
    /// roomy.size = Some(16 << 10);
    /// let mut image = embfs.build(&Tree::new(), &roomy)?;
    ///
    /// let put = Operation::Put { mode: 0o644, path: "/motd".into(), data: b"hello".to_vec() };
    /// embfs.apply(&mut image, &put, &Options::default())?;
    /// assert_eq!(embfs.read(&image, &Options::default())?.len(), 1);
    /// # Ok::<(), fsvet::Error>(())
    /// ```
    pub fn apply(
        self,
        image: &mut [u8],
        operation: &Operation,
        options: &Options,
    ) -> Result<(), Error> {
        Ok(self.scan_sound(image, options)?.apply(&mut Workspace::new(image), operation)?)
    }

    /// Checks `image`. Each error comes with the repair that [`Format::repair`] would make.
    pub fn check(self, image: &[u8], options: &Options) -> Result<check::Report, Error> {
        let policy = options.policy(Some(self), None)?;
        let scan = self.0.scan(image, &policy.scan)?;
        let report = check::report_on(self.0, &*scan, image, &policy);
        if report.errors_found == 0 {
            return Ok(report.with_contents(&*scan, image, &policy));
        }
        Ok(repair::repair(self.0, &mut Workspace::over(image), &policy)?)
    }

    /// Makes the repairs that are at least as sure as `weakest`: [`Grade::Exact`] is `fsck -p`,
    /// and [`Grade::Lossy`] is `fsck -y`. On failure nothing is changed.
    pub fn repair(
        self,
        image: &mut [u8],
        weakest: Grade,
        options: &Options,
    ) -> Result<check::Report, Error> {
        let policy = options.policy(Some(self), Some(weakest))?;
        let mut workspace = Workspace::new(image);
        let before = workspace.mark();
        Ok(repair::repair(self.0, &mut workspace, &policy)
            .inspect_err(|_| workspace.roll_back(before))?)
    }

    /// Reads all that can be read from a damaged image. The report lists what may differ.
    pub fn salvage(self, image: &[u8], options: &Options) -> Result<(Tree, check::Report), Error> {
        let mut workspace = Workspace::over(image);
        let policy = options.policy(Some(self), None)?;
        let wanted = if options.deleted { Wanted::Deleted } else { Wanted::Lost };
        let recovered = repair::recover(self.0, &mut workspace, &policy, wanted)?;
        Ok((recovered.tree(&workspace, &options.limits)?, recovered.report))
    }

    fn scan_sound(self, image: &[u8], options: &Options) -> Result<Box<dyn Scan>, Error> {
        let scan = self.0.scan(image, &options.policy(Some(self), None)?.scan)?;
        let error = scan.problems().errors().next().map(|it| Error::broken(it, scan.catalog()));
        error.map_or(Ok(scan), Err)
    }
}

impl PartialEq for Format {
    fn eq(&self, other: &Self) -> bool {
        self.name() == other.name()
    }
}

impl Eq for Format {}

impl fmt::Debug for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.0.title())
    }
}
