//! Runs one child process to its end, within a time limit and a cap on its output.

use std::io::{self, ErrorKind, PipeReader, Read, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, ChildStdin, Command, Stdio};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use rustix::io::{ioctl_fionbio, retry_on_intr};
use rustix::process::{
    Pid, Signal, WaitId, WaitIdOptions, kill_process, kill_process_group, waitid,
};

use super::sanitizers;
use crate::conform::subject::Halt;

/// How long the pipes may stay open after the program itself has ended. A filter that it started
/// may still be passing its output on; anything slower was left behind.
const LINGER: Duration = Duration::from_millis(50);

/// The cap on standard error. It is generous because a debug trace is no fault.
const STDERR_CAP: usize = 256 << 20;

/// How much of standard error is kept from its start, and again from its end.
const STDERR_KEPT: usize = 32 << 10;

/// What a child may use.
#[derive(Clone, Copy, Debug)]
pub(super) struct Allowance {
    pub time: Duration,
    pub stdout_bytes: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Ending {
    Exited(i32),
    Signalled(i32),
    TimedOut,
    Flooded,
}

#[derive(Debug)]
pub(super) struct Finished {
    pub ending: Ending,
    pub stdout: Vec<u8>,
    pub stderr: Vec<u8>,
    /// Its first line, even if that is in the part of standard error that is not kept.
    pub sanitizer_report: Option<Vec<u8>>,
}

struct Children {
    /// Each leads its process group, and is not reaped while it is listed here.
    running: Vec<Pid>,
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
    children.running.iter().copied().for_each(kill_group);
}

fn kill_group(leader: Pid) {
    // Either fails only if there is nothing left to end. The leader may have left its group.
    let _ = kill_process_group(leader, Signal::KILL);
    let _ = kill_process(leader, Signal::KILL);
}

/// Runs `command` in a process group of its own, with `stdin` as its whole input.
pub(super) fn run(
    mut command: Command,
    stdin: &[u8],
    allowance: Allowance,
) -> Result<Finished, Halt> {
    let (ended, end_signal) = io::pipe()?;
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).process_group(0);
    let mut child = command.spawn().map_err(|error| cannot_start(&command, &error))?;
    let leader = Pid::from_child(&child);
    enrol(leader);

    let exchanged = thread::scope(|scope| {
        let waiter = thread::Builder::new().spawn_scoped(scope, move || {
            // Without reaping, so that the group's number cannot pass to a stranger before the kill.
            let options = WaitIdOptions::EXITED | WaitIdOptions::NOWAIT;
            let _ = retry_on_intr(|| waitid(WaitId::Pid(leader), options));
            drop(end_signal);
        });
        let exchanged = waiter.and_then(|_| exchange(&mut child, ended, stdin, allowance));
        kill_group(leader);
        exchanged
    });
    children().running.retain(|&running| running != leader);
    let status = child.wait()?;
    if children().interrupted {
        return Err(Halt::Interrupted);
    }

    let (cut_short, output) = exchanged?;
    let by_itself = match status.code() {
        Some(code) => Ending::Exited(code),
        None => Ending::Signalled(status.signal().unwrap_or_default()),
    };
    let ending = cut_short.unwrap_or(by_itself);
    let stderr = output.kept_stderr();
    let sanitizer_report = output.sanitizer_report.or_else(|| sanitizers::report_in(&stderr));
    Ok(Finished { ending, stderr, stdout: output.stdout, sanitizer_report })
}

fn enrol(leader: Pid) {
    let mut children = children();
    children.running.push(leader);
    if children.interrupted {
        kill_group(leader);
    }
}

fn cannot_start(command: &Command, error: &io::Error) -> Halt {
    let program = command.get_program().to_string_lossy().into_owned();
    let is_here = std::path::Path::new(&program).is_file();
    let reason = match error.kind() {
        ErrorKind::NotFound if is_here && !program.contains('/') => {
            format!("it is not on PATH; write ./{program} for the one in this directory")
        }
        ErrorKind::NotFound if is_here => "the interpreter on its #! line is missing".to_owned(),
        ErrorKind::NotFound if program.contains('=') => {
            "no shell runs the command; to set a variable, put `env` first".to_owned()
        }
        ErrorKind::NotFound if program.starts_with(['~', '$']) => {
            "no shell runs the command, so nothing in it is expanded".to_owned()
        }
        ErrorKind::NotFound => "there is no such program".to_owned(),
        ErrorKind::PermissionDenied if is_here => "it is not executable".to_owned(),
        _ => error.to_string(),
    };
    Halt::CannotStart { program, reason }
}

#[derive(Default)]
struct Output {
    stdout: Vec<u8>,
    /// Its start and its latest part.
    stderr: Vec<u8>,
    stderr_len: usize,
    sanitizer_report: Option<Vec<u8>>,
}

