//! The conformance suite for readers, writers and drivers.
