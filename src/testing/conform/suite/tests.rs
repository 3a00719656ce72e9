use super::*;
use crate::base::tree::{Kind, Node, Operation, Tree, TreePath};
use crate::testing::conform::{Declined, Medium, Reply};
use crate::testing::generate::{self, Placement};
use crate::testing::model;

/// An EMBFS implementation made of the model and the generator.
struct Embfs {
    dialect: Dialect,
    panics_on_damage: bool,
}

fn embfs(dialect: Dialect) -> Embfs {
    Embfs { dialect, panics_on_damage: false }
}

impl Reader for Embfs {
    fn read(&self, image: &[u8]) -> Result<Tree, Declined> {
        let reading = model::by_name("embfs").unwrap().decode(image, &self.dialect);
        assert!(reading.is_ok() || !self.panics_on_damage, "a bad image");
        reading.map(|reading| reading.tree).map_err(|_| Declined::Refused)
    }
}

impl Writer for Embfs {
    fn write(&self, tree: &Tree) -> Result<Vec<u8>, Declined> {
        if !model::by_name("embfs").unwrap().objections(tree, &self.dialect).is_empty() {
            return Err(Declined::Refused);
        }
        let generator = generate::by_name("embfs").unwrap();
        Ok(generator.place(tree, &self.dialect, &Placement::default()).unwrap().image)
    }
}

impl Driver for Embfs {
    fn apply(&self, _: &mut [u8], operations: &[Operation]) -> Result<Vec<Reply>, Declined> {
        Ok(vec![Reply::Unsupported; operations.len()])
    }
}

impl Loader for Embfs {
    fn load(&self, image: &[u8], path: &TreePath) -> Result<Vec<u8>, Declined> {
        let file = self.read(image)?.remove(path).filter(|node| node.kind == Kind::File);
        file.map(|node| node.data).ok_or(Declined::Refused)
    }
}

impl Formatter for Embfs {
    fn format(&self, drive: &mut [u8]) -> Result<(), Declined> {
        let empty = self.write(&Tree::new())?;
        drive.get_mut(..empty.len()).ok_or(Declined::Refused)?.copy_from_slice(&empty);
        Ok(())
    }
}

/// Lists names, and knows nothing else.
struct NamesOnly;

impl Reader for NamesOnly {
    fn read(&self, image: &[u8]) -> Result<Tree, Declined> {
        let tree = embfs(Dialect::new()).read(image)?;
        Ok(tree.iter().map(|(path, _)| (path.clone(), Node::file(0, ""))).collect())
    }
}

/// Writes the result of each operation as a new image, in pieces of this many bytes.
struct Rewriter(usize);

impl LoggingDriver for Rewriter {
    fn apply(&self, medium: &mut Medium, steps: &[Operation]) -> Result<Vec<Reply>, Declined> {
        let (right, model) = (embfs(Dialect::new()), model::by_name("embfs").unwrap());
        let reply = |operation| {
            let mut tree = right.read(medium.bytes())?;
            let applied = model.apply(&mut tree, operation, &right.dialect);
            for (index, piece) in right.write(&tree)?.chunks(self.0).enumerate() {
                medium.write(index * self.0, piece);
            }
            medium.done();
            Ok(if applied.is_ok() { Reply::Ok } else { Reply::Fail })
        };
        steps.iter().map(reply).collect()
    }
}

/// Writes the result of each operation as a new image, in one call that may fail.
struct Careless {
    checks_writes: bool,
    syncs_writes: bool,
}

impl LoggingDriver for Careless {
    fn apply(&self, medium: &mut Medium, steps: &[Operation]) -> Result<Vec<Reply>, Declined> {
        let (right, model) = (embfs(Dialect::new()), model::by_name("embfs").unwrap());
        medium.sync();
        let reply = |operation| {
            let mut image = vec![0; medium.bytes().len()];
            medium.try_read(0, &mut image).map_err(|_| Declined::Refused)?;
            let mut tree = right.read(&image)?;
            let applied = model.apply(&mut tree, operation, &right.dialect).is_ok();
            let written = medium.try_write(0, &right.write(&tree)?).is_ok();
            if self.syncs_writes {
                medium.sync();
            }
            medium.done();
            Ok(if applied && (written || !self.checks_writes) { Reply::Ok } else { Reply::Fail })
        };
        steps.iter().map(reply).collect()
    }
}

#[test]
fn a_driver_must_heed_a_failed_write_and_sync_before_it_is_done() {
    let suite = Suite::new("embfs").filter("valid/put/one-file").filter("valid/rm/*");
    let sound = Careless { checks_writes: true, syncs_writes: true };
    suite.check_io_errors(&sound).unwrap();
    suite.check_power_cuts(&sound).unwrap();
    let deaf = suite.check_io_errors(&Careless { checks_writes: false, ..sound });
    assert!(
        report(deaf).contains("replies `ok` to what is not on the medium after a failed write")
    );
    let hasty = suite.check_power_cuts(&Careless { syncs_writes: false, ..sound });
    assert!(report(hasty).contains("a power cut undoes an operation that is done"));
    assert!(report(suite.torn_writes(1).check_power_cuts(&sound)).contains("a power cut harms"));
}

/// Knows only the plainest EMBFS, in which the table follows the superblock.
struct FixedTable;

impl Reader for FixedTable {
    fn read(&self, image: &[u8]) -> Result<Tree, Declined> {
        embfs(Dialect::new().with("inode-start", 1).with("sector-size", 512)).read(image)
    }
}