impl Output {
    fn add_stderr(&mut self, bytes: &[u8]) {
        self.stderr_len += bytes.len();
        self.stderr.extend_from_slice(bytes);
        if self.stderr.len() > 2 * STDERR_KEPT {
            self.sanitizer_report =
                self.sanitizer_report.take().or_else(|| sanitizers::report_in(&self.stderr));
            self.stderr.drain(STDERR_KEPT..self.stderr.len() - STDERR_KEPT);
        }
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

/// Feeds and drains the child until it ends, or says why it must be cut short.
fn exchange(
    child: &mut Child,
    ended: PipeReader,
    mut unsent: &[u8],
    allowance: Allowance,
) -> io::Result<(Option<Ending>, Output)> {
    let mut stdin = non_blocking(child.stdin.take())?;
    let mut stdout = non_blocking(child.stdout.take())?;
    let mut stderr = non_blocking(child.stderr.take())?;
    let mut running = non_blocking(Some(ended))?;
    let mut deadline = Instant::now() + allowance.time;
    let mut output = Output::default();
    let mut buffer = vec![0; 64 << 10];
    loop {
        // The clock is read first, so that a stall of ours is never held against the child.
        let overdue = Instant::now() >= deadline;
        let was_running = running.is_some();
        send(&mut stdin, &mut unsent);
        receive(&mut running, &mut buffer)?;
        let printed = receive(&mut stdout, &mut buffer)?;
        output.stdout.extend_from_slice(&buffer[..printed]);
        let complained = receive(&mut stderr, &mut buffer)?;
        output.add_stderr(&buffer[..complained]);

        if output.stdout.len() > allowance.stdout_bytes || output.stderr_len > STDERR_CAP {
            return Ok((Some(Ending::Flooded), output));
        }
        if running.is_some() {
            if overdue {
                return Ok((Some(Ending::TimedOut), output));
            }
        } else if stdout.is_none() && stderr.is_none() {
            return Ok((None, output));
        } else if was_running {
            deadline = Instant::now() + LINGER;
        } else if overdue && printed < buffer.len() {
            return Ok((None, output));
        }
        let watched = [
            watch(stdin.as_ref(), libc::POLLOUT),
            watch(stdout.as_ref(), libc::POLLIN),
            watch(stderr.as_ref(), libc::POLLIN),
            watch(running.as_ref(), libc::POLLIN),
        ];
        wait_for_any(watched, deadline)?;
    }
}

fn non_blocking<P: AsFd>(pipe: Option<P>) -> io::Result<Option<P>> {
    if let Some(pipe) = &pipe {
        ioctl_fionbio(pipe, true)?;
    }
    Ok(pipe)
}

fn must_wait(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
}

/// Writes what the pipe takes, and closes it at the end or when the child stops reading.
fn send(pipe: &mut Option<ChildStdin>, unsent: &mut &[u8]) {
    let Some(open) = pipe else { return };
    match open.write(unsent) {
        Ok(sent) => *unsent = &unsent[sent..],
        Err(error) if must_wait(&error) => {}
        Err(_) => *unsent = &[],
    }
    if unsent.is_empty() {
        *pipe = None;
    }
}

/// Reads what is ready, and closes the pipe at its end.
fn receive(pipe: &mut Option<impl Read>, buffer: &mut [u8]) -> io::Result<usize> {
    let Some(open) = pipe else { return Ok(0) };
    match open.read(buffer) {
        Ok(0) => {
            *pipe = None;
            Ok(0)
        }
        Err(error) if must_wait(&error) => Ok(0),
        other => other,
    }
}

fn watch(pipe: Option<&impl AsRawFd>, events: libc::c_short) -> libc::pollfd {
    // poll(2) passes over a negative descriptor.
    libc::pollfd { fd: pipe.map_or(-1, AsRawFd::as_raw_fd), events, revents: 0 }
}

#[allow(unsafe_code, reason = "the standard library cannot wait on several pipes")]
fn wait_for_any(mut watched: [libc::pollfd; 4], deadline: Instant) -> io::Result<()> {
    let left = deadline.saturating_duration_since(Instant::now());
    let milliseconds = left.as_micros().div_ceil(1000).try_into().unwrap_or(libc::c_int::MAX);
    // SAFETY: the pointer and the count describe `watched`, which outlives the call.
    let ready = unsafe { libc::poll(watched.as_mut_ptr(), watched.len() as _, milliseconds) };
    match io::Error::last_os_error() {
        error if ready < 0 && !must_wait(&error) => Err(error),
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shell(script: &str, stdin: &[u8], milliseconds: u64) -> Finished {
        let mut command = Command::new("sh");
        command.args(["-c", script]);
        let time = Duration::from_millis(milliseconds);
        run(command, stdin, Allowance { time, stdout_bytes: 4 << 20 }).unwrap()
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
        assert_eq!(shell("kill -TERM $$", b"", 60_000).ending, Ending::Signalled(libc::SIGTERM));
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
