//! Follows a driver's replies through the model.
//!
//! A driver that runs out of room may leave the file in question half written, and everything it
//! says about that file later is then beyond prediction. So the replies are first followed as if
//! failures changed nothing. Only if that goes wrong are they followed again with such files in
//! doubt; if all the rest is right, the failure is optional.

use std::collections::BTreeSet;

use super::compare;
use crate::base::tree::{Kind, Node, Operation, Tree, TreePath};
use crate::testing::conform::excerpt::operation_line;
use crate::testing::conform::failure::Failure;
use crate::testing::conform::ignored::Ignored;
use crate::testing::conform::subject::Reply;
use crate::testing::model::{Fit, Model, Reading, Room};

/// One run of a driver, with a reply for each operation.
pub(super) struct Session<'a> {
    pub model: &'a dyn Model,
    pub start: &'a Reading,
    pub operations: &'a [Operation],
    pub replies: &'a [Reply],
    pub ignored: Ignored,
}

impl Session<'_> {
    /// Judges the replies, and the tree that the driver left.
    pub fn check(&self, end: &Tree) -> Result<(), Failure> {
        let Err(exact) =
            self.follow(Leniency::None).and_then(|state| state.check_end(end, self.ignored))
        else {
            return Ok(());
        };
        self.follow(Leniency::UnlessIntactIn(end))?.check_end(end, self.ignored)?;
        let changed = Failure::new("running out of room changes the file in question");
        Err(Failure { optional: true, details: exact.details, ..changed })
    }

    /// Finds an `ok` that is wrong whatever the image holds, for when that cannot be read.
    /// `by_a_ruling` says that only a ruling keeps it from being read.
    pub fn check_successes(&self, by_a_ruling: bool) -> Result<(), Failure> {
        self.follow(Leniency::Always).map(drop).map_err(|failure| {
            let is_illegal = failure.cause.ends_with(ILLEGAL_SUCCESS);
            if by_a_ruling && is_illegal { of_a_ruling(failure) } else { failure }
        })
    }

    /// Judges the `image` that is left after a device has failed. Any operation may fail then, or get no
    /// reply, and leave what it names in any state.
    pub fn check_certain(&self, image: &[u8]) -> Result<(), Failure> {
        let mut state = self.follow(Leniency::Always)?;
        let unanswered = self.operations.iter().skip(self.replies.len());
        unanswered.flat_map(paths).for_each(|path| state.doubt(path));
        let named = BTreeSet::from_iter(self.operations.iter().flat_map(paths));
        let wanted = |path: &TreePath| state.tree.get(path).is_some() || named.contains(path);
        state.check_end(&self.model.reach(image, &self.start.dialect, &wanted).tree, self.ignored)
    }

    fn follow(&self, leniency: Leniency<'_>) -> Result<State, Failure> {
        let Reading { tree, room, .. } = self.start;
        let mut state = State { tree: tree.clone(), room: room.clone(), doubts: Vec::new() };
        for (index, (operation, &reply)) in self.operations.iter().zip(self.replies).enumerate() {
            let outcome = match reply {
                Reply::Unsupported => Ok(()),
                Reply::Ok if state.is_in_doubt(operation) => {
                    state.follow_blindly(operation);
                    Ok(())
                }
                Reply::Fail if state.is_in_doubt(operation) => {
                    let is_spoiling = matches!(leniency, Leniency::Always);
                    paths(operation).filter(|_| is_spoiling).for_each(|path| state.doubt(path));
                    Ok(())
                }
                Reply::Ok => self.succeed(&mut state, operation),
                Reply::Fail => self.fail(&mut state, index, leniency),
            };
            outcome.map_err(|(cause, expected)| {
                let line = operation.to_string();
                let verb = line.split(' ').next().unwrap_or_default();
                // Which operations are legal is our ruling, but an `ok` without effect is a lie.
                let has_effect = |end: &Tree| took_effect(operation, end) || *end != state.tree;
                let against_ruling = cause == ILLEGAL_SUCCESS
                    && matches!(leniency, Leniency::UnlessIntactIn(end) if has_effect(end));
                let failure = Failure::new(format!("`{verb}` {cause}"))
                    .with("operation", operation_line(index, operation))
                    .contrasting(expected, reply);
                if against_ruling { of_a_ruling(failure) } else { failure }
            })?;
        }
        Ok(state)
    }

    fn succeed(&self, state: &mut State, operation: &Operation) -> Result<(), WrongReply> {
        let applied = self.model.apply(&mut state.tree, operation, &self.start.dialect);
        applied.map_err(|reason| (ILLEGAL_SUCCESS, format!("fail: {reason}")))?;
        if state.room.fit(operation, &state.tree) == Fit::Never {
            return Err(("succeeds without room", "fail: the result cannot fit the image".into()));
        }
        state.room.record(operation, &state.tree);
        Ok(())
    }

    fn fail(
        &self,
        state: &mut State,
        index: usize,
        leniency: Leniency<'_>,
    ) -> Result<(), WrongReply> {
        let operation = &self.operations[index];
        let mut after = state.tree.clone();
        if self.model.apply(&mut after, operation, &self.start.dialect).is_err() {
            return Ok(());
        }
        // A half-written file may have taken any amount of room.
        let may_lack_room =
            !state.doubts.is_empty() || state.room.fit(operation, &after) != Fit::Surely;
        let is_excused = may_lack_room && !matches!(operation, Operation::Remove { .. });
        if !is_excused && !matches!(leniency, Leniency::Always) {
            return Err(("fails where it must succeed", "ok: it is legal and has room".into()));
        }
        for path in paths(operation) {
            let is_named_later = || {
                self.operations[index + 1..]
                    .iter()
                    .flat_map(paths)
                    .any(|other| related(path, other))
            };
            let may_have_changed = match leniency {
                Leniency::None => false,
                Leniency::Always => true,
                Leniency::UnlessIntactIn(end) => {
                    end.get(path) != state.tree.get(path) || is_named_later()
                }
            };
            if may_have_changed {
                state.doubt(path);
            }
        }
        Ok(())
    }
}

