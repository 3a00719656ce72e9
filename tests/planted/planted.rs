//! A reader, extractor, writer and driver for each format, to measure the conformance suite with.
//!
//! It is correct in the default dialects unless `--bug` plants exactly one mistake. It uses only
//! the standard library, and a panic stands for the crash of a C or Lua program.

mod bugs;
mod disk;
mod embfs;
mod embfs_edit;
mod esromfs;
mod host;
mod nicefs;
mod nicefs_edit;
mod protocol;

use std::path::Path;
use std::process::ExitCode;
use std::{env, fs};

use disk::{Disk, Outcome};
use protocol::{Operation, Tree};

const USAGE: &str = "usage: planted --list
       planted FORMAT reader|driver [--bug NAME] IMAGE
       planted FORMAT extractor [--bug NAME] IMAGE DIR
       planted FORMAT writer [--bug NAME] [DIR] IMAGE";

struct Format {
    name: &'static str,
    read: fn(&Disk) -> Outcome<Tree>,
    write: fn(&Tree) -> Outcome<Disk>,
    apply: Option<fn(&mut Disk, &Operation) -> Outcome<()>>,
    /// The bit of a mode that means executable, if one does.
    executable: u32,
}

const FORMATS: [Format; 3] = [
    Format {
        name: "esromfs",
        read: esromfs::read,
        write: esromfs::write,
        apply: None,
        executable: 1,
    },
    Format {
        name: "embfs",
        read: embfs::read,
        write: embfs_edit::write,
        apply: Some(embfs_edit::apply),
        executable: 0o100,
    },
    Format {
        name: "nicefs",
        read: nicefs::read,
        write: nicefs_edit::write,
        apply: Some(nicefs_edit::apply),
        executable: 4,
    },
];

fn main() -> ExitCode {
    let arguments: Vec<String> = env::args().skip(1).collect();
    let mut words: Vec<&str> = arguments.iter().map(String::as_str).collect();
    if let [format, role, "--bug", name, ..] = words[..] {
        bugs::plant(name, format, role);
        words.drain(2..4);
    }
    let format = FORMATS.iter().find(|format| words.first() == Some(&format.name));
    match (format, &words[..]) {
        (None, ["--list"]) => bugs::list(),
        (Some(format), [_, role, paths @ ..]) if play(format, role, paths).is_err() => {
            return ExitCode::from(65);
        }
        (Some(_), [_, _, ..]) => {}
        _ => panic!("{USAGE}"),
    }
    ExitCode::SUCCESS
}

fn play(format: &Format, role: &str, paths: &[&str]) -> Outcome<()> {
    let load = |image| Disk::new(fs::read(image).expect("the image can be read"));
    let save = |image, disk: Disk| fs::write(image, &*disk).expect("the image can be written");
    match (role, paths, format.apply) {
        ("reader", [image], _) => protocol::print_listing(&(format.read)(&load(image))?),
        ("extractor", [image, directory], _) => {
            host::extract(&(format.read)(&load(image))?, directory, format.executable)?;
        }
        ("writer", [image], _) => save(image, (format.write)(&protocol::read_listing())?),
        ("writer", [directory, image], _) => {
            save(image, (format.write)(&host::gather(Path::new(directory), format.executable))?);
        }
        ("driver", [image], Some(apply)) => {
            let mut disk = load(image);
            (format.read)(&disk)?;
            for operation in protocol::read_operations() {
                let outcome = disk.transaction(|disk| apply(disk, &operation));
                println!("{}", if outcome.is_ok() { "ok" } else { "fail" });
            }
            save(image, disk);
        }
        _ => panic!("{USAGE}"),
    }
    Ok(())
}
