//! The engine's own mutations, and what they give away about the code under test.
//!
//! libFuzzer remembers the operands of recent comparisons, and some of its mutations insert one.
//! Inserted at a random place in an image, the name that the code is looking for is of no use. But
//! an empty string that is mutated often comes back as that operand alone, and can then be made a
//! whole name, a size or the start of a file.

/// The longest operand that libFuzzer remembers.
const LONGEST_WORD: usize = 64;

/// How often the engine is asked for a word or a number before giving up.
const TRIES: usize = 8;

/// Takes a buffer, the size of its contents and the largest new size, and gives the new size.
type Mutate<'a> = &'a mut dyn FnMut(&mut [u8], usize, usize) -> usize;

pub(super) struct Engine<'a>(Mutate<'a>);

impl<'a> Engine<'a> {
    pub fn new(mutate: Mutate<'a>) -> Self {
        Self(mutate)
    }

    /// Mutates `bytes`, and leaves at most `most` of them.
    pub fn mutate(&mut self, bytes: &mut Vec<u8>, most: usize) {
        let len = bytes.len().min(most);
        let room = most.min(len + LONGEST_WORD);
        bytes.resize(room, 0);
        if room > 0 {
            let len = (self.0)(bytes, len, room);
            bytes.truncate(len);
        }
    }

    /// Mutates `bytes` where they lie.
    pub fn overwrite(&mut self, bytes: &mut [u8]) {
        if !bytes.is_empty() {
            (self.0)(bytes, bytes.len(), bytes.len());
        }
    }

    /// Something that the code has compared with, or that is in the engine's dictionary.
    pub fn word(&mut self) -> Option<Vec<u8>> {
        // The mutations that know no word insert a run of one byte.
        self.insertions().find(|word| word.iter().any(|&byte| byte != word[0]))
    }

    /// Such a word that is a number from 1 to `most`, in either byte order.
    pub fn number(&mut self, most: usize) -> Option<usize> {
        self.insertions().filter(|word| matches!(word.len(), 2 | 4 | 8)).find_map(|word| {
            let append = |value: u64, &byte: &u8| value << 8 | u64::from(byte);
            let value = word.iter().fold(0, append).min(word.iter().rev().fold(0, append));
            usize::try_from(value).ok().filter(|value| (1..=most).contains(value))
        })
    }

    fn insertions(&mut self) -> impl Iterator<Item = Vec<u8>> {
        (0..TRIES).map(|_| {
            let mut word = Vec::new();
            self.mutate(&mut word, LONGEST_WORD);
            word
        })
    }
}
