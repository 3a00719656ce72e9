//! `ls`, `cat`, `dump` and `explain`.

use std::io::Read;
use std::process::Stdio;

use std::fs;

use crate::support::{FSVET, NOT_FOUND, Sandbox, repository, sorted_lines};

const TREE: &str = "\
d 1 /bin
f 1 /bin/hello hi%0A
f 0 /e%1B[2J%0A
l 0 /bin/up ../bin/./hello
l 0 /abs /bin
l 0 /out ../../bin/hello
l 0 /host /etc/passwd
l 0 /loop loop
";

fn image() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.mkfs("esromfs a.img", TREE);
    sandbox
}

#[test]
fn ls_lists_everything_or_one_directory_and_escapes_names() {
    let sandbox = image();
    let ls = |arguments: &str| sandbox.fsvet(&format!("ls a.img {arguments}")).exits(0).stdout;
    assert_eq!(ls(""), "/abs\n/bin\n/bin/hello\n/bin/up\n/e\\x1b[2J\\x0a\n/host\n/loop\n/out\n");
    assert_eq!(ls("bin/"), "hello\nup\n");
    assert_eq!(ls("abs -R"), "/bin/hello\n/bin/up\n");
    assert_eq!(ls("-l /loop"), "l   0          4 /loop -> loop\n");
    sandbox.fsvet("ls a.img /nothing").exits(1).complains("a.img: /nothing: no such file");
}

#[test]
fn cat_follows_links_inside_the_image_only() {
    let sandbox = image();
    let run = sandbox.fsvet("cat a.img /bin/hello abs/up //out").exits(0);
    assert_eq!(run.stdout, "hi\nhi\nhi\n");
    for (path, complaint) in [
        ("/host", "a link leads to nothing in the image"),
        ("/loop", "too many levels of links"),
        ("/abs", "is a directory"),
        ("/bin/hello/x", "not a directory"),
    ] {
        let run = sandbox.fsvet(&format!("cat a.img /bin/hello {path}"));
        assert_eq!(run.exits(1).complains(complaint).stdout, "");
    }
}

#[test]
fn dump_prints_the_listing_of_a_file_or_of_standard_input() {
    let sandbox = image();
    assert_eq!(sandbox.dump("a.img"), sorted_lines(TREE));
    let piped = sandbox.fsvet_with_input("dump -", sandbox.read("a.img")).exits(0);
    assert_eq!(sorted_lines(&piped.stdout), sorted_lines(TREE));
    sandbox.fsvet("dump a.img --max-extract 10").exits(65).complains("--max-extract");
}

#[test]
fn damage_is_never_passed_off_as_good_data() {
    let sandbox = Sandbox::new();
    sandbox.mkfs("embfs a.img", "f 420 /bad spoilt\nf 420 /good intact\n");
    let contents = sandbox.read("a.img").windows(6).position(|bytes| bytes == b"spoilt").unwrap();
    sandbox.poke("a.img", contents, b"S");
    assert_eq!(sandbox.fsvet("dump a.img").exits(65).complains("checksum-mismatch").stdout, "");
    assert_eq!(sandbox.fsvet("cat a.img bad").exits(1).complains("--salvage").stdout, "");
    assert_eq!(sandbox.fsvet("cat a.img good").exits(1).complains("has errors").stdout, "intact");
    assert_eq!(sandbox.fsvet("ls a.img").exits(1).complains("has errors").stdout, "/bad\n/good\n");
}

#[test]
fn the_roles_refuse_what_is_no_image_and_fail_on_what_is_no_file() {
    let sandbox = Sandbox::new();
    sandbox.write("zeros", [0; 4096]);
    for command in ["dump {}", "extract {} out", "apply {}"] {
        sandbox.fsvet(&command.replace("{}", "zeros")).exits(65).complains("looked for");
        sandbox.fsvet(&command.replace("{}", "missing")).exits(1).complains(NOT_FOUND);
    }
    sandbox.fsvet("ls zeros").exits(1).complains("looked for");
    assert_eq!(sandbox.names("."), ["zeros"]);
}

#[test]
fn head_ends_long_output_quietly() {
    let sandbox = Sandbox::new();
    sandbox.write("tree/big", vec![b'x'; 1 << 20]);
    sandbox.fsvet("mkfs esromfs a.img --from tree").exits(0);
    for command in ["cat a.img big", "dump a.img"] {
        let mut fsvet = sandbox.command(FSVET, command);
        let mut child = fsvet.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        child.stdout.take().unwrap().read_exact(&mut [0]).unwrap();
        let output = child.wait_with_output().unwrap();
        assert_eq!((output.status.code(), &*output.stderr), (Some(0), &b""[..]), "{command}");
    }
}

#[test]
fn explain_describes_a_rule_and_lists_them() {
    let sandbox = Sandbox::new();
    let run = sandbox.fsvet("explain nicefs.free-list-cycle").exits(0);
    run.prints("(error)").prints("free list").prints("Rests on: a ruling").prints("Repair: ");
    sandbox.fsvet("explain").exits(0).prints("esromfs.extent-overlap").prints("embfs.cross-link");
    assert!(!sandbox.fsvet("explain embfs").prints("embfs.cross-link").stdout.contains("nicefs."));
    sandbox.fsvet("explain cross-link").exits(2).complains("embfs.cross-link");
}

#[test]
fn the_rules_page_is_current() {
    let page = fs::read_to_string(repository("docs/rules.md")).unwrap();
    let generated = Sandbox::new().fsvet("explain --markdown").exits(0).stdout;
    assert!(page == generated, "run `cargo run -- explain --markdown > docs/rules.md`");
}
