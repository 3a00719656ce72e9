//! Seeds and a dictionary for those who run libFuzzer or AFL++ on their own code.

use std::collections::BTreeSet;
use std::path::Path;
use std::{fs, io};

use crate::testing::conform::case::{Group, Role};
use crate::testing::conform::cases;
use crate::testing::conform::judge::Judge;
use crate::volume::fs::{Field, FieldKind, ScanOptions};

/// Coverage-guided fuzzers do best on small inputs.
const LARGEST_SEED: usize = 16 << 10;

/// Names that mean something to code that handles paths.
const NAMES: [&[u8]; 4] = [b"..", b"../", b"/", b"init.lua"];

pub(crate) struct Exported {
    pub seeds: usize,
    pub tokens: usize,
}

/// Writes the suite's small images to `directory/seeds`, and `directory/FORMAT.dict`.
pub(crate) fn export(judge: &Judge, directory: &Path) -> io::Result<Exported> {
    fs::create_dir_all(directory.join("seeds"))?;
    let mut tokens: BTreeSet<Vec<u8>> = NAMES.into_iter().map(Vec::from).collect();
    let mut seeds = 0;
    // With large pinned sectors even the smallest image is over the usual limit.
    let largest = LARGEST_SEED.max(8 * judge.given.number("sector-size").unwrap_or(0) as usize);
    for case in cases::all(judge.format(), Role::Reader, &judge.given) {
        let input = case.input();
        let Some(image) = input.image().filter(|image| image.len() <= largest) else { continue };
        fs::write(directory.join("seeds").join(case.name.replace('/', "-") + ".img"), image)?;
        seeds += 1;
        if case.group == Group::Valid {
            let options = ScanOptions::silent(&judge.pins_with(&case.dialect));
            let scan = judge.file_system.scan(image, &options);
            let fields = scan.into_iter().flat_map(|scan| scan.map(image).fields);
            tokens.extend(fields.flat_map(|field| tokens_for(&field, image)));
        }
    }
    let line = |token: &Vec<u8>| {
        format!("\"{}\"\n", token.iter().map(|byte| format!("\\x{byte:02x}")).collect::<String>())
    };
    let lines: String = tokens.iter().map(line).collect();
    let heading = format!("# Magic numbers, boundary values and names for {}.\n", judge.format());
    fs::write(directory.join(format!("{}.dict", judge.format())), heading + &lines)?;
    Ok(Exported { seeds, tokens: tokens.len() })
}

/// A magic number as it is stored, and any other number's boundaries in its width and byte order.
fn tokens_for(field: &Field, image: &[u8]) -> Vec<Vec<u8>> {
    if field.kind == FieldKind::Magic {
        return vec![image[field.range()].to_vec()];
    }
    if !field.is_number() || field.width == 1 {
        return Vec::new();
    }
    let borders = [7, 8, 15, 16, 28, field.bits - 1].map(|bit| 1_u64 << bit);
    let values = borders.into_iter().flat_map(|border| [border - 1, border]).chain([
        0,
        1,
        2,
        3,
        field.max(),
    ]);
    let alone = Field { offset: 0, ..*field };
    let stored = |value| alone.write(&[0; 8], value).bytes;
    values.filter(|&value| value <= field.max()).map(stored).collect()
}
