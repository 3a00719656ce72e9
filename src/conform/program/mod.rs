//! Someone else's program as a subject: the process side of the protocol.

mod directory;
mod evidence;
mod process;
mod scratch;
mod template;

use std::fs;
use std::io::ErrorKind;
use std::os::unix::ffi::OsStrExt;
use std::time::Duration;

pub(crate) use evidence::{Saved, load};
pub(crate) use process::interrupt;
pub(crate) use template::{Template, quote};

use super::case::{Input, Role};
use super::failure::Failure;
use super::subject::{Answer, Attempt, Halt, Reply, Subject};
use crate::text::{self, Count, Escaped};
use crate::tree::{Operation, Tree, listing, percent};
use process::{Allowance, Ending, Finished};
use scratch::Scratch;

const REFUSED: i32 = 65;
const UNSUPPORTED: i32 = 77;

/// The cause of the failure of a program that does not end in time.
pub(crate) const TIMES_OUT: &str = "times out";

/// Output that any run may have, whatever its input.
const FREE_OUTPUT: usize = 16 << 20;

/// The most files that are put into a host directory, or expected in one.
const MOST_HOST_ENTRIES: usize = 10_000;

/// The largest image that a writer's is judged at.
const LARGEST_IMAGE: usize = 1 << 30;

#[derive(Clone, Debug)]
pub(crate) struct Program {
    pub role: Role,
    pub template: Template,
    pub timeout: Duration,
}

impl Subject for Program {
    fn role(&self) -> Role {
        self.role
    }

    fn uses_host_directory(&self) -> bool {
        self.role == Role::Extractor || self.template.takes_directory()
    }

    fn attempt(&self, input: &Input, expected: Option<&Tree>) -> Result<Attempt, Halt> {
        let scratch = Scratch::new()?;
        if self.uses_host_directory() {
            let tree = if let Input::Tree(tree) = input { Some(tree) } else { expected };
            if tree.is_some_and(|tree| tree.len() > MOST_HOST_ENTRIES) {
                let reason = "so many files would time the host and not the program";
                return Ok(Attempt::quiet(Answer::Inapplicable(reason.into())));
            }
            scratch.create_files()?;
        }
        let stdin = match input {
            Input::Image(image) => fs::write(scratch.image(), image).map(|()| Vec::new())?,
            Input::Operations { image, operations } => {
                fs::write(scratch.image(), image).map(|()| script(operations))?
            }
            Input::Tree(tree) if !self.uses_host_directory() => listing::render(tree),
            Input::Tree(tree) => match unshowable(tree, &scratch)? {
                Some(answer) => return Ok(Attempt::quiet(answer)),
                None => Vec::new(),
            },
        };

        // It runs where fsvet does, so that relative paths in its command line keep their meaning.
        let mut command = self.template.command(&scratch.image(), &scratch.files());
        command.env("TMPDIR", scratch.work());
        let stdout_bytes = output_allowed(input, expected);
        let finished =
            process::run(command, &stdin, Allowance { time: self.timeout, stdout_bytes })?;

        let run = Run { program: self, input, scratch, finished, stdout_bytes };
        Ok(Attempt { answer: run.answer(expected.is_some()), stderr: run.finished.stderr })
    }
}

/// The answer for a tree that no host directory can show, found by trying.
pub(super) fn beyond_host(tree: &Tree) -> Result<Option<Answer>, Halt> {
    let scratch = Scratch::new()?;
    scratch.create_files()?;
    unshowable(tree, &scratch)
}

/// Puts `tree` into the scratch directory, or says why the host cannot.
fn unshowable(tree: &Tree, scratch: &Scratch) -> Result<Option<Answer>, Halt> {
    match directory::write(tree, &scratch.files()) {
        Ok(()) => Ok(None),
        Err(error) if matches!(error.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded) => {
            Err(error.into())
        }
        Err(error) => Ok(Some(Answer::Inapplicable(format!(
            "a host directory cannot show the tree: {error}"
        )))),
    }
}

/// What a driver reads on standard input.
fn script(operations: &[Operation]) -> Vec<u8> {
    operations.iter().flat_map(|operation| format!("{operation}\n").into_bytes()).collect()
}

/// Enough to write every byte as `%XX`.
fn output_allowed(input: &Input, expected: Option<&Tree>) -> usize {
    let expected = expected.into_iter().flat_map(Tree::iter);
    let listed: usize =
        expected.map(|(path, node)| 8 + path.as_bytes().len() + node.data.len()).sum();
    FREE_OUTPUT + 4 * listed.max(input.size())
}

/// A program that has ended, and what it left.
struct Run<'a> {
    program: &'a Program,
    input: &'a Input,
    scratch: Scratch,
    finished: Finished,
    stdout_bytes: usize,
}

