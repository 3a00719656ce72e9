//! `mkfs`: what it builds, what it refuses and what it leaves alone.

use std::fs;

use crate::support::{FORMATS, NOT_FOUND, Sandbox, gunzipped, repository, sorted_lines, symlink};

#[track_caller]
fn round_trip(sandbox: &Sandbox, options: &str, tree: &str) {
    sandbox.fsvet(&format!("mkfs {options} trip.img --from '{tree}'")).exits(0);
    sandbox.fsvet("fsck --strict trip.img").exits(0);
    sandbox.fsvet("extract trip.img back").exits(0);
    assert!(sandbox.tree(tree) == sandbox.tree("back"), "{options}");
    fs::remove_file(sandbox.path("trip.img")).unwrap();
    fs::remove_dir_all(sandbox.path("back")).unwrap();
}

#[test]
fn names_with_slashes_are_built_read_and_extracted_safely_in_their_dialect() {
    let (sandbox, listing) = (Sandbox::new(), "f 420 /../up one\nf 420 /etc/motd two\n");
    sandbox.fsvet_with_input("mkfs embfs a.img --from-listing -", listing).exits(65);
    sandbox.mkfs("embfs a.img --dialect slash=allowed", listing);
    sandbox.fsvet("fsck a.img").exits(4);
    let image = "--dialect slash=allowed a.img";
    assert_eq!(sandbox.dump(image), listing);
    sandbox.fsvet(&format!("cat {image} /etc/motd")).exits(0).prints("two");
    sandbox.fsvet(&format!("extract {image} in/out")).exits(0);
    assert_eq!((sandbox.names("in").len(), sandbox.names("in/out").len()), (1, 2));
}

#[test]
fn a_real_directory_comes_back_identical() {
    let sandbox = Sandbox::new();
    let tree = repository("src/cli");
    for options in ["esromfs", "esromfs --endian big", "nicefs", "nicefs --revision slotted --gzip"]
    {
        round_trip(&sandbox, options, tree.to_str().unwrap());
    }
}

#[test]
fn twelve_real_files_come_back_from_each_embfs_layout() {
    let sandbox = Sandbox::new();
    let mut files = sandbox.tree(repository("src").to_str().unwrap());
    files.retain(|_, contents| (1..=4096).contains(&contents.len()));
    for (number, contents) in files.values().take(12).enumerate() {
        sandbox.write(format!("tree/{number}.rs"), contents);
    }
    assert_eq!(sandbox.names("tree").len(), 12);
    for endian in ["little", "big"] {
        for layout in ["", "--lba 48", "--packed", "--lba 48 --packed", "--dialect layout=i386"] {
            round_trip(&sandbox, &format!("embfs --endian {endian} {layout}"), "tree");
        }
    }
}

#[test]
fn files_of_every_size_class_keep_their_bytes() {
    let sandbox = Sandbox::new();
    let mut random = fastrand::Rng::with_seed(1);
    let sizes = [0, 1, 200_000, 262_144, 262_145, 600_000].into_iter().chain(0..300);
    for (number, size) in sizes.enumerate() {
        let mut contents = vec![0; size];
        random.fill(&mut contents);
        sandbox.write(format!("tree/{}/{number}", number % 2), contents);
    }
    round_trip(&sandbox, "esromfs", "tree");
}

#[test]
fn the_same_tree_gives_the_same_bytes() {
    let sandbox = Sandbox::new();
    for (name, reversed) in ["a", "b", "c", "d"].into_iter().zip(["d", "c", "b", "a"]) {
        sandbox.write(format!("one/{name}"), name);
        sandbox.write(format!("two/{reversed}"), reversed);
    }
    for format in FORMATS {
        sandbox.fsvet(&format!("mkfs {format} 1.{format} --from one")).exits(0);
        sandbox.fsvet(&format!("mkfs {format} 2.{format} --from two/")).exits(0);
        sandbox.mkfs(&format!("{format} 3.{format}"), &sandbox.dump(&format!("1.{format}")));
        let [first, second, listed] = [1, 2, 3].map(|n| sandbox.read(format!("{n}.{format}")));
        assert!(first == second && first == listed, "{format}");
    }
}

