//! A child process in a process group of its own, with its three pipes.

use std::ffi::OsStr;
use std::io::{self, ErrorKind, PipeReader, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, ChildStderr, ChildStdin, ChildStdout, Command, ExitStatus, Stdio};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::{Errno, ioctl_fionbio, retry_on_intr};
use rustix::process::{
    Pid, Signal, WaitId, WaitIdOptions, kill_process, kill_process_group, waitid,
};

use crate::os::system::Event;

/// The variables that tell a program where to keep temporary files.
pub(crate) const TEMPORARY_VARIABLES: &[&str] = &["TMPDIR"];

/// Whether a program's standard output turns LF into CRLF unless the program prevents it.
pub(crate) const HAS_TEXT_MODE: bool = false;

/// `bytes` as an argument, if any program can be given them.
pub(crate) fn argument(bytes: &[u8]) -> Option<&OsStr> {
    super::file::os_str(bytes)
}

/// A program and all that it has started. It is valid until [`Process::wait`].
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Group(Pid);

impl Group {
    pub fn kill(&self) {
        // Either fails only if there is nothing left to end. The leader may have left its group.
        let _ = kill_process_group(self.0, Signal::KILL);
        let _ = kill_process(self.0, Signal::KILL);
    }
}

/// Each pipe is `None` once it has ended.
pub(crate) struct Process {
    child: Child,
    waiter: Option<JoinHandle<()>>,
    /// Ends when the child does, so that one poll(2) waits for everything.
    running: Option<PipeReader>,
    stdin: Option<ChildStdin>,
    stdout: Option<ChildStdout>,
    stderr: Option<ChildStderr>,
    input: Vec<u8>,
    sent: usize,
    /// Whether standard input ends with `input`.
    is_last: bool,
    buffer: Vec<u8>,
}

impl Process {
    /// Starts `command`, where the terminal's Ctrl-C does not reach it.
    pub fn start(command: &mut Command) -> io::Result<Self> {
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut process = Self {
            child: command.process_group(0).spawn()?,
            waiter: None,
            running: None,
            stdin: None,
            stdout: None,
            stderr: None,
            input: Vec::new(),
            sent: 0,
            is_last: false,
            buffer: vec![0; 64 << 10],
        };
        if let Err(error) = process.connect() {
            process.group().kill();
            process.wait()?;
            return Err(error);
        }
        Ok(process)
    }

    fn connect(&mut self) -> io::Result<()> {
        let ((running, end_signal), Group(leader)) = (io::pipe()?, self.group());
        self.running = non_blocking(Some(running))?;
        self.stdin = non_blocking(self.child.stdin.take())?;
        self.stdout = non_blocking(self.child.stdout.take())?;
        self.stderr = non_blocking(self.child.stderr.take())?;
        self.waiter = Some(thread::Builder::new().spawn(move || {
            // Without reaping, so that the group's number cannot pass to a stranger before the kill.
            let options = WaitIdOptions::EXITED | WaitIdOptions::NOWAIT;
            let _ = retry_on_intr(|| waitid(WaitId::Pid(leader), options));
            // A child that another thread is starting may hold a copy, so closing is not enough.
            let _ = (&end_signal).write(&[0]);
        })?);
        Ok(())
    }

    pub fn group(&self) -> Group {
        Group(Pid::from_child(&self.child))
    }

    /// Gives the program more to read, after what it has not yet taken.
    pub fn feed(&mut self, input: Vec<u8>, is_last: bool) {
        let rest = &self.input[self.sent..];
        self.input = if rest.is_empty() { input } else { [rest, &input].concat() };
        (self.sent, self.is_last) = (0, is_last);
    }

    /// Feeds the program until something happens.
    pub fn next_event(&mut self, deadline: Instant) -> io::Result<Event<'_>> {
        loop {
            // The clock is read first, so that a stall of ours is never held against the child.
            let is_overdue = Instant::now() >= deadline;
            self.send();
            if receive(&mut self.running, &mut self.buffer)? > 0 {
                self.running = None;
                return Ok(Event::Exited);
            }
            if let count @ 1.. = receive(&mut self.stdout, &mut self.buffer)? {
                return Ok(Event::Stdout(&self.buffer[..count]));
            }
            if let count @ 1.. = receive(&mut self.stderr, &mut self.buffer)? {
                return Ok(Event::Stderr(&self.buffer[..count]));
            }
            let readable = [borrow(&self.running), borrow(&self.stdout), borrow(&self.stderr)];
            if is_overdue || readable.iter().all(Option::is_none) {
                return Ok(Event::Silence);
            }
            let writable = borrow(&self.stdin).filter(|_| self.sent < self.input.len());
            wait_for_any(readable, writable, deadline)?;
        }
    }

    /// Writes what the pipe takes, and closes it at the end or when the child stops reading.
    fn send(&mut self) {
        let Some(pipe) = &mut self.stdin else { return };
        if self.sent < self.input.len() {
            match pipe.write(&self.input[self.sent..]) {
                Ok(count) => self.sent += count,
                Err(error) if must_wait(&error) => {}
                Err(_) => (self.sent, self.is_last) = (self.input.len(), true),
            }
        }
        if self.is_last && self.sent == self.input.len() {
            self.stdin = None;
        }
    }

    /// Gives the program's status, once its group has been killed.
    pub fn wait(&mut self) -> io::Result<ExitStatus> {
        if let Some(waiter) = self.waiter.take() {
            let _ = waiter.join();
        }
        self.child.wait()
    }
}

/// What ended a program that did not exit by itself.
pub(crate) fn crash(status: ExitStatus) -> Option<String> {
    let signal = status.signal()?;
    let name = match signal {
        libc::SIGABRT => "SIGABRT",
        libc::SIGBUS => "SIGBUS",
        libc::SIGFPE => "SIGFPE",
        libc::SIGILL => "SIGILL",
        libc::SIGKILL => "SIGKILL",
        libc::SIGSEGV => "SIGSEGV",
        libc::SIGTERM => "SIGTERM",
        libc::SIGTRAP => "SIGTRAP",
        _ => return Some(format!("signal {signal}")),
    };
    Some(format!("signal {signal} ({name})"))
}

fn non_blocking<P: AsFd>(pipe: Option<P>) -> io::Result<Option<P>> {
    if let Some(pipe) = &pipe {
        ioctl_fionbio(pipe, true)?;
    }
    Ok(pipe)
}

fn borrow(pipe: &Option<impl AsFd>) -> Option<BorrowedFd<'_>> {
    pipe.as_ref().map(AsFd::as_fd)
}

fn must_wait(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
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

fn wait_for_any(
    readable: [Option<BorrowedFd<'_>>; 3],
    writable: Option<BorrowedFd<'_>>,
    deadline: Instant,
) -> io::Result<()> {
    let reads = readable.into_iter().flatten().map(|pipe| (pipe, PollFlags::IN));
    let all = reads.chain(writable.map(|pipe| (pipe, PollFlags::OUT)));
    let mut watched = Vec::from_iter(all.map(|(pipe, flag)| PollFd::from_borrowed_fd(pipe, flag)));
    // macOS counts the time in an `int` of milliseconds.
    let left = deadline.saturating_duration_since(Instant::now()).min(Duration::from_secs(3600));
    match poll(&mut watched, Timespec::try_from(left).ok().as_ref()) {
        Ok(_) | Err(Errno::INTR | Errno::AGAIN) => Ok(()),
        Err(error) => Err(error.into()),
    }
}
