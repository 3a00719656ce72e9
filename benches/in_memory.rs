//! Times the checker and the mutator without any file or process around them.
#![allow(missing_docs, reason = "criterion's macros make undocumented public functions")]

use std::hint::black_box;

use criterion::{BatchSize, Criterion, criterion_group, criterion_main};
use fsvet::harness::{FormatParts, bench, mutate};

const MUTANTS: u32 = 64;

fn mutant(format: FormatParts, mut image: Vec<u8>, seed: u32) -> Vec<u8> {
    let len = image.len();
    let len = mutate(format, &mut image, len, len, seed);
    image.truncate(len);
    image
}

fn checker(criterion: &mut Criterion) {
    for format in FormatParts::all() {
        let image = bench::image(format);
        assert_eq!(bench::check(format, &image), Some(0));
        criterion.bench_function(&format!("check clean/{}", format.name()), |bencher| {
            bencher.iter(|| bench::check(format, black_box(&image)));
        });

        let mutants = Vec::from_iter((0..MUTANTS).map(|seed| mutant(format, image.clone(), seed)));
        let mut mutants = mutants.iter().cycle();
        criterion.bench_function(&format!("check mutated/{}", format.name()), |bencher| {
            bencher.iter(|| mutants.next().map(|mutant| bench::check(format, black_box(mutant))));
        });
    }
}

fn mutator(criterion: &mut Criterion) {
    for format in FormatParts::all() {
        let (image, mut seed) = (bench::image(format), 0);
        criterion.bench_function(&format!("mutate/{}", format.name()), |bencher| {
            let next = || {
                seed += 1;
                (image.clone(), seed)
            };
            bencher.iter_batched(
                next,
                |(image, seed)| mutant(format, image, seed),
                BatchSize::LargeInput,
            );
        });
    }
}

criterion_group!(benches, checker, mutator);
criterion_main!(benches);
