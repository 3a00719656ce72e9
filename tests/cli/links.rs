//! The binary under the names `fsck.FORMAT` and `mkfs.FORMAT`.

use crate::support::{FORMATS, Sandbox};

fn linked() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.fsvet("links sbin").exits(0);
    sandbox.fsvet("links sbin").exits(0).prints("sbin/mkfs.embfs");
    sandbox
}

#[test]
#[cfg_attr(windows, ignore = "needs `fsvet links`")]
fn mkfs_formats_a_file_at_its_size_or_in_blocks() {
    let sandbox = linked();
    for format in FORMATS {
        sandbox.write("disk", vec![b'x'; 65_536]);
        assert_eq!(sandbox.shell(&format!("sbin/mkfs.{format} -c -q disk")).exits(0).stdout, "");
        let usage = &sandbox.fsvet("fsck --json disk").exits(0).json()[0]["usage"];
        assert_eq!(
            usage["total"].as_u64().unwrap() * usage["unit_bytes"].as_u64().unwrap(),
            65_536
        );
        sandbox.shell(&format!("sbin/mkfs.{format} disk")).exits(1).complains("--force");
        sandbox.shell(&format!("sbin/mkfs.{format} -F -v disk 32")).exits(0);
        assert_eq!(sandbox.read("disk").len(), 65_536);
        sandbox.shell(&format!("sbin/mkfs.{format} new.{format} 12")).exits(0);
        assert_eq!(sandbox.read(format!("new.{format}")).len(), 12 * 1024);
    }
    sandbox.shell("sbin/mkfs.esromfs -L boot labelled").exits(0);
    assert_eq!(&sandbox.read("labelled")[18..23], b"\x04boot");
    sandbox.shell("sbin/mkfs.nicefs").exits(2);
    sandbox.shell("sbin/mkfs.nicefs --help").exits(0).prints("Examples:");
    sandbox.shell("sbin/mkfs.nicefs -V").exits(0).prints(env!("CARGO_PKG_VERSION"));
}

#[test]
#[cfg_attr(windows, ignore = "needs `fsvet links`")]
fn fsck_takes_the_usual_flags_and_its_format_from_its_name() {
    let sandbox = linked();
    sandbox.mkfs("nicefs disk", "f 1 /a x\n");
    sandbox.poke("disk", 512 + 12, &[0, 99]);
    for flags in ["-n", "-r", "-fv", "-C", "-C0", "-C 0", "-nC", "-C -f"] {
        sandbox.shell(&format!("sbin/fsck.nicefs {flags} disk")).exits(4);
    }
    sandbox.shell("sbin/fsck.embfs -y disk").exits(8).complains("NiceFS");
    sandbox.shell("sbin/fsck.nicefs -af disk").exits(1);
    sandbox.shell("sbin/fsck.nicefs -Z disk").exits(16);
    sandbox.shell("sbin/fsck.nicefs -V").exits(0).prints(env!("CARGO_PKG_VERSION"));
}
