//! The independent model: the slow, obvious reading of the format pages.
