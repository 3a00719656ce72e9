//! Standard output and standard error. `println!` would panic on a closed pipe.

use std::fmt::{self, Display};
use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::Path;

use anstream::{AutoStream, ColorChoice};
use anstyle::{AnsiColor, Style};

use crate::base::text::ShownPath;
use crate::os::system::shell::Script;
use crate::os::system::{Piece, file};
use crate::volume::fs::Severity;

pub(super) const BOLD: Style = Style::new().bold();
pub(super) const BAD: Style = AnsiColor::Red.on_default().bold();
pub(super) const DOUBTFUL: Style = AnsiColor::Yellow.on_default().bold();
pub(super) const GOOD: Style = AnsiColor::Green.on_default().bold();
pub(super) const ASIDE: Style = AnsiColor::Cyan.on_default().bold();

pub(super) fn severity_style(severity: Severity) -> Style {
    match severity {
        Severity::Error => BAD,
        Severity::Warning => DOUBTFUL,
        Severity::Note => ASIDE,
    }
}

/// Styles text if it is going to a terminal that wants colour.
#[derive(Clone, Copy, Debug)]
pub(super) struct Palette {
    coloured: bool,
}

impl Palette {
    pub fn paint(self, style: Style, text: impl Display) -> impl Display {
        let style = if self.coloured { style } else { Style::new() };
        fmt::from_fn(move |f| {
            write!(f, "{style}")?;
            text.fmt(f)?;
            write!(f, "{style:#}")
        })
    }
}

/// Buffered standard output. Once its reader has gone it discards what it is given, so that the
/// command can finish its work and exit with its true status.
pub(super) struct Output {
    buffer: BufWriter<Pipe>,
    terminal: bool,
    palette: Palette,
}

impl Output {
    pub fn stdout() -> Self {
        let stdout = io::stdout();
        let terminal = stdout.is_terminal();
        // On Windows this also turns on the console's escape sequences, if it has them.
        let coloured =
            terminal && AutoStream::auto(stdout).current_choice() == ColorChoice::AlwaysAnsi;
        let buffer = BufWriter::with_capacity(64 << 10, Pipe::default());
        Self { buffer, terminal, palette: Palette { coloured } }
    }

    pub fn palette(&self) -> Palette {
        self.palette
    }

    /// Whether the reader has gone. A command that only prints may stop then.
    pub fn is_closed(&self) -> bool {
        self.buffer.get_ref().closed
    }

    /// Runs `print` with a writer that fails once the reader has gone, which is then no error.
    pub fn until_closed(
        &mut self,
        print: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> io::Result<()> {
        let printed = print(&mut UntilClosed(self));
        if self.is_closed() { Ok(()) } else { printed }
    }
}

struct UntilClosed<'a>(&'a mut Output);

impl Write for UntilClosed<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.0.is_closed() { Err(io::ErrorKind::BrokenPipe.into()) } else { self.0.write(bytes) }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.buffer.write_all(bytes)?;
        if self.terminal && bytes.contains(&b'\n') {
            self.buffer.flush()?;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.buffer.flush()
    }
}

/// Standard output without the line buffer that `io::Stdout` puts in front of it.
#[derive(Default)]
struct Pipe {
    closed: bool,
    failed: bool,
}

impl Write for Pipe {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.closed || self.failed {
            return Ok(bytes.len());
        }
        match file::write_stdout(bytes) {
            Ok(written) => Ok(written),
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => {
                self.closed = true;
                Ok(bytes.len())
            }
            Err(error) if error.kind() == io::ErrorKind::Interrupted => Err(error),
            Err(error) => {
                // Reported once; what is still buffered goes nowhere.
                self.failed = true;
                Err(io::Error::new(error.kind(), format!("cannot write the output: {error}")))
            }
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Prints `fsvet: MESSAGE` on standard error.
pub(super) fn complain(message: impl Display) {
    // Nobody may be listening, and there is nowhere else to say so.
    let _ = io::stderr().write_all(format!("fsvet: {message}\n").as_bytes());
}

/// Prints `fsvet: PATH: MESSAGE` on standard error.
pub(super) fn complain_about(path: &Path, message: impl Display) {
    complain(format_args!("{}: {message}", shown(path)));
}

/// A host path that is safe to print.
pub(super) fn shown(path: &Path) -> ShownPath<'_> {
    ShownPath(path)
}

/// A host path as one word of a command that can be pasted into a shell, and is safe to print.
pub(super) fn typed(path: &Path) -> String {
    let is_like_an_option = path.as_os_str().as_encoded_bytes().starts_with(b"-");
    let path = Path::new(if is_like_an_option { "." } else { "" }).join(path);
    Script::new(&path).word(&[Piece::Untrusted(path.as_os_str().as_encoded_bytes().to_vec())])
}
