//! Runs a child process, within a time limit and a cap on its output.

use std::env::consts::EXE_SUFFIX;
use std::io::{self, ErrorKind};
use std::path::{self, Path};
use std::process::{Command, ExitStatus};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use memchr::memmem;

use super::sanitizers;
use crate::os::system::Event;
use crate::os::system::process::{Group, Process, crash};
use crate::os::system::shell::SETTING_A_VARIABLE;
use crate::testing::conform::subject::Halt;

/// How long the pipes may stay open after the program itself has ended. A filter that it started
/// may still be passing its output on; anything slower was left behind.
const LINGER: Duration = Duration::from_millis(50);

/// The cap on standard error. It is generous because a debug trace is no fault.
const STDERR_CAP: usize = 256 << 20;

/// How much of standard error is kept from its start, and again from its end.
const STDERR_KEPT: usize = 32 << 10;

/// What a device prints on standard error when it makes a call fail.
const FAULT_MARK: &[u8] = b"fsvet: fault";

/// What a child may use.
#[derive(Clone, Copy, Debug)]
pub(super) struct Allowance {
    pub time: Duration,
    pub stdout_bytes: usize,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Ending {
    Exited(i32),
    /// Holds the signal or exception.
    Crashed(String),
    TimedOut,
    Flooded,
    /// It exited with 0 in the middle of a framed answer.
    Left,
}

#[derive(Debug)]
pub(super) struct Finished {
    pub ending: Ending,
    pub stdout: Vec<u8>,
    pub stderr: Vec<u8>,
    /// Its first line, even if that is in the part of standard error that is not kept.
    pub sanitizer_report: Option<Vec<u8>>,
    pub has_met_fault: bool,
}

struct Children {
    /// None is waited for while it is listed here.
    running: Vec<Group>,
    interrupted: bool,
}

fn children() -> MutexGuard<'static, Children> {
    static CHILDREN: Mutex<Children> =
        Mutex::new(Children { running: Vec::new(), interrupted: false });
    CHILDREN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Ends every running program, and makes each later run fail with [`Halt::Interrupted`].
pub(crate) fn interrupt() {
    let mut children = children();
    children.interrupted = true;
    children.running.iter().for_each(Group::kill);
}

/// Runs `command` with `stdin` as its whole input, and then ends whatever it has started.
pub(super) fn run(
    command: Command,
    stdin: Vec<u8>,
    allowance: Allowance,
) -> Result<Finished, Halt> {
    let (mut child, mut output) = (Child::start(command)?, Output::default());
    child.process.feed(stdin, true);
    let keep = &mut |bytes: &[u8], output: &mut Output| {
        output.stdout.extend_from_slice(bytes);
        None
    };
    let cut_short = child.collect(allowance, &mut output, keep)?;
    let ending = child.end()?;
    Ok(output.finished(cut_short.unwrap_or(ending)))
}

/// A running program. Dropping it ends the program, and whatever that has started.
pub(super) struct Child {
    pub process: Process,
    pub has_exited: bool,
    status: Option<ExitStatus>,
}

/// Takes bytes of standard output, and may end the wait for more.
pub(super) type Listener<'a> = &'a mut dyn FnMut(&[u8], &mut Output) -> Option<Ending>;

impl Child {
    pub fn start(mut command: Command) -> Result<Self, Halt> {
        let process = Process::start(&mut command).map_err(|it| cannot_start(&command, &it))?;
        enrol(&process.group());
        Ok(Self { process, has_exited: false, status: None })
    }

    /// Gathers output until the program exits, which gives `None`, or until there is another ending.
    pub fn collect(
        &mut self,
        allowance: Allowance,
        output: &mut Output,
        listen: Listener<'_>,
    ) -> io::Result<Option<Ending>> {
        let (mut deadline, mut ending) = (Instant::now() + allowance.time, None);
        while output.stdout.len() <= allowance.stdout_bytes && output.stderr_len <= STDERR_CAP {
            match self.process.next_event(deadline)? {
                Event::Stdout(bytes) => ending = ending.or_else(|| listen(bytes, output)),
                Event::Stderr(bytes) => output.add_stderr(bytes),
                Event::Exited => (self.has_exited, deadline) = (true, Instant::now() + LINGER),
                Event::Silence => {
                    return Ok(ending.or((!self.has_exited).then_some(Ending::TimedOut)));
                }
            }
            // What it has written to standard error by now still belongs to this answer.
            if ending.is_some() {
                if Instant::now() > deadline + allowance.time {
                    break;
                }
                deadline = deadline.min(Instant::now());
            }
        }
        Ok(Some(Ending::Flooded))
    }

