//! The cases that only a loader has: the boot file among its near misses.

use super::builder::valid;
use super::parts::{Part, crowd, directory, file};
use super::{CaseBuilder, Family, Run};
use crate::testing::conform::probes::BOOT_FILE;
use crate::testing::generate::{Chains, Holes, Order};
use crate::volume::fs::Basis::Ruling;

pub(super) const LOOKUPS: &[Family] = &[("lookup", near_misses), ("lookup", positions)];

fn boot(run: &Run) -> Part {
    file(BOOT_FILE, (2 * run.shape.block + 9).min(run.shape.largest_file))
}

/// Each decoy alone, before the boot file and after it.
fn near_misses(run: &Run) -> Vec<CaseBuilder> {
    let decoys = [
        ("shorter-name", "/init.lu"),
        ("longer-name", "/init.lua.bak"),
        ("upper-case", "/INIT.LUA"),
        ("same-ending", "/a-init.lua"),
        ("other-ending", "/init.luc"),
        ("other-directory", "/boot/init.lua"),
    ];
    let mut builders = Vec::new();
    for (what, decoy) in decoys {
        if decoy[1..].contains('/') && !run.shape.directories {
            continue;
        }
        let both = |suffix: &str, order: Order, words: &str| {
            let about = format!("`{decoy}` is there besides `/init.lua`, in {words} order.");
            valid(format!("{what}-{suffix}"), Ruling, about)
                .holding([file(decoy, 7), boot(run)])
                .placed(|p| p.entries = order)
        };
        builders.extend([
            both("sorted", Order::Forward, "sorted"),
            both("reversed", Order::Backward, "reverse"),
            valid(format!("{what}-alone"), Ruling, format!("`{decoy}` is not `/init.lua`."))
                .holding([file(decoy, 7)]),
        ]);
    }
    builders
}

fn positions(run: &Run) -> Vec<CaseBuilder> {
    let case = |what: &str, about: &str| valid(what, Ruling, about);
    let others = (run.shape.most_entries - 1).min(300);
    vec![
        case("alone", "`/init.lua` is the only file.").holding([boot(run)]),
        case("empty", "`/init.lua` is empty, which is not missing.").holding([file(BOOT_FILE, 0)]),
        case("last", "`/init.lua` is the last of many entries.")
            .holding([crowd("", others), boot(run)]),
        case("after-holes", "Unused entries come before `/init.lua`.")
            .holding([file("/a", 3), boot(run)])
            .placed(|p| p.holes = Holes::Between(2)),
        case("backwards", "The blocks of `/init.lua` lie in reverse.")
            .holding([boot(run)])
            .placed(|p| p.chains = Chains::Backward),
        case("directory", "`/init.lua` is a directory that holds an `init.lua`.")
            .holding([file("/init.lua/init.lua", 5)])
            .only_if(run.shape.directories),
        case("empty-directory", "`/init.lua` is an empty directory.")
            .holding([directory(BOOT_FILE)])
            .only_if(run.shape.directories),
    ]
}
