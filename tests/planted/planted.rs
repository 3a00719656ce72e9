//! Every role for each format, to measure the conformance suite with.
//!
//! It is correct in the default dialects, and as the format `indexed` in that revision of NiceFS, unless
//! `--bug` plants exactly one mistake. It uses only
//! the standard library, and a panic stands for the crash of a C or Lua program.

mod acts;
mod bugs;
mod device;
mod dialect;
mod disk;
mod driver;
mod embfs;
mod embfs_edit;
mod esromfs;
mod host;
mod indexed;
mod indexed_edit;
mod mount;
mod nicefs;
mod nicefs_boot;
mod nicefs_edit;
mod protocol;

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;
use std::{env, fs};

use device::Device;
use disk::{Disk, Outcome, Refusal};
use protocol::{Kind, Operation, Tree};

const USAGE: &str = "usage: planted --list
       planted act NAME [OPERAND]...
       planted FORMAT reader|driver|formatter [OPTION]... IMAGE
       planted FORMAT io-errors|reader-io-errors|formatter-io-errors [OPTION]... IMAGE
       planted FORMAT power-cuts|reboots|reordering|torn-writes [OPTION]... IMAGE WRITES
       planted FORMAT loader [OPTION]... IMAGE [PATH]
       planted FORMAT extractor [OPTION]... IMAGE DIR
       planted FORMAT writer [OPTION]... [DIR] IMAGE
options: --bug NAME, --dialect KEY=VALUE";

struct Format {
    name: &'static str,
    read: fn(&Disk) -> Outcome<Tree>,
    write: fn(&Tree) -> Outcome<Disk>,
    mount: fn(&mut Disk) -> Outcome<()>,
    apply: Option<fn(&mut Disk, &Operation) -> Outcome<()>>,
    load: fn(&Disk, &[u8]) -> Outcome<Vec<u8>>,
    format: fn(&mut Disk) -> Outcome<()>,
    /// The bit of a mode that means executable, if one does.
    executable: u32,
}

const FORMATS: [Format; 4] = [
    Format {
        name: "esromfs",
        read: esromfs::read,
        write: esromfs::write,
        mount: |_| Err(Refusal),
        apply: None,
        load: |disk, path| file_in(esromfs::read(disk)?, path),
        format: esromfs::format,
        executable: 1,
    },
    Format {
        name: "embfs",
        read: embfs::read,
        write: embfs_edit::write,
        mount: mount::embfs,
        apply: Some(embfs_edit::apply),
        load: |disk, path| file_in(embfs::read(disk)?, path),
        format: embfs_edit::format,
        executable: 0o100,
    },
    Format {
        name: "nicefs",
        read: nicefs::read,
        write: nicefs_edit::write,
        mount: mount::nicefs,
        apply: Some(nicefs_edit::apply),
        load: nicefs_boot::load,
        format: nicefs_boot::format,
        executable: 4,
    },
    Format {
        name: "indexed",
        read: indexed::read,
        write: indexed_edit::write,
        mount: |disk| indexed::read(disk).map(drop),
        apply: Some(indexed_edit::apply),
        load: indexed::load,
        format: indexed_edit::format,
        executable: 4,
    },
];

fn file_in(mut tree: Tree, path: &[u8]) -> Outcome<Vec<u8>> {
    tree.remove(path).filter(|node| node.kind == Kind::File).map(|node| node.data).ok_or(Refusal)
}

fn main() -> ExitCode {
    let arguments: Vec<String> =
        env::args_os().skip(1).map(|word| word.to_string_lossy().into_owned()).collect();
    let mut words: Vec<&str> = arguments.iter().map(String::as_str).collect();
    let mut settings = Vec::new();
    while let [format, role, option @ ("--bug" | "--dialect"), value, ..] = words[..] {
        match option {
            "--bug" => bugs::plant(value, format, role),
            _ => settings.push(value),
        }
        words.drain(2..4);
    }
    dialect::choose(&settings);
    let format = FORMATS.iter().find(|format| words.first() == Some(&format.name));
    match (format, &words[..]) {
        (None, ["act", act @ ..]) => return ExitCode::from(acts::perform(act)),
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
    let load = |image| Device::open(image, false).load();
    let save = |image, disk: Disk| fs::write(image, &*disk).expect("the image can be written");
    match (role.trim_end_matches("-io-errors"), paths) {
        ("reader", [image]) => protocol::print_listing(&(format.read)(&load(image)?)?),
        ("extractor", [image, directory]) => {
            host::extract(&(format.read)(&load(image)?)?, directory, format.executable)?;
        }
        ("writer", [image]) => save(image, (format.write)(&protocol::read_listing())?),
        ("writer", [directory, image]) => {
            save(image, (format.write)(&host::gather(Path::new(directory), format.executable))?);
        }
        ("loader", [image, path @ ..]) => {
            // The path need not be UTF-8.
            let raw: Option<OsString> = path.first().and(env::args_os().next_back());
            let data = (format.load)(
                &load(image)?,
                raw.as_ref().map_or(b"/init.lua", |it| it.as_encoded_bytes()),
            )?;
            io::stdout().write_all(&data).expect("the contents can be written");
        }
        ("formatter", [image]) => {
            let mut device = Device::open(image, true);
            let mut disk = device.load()?;
            (format.format)(&mut disk)?;
            device.set_size(disk.len());
            device.flush(&mut disk)?;
        }
        ("driver" | "io-errors", [image]) => driver::drive(format, &mut Device::open(image, true))?,
        ("power-cuts" | "reboots" | "reordering" | "torn-writes", [image, writes]) => {
            let mut device = Device::open(image, true);
            device.reorders = role == "reordering";
            let outcome = driver::drive(format, &mut device);
            fs::write(writes, device.log).expect("the log can be written");
            outcome?;
        }
        _ => panic!("{USAGE}"),
    }
    Ok(())
}
