//! A damaged drive for visitors to try.

use std::fmt::Write;

use fsvet::{BuildOptions, Format, Node, Tree};

use crate::Failure;
use crate::rescued::gzip;

const SECTOR: usize = 512;

/// It has lost a directory, a sector of its log, and a bit of a pointer.
pub fn drive() -> Result<Vec<u8>, Failure> {
    let mut log = String::from("minute,heat,output\n");
    for minute in 0..240 {
        writeln!(log, "{minute},{},{}", 610 + minute * 37 % 90, 1200 + minute * 53 % 170)?;
    }
    let file = |data: &[u8]| Node::file(3, data);
    let tree = Tree::from_iter([
        ("/init.lua", file(include_bytes!("../example/init.lua"))),
        ("/settings.json", file(include_bytes!("../example/settings.json"))),
        ("/home", Node::directory(7)),
        ("/home/base.png", file(include_bytes!("../example/base.png"))),
        ("/home/heat.csv", file(log.as_bytes())),
        ("/home/notes.txt", file(include_bytes!("../example/notes.txt"))),
        ("/lib", Node::directory(7)),
        ("/lib/reactor.lua", file(include_bytes!("../example/reactor.lua"))),
    ]);
    let mut options = BuildOptions::default();
    options.size = Some(1 << 20);
    let mut image = Format::by_name("nicefs").ok_or("no NiceFS")?.build(&tree, &options)?;
    let sector_of = |text: &str| {
        let found = memchr::memmem::find(&image, text.as_bytes());
        found.map(|at| at - at % SECTOR).ok_or("the example has changed")
    };
    let [directory, log, init] = ["reactor.lua", "\n120,", "-- Starts"].map(sector_of);
    image[directory?..][..SECTOR].fill(0);
    image[log?..][..SECTOR].fill(0);
    image[init?] ^= 0x40;
    gzip(&image)
}
