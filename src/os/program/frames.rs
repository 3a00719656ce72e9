//! The framed protocol, in which one process takes many cases. `conformance/frames.md` defines it.

use super::answer::LARGEST_FILE;
use super::process::{Ending, Output};
use crate::base::tree::listing;
use crate::testing::conform::case::{Input, Role};
use crate::testing::conform::protocol::script;
use crate::testing::conform::subject::Request;

/// The answer to any line that is no request.
pub(super) const GREETING: &str = "fsvet 1";

/// A longer line is none of the protocol's.
const LONGEST_LINE: usize = 100;

pub(super) fn encode(role: Role, request: Request<'_>) -> Vec<u8> {
    let (image, input): (&[u8], _) = match request.input {
        Input::Image(image) | Input::Drive(image) => (image, Vec::new()),
        Input::Operations { image, operations } => (image, script(operations)),
        Input::Lookups { image, paths } => {
            (image, paths.first().map(|path| path.as_bytes().to_vec()).unwrap_or_default())
        }
        Input::Tree(tree) => (&[], listing::render(tree)),
    };
    let log = if request.wants_log { "log" } else { "-" };
    let fault = request.fault.map_or("-".into(), |fault| fault.to_string());
    let line = format!("run {} {} {} {log} {fault}\n", role.name(), image.len(), input.len());
    [line.as_bytes(), image, &input].concat()
}

#[derive(Clone, Copy)]
enum Stream {
    Out,
    Err,
    Log,
    Image,
}

/// Takes an answer apart as it arrives.
#[derive(Default)]
pub(super) struct Decoder {
    pub image: Option<Vec<u8>>,
    pub log: Vec<u8>,
    pub has_been_greeted: bool,
    /// The status in the line `end`.
    pub status: Option<i32>,
    line: Vec<u8>,
    /// The piece that is arriving, and its bytes that are still to come.
    piece: Option<(Stream, usize)>,
}

impl Decoder {
    /// Gives an ending once the answer is complete, or too long.
    pub fn take(&mut self, mut bytes: &[u8], output: &mut Output) -> Option<Ending> {
        while !bytes.is_empty() && self.status.is_none() {
            let count = match self.piece {
                Some((_, left)) => left.min(bytes.len()),
                None => memchr::memchr(b'\n', bytes).map_or(bytes.len(), |end| end + 1),
            };
            let part = bytes.split_off(..count).unwrap_or_default();
            let Some((stream, left)) = self.piece else {
                self.add_to_line(part, output);
                continue;
            };
            self.piece = (left > count).then_some((stream, left - count));
            match stream {
                Stream::Out => output.stdout.extend_from_slice(part),
                Stream::Err => output.add_stderr(part),
                Stream::Log => self.log.extend_from_slice(part),
                Stream::Image => self.image.get_or_insert_default().extend_from_slice(part),
            }
        }
        let is_flood = self.log.len().max(self.image.as_ref().map_or(0, Vec::len)) > LARGEST_FILE;
        self.status.map(Ending::Exited).or(is_flood.then_some(Ending::Flooded))
    }

    /// What a program that stops in the middle of a line had to say.
    pub fn flush(&mut self, output: &mut Output) {
        output.add_stderr(&std::mem::take(&mut self.line));
    }

    fn add_to_line(&mut self, part: &[u8], output: &mut Output) {
        self.line.extend_from_slice(part);
        if self.line.ends_with(b"\n") && self.understand_line().is_some() {
            self.line.clear();
        } else if self.line.ends_with(b"\n") || self.line.len() > LONGEST_LINE {
            self.flush(output);
        }
    }

    fn understand_line(&mut self) -> Option<()> {
        let line = self.line.trim_ascii_end();
        // A serial line may start with noise.
        if line.ends_with(GREETING.as_bytes()) {
            self.has_been_greeted = true;
            return Some(());
        }
        let (word, number) = str::from_utf8(line).ok()?.split_once(' ')?;
        let stream = match word {
            "end" => return number.parse().ok().map(|status| self.status = Some(status)),
            "out" => Stream::Out,
            "err" => Stream::Err,
            "log" => Stream::Log,
            "image" => Stream::Image,
            _ => return None,
        };
        let count: usize = number.parse().ok()?;
        if matches!(stream, Stream::Image) {
            self.image.get_or_insert_default();
        }
        self.piece = (count > 0).then_some((stream, count));
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_answer_is_the_same_however_it_is_cut_up() {
        let answer =
            b"\xfffsvet 1\r\nout 4\nend \x20boot ok\nout 1\n7image 2\n\0\nlog 0\nend 65\nout 1\nx";
        for size in 1..=answer.len() {
            let (mut decoder, mut output) = (Decoder::default(), Output::default());
            let ending = answer.chunks(size).find_map(|part| decoder.take(part, &mut output));
            let finished = output.finished(ending.unwrap());
            assert_eq!(finished.ending, Ending::Exited(65));
            assert_eq!((&*finished.stdout, &*finished.stderr), (&b"end 7"[..], &b" boot ok\n"[..]));
            assert_eq!(decoder.image.unwrap(), b"\0\n");
            assert!(decoder.has_been_greeted);
        }
    }
}
