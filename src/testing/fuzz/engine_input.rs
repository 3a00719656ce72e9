//! An input as one string of bytes, which is all that libFuzzer and AFL++ can keep.
//!
//! A reader's input is just the image. A driver's is a heading, the operations, an empty line and
//! the image. Without the heading it is an image with no operations, so any image can be a seed.

use memchr::memmem;

use crate::base::tree::Operation;
use crate::base::tree::syntax::LineError;
use crate::testing::conform::case::{Input, Role};
use crate::testing::conform::protocol;

const HEADING: &[u8] = b"fsvet operations ";
const VERSION: &[u8] = b"1\n";

#[derive(Debug, thiserror::Error)]
pub(crate) enum BadEngineInput {
    #[error("its operations are not of version 1, the only one that this fsvet reads")]
    OtherVersion,
    #[error("no empty line follows its operations")]
    NoEmptyLine,
    #[error(transparent)]
    Operation(#[from] LineError),
}

pub(crate) fn has_operations(bytes: &[u8]) -> bool {
    bytes.starts_with(HEADING)
}

pub(crate) fn encode(operations: &[Operation], image: Vec<u8>) -> Vec<u8> {
    match operations {
        [] => image,
        _ => [HEADING, VERSION, &protocol::script(operations), b"\n", &image].concat(),
    }
}

/// The input for `role`, which is a reader or a driver.
pub(crate) fn decode(role: Role, bytes: &[u8]) -> Result<Input, BadEngineInput> {
    if role != Role::Driver {
        return Ok(Input::Image(bytes.to_vec()));
    }
    let (operations, image) = split(bytes)?;
    Ok(Input::Operations { image: image.to_vec(), operations })
}

fn split(bytes: &[u8]) -> Result<(Vec<Operation>, &[u8]), BadEngineInput> {
    if !has_operations(bytes) {
        return Ok((Vec::new(), bytes));
    }
    let body = bytes[HEADING.len()..].strip_prefix(VERSION);
    let body = body.ok_or(BadEngineInput::OtherVersion)?;
    let end = memmem::find(body, b"\n\n").ok_or(BadEngineInput::NoEmptyLine)?;
    Ok((protocol::parse_script(&body[..end])?, &body[end + 2..]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn version_1_reads_and_is_what_is_written() {
        let stored = b"fsvet operations 1\nput 3 /a x%0A\nrm /a\n\n\nimage\n\n";
        let input = decode(Role::Driver, stored).unwrap();
        assert_eq!((input.operations().len(), input.image()), (2, Some(&b"\nimage\n\n"[..])));
        assert_eq!(encode(input.operations(), input.image().unwrap().to_vec()), stored);
    }

    #[test]
    fn a_later_version_is_refused() {
        let refusal = decode(Role::Driver, b"fsvet operations 2\nrm /a\n\nimage").unwrap_err();
        assert!(refusal.to_string().contains("not of version 1"));
    }
}