#[test]
fn names_and_files_work_up_to_their_limits_and_no_further() {
    let sandbox = Sandbox::new();
    for (format, name, size) in
        [("nicefs", 16, 1_048_575), ("embfs", 128, 4096), ("esromfs", 255, 9)]
    {
        let file = format!("{format}/{}", "n".repeat(name));
        sandbox.write(&file, vec![b'x'; size]);
        round_trip(&sandbox, format, format);
        let too_long = format!("f 1 /{}\n", "n".repeat(name + 1));
        let run = sandbox.fsvet_with_input(&format!("mkfs {format} x --from-listing -"), too_long);
        run.exits(65).complains(&name.to_string());
        if format != "esromfs" {
            sandbox.write(&file, vec![b'x'; size + 1]);
            sandbox.fsvet(&format!("mkfs {format} x --from {format}")).exits(65).complains("/nnn");
        }
    }
}

#[test]
fn a_nicefs_volume_fills_to_sector_65534() {
    let sandbox = Sandbox::new();
    // With 32 bytes to a block: 2 sectors, a block for each of 2 entries, and the files' blocks.
    sandbox.write("tree/a", vec![1; 32 * 32_765]);
    sandbox.write("tree/b", vec![2; 32 * 32_765]);
    sandbox.fsvet("mkfs nicefs full.img --from tree --sector-size 64 --size 5M").exits(0);
    sandbox.fsvet("fsck --strict full.img").exits(0).prints("65534/65534 blocks");
    assert!(sandbox.fsvet("cat full.img b").stdout_bytes == sandbox.read("tree/b"));
    assert_eq!(sandbox.fsvet_with_input("apply full.img", "append /a x").exits(0).stdout, "fail\n");
    sandbox.write("tree/b", vec![2; 32 * 32_765 + 1]);
    sandbox.fsvet("mkfs nicefs over.img --from tree --sector-size 64").exits(65).complains("65534");
}

#[test]
fn a_refusal_names_every_path_and_leaves_no_image() {
    let sandbox = Sandbox::new();
    sandbox.write("tree/seventeen-letters", "");
    sandbox.write("tree/sub/big", vec![0; 1 << 20]);
    sandbox.write("tree/fine", "");
    let run = sandbox.fsvet("mkfs nicefs a.img --from tree").exits(65);
    let run = run.complains("/seventeen-letters: ").complains("/sub/big: ").complains("1048575");
    assert!(!run.stderr.contains("/fine"), "{run}");
    sandbox.fsvet("mkfs embfs a.img --size 1K").exits(65);
    sandbox.fsvet("mkfs esromfs a.img --from tree/sub --size 1K").exits(65);
    sandbox
        .fsvet("mkfs esromfs a.img --from nowhere")
        .exits(1)
        .complains("nowhere: ")
        .complains(NOT_FOUND);
    sandbox.fsvet("mkfs esromfs a.img --sector-size 512").exits(2);
    assert_eq!(sandbox.names("."), ["tree"]);
}

#[test]
#[cfg_attr(windows, ignore = "needs links and FIFOs")]
fn links_and_special_files_are_refused_by_name() {
    let sandbox = Sandbox::new();
    sandbox.shell("mkdir tree && mkfifo tree/pipe").exits(0);
    symlink("pipe", sandbox.path("tree/li\x1bnk")).unwrap();
    let run = sandbox.fsvet("mkfs nicefs a.img --from tree").exits(65);
    run.complains(r"/li\x1bnk: ").complains("/pipe: it is a named pipe");
    sandbox.fsvet("mkfs esromfs a.img --from tree").exits(65).complains("/pipe");
    assert_eq!(sandbox.names("."), ["tree"]);
}

