//! Lines from programs and inputs, cut down to what a report has room for.

use crate::base::text::{Count, Escaped};
use crate::base::tree::{Operation, percent};

/// The start of `line`, escaped.
pub(super) fn excerpt(line: &[u8]) -> String {
    const SHOWN: usize = 100;
    match line.split_at_checked(SHOWN) {
        Some((start, rest @ [_, ..])) => {
            format!("{} ({} more)", Escaped(start), Count(rest.len() as u64, "byte"))
        }
        _ => Escaped(line).to_string(),
    }
}

/// A line of a listing or of operations, with each long word cut down to its start and its size.
pub(crate) fn abridged(line: &[u8]) -> String {
    let words = line.split(|&byte| byte == b' ').map(|word| {
        let shown = if word.starts_with(b"/") { 80 } else { 24 };
        match percent::decode(word) {
            Ok(bytes) if bytes.len() > shown => {
                format!("{}... ({} bytes)", percent::encode(&bytes[..shown]), bytes.len())
            }
            _ => Escaped(word).to_string(),
        }
    });
    words.collect::<Vec<_>>().join(" ")
}

/// Operation number `index` of a driver's input, with its line's number.
pub(super) fn operation_line(index: usize, operation: &Operation) -> String {
    format!("line {}: {}", index + 1, abridged(operation.to_string().as_bytes()))
}

/// The first few of `bytes` in hex.
pub(super) fn hex(bytes: &[u8]) -> String {
    const SHOWN: usize = 16;
    let pairs: Vec<String> = bytes.iter().take(SHOWN).map(|byte| format!("{byte:02x}")).collect();
    pairs.join(" ") + if bytes.len() > SHOWN { " ..." } else { "" }
}
