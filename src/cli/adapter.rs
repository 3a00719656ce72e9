//! `fsvet adapter`

use std::fs::{self, File};
use std::io::Write;
use std::path::PathBuf;

use super::failure::{About, Failure, Outcome, Status};
use super::options::{self, Format};
use super::output::{self, Output};
use crate::os::system::shell::quote;

/// Write a starting point for testing your own code with `conform` and `fuzz`
///
/// Writes the protocol library, an adapter with a function to fill in for each role, and the
/// examples for that format and language. No existing file is replaced.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fsvet adapter nicefs --lang lua tests
  fsvet adapter esromfs --lang c .")]
pub(super) struct Args {
    /// The format that your code implements
    #[arg(value_parser = options::format(), ignore_case = true)]
    format: Format,

    /// The language of the adapter; C++ can use the C one
    #[arg(long, value_name = "LANGUAGE", ignore_case = true)]
    lang: Language,

    /// Where the files go; created if it is missing
    dir: PathBuf,
}

#[derive(clap::ValueEnum, Clone, Copy)]
enum Language {
    C,
    Lua,
    Python,
    /// Freestanding C, for a microcontroller on a serial line
    Board,
}

struct Source {
    name: &'static str,
    text: &'static str,
}

macro_rules! sources {
    ($($name:literal),*) => {
        &[$(Source { name: $name, text: include_str!(concat!("../../conformance/adapters/", $name)) }),*]
    };
}

/// What there is in one language.
struct Kit {
    /// The library, and the adapter in which `FORMAT` before a space stands for the format's name.
    start: &'static [Source],
    /// The name of each starts with that of its format.
    examples: &'static [Source],
    build: Option<&'static str>,
    /// The options that test a reader, and its command.
    reader: [&'static str; 2],
}

impl Language {
    fn kit(self) -> Kit {
        match self {
            Self::C => Kit {
                start: sources!["fsvet.h", "adapter.c"],
                examples: sources!["esromfs-reader.c", "embfs.cpp", "nicefs-reader.c"],
                build: Some("cc -g -fsanitize=address,undefined -o adapter adapter.c"),
                reader: ["--reader", "./adapter list {image}"],
            },
            Self::Lua => Kit {
                start: sources!["fsvet.lua", "adapter.lua"],
                examples: sources![
                    "nicefs.lua",
                    "nicefs-reader.lua",
                    "nicefs-loader.lua",
                    "nicefs-formatter.lua",
                    "nicefs-changes.lua",
                    "nicefs-driver.lua",
                    "nicefs-indexed.lua",
                    "nicefs-indexed-driver.lua"
                ],
                build: None,
                reader: ["--reader", "lua adapter.lua list {image}"],
            },
            Self::Python => Kit {
                start: sources!["fsvet.py", "adapter.py"],
                examples: sources!["embfs.py"],
                build: None,
                reader: ["--reader", "python3 adapter.py list {image}"],
            },
            Self::Board => Kit {
                start: sources!["fsvet_board.h"],
                examples: sources!["embfs-board.c", "embfs-board-start.c", "embfs-board.ld"],
                build: None,
                reader: [
                    "--reset RESET --largest-image 32K --reader",
                    "socat - /dev/ttyACM0,rawer",
                ],
            },
        }
    }
}

pub(super) fn run(args: &Args, out: &mut Output) -> Outcome {
    let (format, kit) = (args.format.name(), args.lang.kit());
    let examples = kit.examples.iter().filter(|source| source.name.starts_with(format));
    let word = format!("{format} ");
    let files: Vec<(PathBuf, String)> = (kit.start.iter().chain(examples))
        .map(|source| (args.dir.join(source.name), source.text.replace("FORMAT ", &word)))
        .collect();
    let is_there = |path: &PathBuf| fs::symlink_metadata(path).is_ok();
    let differs = |(path, text): &&(PathBuf, String)| {
        is_there(path) && !fs::read(path).is_ok_and(|found| found == text.as_bytes())
    };
    if let Some((path, _)) = files.iter().find(differs) {
        return Err(Failure::new("it exists already, so nothing was written").about(path));
    }
    fs::create_dir_all(&args.dir).about(&args.dir)?;
    for (path, text) in &files {
        if !is_there(path) {
            File::create_new(path).and_then(|mut it| it.write_all(text.as_bytes())).about(path)?;
        }
        writeln!(out, "{}", output::shown(path))?;
    }
    writeln!(out, "\nFill in the roles that your code has. Then, for a reader:")?;
    writeln!(out, "  cd {}", output::typed(&args.dir))?;
    kit.build.iter().try_for_each(|command| writeln!(out, "  {command}"))?;
    writeln!(out, "  fsvet conform {format} {} {}", kit.reader[0], quote(kit.reader[1]))?;
    Ok(Status::SUCCESS)
}
