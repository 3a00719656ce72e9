//! `fsvet apply`.

use std::io::Write;
use std::path::{Path, PathBuf};

use super::edit::EditArgs;
use super::failure::About;
use super::{Failure, Outcome, Output, Status, input, output};
use crate::base::patch::Workspace;
use crate::base::text;
use crate::base::tree::syntax::{LineError, SyntaxError};
use crate::base::tree::{Operation, operation};
use crate::volume::fs::{EditError, Editor};

/// Apply operations from standard input: the reference driver
///
/// One operation a line: put MODE PATH DATA, append PATH DATA, truncate PATH SIZE, mkdir MODE PATH,
/// rm PATH or mv FROM TO, encoded as in the listing. Each is answered with ok, fail or unsupported
/// once the image is written. A malformed line is an error, and then nothing changes. An image with
/// errors is refused with status 65.
#[derive(clap::Args)]
#[command(after_help = "Example:
  printf 'mkdir 7 /etc\\nput 3 /etc/motd hello%%0A\\n' | fsvet apply boot.img")]
pub(super) struct Args {
    /// An image file or a block device
    image: PathBuf,

    #[command(flatten)]
    edit: EditArgs,
}

struct Request {
    line: usize,
    /// `None` for an operation that this version does not know.
    operation: Option<Operation>,
}

enum Reply {
    Ok,
    Fail(EditError),
    Unsupported,
}

pub(super) fn run(args: &Args, out: &mut Output) -> Outcome {
    let stdin = Path::new("-");
    let script = input::read(stdin).about(input::name(stdin))?;
    let requests = parse(&script)
        .map_err(|error| Failure::new(format!("{error}; nothing was changed")))
        .about(input::name(stdin))?;
    let replies: Vec<Reply> = args.edit.mount(&args.image)?.edit(|editor, image| {
        requests.iter().map(|request| answer(editor, image, request)).collect()
    })?;
    for (Request { line, .. }, reply) in requests.iter().zip(replies) {
        match reply {
            Reply::Ok => writeln!(out, "ok")?,
            Reply::Unsupported => writeln!(out, "unsupported")?,
            Reply::Fail(reason) => {
                writeln!(out, "fail")?;
                output::complain(format_args!("line {line}: {reason}"));
            }
        }
    }
    Ok(Status::SUCCESS)
}

fn parse(script: &[u8]) -> Result<Vec<Request>, LineError> {
    let request = |(line, words)| match operation::parse(words) {
        Ok(None) if !starts_with_a_word(words) => {
            Err(LineError { line, reason: SyntaxError::NoOperation })
        }
        Ok(operation) => Ok(Request { line, operation }),
        Err(reason) => Err(LineError { line, reason }),
    };
    text::lines(&text::decode(script)).map(request).collect()
}

/// Tells an operation that may be added one day from text in the wrong form or encoding.
fn starts_with_a_word(line: &[u8]) -> bool {
    line.iter().take_while(|&&byte| byte != b' ').all(u8::is_ascii_graphic)
}

fn answer(
    editor: &mut Editor<'_>,
    image: &mut Workspace<'_>,
    request: &Request,
) -> Result<Reply, Failure> {
    let Some(operation) = &request.operation else { return Ok(Reply::Unsupported) };
    match editor.apply(image, operation) {
        Ok(()) => Ok(Reply::Ok),
        Err(error @ EditError::ReadOnly(_)) => Err(error.into()),
        Err(reason) => Ok(Reply::Fail(reason)),
    }
}
