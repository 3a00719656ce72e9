//! Damages volumes, repairs them, and prints how often the files came back.

use std::error::Error;
use std::path::PathBuf;
use std::process::ExitCode;

use fsvet::harness::campaign::{Figures, real, revisions, single, unrelated};

const USAGE: &str = "usage: repair-campaign [--files DIR [--assets]] [--verdicts | --dumps | --sources | --packed | --unrelated | --single-faults | --revisions] [--seed N] [--trials N] [--only WORDS]";

fn main() -> Result<ExitCode, Box<dyn Error>> {
    let (mut directory, mut single_faults, mut revisions) = (None::<PathBuf>, false, false);
    let (mut mix, mut unrelated) = (real::Mix::Any, false);
    let mut run: fn(&real::FilePool, u64, u64, &str) -> Figures = real::run;
    let (mut seed, mut trials, mut filter) = (1, None, String::new());
    let mut arguments = std::env::args().skip(1);
    while let Some(flag) = arguments.next() {
        let mut value = || arguments.next().ok_or(USAGE);
        match flag.as_str() {
            "--files" => directory = Some(value()?.into()),
            "--assets" => mix = real::Mix::Assets,
            "--verdicts" => run = real::verdicts::run,
            "--dumps" => run = real::dumps::run,
            "--sources" => run = real::sources::run,
            "--packed" => run = real::packed::run,
            "--unrelated" => unrelated = true,
            "--single-faults" => single_faults = true,
            "--revisions" => revisions = true,
            "--seed" => seed = value()?.parse()?,
            "--trials" => trials = Some(value()?.parse()?),
            "--only" => filter = value()?,
            _ => return Err(USAGE.into()),
        }
    }
    let results = if single_faults {
        single::run(seed, trials.unwrap_or(4000), &filter)
    } else if revisions {
        revisions::run(seed, trials.unwrap_or(100_000))
    } else {
        let files = directory
            .map_or_else(|| Ok(real::FilePool::sample()), |it| real::FilePool::below(&it, mix))?;
        match unrelated {
            true => unrelated::run(&files, trials.unwrap_or(2000), &filter),
            false => run(&files, seed, trials.unwrap_or(240), &filter),
        }
    };
    print!("{}", results.table);
    println!("\nBroken promises: {}", results.broken.len());
    results.broken.iter().for_each(|promise| println!("- {promise}"));
    Ok(if results.broken.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
