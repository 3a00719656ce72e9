//! The rules for names that every format shares.