    /// Ends the program if it still runs, and says how it ended.
    pub fn end(&mut self) -> Result<Ending, Halt> {
        let status = match self.status {
            Some(status) => status,
            None => {
                let group = self.process.group();
                group.kill();
                children().running.retain(|running| *running != group);
                *self.status.insert(self.process.wait()?)
            }
        };
        if children().interrupted {
            return Err(Halt::Interrupted);
        }
        Ok(crash(status).map_or(Ending::Exited(status.code().unwrap_or(-1)), Ending::Crashed))
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        // Nobody is left to tell.
        let _ = self.end();
    }
}

fn enrol(group: &Group) {
    let mut children = children();
    children.running.push(group.clone());
    if children.interrupted {
        group.kill();
    }
}

fn cannot_start(command: &Command, error: &io::Error) -> Halt {
    let program = command.get_program().to_string_lossy().into_owned();
    let is_here =
        ["", EXE_SUFFIX].iter().any(|end| Path::new(&format!("{program}{end}")).is_file());
    let reason = match error.kind() {
        ErrorKind::NotFound if is_here && !program.contains(path::is_separator) => {
            format!("it is not on PATH; write ./{program} for the one in this directory")
        }
        ErrorKind::NotFound if is_here => "the interpreter on its #! line is missing".to_owned(),
        ErrorKind::NotFound if program.contains('=') => {
            format!("no shell runs the command; to set a variable, {SETTING_A_VARIABLE}")
        }
        ErrorKind::NotFound if program.starts_with(['~', '$', '%']) => {
            "no shell runs the command, so nothing in it is expanded".to_owned()
        }
        ErrorKind::NotFound => "there is no such program".to_owned(),
        ErrorKind::PermissionDenied if is_here => "it is not executable".to_owned(),
        _ => error.to_string(),
    };
    Halt::CannotStart { program, reason }
}

#[derive(Default)]
pub(super) struct Output {
    pub stdout: Vec<u8>,
    /// Its start and its latest part.
    stderr: Vec<u8>,
    stderr_len: usize,
    sanitizer_report: Option<Vec<u8>>,
    has_met_fault: bool,
}

impl Output {
    pub fn add_stderr(&mut self, bytes: &[u8]) {
        self.stderr_len += bytes.len();
        self.stderr.extend_from_slice(bytes);
        if self.stderr.len() > 2 * STDERR_KEPT {
            self.look_for_marks();
            self.stderr.drain(STDERR_KEPT..self.stderr.len() - STDERR_KEPT);
        }
    }

    pub fn finished(mut self, ending: Ending) -> Finished {
        self.look_for_marks();
        // The mark would be the gist of every complaint that follows it.
        let mut stderr = self.kept_stderr();
        if let Some(at) = memmem::find(&stderr, FAULT_MARK).filter(|_| self.has_met_fault) {
            stderr.drain(at..at + FAULT_MARK.len());
        }
        let Self { stdout, sanitizer_report, has_met_fault, .. } = self;
        Finished { ending, stdout, stderr, sanitizer_report, has_met_fault }
    }

    fn look_for_marks(&mut self) {
        if self.stderr.is_empty() {
            return;
        }
        self.has_met_fault |= memmem::find(&self.stderr, FAULT_MARK).is_some();
        self.sanitizer_report =
            self.sanitizer_report.take().or_else(|| sanitizers::report_in(&self.stderr));
    }

    fn kept_stderr(&self) -> Vec<u8> {
        match self.stderr_len - self.stderr.len() {
            0 => self.stderr.clone(),
            dropped => {
                let (start, end) = self.stderr.split_at(STDERR_KEPT);
                [start, format!("\n[{dropped} bytes left out]\n").as_bytes(), end].concat()
            }
        }
    }
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    fn shell(script: &str, stdin: &[u8], milliseconds: u64) -> Finished {
        let mut command = Command::new("sh");
        command.args(["-c", script]);
        let time = Duration::from_millis(milliseconds);
        run(command, stdin.to_vec(), Allowance { time, stdout_bytes: 4 << 20 }).unwrap()
    }

    #[test]
    fn feeds_and_drains_more_than_a_pipe_holds() {
        let input = vec![b'x'; 1 << 20];
        let finished = shell("cat; echo done >&2; exit 65", &input, 60_000);
        assert_eq!(finished.ending, Ending::Exited(65));
        assert!(finished.stdout == input);
        assert_eq!(finished.stderr, b"done\n");
    }

    #[test]
    fn a_program_need_not_read_its_input() {
        assert_eq!(shell("exit 0", &vec![0; 1 << 20], 60_000).ending, Ending::Exited(0));
        assert_eq!(shell("sleep 600", &vec![0; 1 << 20], 50).ending, Ending::TimedOut);
    }

    #[test]
    fn a_grandchild_that_holds_the_pipes_is_not_waited_for() {
        let finished = shell("sleep 600 & echo hello", b"", 60_000);
        assert_eq!((finished.ending, &*finished.stdout), (Ending::Exited(0), &b"hello\n"[..]));
    }

    #[test]
    fn closing_the_pipes_does_not_escape_the_time_limit() {
        assert_eq!(shell("exec >&- 2>&- <&-; sleep 600", b"", 50).ending, Ending::TimedOut);
    }

    #[test]
    fn tells_floods_and_signals_from_exits() {
        assert_eq!(shell("yes", b"", 60_000).ending, Ending::Flooded);
        assert_eq!(
            shell("kill -TERM $$", b"", 60_000).ending,
            Ending::Crashed("signal 15 (SIGTERM)".into())
        );
    }

    #[test]
    fn finds_a_sanitizer_report_in_the_middle_of_a_long_trace() {
        let script = "{ cat; echo 'a.c:1: runtime error: x'; yes | head -c 300000; } >&2";
        let finished = shell(script, &vec![b'\n'; 300_000], 60_000);
        assert_eq!(finished.sanitizer_report.unwrap(), b"a.c:1: runtime error: x");
    }

    #[test]
    fn keeps_both_ends_of_a_long_complaint() {
        let script = "{ echo first; cat; echo last; } >&2";
        let stderr = shell(script, &vec![b'x'; 1 << 20], 60_000).stderr;
        assert!(stderr.starts_with(b"first\n") && stderr.ends_with(b"last\n"));
        assert!(stderr.len() < 3 * STDERR_KEPT);
    }
}
