//! A child process in a job object of its own, with a thread for each of its pipes.

use std::ffi::OsStr;
use std::io::{self, Read, Write};
use std::os::windows::process::CommandExt;
use std::process::{Command, ExitStatus, Stdio};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, SyncSender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use windows_sys::Win32::Foundation as code;
use windows_sys::Win32::System::Threading::{CREATE_NEW_PROCESS_GROUP, CREATE_SUSPENDED};

use super::job::Job;
use crate::os::system::Event;

pub(crate) const TEMPORARY_VARIABLES: &[&str] = &["TMPDIR", "TMP", "TEMP"];

pub(crate) const HAS_TEXT_MODE: bool = true;

/// How long processes that were killed may take to close their files and pipes.
const DYING: Duration = Duration::from_secs(5);

/// Most programs get their arguments in a code page, of which only ASCII is sure. A batch file
/// cannot be given a line end.
pub(crate) fn argument(bytes: &[u8]) -> Option<&OsStr> {
    super::file::os_str(bytes).filter(|_| bytes.iter().all(|byte| (b' '..=b'~').contains(byte)))
}

#[derive(Clone)]
pub(crate) struct Group(Arc<Job>);

impl PartialEq for Group {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Group {
    pub fn kill(&self) {
        self.0.terminate();
    }
}

enum Message {
    Stdout(Vec<u8>),
    Stderr(Vec<u8>),
    Exited,
}

pub(crate) struct Process {
    group: Group,
    waiter: Option<JoinHandle<io::Result<ExitStatus>>>,
    /// `None` once standard input has ended.
    inputs: Option<Sender<Vec<u8>>>,
    messages: Receiver<Message>,
    latest: Message,
    has_exited: bool,
}

impl Process {
    pub fn start(command: &mut Command) -> io::Result<Self> {
        let job = Job::new()?;
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        // Suspended, so that it cannot start anything before it is in the job.
        let mut child =
            command.creation_flags(CREATE_SUSPENDED | CREATE_NEW_PROCESS_GROUP).spawn()?;
        job.adopt_and_resume(&child).inspect_err(|_| drop(child.kill()))?;

        let (sender, messages) = mpsc::sync_channel(4);
        let (inputs, unsent) = mpsc::channel::<Vec<u8>>();
        if let Some(mut stdin) = child.stdin.take() {
            // A program need not read its input.
            let send = move || drop(unsent.iter().try_for_each(|input| stdin.write_all(&input)));
            thread::Builder::new().spawn(send)?;
        }
        forward(child.stdout.take(), Message::Stdout, sender.clone())?;
        forward(child.stderr.take(), Message::Stderr, sender.clone())?;
        let waiter = thread::Builder::new().spawn(move || {
            let status = child.wait();
            let _ = sender.send(Message::Exited);
            status
        })?;
        let (group, waiter, inputs) = (Group(Arc::new(job)), Some(waiter), Some(inputs));
        Ok(Self { group, waiter, inputs, messages, latest: Message::Exited, has_exited: false })
    }

    pub fn group(&self) -> Group {
        self.group.clone()
    }

    pub fn feed(&mut self, input: Vec<u8>, is_last: bool) {
        let sender = self.inputs.take().filter(|inputs| inputs.send(input).is_ok());
        self.inputs = sender.filter(|_| !is_last);
    }

    pub fn next_event(&mut self, deadline: Instant) -> io::Result<Event<'_>> {
        let left = deadline.saturating_duration_since(Instant::now());
        let message = match self.messages.recv_timeout(left) {
            // Our threads may be behind. Once nothing can write, they come to the pipes' ends.
            Err(RecvTimeoutError::Timeout) if self.has_exited => {
                self.group.kill();
                self.messages.recv_timeout(DYING)
            }
            message => message,
        };
        let Ok(message) = message else { return Ok(Event::Silence) };
        self.has_exited |= matches!(message, Message::Exited);
        self.latest = message;
        Ok(match &self.latest {
            Message::Stdout(bytes) => Event::Stdout(bytes),
            Message::Stderr(bytes) => Event::Stderr(bytes),
            Message::Exited => Event::Exited,
        })
    }

    pub fn wait(&mut self) -> io::Result<ExitStatus> {
        // The threads end once nobody listens.
        (self.inputs, self.messages) = (None, mpsc::channel().1);
        let waiter = self.waiter.take().ok_or(io::ErrorKind::NotFound)?;
        let status = waiter.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        // What a process still has open cannot be removed.
        let deadline = Instant::now() + DYING;
        while self.group.0.has_processes() && Instant::now() < deadline {
            thread::sleep(Duration::from_millis(1));
        }
        status
    }
}

/// Passes on what `pipe` gives, until it ends or nobody listens.
fn forward(
    pipe: Option<impl Read + Send + 'static>,
    message: fn(Vec<u8>) -> Message,
    sender: SyncSender<Message>,
) -> io::Result<()> {
    let Some(mut pipe) = pipe else { return Ok(()) };
    let mut buffer = vec![0; 64 << 10];
    let pump = move || {
        while let Ok(count @ 1..) = pipe.read(&mut buffer)
            && sender.send(message(buffer[..count].to_vec())).is_ok()
        {}
    };
    thread::Builder::new().spawn(pump).map(drop)
}

/// A process that an exception ends has the exception's NTSTATUS as its exit status.
pub(crate) fn crash(status: ExitStatus) -> Option<String> {
    let status = status.code()?;
    let name = match status {
        code::STATUS_ACCESS_VIOLATION => "access violation",
        code::STATUS_BREAKPOINT => "breakpoint",
        code::STATUS_DLL_NOT_FOUND => "a DLL is missing",
        code::STATUS_HEAP_CORRUPTION => "heap corruption",
        code::STATUS_ILLEGAL_INSTRUCTION => "illegal instruction",
        code::STATUS_INTEGER_DIVIDE_BY_ZERO => "division by zero",
        code::STATUS_STACK_BUFFER_OVERRUN => "abort, or a stack buffer overrun",
        code::STATUS_STACK_OVERFLOW => "stack overflow",
        _ if status.cast_unsigned() >> 24 == 0xc0 => return Some(format!("exception {status:#X}")),
        _ => return None,
    };
    Some(format!("exception {status:#X} ({name})"))
}
