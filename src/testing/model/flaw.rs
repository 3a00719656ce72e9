//! Errors and warnings.

use std::fmt;
use std::sync::Arc;

use crate::base::dialect::Dialect;

/// What a flaw rests on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Basis {
    /// The format's author states it.
    Spec,
    /// The author left it open, and we chose.
    Ruling,
    /// No verdict: the tree is out of all proportion to the image, so the model gave up.
    TooLarge,
}

/// An error or a warning.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Flaw {
    pub message: Message,
    /// The byte of the image where the offending field starts.
    pub offset: u64,
    pub basis: Basis,
    /// The image is consistent, and another reading of the spec could allow it. Most rulings are
    /// not like that: no reading lets a block be both in use and free.
    pub is_convention: bool,
}

impl Flaw {
    pub(super) fn spec(offset: usize, message: Message) -> Self {
        Self { message, offset: offset as u64, basis: Basis::Spec, is_convention: false }
    }

    pub(super) fn ruling(offset: usize, message: Message) -> Self {
        Self { basis: Basis::Ruling, ..Self::spec(offset, message) }
    }

    pub(super) fn convention(offset: usize, message: Message) -> Self {
        Self { is_convention: true, ..Self::ruling(offset, message) }
    }

    pub(super) fn no_dialect(pins: &Dialect) -> Self {
        let pins = pins.clone();
        Self::ruling(0, message!("the format has no dialect with {pins}"))
    }
}

impl fmt::Display for Flaw {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} (byte {:#x})", self.message, self.offset)
    }
}

/// Text that is formatted only when it is shown. A fuzzer meets millions of flaws and shows one.
#[derive(Clone)]
pub(crate) struct Message(Arc<dyn Fn(&mut fmt::Formatter<'_>) -> fmt::Result + Send + Sync>);

impl Message {
    pub(super) fn new(
        write: impl Fn(&mut fmt::Formatter<'_>) -> fmt::Result + Send + Sync + 'static,
    ) -> Self {
        Self(Arc::new(write))
    }
}

impl fmt::Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0(f)
    }
}

impl fmt::Debug for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_string().fmt(f)
    }
}

impl PartialEq for Message {
    fn eq(&self, other: &Self) -> bool {
        self.to_string() == other.to_string()
    }
}

/// Like `format!`, but it makes a [`Message`], which takes over the variables that it names.
macro_rules! message {
    ($($format:tt)*) => { $crate::testing::model::flaw::Message::new(move |f| write!(f, $($format)*)) };
}
pub(super) use message;
