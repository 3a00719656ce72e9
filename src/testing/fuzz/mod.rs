//! Coverage-guided fuzzing of a reader or a driver, with the model as the judge.
//!
//! An engine such as libFuzzer sees which code an input reaches, but cannot tell a wrong answer
//! from a right one. A [`Fuzzer`] gives it inputs that are mostly valid, and judges each answer as
//! [the suite](crate::conform) does. This is a whole target for `cargo fuzz`:
//!
//! ```
//! # use fsvet::conform::{Declined, Reader};
//! # struct MyReader;
//! # impl Reader for MyReader {
//! #     fn read(&self, _: &[u8]) -> Result<fsvet::Tree, Declined> { Err(Declined::Refused) }
//! # }
//! # macro_rules! fuzz_target { ($body:expr) => { $body(b"no image") } }
//! # macro_rules! fuzz_mutator { ($body:expr) => { assert!($body(&mut [0; 4096], 0, 4096, 1) > 0) } }
//! # fn fuzzer_mutate(_: &mut [u8], size: usize, _: usize) -> usize { size }
//! use std::sync::LazyLock;
//!
//! use fsvet::{conform::Suite, fuzz::Fuzzer};
//!
//! static FUZZER: LazyLock<Fuzzer> =
//!     LazyLock::new(|| Fuzzer::reader(&Suite::new("esromfs"), MyReader).unwrap());
//!
//! fuzz_target!(|input: &[u8]| FUZZER.check(input).unwrap());
//! fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
//!     FUZZER.mutate(data, size, max_size, seed, fuzzer_mutate)
//! });
//! ```

mod damage;
pub(crate) mod engine_input;
mod export;
pub(crate) mod extremes;
pub(crate) mod finding;
pub(crate) mod groups;
mod guided;
pub(crate) mod recipe;
pub(crate) mod saved;
mod shrink;

pub(crate) use export::export;
pub(crate) use finding::Finding;
pub use guided::Fuzzer;
#[doc(hidden)]
pub use guided::foreign;