const ILLEGAL_SUCCESS: &str = "succeeds where it must fail";

fn of_a_ruling(illegal_success: Failure) -> Failure {
    Failure { against_ruling: true, signature: "and takes effect".into(), ..illegal_success }
}

/// Whether `end` looks as it would after a driver with other rules had carried `operation` out.
fn took_effect(operation: &Operation, end: &Tree) -> bool {
    let kind = |path| end.get(path).map(|node| node.kind);
    match operation {
        Operation::Put { path, data, .. } | Operation::Append { path, data } => {
            kind(path) == Some(Kind::File)
                && end.get(path).is_some_and(|it| it.data.ends_with(data))
        }
        Operation::Truncate { path, size } => {
            kind(path) == Some(Kind::File)
                && end.get(path).is_some_and(|it| it.data.len() as u64 == *size)
        }
        Operation::Mkdir { path, .. } => kind(path) == Some(Kind::Directory),
        Operation::Remove { path } => !path.is_root() && kind(path).is_none(),
        Operation::Move { from, to } => kind(to).is_some() && (from == to || kind(from).is_none()),
    }
}

/// The cause, and the reply that was due.
type WrongReply = (&'static str, String);

/// When a failure for lack of room puts its file in doubt.
#[derive(Clone, Copy)]
enum Leniency<'a> {
    None,
    /// Any failure of a legal operation does, and none is wrong.
    Always,
    /// Unless the final tree proves that it did not change.
    UnlessIntactIn(&'a Tree),
}

struct State {
    /// What is certain.
    tree: Tree,
    room: Room,
    /// Nothing is known of these paths, or of what lies below them.
    doubts: Vec<TreePath>,
}

impl State {
    fn is_in_doubt(&self, operation: &Operation) -> bool {
        paths(operation).any(|path| self.doubts.iter().any(|doubt| related(path, doubt)))
    }

    fn doubt(&mut self, path: &TreePath) {
        self.doubts.push(path.clone());
        self.tree = self.certain_part(&self.tree);
    }

    fn certain_part(&self, tree: &Tree) -> Tree {
        let is_certain = |path| !self.doubts.iter().any(|doubt| lies_in(path, doubt));
        let certain = tree.iter().filter(|(path, _)| is_certain(path));
        certain.map(|(path, node)| (path.clone(), node.clone())).collect()
    }

    /// Takes the driver's word that an operation on a path in doubt succeeded.
    fn follow_blindly(&mut self, operation: &Operation) {
        match operation {
            Operation::Remove { path } => {
                self.tree.remove(path);
                self.doubts.retain(|doubt| !lies_in(doubt, path));
            }
            Operation::Put { mode, path, data } => {
                self.tree.insert(path.clone(), Node::file(*mode, data.clone()));
                self.doubts.retain(|doubt| doubt != path);
            }
            _ => return paths(operation).for_each(|path| self.doubt(path)),
        }
        self.room.record(operation, &self.tree);
    }

    fn check_end(&self, end: &Tree, ignored: Ignored) -> Result<(), Failure> {
        compare::everything(&self.certain_part(&self.tree), &self.certain_part(end), ignored)
    }
}

/// The paths that `operation` names.
pub(crate) fn paths(operation: &Operation) -> impl Iterator<Item = &TreePath> {
    let (first, second) = match operation {
        Operation::Put { path, .. }
        | Operation::Append { path, .. }
        | Operation::Truncate { path, .. }
        | Operation::Mkdir { path, .. }
        | Operation::Remove { path } => (path, None),
        Operation::Move { from, to } => (from, Some(to)),
    };
    std::iter::once(first).chain(second)
}

/// Whether `path` is `outer` or lies below it.
fn lies_in(path: &TreePath, outer: &TreePath) -> bool {
    matches!(path.as_bytes().strip_prefix(outer.as_bytes()), Some([] | [b'/', ..]))
}

fn related(one: &TreePath, other: &TreePath) -> bool {
    lies_in(one, other) || lies_in(other, one)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::dialect::Dialect;
    use crate::base::tree::{listing, operation};
    use crate::testing::generate::{self, Placement};
    use crate::testing::model;

    fn judge(dialogue: &str, end: &str) -> Result<(), Failure> {
        follow(dialogue, &|session| session.check(&listing::parse(end.as_bytes()).unwrap()))
    }

    /// Judges `REPLY OPERATION` lines on an empty NiceFS of 20 blocks.
    fn follow(
        dialogue: &str,
        check: &dyn Fn(&Session<'_>) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        let placement = Placement { spare: 20, ..Placement::default() };
        let generator = generate::by_name("nicefs").unwrap();
        let placed = generator.place(&Tree::new(), &Dialect::new(), &placement).unwrap();
        let model = model::by_name("nicefs").unwrap();
        let start = &model.decode(&placed.image, &Dialect::new()).unwrap();
        let (mut replies, mut operations) = (Vec::new(), Vec::new());
        for (reply, line) in dialogue.split("; ").map(|line| line.split_once(' ').unwrap()) {
            let all = [Reply::Ok, Reply::Fail, Reply::Unsupported];
            replies.extend(all.into_iter().find(|one| one.to_string() == reply));
            operations.extend(operation::parse(line.as_bytes()).unwrap());
        }
        let session = Session {
            model,
            start,
            operations: &operations,
            replies: &replies,
            ignored: Ignored::default(),
        };
        check(&session)
    }

    fn cause(dialogue: &str, end: &str) -> (String, bool) {
        let failure = judge(dialogue, end).unwrap_err();
        (failure.cause, failure.optional)
    }

    #[test]
    fn goes_on_without_an_unsupported_operation() {
        assert_eq!(judge("unsupported mkdir 7 /d; fail put 1 /d/a; ok put 1 /a", "f 1 /a"), Ok(()));
    }

    #[test]
    fn wrong_replies_fail() {
        for (dialogue, expected) in [
            ("ok rm /a", "`rm` succeeds where it must fail"),
            ("fail put 1 /a x", "`put` fails where it must succeed"),
            ("ok put 1 /a; ok truncate /a 99999; ok rm /a", "`truncate` succeeds without room"),
            ("ok put 1 /a", "an entry is missing"),
        ] {
            assert_eq!(cause(dialogue, ""), (expected.to_owned(), false));
        }
    }

    #[test]
    fn only_an_illegal_operation_that_took_effect_differs_from_a_ruling() {
        let is_ruling = |dialogue, end| judge(dialogue, end).unwrap_err().against_ruling;
        assert!(is_ruling("ok put 1 /a x; ok put 1 /b y; ok mv /a /b", "f 1 /b x"));
        assert!(is_ruling("ok put 1 /seventeen-letters x", "f 1 /seventeen-letter x"));
        assert!(!is_ruling("ok mkdir 7 /d", ""));
        assert!(!is_ruling("ok mkdir 7 /missing/d", ""));
    }

    #[test]
    fn after_a_failed_call_any_failed_operation_may_have_spoilt_what_it_names() {
        let after_error = |end: &str| {
            let (generator, tree) =
                (generate::by_name("nicefs").unwrap(), listing::parse(end.as_bytes()));
            let placed = generator.place(&tree.unwrap(), &Dialect::new(), &Placement::default());
            let image = placed.unwrap().image;
            follow("ok put 1 /b y; fail put 1 /a x; fail mv /a /c", &|it| it.check_certain(&image))
        };
        assert_eq!(after_error("f 1 /a\nf 1 /b y\nf 1 /c x"), Ok(()));
        assert!(after_error("f 1 /b z").is_err());
    }

    #[test]
    fn near_the_end_of_room_either_reply_is_right() {
        for reply in ["ok", "fail"] {
            let dialogue = format!("ok put 1 /a; {reply} truncate /a 9000; ok rm /a");
            assert_eq!(judge(&dialogue, ""), Ok(()));
        }
    }

    #[test]
    fn a_half_written_file_is_optional_and_excuses_no_other() {
        let full = "ok put 1 /b y; ok put 1 /a x; fail truncate /a 99999";
        assert!(cause(full, "f 1 /a x%00\nf 1 /b y").1);
        assert!(cause(&format!("{full}; fail put 1 /c z; ok mv /a /e"), "f 1 /b y\nf 1 /e").1);
        assert!(!cause(full, "f 1 /a x%00\nf 1 /b z").1);
        assert!(!cause(&format!("{full}; fail put 1 /c z"), "f 1 /a x\nf 1 /b y").1);
        assert!(!cause(&format!("{full}; ok rm /a; fail put 1 /c z"), "f 1 /b y").1);
    }
}
