//! The one vocabulary of damage. The mutator, `fsvet fuzz` and the repair campaigns all say what they
//! do to an image as a list of these changes.

use std::ops::Range;

use fastrand::Rng;

use crate::base::patch::Write;
use crate::testing::generate::Fill;
use crate::volume::fs::Field;

/// One thing that is done to an image. `F` names a field: by its place, or in a way that outlasts a
/// change of layout.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Change<F = Field> {
    Number {
        field: F,
        value: Value<F>,
    },
    /// Bytes laid over the start of a name or a reserved field.
    Text {
        field: F,
        bytes: Vec<u8>,
    },
    /// New bytes that heed no field's borders, and a phrase that says what they are.
    Bytes {
        write: Write,
        what: &'static str,
    },
    Copy {
        from: Range<usize>,
        to: usize,
    },
    Truncate {
        len: usize,
    },
}

/// The new value of a number.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Value<F = Field> {
    Exactly(u64),
    /// The old value with this bit flipped.
    Flipped(u32),
    /// The old value and this, wrapping.
    Stepped(u64),
    /// What that field holds.
    Like(F),
}

impl<F> Change<F> {
    /// The fields that it names, the one that changes first.
    pub fn fields_mut(&mut self) -> Vec<&mut F> {
        match self {
            Self::Number { field, value: Value::Like(other) } => vec![field, other],
            Self::Number { field, .. } | Self::Text { field, .. } => vec![field],
            _ => Vec::new(),
        }
    }

    /// The same change in an image where `find` knows the place of each field.
    pub fn placed(&self, find: impl Fn(&F) -> Option<Field>) -> Option<Change> {
        Some(match self {
            Self::Number { field, value } => {
                let value = match *value {
                    Value::Exactly(number) => Value::Exactly(number),
                    Value::Flipped(bit) => Value::Flipped(bit),
                    Value::Stepped(step) => Value::Stepped(step),
                    Value::Like(ref other) => Value::Like(find(other)?),
                };
                Change::Number { field: find(field)?, value }
            }
            Self::Text { field, bytes } => {
                Change::Text { field: find(field)?, bytes: bytes.clone() }
            }
            Self::Bytes { write, what } => Change::Bytes { write: write.clone(), what },
            Self::Copy { from, to } => Change::Copy { from: from.clone(), to: *to },
            Self::Truncate { len } => Change::Truncate { len: *len },
        })
    }
}

impl Change {
    pub fn set(field: Field, value: u64) -> Self {
        Self::Number { field, value: Value::Exactly(value) }
    }

    pub fn flip(field: Field, bit: u32) -> Self {
        Self::Number { field, value: Value::Flipped(bit) }
    }

    /// Flips one bit of the byte at `offset`, if `image` has it.
    pub fn flip_byte(image: &[u8], offset: usize, bit: u8) -> Self {
        let bytes = Vec::from_iter(image.get(offset).map(|byte| byte ^ 1 << bit));
        Self::Bytes { write: Write { offset, bytes }, what: "a flipped bit" }
    }

    /// A stretch that is lost. Only noise draws from `rng`.
    pub fn wipe(range: Range<usize>, fill: Fill, rng: &mut Rng) -> Self {
        let mut bytes = vec![if fill == Fill::Ones { 0xff } else { 0 }; range.len()];
        let what = match fill {
            Fill::Zeros => "zeros",
            Fill::Ones => "0xFF",
            Fill::Garbage => {
                rng.fill(&mut bytes);
                "noise"
            }
        };
        Self::Bytes { write: Write { offset: range.start, bytes }, what }
    }

    /// The field that it changes, if it keeps to one.
    pub fn field(&self) -> Option<Field> {
        match self {
            Self::Number { field, .. } | Self::Text { field, .. } => Some(*field),
            _ => None,
        }
    }

    /// What it stores in `image`, taking any old value from `source`. `None` if it cuts the image
    /// short, or reaches past its end.
    pub fn write(&self, source: &[u8], image: &[u8]) -> Option<Write> {
        let is_there = |field: &Field| field.range().end <= image.len().min(source.len());
        let write = match self {
            Self::Number { field, value } if is_there(field) => {
                let number = match *value {
                    Value::Exactly(number) => number,
                    Value::Flipped(bit) => field.get(source) ^ 1 << bit,
                    Value::Stepped(step) => field.get(source).wrapping_add(step),
                    Value::Like(other) => is_there(&other).then(|| other.get(source))?,
                };
                field.write(image, number)
            }
            Self::Text { field, bytes } => Write {
                offset: field.offset,
                bytes: bytes[..bytes.len().min(field.width)].to_vec(),
            },
            Self::Bytes { write, .. } => write.clone(),
            Self::Copy { from, to } => {
                Write { offset: *to, bytes: source.get(from.clone())?.to_vec() }
            }
            Self::Number { .. } | Self::Truncate { .. } => return None,
        };
        (write.range().end <= image.len()).then_some(write)
    }

    /// Makes the change, taking any old value from `source`. Returns whether `image` has the place.
    pub fn make_from(&self, source: &[u8], image: &mut Vec<u8>) -> bool {
        let write = self.write(source, image);
        self.finish(write, image)
    }

    /// Makes the change. Returns whether `image` has the place.
    pub fn make(&self, image: &mut Vec<u8>) -> bool {
        let write = self.write(image, image);
        self.finish(write, image)
    }

    fn finish(&self, write: Option<Write>, image: &mut Vec<u8>) -> bool {
        match (self, write) {
            (Self::Truncate { len }, _) => image.truncate(*len),
            (_, Some(write)) => image[write.range()].copy_from_slice(&write.bytes),
            (_, None) => return false,
        }
        true
    }
}