#[test]
#[cfg_attr(windows, ignore = "needs modes")]
fn unreadable_files_are_all_named() {
    let sandbox = Sandbox::unprivileged();
    let tree = "mkdir -p t/d && echo a > t/a && echo b > t/b && chmod 0 t/a t/b";
    sandbox.shell(tree).exits(0);
    let mkfs = || sandbox.fsvet("mkfs esromfs a.img --from t").exits(1);
    mkfs().complains("/a: Permission denied").complains("/b: Permission denied");
    sandbox.shell("chmod 0 t/d").exits(0);
    mkfs().complains("/d: Permission denied").complains("/b: Permission denied");
    assert!(!sandbox.path("a.img").exists());
    sandbox.shell("chmod 700 t/d").exits(0);
}

#[test]
fn a_listing_is_checked_like_a_directory() {
    let sandbox = Sandbox::new();
    for (listing, complaint) in [
        ("f 1 /a\nf 1 /a\n", "line 2"),
        ("f 1 /d/a\n", "/d/a: "),
        ("f 1 /..\n", "/..: "),
        ("d 1 /a\nd 1 /a/b\nd 1 /a/b/c\n", "--max-depth"),
    ] {
        let mkfs = "mkfs esromfs a.img --max-depth 2 --from-listing -";
        sandbox.fsvet_with_input(mkfs, listing).exits(65).complains(complaint);
    }
    let listing = "l 0 /d/l ../f\nd 1 /d\nd 1 /d/e\nf 1 /f %00%FF\n";
    sandbox.mkfs("esromfs a.img --max-depth 2", listing);
    assert_eq!(sandbox.dump("a.img --max-depth 2"), sorted_lines(listing));
}

#[test]
fn it_overwrites_only_with_force_and_only_on_success() {
    let sandbox = Sandbox::new();
    sandbox.write("a.img", "precious");
    sandbox.fsvet("mkfs esromfs a.img").exits(1).complains("--force");
    sandbox.fsvet("mkfs esromfs a.img --force --size 1").exits(65);
    assert_eq!(sandbox.read("a.img"), b"precious");
    sandbox.fsvet("mkfs esromfs a.img --force --size 0x2000 --label mine").exits(0);
    assert_eq!(sandbox.read("a.img").len(), 8192);
    assert_eq!(&sandbox.read("a.img")[18..23], b"\x04mine");
}

#[test]
fn the_nicefs_boot_sector_is_kept_but_an_old_header_is_not() {
    let sandbox = Sandbox::new();
    sandbox.write("a.img", [b'B'; 2000]);
    sandbox.fsvet("mkfs nicefs a.img --force --size 8K --gzip").exits(0);
    sandbox.fsvet("mkfs nicefs a.img --force --size 4K").exits(0);
    let unpacked = gunzipped(&sandbox.read("a.img"));
    assert_eq!(unpacked[..513], [&[b'B'; 512][..], b"N"].concat());
    sandbox.write("a.img", unpacked);
    for old in ["esromfs", "embfs", "embfs --lba 48", "nicefs --sector-size 128"] {
        for place in ["", "--offset 0"] {
            sandbox.fsvet(&format!("mkfs {old} a.img --force --size 8K")).exits(0);
            sandbox.fsvet(&format!("mkfs nicefs a.img --force --size 8K {place}")).exits(0);
            sandbox.fsvet("fsck a.img").exits(0).prints("NiceFS, 0 files, 2/16 blocks");
        }
    }
}

#[test]
fn an_offset_changes_nothing_around_the_file_system() {
    let sandbox = Sandbox::new();
    let flash = [[b'x'; 4096], [0xff; 4096], [b'y'; 4096]].concat();
    sandbox.write("flash.bin", &flash);
    sandbox.fsvet("mkfs esromfs flash.bin --offset 8190").exits(1).complains("overwrite data");
    sandbox.mkfs("esromfs flash.bin --offset 4K", "f 1 /a hello\n");
    assert_eq!(sandbox.dump("flash.bin"), "f 1 /a hello\n");
    let after = sandbox.read("flash.bin");
    assert!(after[..4096] == flash[..4096] && after[4200..] == flash[4200..]);
    sandbox.fsvet("mkfs esromfs flash.bin --offset 4K").exits(1).complains("--force");
    sandbox
        .fsvet("mkfs esromfs flash.bin --offset 4K --size 1M --force")
        .exits(1)
        .complains("room");
    assert!(sandbox.read("flash.bin") == after);
}

