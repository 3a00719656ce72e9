//! Someone else's program as a subject: the process side of the protocol.

mod answer;
mod directory;
mod frames;
mod log;
mod process;
mod reproduction;
mod sanitizers;
mod scratch;
mod servers;
mod template;

use std::fs;
use std::io::ErrorKind;
use std::sync::Arc;
use std::time::Duration;

pub(crate) use process::interrupt;
pub(crate) use servers::Servers;
pub(crate) use template::{Place, Template};

use crate::base::tree::{Tree, TreePath, listing};
use crate::os::system::directory::HAS_LINKS_AND_MODES;
use crate::os::system::process::{TEMPORARY_VARIABLES, argument};
use crate::testing::conform::case::{Input, Role};
use crate::testing::conform::hardships::Fault;
use crate::testing::conform::ignored::Ignored;
use crate::testing::conform::protocol::{output_allowed, script};
use crate::testing::conform::subject::{Answer, Attempt, Halt, Request, Subject};
use answer::{Left, Run};
use process::Allowance;
use scratch::RunDirectory;

/// The cause of the failure of a program that does not end in time.
pub(crate) const TIMES_OUT: &str = "times out";

/// The most files that are put into a host directory, or expected in one.
const MOST_HOST_ENTRIES: usize = 10_000;

#[derive(Clone, Debug)]
pub(crate) struct Program {
    pub role: Role,
    pub template: Template,
    pub timeout: Duration,
    /// The places in its listings where anything may stand.
    pub ignored: Ignored,
    /// Its processes, if it speaks the framed protocol.
    pub servers: Option<Arc<Servers>>,
}

impl Subject for Program {
    fn role(&self) -> Role {
        self.role
    }

    fn uses_host_directory(&self) -> bool {
        self.role == Role::Extractor || self.template.takes_directory()
    }

    fn shows_modes(&self) -> bool {
        HAS_LINKS_AND_MODES
    }

    fn takes_path(&self) -> bool {
        self.servers.is_some() || self.template.mentions(Place::Path)
    }

    /// An extractor cannot unpack a tree that no host directory can show, which trying finds out.
    fn excuse(&self, tree: &Tree) -> Result<Option<String>, Halt> {
        if self.role != Role::Extractor {
            return Ok(None);
        }
        let scratch = RunDirectory::new()?;
        scratch.create_files()?;
        unshowable(tree, &scratch)
    }

    fn attempt(&self, request: Request<'_>) -> Result<Attempt, Halt> {
        if let Some(servers) = &self.servers {
            return servers.attempt(self, request);
        }
        let (Request { input, expected, .. }, scratch) = (request, RunDirectory::new()?);
        if self.uses_host_directory() {
            let tree = if let Input::Tree(tree) = input { Some(tree) } else { expected };
            if tree.is_some_and(|tree| tree.len() > MOST_HOST_ENTRIES) {
                let reason = "so many files would time the host and not the program";
                return Ok(Attempt::quiet(Answer::Inapplicable(reason.into())));
            }
            scratch.create_files()?;
        }
        let stdin = match input {
            Input::Image(image) | Input::Lookups { image, .. } | Input::Drive(image) => {
                fs::write(scratch.image(), image).map(|()| Vec::new())?
            }
            Input::Operations { image, operations } => {
                fs::write(scratch.image(), image).map(|()| script(operations))?
            }
            Input::Tree(tree) if !self.uses_host_directory() => listing::render(tree),
            Input::Tree(tree) => match unshowable(tree, &scratch)? {
                Some(reason) => return Ok(Attempt::quiet(Answer::Inapplicable(reason))),
                None => Vec::new(),
            },
        };

        if self.template.mentions(Place::Writes) {
            fs::write(scratch.writes(), "")?;
        }
        let path = match input {
            Input::Lookups { paths, .. } => paths.first(),
            _ => None,
        };
        let Some(argument) = argument(path.map_or(&[], TreePath::as_bytes)) else {
            let reason = "this system cannot give a program such a path as an argument";
            return Ok(Attempt::quiet(Answer::Inapplicable(reason.into())));
        };

        // It runs where fsvet does, so that relative paths in its command line keep their meaning.
        let mut command = self.template.command(&|place| match place {
            Place::Image => scratch.image().into(),
            Place::Dir => scratch.files().into(),
            Place::Writes => scratch.writes().into(),
            Place::Path => argument.into(),
        });
        sanitizers::make_halt(&mut command);
        command.envs(TEMPORARY_VARIABLES.iter().map(|name| (name, scratch.work())));
        match request.fault {
            Some(fault) => command.env(Fault::VARIABLE, fault.to_string()),
            None => command.env_remove(Fault::VARIABLE),
        };
        let stdout_bytes = output_allowed(input, expected);
        let finished =
            process::run(command, stdin, Allowance { time: self.timeout, stdout_bytes })?;
        Ok(Run { program: self, request, left: Left::Files(scratch), finished }.into_attempt())
    }
}

/// Puts `tree` into the scratch directory, or says why the host cannot.
fn unshowable(tree: &Tree, scratch: &RunDirectory) -> Result<Option<String>, Halt> {
    match directory::write(tree, &scratch.files()) {
        Ok(()) => Ok(None),
        Err(error) if matches!(error.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded) => {
            Err(error.into())
        }
        Err(error) => Ok(Some(format!("a host directory cannot show the tree: {error}"))),
    }
}