impl Run<'_> {
    fn answer(&self, image_is_sound: bool) -> Answer {
        let status = match self.status().and_then(|status| self.check_manners().map(|()| status)) {
            Ok(status) => status,
            Err(failure) => return Answer::Broke(failure),
        };
        let product = match (status, self.program.role) {
            (REFUSED, _) => Ok(Answer::Refused),
            (UNSUPPORTED, _) => Ok(Answer::Unsupported),
            (_, Role::Writer) => self.built(),
            _ if !image_is_sound => Err(Failure::of_protocol("the image is damaged")),
            (_, Role::Reader) => self.listed(),
            (_, Role::Extractor) => self.unpacked(),
            (_, Role::Driver) => self.edited(),
        };
        product.unwrap_or_else(Answer::Garbled)
    }

    fn status(&self) -> Result<i32, Failure> {
        let runaway = |cause: &str| Failure { runaway: true, ..Failure::of_protocol(cause) };
        let failure = match self.finished.ending {
            Ending::Exited(status @ (0 | REFUSED | UNSUPPORTED)) => return Ok(status),
            Ending::Exited(status) => Failure::of_protocol(format!("exits with status {status}"))
                .contrasting(
                    "status 0 (done), 65 (refused) or 77 (unsupported)",
                    format!("status {status}"),
                )
                .signed(&self.finished.stderr),
            Ending::Signalled(signal) => {
                Failure::of_protocol(format!("is killed by {}", signal_name(signal)))
                    .signed(&self.finished.stderr)
            }
            Ending::TimedOut => runaway(TIMES_OUT)
                .with("limit", format!("{} s (--timeout)", self.program.timeout.as_secs_f64())),
            Ending::Flooded => runaway("prints endless output"),
        };
        Err(failure)
    }

    /// A reader or an extractor leaves all as it was, but for `{dir}`.
    fn check_manners(&self) -> Result<(), Failure> {
        let Input::Image(before) = self.input else { return Ok(()) };
        let changed = |how: String| Failure::of_protocol("changes the image").with("change", how);
        let after = directory::read_file(&self.scratch.image(), before.len() + 1)
            .map_err(|error| changed(format!("it can no longer be read: {error}")))?;
        if after != *before {
            let same = before.iter().zip(&after).take_while(|(old, new)| old == new).count();
            return Err(changed(format!("first at byte {same:#x}")));
        }
        let is_extractor = self.program.role == Role::Extractor;
        match is_extractor.then(|| self.scratch.trespass()).flatten() {
            Some(path) => Err(Failure::of_protocol("writes outside its directory")
                .with("created", Escaped(path.as_os_str().as_bytes()))),
            None => Ok(()),
        }
    }

    fn listed(&self) -> Result<Answer, Failure> {
        let stdout = &self.finished.stdout;
        listing::parse(stdout).map(Answer::Tree).map_err(|error| {
            let decoded = text::decode(stdout);
            let line = text::lines(&decoded).find(|&(number, _)| number == error.line);
            Failure::of_protocol("prints a malformed listing")
                .signed(error.reason.as_bytes())
                .with("fault", &error)
                .with("line", excerpt(line.unwrap_or_default().1))
        })
    }

    fn unpacked(&self) -> Result<Answer, Failure> {
        directory::read(&self.scratch.files(), self.stdout_bytes).map(Answer::Tree).map_err(
            |reason| Failure::of_protocol("leaves files that cannot be read").with("fault", reason),
        )
    }

    fn built(&self) -> Result<Answer, Failure> {
        let size = fs::metadata(self.scratch.image()).map_or(0, |metadata| metadata.len());
        if size > LARGEST_IMAGE as u64 {
            return Ok(Answer::Inapplicable("the image is over 1 GiB, too large to judge".into()));
        }
        self.image(LARGEST_IMAGE).map(Answer::Image)
    }

    fn image(&self, most: usize) -> Result<Vec<u8>, Failure> {
        directory::read_file(&self.scratch.image(), most)
            .map_err(|error| Failure::of_protocol("leaves no image").with("fault", error))
    }

    fn edited(&self) -> Result<Answer, Failure> {
        let decoded = text::decode(&self.finished.stdout);
        let replies = text::lines(&decoded).map(|(number, line)| match line {
            b"ok" => Ok(Reply::Ok),
            b"fail" => Ok(Reply::Fail),
            b"unsupported" => Ok(Reply::Unsupported),
            _ => Err(Failure::of_protocol("prints a malformed reply").contrasting(
                "ok, fail or unsupported",
                format!("line {number}: {}", excerpt(line)),
            )),
        });
        let replies = replies.collect::<Result<_, _>>()?;
        Ok(Answer::Edited { replies, image: self.image(self.input.size() + 1)? })
    }
}

/// The start of `line`, escaped.
pub(super) fn excerpt(line: &[u8]) -> String {
    const SHOWN: usize = 100;
    match line.split_at_checked(SHOWN) {
        Some((start, rest @ [_, ..])) => {
            format!("{} ({} more)", Escaped(start), Count(rest.len() as u64, "byte"))
        }
        _ => Escaped(line).to_string(),
    }
}

/// A line of a listing or of operations, with each long word cut down to its start and its size.
pub(crate) fn abridged(line: &[u8]) -> String {
    let words = line.split(|&byte| byte == b' ').map(|word| {
        let shown = if word.starts_with(b"/") { 80 } else { 24 };
        match percent::decode(word) {
            Ok(bytes) if bytes.len() > shown => {
                format!("{}... ({} bytes)", percent::encode(&bytes[..shown]), bytes.len())
            }
            _ => Escaped(word).to_string(),
        }
    });
    words.collect::<Vec<_>>().join(" ")
}

fn signal_name(signal: i32) -> String {
    let name = match signal {
        libc::SIGABRT => "SIGABRT",
        libc::SIGBUS => "SIGBUS",
        libc::SIGFPE => "SIGFPE",
        libc::SIGILL => "SIGILL",
        libc::SIGKILL => "SIGKILL",
        libc::SIGSEGV => "SIGSEGV",
        libc::SIGTERM => "SIGTERM",
        libc::SIGTRAP => "SIGTRAP",
        _ => return format!("signal {signal}"),
    };
    format!("signal {signal} ({name})")
}
