use super::*;
use crate::base::patch::Workspace;
use crate::base::tree::{Node, Tree};
use crate::volume::check::Policy;
use crate::volume::format;
use crate::volume::fs::{BuildOptions, Grade};
use crate::volume::repair;

/// Builds every view of `bytes`, and asserts that the layout and the dump leave out no byte.
fn inspect(file_system: &dyn FileSystem, bytes: &[u8]) {
    let policy = Policy { apply: Some(Grade::Lossy), ..Policy::default() };
    let Ok(scan) = file_system.scan(bytes, &policy.scan) else { return };
    let mut scratch = bytes.to_vec();
    let mut repaired = Workspace::new(&mut scratch);
    let report = repair::repair(file_system, &mut repaired, &policy).unwrap();
    let unknown = crate::volume::fs::Unknown::from_iter([5..9, 600..700]);
    let inspection = Inspection::new(file_system, bytes, &unknown, &*scan, &report, &repaired);

    let accounted: usize = inspection.totals().iter().map(|&(_, bytes)| bytes).sum();
    assert!(accounted == inspection.len() && accounted <= bytes.len());
    assert!(inspection.cells(inspection.cell_len(16)).len() <= 16);
    assert!(inspection.page("a.img", None, &repaired.patch()).ends_with("</html>\n"));

    let mut reached = 0;
    let dumped = inspection.dump(0..bytes.len(), &mut |line| {
        match line {
            Line::Row { offset, .. } if offset > reached => return Err(reached),
            Line::Row { offset, bytes, .. } => reached = reached.max(offset + bytes.len()),
            Line::Repeated(len) => reached += len,
            Line::Heading(..) | Line::Finding(_) => {}
        }
        Ok(())
    });
    assert!(dumped.is_ok() && reached >= bytes.len(), "{dumped:?}");
    for id in scan.catalog().ids() {
        let ranges = inspection.ranges(&Target::Path(scan.catalog().path(id))).unwrap_or_default();
        assert!(ranges.iter().all(|range| range.end <= bytes.len()));
    }
}

#[test]
fn every_view_copes_with_any_damaged_number_and_with_truncation() {
    let mut tree = Tree::new();
    tree.insert("/a", Node::file(1, [7; 600]));
    tree.insert("/b", Node::file(1, "b"));
    for &file_system in format::ALL {
        let image = format::build(file_system, &tree, &BuildOptions::default()).unwrap();
        let map = file_system.scan(&image, &Default::default()).unwrap().map(&image);
        for field in map.fields.iter().filter(|field| field.is_number()) {
            for value in [0, 3, field.max()] {
                let mut damaged = image.clone();
                field.set(&mut damaged, value);
                inspect(file_system, &damaged);
            }
        }
        for len in (0..image.len()).step_by(image.len() / 23) {
            inspect(file_system, &image[..len]);
        }
    }
}
