//! End-to-end tests of the binary. They share one crate so that there is one link.

mod support;

mod frame;
