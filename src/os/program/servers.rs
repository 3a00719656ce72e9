//! The processes that wait for their next case.

use std::fmt;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::answer::{Left, Run};
use super::frames::{self, Decoder, GREETING};
use super::process::{self, Allowance, Child, Ending, Output};
use super::{Program, Template, sanitizers};
use crate::testing::conform::protocol::output_allowed;
use crate::testing::conform::report::stderr_lines;
use crate::testing::conform::subject::{Answer, Attempt, Halt, Request};

/// How long a reset may take, and a program to answer for the first time, unless a run may take longer.
const START: Duration = Duration::from_secs(20);

/// A board loses what it is sent while it starts, so it is asked again this often.
const PING: Duration = Duration::from_millis(100);

/// Shared by all programs of a run, since a board can be linked to only once.
#[derive(Default)]
pub(crate) struct Servers {
    reset: Option<Template>,
    idle: Mutex<Vec<Server>>,
}

struct Server {
    line: String,
    child: Child,
}

impl fmt::Debug for Servers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Servers").field("reset", &self.reset).finish_non_exhaustive()
    }
}

impl Servers {
    /// `reset` runs before each start of a program.
    pub fn new(reset: Option<Template>) -> Self {
        Self { reset, ..Self::default() }
    }

    pub fn reset_line(&self) -> Option<&str> {
        self.reset.as_ref().map(Template::line)
    }

    pub(super) fn attempt(&self, program: &Program, request: Request<'_>) -> Result<Attempt, Halt> {
        let mut idle = self.idle();
        let place = idle.iter().position(|server| server.line == program.template.line());
        let used = place.map(|place| idle.swap_remove(place));
        drop(idle);
        let Some(used) = used.filter(|_| !request.is_fresh) else {
            return self.exchange(self.start(program)?, program, request);
        };
        let mut attempt = self.exchange(used, program, request)?;
        // Nobody else runs an input again that had to be stopped.
        if let Answer::Broke(failure) = &mut attempt.answer
            && failure.runaway
            && !matches!(
                self.exchange(self.start(program)?, program, request)?.answer,
                Answer::Broke(_)
            )
        {
            *failure = failure.clone().fleeting("in a fresh process");
        }
        Ok(attempt)
    }

    fn idle(&self) -> MutexGuard<'_, Vec<Server>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn start(&self, program: &Program) -> Result<Server, Halt> {
        let time = program.timeout.max(START);
        if let Some(reset) = &self.reset {
            self.idle().clear();
            let allowance = Allowance { time, stdout_bytes: usize::MAX };
            let finished = process::run(reset.plain_command(), Vec::new(), allowance)?;
            if finished.ending != Ending::Exited(0) {
                return Err(cannot_start(reset, "the reset has failed", &finished.stderr));
            }
        }
        let mut command = program.template.plain_command();
        sanitizers::make_halt(&mut command);
        let (mut child, started) = (Child::start(command)?, Instant::now());
        let (mut decoder, mut output) = (Decoder::default(), Output::default());
        while !decoder.has_been_greeted {
            if child.has_exited || started.elapsed() > time {
                child.end()?;
                decoder.flush(&mut output);
                let reason = format!(
                    "it does not answer an empty line with `{GREETING}`, as --framed needs"
                );
                return Err(cannot_start(
                    &program.template,
                    &reason,
                    &output.finished(Ending::Left).stderr,
                ));
            }
            child.process.feed(b"\n".into(), false);
            let listen = &mut |bytes: &[u8], output: &mut Output| {
                let _ = decoder.take(bytes, output);
                decoder.has_been_greeted.then_some(Ending::Exited(0))
            };
            let allowance = Allowance { time: PING, stdout_bytes: 0 };
            child.has_exited |=
                child.collect(allowance, &mut output, listen)? == Some(Ending::Flooded);
        }
        Ok(Server { line: program.template.line().into(), child })
    }

    fn exchange(
        &self,
        mut server: Server,
        program: &Program,
        request: Request<'_>,
    ) -> Result<Attempt, Halt> {
        let (mut decoder, mut output) = (Decoder::default(), Output::default());
        let stdout_bytes = output_allowed(request.input, request.expected);
        let allowance = Allowance { time: program.timeout, stdout_bytes };
        server.child.process.feed(frames::encode(program.role, request), false);
        let listen = &mut |bytes: &[u8], output: &mut Output| decoder.take(bytes, output);
        let ending = match server.child.collect(allowance, &mut output, listen)? {
            Some(ending @ Ending::Exited(_)) if !server.child.has_exited => {
                self.idle().push(server);
                ending
            }
            cut_short => match (server.child.end()?, cut_short) {
                (_, Some(ending)) => ending,
                (Ending::Exited(0), None) => Ending::Left,
                (ending, None) => ending,
            },
        };
        decoder.flush(&mut output);
        let left = Left::Pieces { image: decoder.image, log: decoder.log };
        Ok(Run { program, request, left, finished: output.finished(ending) }.into_attempt())
    }
}

fn cannot_start(command: &Template, reason: &str, stderr: &[u8]) -> Halt {
    let lines = stderr_lines(stderr).into_iter();
    let reason = lines.fold(reason.to_owned(), |all, line| format!("{all}\n  {line}"));
    Halt::CannotStart { program: command.line().into(), reason }
}
