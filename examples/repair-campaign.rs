//! Damages generated images, repairs them, and prints how often the files came back.
//!
//! `cargo run --release --features harness --example repair-campaign -- [SEED [TRIALS [FILTER]]]`

use std::process::ExitCode;

fn main() -> Result<ExitCode, std::num::ParseIntError> {
    let mut arguments = std::env::args().skip(1);
    let seed: u64 = arguments.next().map_or(Ok(1), |seed| seed.parse())?;
    let trials: u64 = arguments.next().map_or(Ok(4000), |trials| trials.parse())?;
    let results =
        fsvet::harness::campaign::run(seed, trials, &arguments.next().unwrap_or_default());
    print!("{}", results.table);
    println!("\nBroken promises: {}", results.broken.len());
    results.broken.iter().for_each(|promise| println!("- {promise}"));
    Ok(if results.broken.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