#[test]
fn hints_cover_the_place_of_the_table_and_build_on_one_another() {
    let suite = Suite::new("embfs").filter("valid/{basic,table/in-the-middle,name/length-1*}");
    let suite = suite.filter("valid/basic");
    assert!(report(suite.check_reader(&FixedTable)).contains("inode-start=1 would accept it"));
    let twofold = embfs(Dialect::new().with("checksum", "xor").with("name-bytes", 127));
    let advice = "--dialect checksum=xor --dialect name-bytes=127 would accept it";
    assert!(report(suite.check_reader(&twofold)).contains(advice));
}

/// Leaves one reserved byte of a NiceFS superblock as the drive had it.
struct Untidy;

impl Formatter for Untidy {
    fn format(&self, drive: &mut [u8]) -> Result<(), Declined> {
        const RESERVED: usize = 512 + 14 + 21;
        let generator = generate::by_name("nicefs").unwrap();
        let empty = generator.place(&Tree::new(), &Dialect::new(), &Placement::default());
        let (empty, old) = (empty.unwrap().image, drive.get(RESERVED).copied());
        drive.get_mut(512..1024).ok_or(Declined::Refused)?.copy_from_slice(&empty[512..1024]);
        drive[RESERVED] = old.unwrap_or(0);
        Ok(())
    }
}

#[test]
fn a_new_image_with_a_warning_of_the_spec_is_an_optional_failure() {
    let suite = Suite::new("nicefs").filter("valid/*");
    suite.check_formatter(&Untidy).unwrap();
    assert!(report(suite.strict().check_formatter(&Untidy)).contains("with a warning"));
}

/// Lists nothing below a directory.
struct Shallow;

impl Reader for Shallow {
    fn read(&self, image: &[u8]) -> Result<Tree, Declined> {
        let reading = model::by_name("esromfs").unwrap().decode(image, &Dialect::new());
        let entries = reading.map_err(|_| Declined::Refused)?.tree.into_nodes();
        Ok(entries.filter(|(path, _)| path.names().count() == 1).collect())
    }
}

#[test]
fn a_cause_is_shown_by_a_case_that_is_about_it() {
    let suite = Suite::new("esromfs").filter("valid/{name,directory,depth}/*");
    let report = report(suite.check_reader(&Shallow));
    assert!(!report.contains("case:      valid/name/"), "{report}");
    assert!(report.contains("case:      valid/d"), "{report}");
}

#[test]
fn a_partial_reader_passes_only_if_both_gaps_are_ignored() {
    let suite = || Suite::new("embfs").filter("valid/basic");
    assert!(report(suite().ignore_modes().check_reader(&NamesOnly)).contains("cut short"));
    assert!(report(suite().ignore_contents().check_reader(&NamesOnly)).contains("wrong mode"));
    suite().ignore_contents().ignore_modes().check_reader(&NamesOnly).unwrap();
}

#[test]
fn one_atomic_write_survives_power_cuts_and_several_do_not() {
    let suite = Suite::new("embfs").filter("valid/rm/*").filter("valid/put/one-file");
    let only_one = Suite::new("embfs").filter("valid/put/one-file").strict();
    only_one.check_power_cuts(&Rewriter(1 << 20)).unwrap();
    assert!(report(suite.check_power_cuts(&Rewriter(512))).contains("a power cut harms"));
}

fn report(outcome: Result<(), SuiteError>) -> String {
    outcome.unwrap_err().to_string()
}

#[test]
fn right_code_passes() {
    let right = embfs(Dialect::new());
    Suite::new("embfs").check_reader(&right).unwrap();
    Suite::new("embfs").strict().check_writer(&right).unwrap();
    Suite::new("embfs").filter("*/{lookup,name}").check_loader(&right).unwrap();
    Suite::new("embfs").strict().check_formatter(&right).unwrap();
}

#[test]
fn another_dialect_is_told_the_options_that_accept_it() {
    let dialect = Dialect::new().with("lba", 48).with("layout", "packed");
    let (suite, other) = (Suite::new("embfs").filter("valid/name"), embfs(dialect.clone()));
    let advice = "differs from our ruling; --packed --lba 48 would accept it";
    assert!(report(suite.check_reader(&other)).contains(advice));
    assert!(report(suite.check_writer(&other)).contains(advice));
}

#[test]
fn a_panic_fails_its_case_unless_that_is_known() {
    let fragile = Embfs { panics_on_damage: true, ..embfs(Dialect::new()) };
    let suite = Suite::new("embfs").filter("damaged/name");
    assert!(report(suite.check_reader(&fragile)).contains("FAILED reader: panics"));
    suite.known_failures("damaged/*").check_reader(&fragile).unwrap();
}

#[test]
fn a_driver_that_supports_nothing_fails() {
    let outcome = Suite::new("embfs").check_driver(&embfs(Dialect::new()));
    assert!(report(outcome).contains("no valid case passed"));
}

#[test]
fn a_suite_that_cannot_run_is_no_pass() {
    let check = |suite: Suite| report(suite.check_driver(&embfs(Dialect::new())));
    assert_eq!(check(Suite::new("fat")), "there is no format `fat`");
    assert_eq!(check(Suite::new("esromfs")), "no driver case is chosen");
    let misspelt = Suite::new("embfs").dialect(Dialect::new().with("lba", 32));
    assert_eq!(check(misspelt), "lba cannot be `32`; EMBFS takes 28 or 48");
}