#[test]
fn an_image_inside_its_source_leaves_itself_out() {
    let sandbox = Sandbox::new();
    sandbox.write("tree/a", "a");
    sandbox.fsvet("mkfs esromfs tree/rom.img --from tree").exits(0);
    let first = sandbox.read("tree/rom.img");
    let again = sandbox.fsvet("mkfs esromfs tree/rom.img --from tree --force");
    again.exits(0).complains("/rom.img is the image itself");
    assert_eq!(sandbox.read("tree/rom.img"), first);
    assert_eq!(sandbox.dump("tree/rom.img"), "f 0 /a a\n");
}

#[test]
#[cfg_attr(windows, ignore = "needs ulimit")]
fn a_write_that_fails_leaves_nothing() {
    let sandbox = Sandbox::new();
    sandbox.write("tree/a", vec![1; 100_000]);
    let limited = "trap '' XFSZ; ulimit -f 16; $FSVET mkfs esromfs a.img --from tree";
    sandbox.shell(limited).exits(1).complains("a.img");
    assert_eq!(fs::read_dir(sandbox.path(".")).unwrap().count(), 1);
}

#[test]
fn a_gzipped_drive_stays_gzipped() {
    let sandbox = Sandbox::new();
    sandbox.mkfs("nicefs drive.bin --gzip", "f 3 /old\n");
    sandbox.mkfs("nicefs drive.bin --force", "f 3 /new\n");
    assert_eq!(sandbox.read("drive.bin")[..2], [0x1f, 0x8b]);
    assert_eq!(sandbox.dump("drive.bin"), "f 3 /new\n");
}

#[test]
fn exclude_leaves_out_names_and_all_below_them() {
    let sandbox = Sandbox::new();
    for path in [".git/HEAD", "lib/.git", "lib/a.o", "lib/a.lua", "build/x", "lib/build"] {
        sandbox.write(format!("tree/{path}"), "");
    }
    let exclude = "--exclude .git --exclude '*.o' --exclude /build";
    sandbox.fsvet(&format!("mkfs nicefs a.img --from tree {exclude}")).exits(0);
    assert_eq!(sandbox.fsvet("ls a.img").stdout, "/lib\n/lib/a.lua\n/lib/build\n");
    sandbox.fsvet("mkfs nicefs b.img --from tree --exclude '['").exits(2).complains("unclosed");
}

#[test]
fn fill_is_the_byte_of_the_unused_end() {
    for format in FORMATS {
        let sandbox = Sandbox::new();
        sandbox.mkfs(&format!("{format} a.img --size 64K --fill 0xff"), "f 1 /a text");
        let image = sandbox.read("a.img");
        assert!(image.len() == 64 << 10 && image[8 << 10..].iter().all(|&byte| byte == 0xff));
        sandbox.fsvet("fsck --strict a.img").exits(0);
        assert_eq!(sandbox.dump("a.img"), "f 1 /a text\n");
    }
}

#[test]
#[cfg_attr(windows, ignore = "needs links")]
fn a_link_that_leaves_the_tree_is_named() {
    let sandbox = Sandbox::new();
    sandbox.write("tree/d/f", "");
    for (name, target) in [("x", "../x"), ("host", "/etc/hosts"), ("in", "/d/f"), ("d/up", "../d")]
    {
        symlink(target, sandbox.path(format!("tree/{name}"))).unwrap();
    }
    let run = sandbox.fsvet("mkfs esromfs a.img --from tree").exits(0);
    let run = run.complains("the link /x leads out of the tree, to `../x`").complains("/host");
    assert_eq!(run.stderr.lines().count(), 2);
    sandbox.fsvet("fsck a.img").prints("the target `../x` leads out of the image");
}
