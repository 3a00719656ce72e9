use super::*;
use crate::base::tree::{Node, Tree};
use crate::volume::fs::{BuildOptions, Severity, Unknown};
use crate::volume::{check, format, repair};

/// An image with spare room, and where the first contents of `/b` lie in it.
fn image(file_system: &dyn FileSystem) -> (Vec<u8>, usize) {
    let tree = Tree::from_iter(["/a", "/b", "/c"].map(|it| (it, Node::file(0, it.repeat(700)))));
    let options = BuildOptions { size: Some(32 << 10), ..BuildOptions::default() };
    let image = format::build(file_system, &tree, &options).unwrap();
    let start = memchr::memmem::find(&image, b"/b/b/b").unwrap();
    (image, start)
}

fn lacking(range: Range<usize>, cause: Cause) -> Policy {
    let unknown = Unknown::from_iter([(range, cause)]);
    Policy { scan: ScanOptions { unknown, ..ScanOptions::default() }, ..Policy::default() }
}

#[test]
fn a_file_is_named_with_an_error_or_for_a_gap_with_a_warning() {
    for &file_system in format::ALL {
        let (image, start) = image(file_system);
        for (cause, severity, errors) in
            [(Cause::NotRescued, Severity::Error, 1), (Cause::Gap, Severity::Warning, 0)]
        {
            let report = check::check(file_system, &image, &lacking(start + 2..start + 18, cause));
            let report = report.unwrap();
            let [finding] = &report.findings[..] else { panic!("{report:?}") };
            assert_eq!((finding.severity, finding.offset), (severity, start as u64 + 2));
            assert_eq!(finding.message, format!("16 bytes of /b are unknown: {cause}"));
            assert_eq!((report.errors_left, &report.may_differ[..]), (errors, &["/b".into()][..]));
            assert!(report.is_incomplete());
        }
    }
}

#[test]
fn unused_space_costs_nothing() {
    for &file_system in format::ALL {
        let policy = lacking(30 << 10..31 << 10, Cause::ReadError);
        let report = check::check(file_system, &image(file_system).0, &policy).unwrap();
        assert!(report.findings.is_empty() && !report.is_incomplete(), "{report:?}");
    }
}

#[test]
fn no_repair_settles_unknown_bytes() {
    for &file_system in format::ALL {
        let (mut image, start) = image(file_system);
        let lost = start + 400..start + 600;
        image[lost.clone()].fill(0);
        let policy = lacking(lost, Cause::ReadError);
        let policy = Policy { apply: Some(Grade::Lossy), restamp: true, force: true, ..policy };
        let salvaged =
            repair::salvage(file_system, &mut Workspace::new(&mut image.clone()), &policy.scan);
        let repaired = repair::repair(file_system, &mut Workspace::new(&mut image), &policy);
        for report in [repaired.unwrap(), salvaged.unwrap().1] {
            assert_eq!((report.errors_left, report.cure), (1, None), "{report:?}");
            assert!(report.may_differ.contains(&"/b".into()));
        }
    }
}

#[test]
fn findings_past_the_limit_are_counted() {
    for &file_system in format::ALL {
        let (image, _) = image(file_system);
        let mut policy = lacking(0..image.len(), Cause::FailedChecksum);
        policy.scan.limits.findings_per_rule = 1;
        let report = check::check(file_system, &image, &policy).unwrap();
        assert!(report.findings[0].message.starts_with("the header may be wrong"));
        assert_eq!((report.errors_found, report.omitted[0].1), (5, 4));
    }
}
