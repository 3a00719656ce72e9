//! The library opens what the command opens, and says the same about it.

use std::fs;
use std::io::{Read, Seek, SeekFrom, Write};

use fsvet::{
    BuildOptions, Dialect, Error, ErrorCause, ErrorKind, Format, Image, Kind, Limit, Merge, Node,
    Options, Packing, PathFault, Selection, Tree, Volume,
};
use serde_json::Value;

use crate::support::{FORMATS, Sandbox, gzipped, repository};

fn build(format: &str, tree: &Tree) -> Vec<u8> {
    Format::by_name(format).unwrap().build(tree, &BuildOptions::default()).unwrap()
}

fn open(bytes: Vec<u8>) -> Result<Volume, Error> {
    Image::new(bytes).open(&Selection::default(), &Options::default())
}

fn zipped(members: &[(&str, Vec<u8>)]) -> Vec<u8> {
    let mut archive = rawzip::ZipArchiveWriter::new(Vec::new());
    for (name, contents) in members {
        let (mut entry, config) = archive.new_file(*name).start().unwrap();
        let mut writer = config.wrap(&mut entry);
        writer.write_all(contents).unwrap();
        let (_, descriptor) = writer.finish().unwrap();
        entry.finish(descriptor).unwrap();
    }
    archive.finish().unwrap()
}

fn counting(len: usize) -> Vec<u8> {
    (0..len).map(|index| (index % 251) as u8).collect()
}

fn file_of(len: usize) -> Tree {
    Tree::from_iter([("/f", Node::file(1, counting(len)))])
}

#[test]
fn every_listed_file_system_can_be_chosen() {
    let dump = [vec![0xff; 4096], build("esromfs", &file_of(1)), vec![0xff; 3000]].concat();
    let dump = [dump, build("embfs", &file_of(2))].concat();
    let file = zipped(&[("flash.bin", dump), ("a/b.bin", gzipped(&build("nicefs", &file_of(3))))]);
    let (image, options) = (Image::new(file.clone()), Options::default());
    let refusal = image.open(&Selection::default(), &options).unwrap_err();
    assert_eq!(refusal.reason(), &ErrorCause::SeveralFileSystems);

    let listed = image.list(&options).unwrap().volumes;
    let sizes = listed.iter().map(|summary| {
        let volume = image.open(&summary.selection(), &options).unwrap();
        assert!(summary.is_clean() && volume.format() == summary.format());
        volume.metadata("/f").unwrap().size()
    });
    assert_eq!(Vec::from_iter(sizes), [1, 2, 3]);

    let sandbox = Sandbox::new();
    sandbox.write("all.zip", file);
    let mut printed = sandbox.fsvet("scan --json all.zip").json();
    for line in &mut printed {
        assert_eq!(line.as_object_mut().unwrap().remove("file").unwrap(), "all.zip");
    }
    assert_eq!(serde_json::to_value(listed).unwrap(), Value::from(printed));
}

#[test]
fn a_file_reads_from_any_position_in_pieces_of_any_size() {
    let contents = counting(3000);
    let mut indexed = BuildOptions::default();
    indexed.dialect = Dialect::new().with("revision", "indexed");
    let indexed = Format::by_name("nicefs").unwrap().build(&file_of(3000), &indexed).unwrap();
    for image in FORMATS.map(|format| build(format, &file_of(3000))).into_iter().chain([indexed]) {
        let volume = open(image).unwrap();
        assert_eq!(volume.read("f").unwrap(), contents);
        let mut file = volume.open("/f").unwrap();
        for (start, len) in [(0, 0), (509, 2), (510, 510), (512, 1), (7, 2900), (2999, 9)] {
            let mut piece = Vec::new();
            file.seek(SeekFrom::Start(start as u64)).unwrap();
            (&mut file).take(len as u64).read_to_end(&mut piece).unwrap();
            assert_eq!(piece, contents[start..(start + len).min(3000)]);
        }
        assert_eq!(file.seek(SeekFrom::End(5)).unwrap(), 3005);
        assert_eq!(file.read(&mut [0]).unwrap(), 0);
        assert!(file.seek(SeekFrom::Current(-3006)).is_err());
    }
}

#[test]
fn directories_list_in_order_and_links_stay_inside() {
    let tree = Tree::from_iter([
        ("/d", Node::directory(0)),
        ("/d/b", Node::file(1, "text")),
        ("/d/a", Node::link(0, "../../d/b")),
        ("/loop", Node::link(0, "loop")),
    ]);
    let mut options = BuildOptions::default();
    options.label = Some(b"boot".into());
    let volume = open(Format::by_name("esromfs").unwrap().build(&tree, &options).unwrap()).unwrap();
    assert_eq!((volume.label(), volume.usage().used), (&b"boot"[..], volume.bytes().len() as u64));
    let entries = volume.read_dir("/d/").unwrap().map(|it| (it.name(), it.kind(), it.size()));
    assert_eq!(Vec::from_iter(entries), [(&b"a"[..], Kind::Link, 9), (b"b", Kind::File, 4)]);
    assert_eq!(volume.metadata("/d/a").unwrap().path(), "/d/b".into());
    assert_eq!(volume.symlink_metadata("/d/a").unwrap().kind(), Kind::Link);
    for (path, fault) in [
        ("/x", PathFault::NotFound),
        ("/d", PathFault::IsDirectory),
        ("/d/b/c", PathFault::NotADirectory),
        ("/loop", PathFault::TooManyLinks),
    ] {
        assert_eq!(volume.open(path).unwrap_err().reason(), &ErrorCause::Path(path.into(), fault));
    }
}

#[test]
fn a_damaged_file_is_refused_with_its_rule_and_a_check_plans_nothing() {
    let mut image = build("nicefs", &file_of(3000));
    image[3 * 512] ^= 0x40;
    let volume = open(image).unwrap();
    let error = volume.open("/f").unwrap_err();
    let ErrorCause::Broken { rule, path, .. } = error.reason() else { panic!("{error}") };
    assert_eq!((rule.name, path), ("nicefs.block-out-of-range", &Some("/f".into())));
    assert_eq!(volume.damage().unwrap().kind(), ErrorKind::Damaged);
    let repairs = |report: fsvet::Report| {
        assert!(report.errors_found > 0);
        report.findings.iter().filter(|finding| finding.repair.is_some()).count()
    };
    assert_eq!((repairs(volume.check().unwrap()), repairs(volume.plan_repair().unwrap())), (0, 1));
}

#[test]
fn hints_and_limits_apply() {
    let rom = build("esromfs", &file_of(3000));
    let mut options = Options::default();
    options.limits.decompressed_bytes = 100;
    let error = Image::new(gzipped(&rom)).open(&Selection::default(), &options).unwrap_err();
    assert_eq!(error.reason(), &ErrorCause::Limit(Limit::DecompressedBytes));

    let open =
        |image: Result<Image, Error>| image?.open(&Selection::default(), &Options::default());
    let rescued = open(Image::new(rom.clone()).with_mapfile(b"0 + 1\n0 1024 +\n1024 512 -\n"));
    assert!(rescued.unwrap().open("/f").unwrap_err().to_string().contains("unknown-bytes"));
    let swapped: Vec<u8> = rom.chunks(2).flat_map(|pair| pair.iter().rev()).copied().collect();
    let image = Image::new(swapped);
    assert!(open(image.clone().with_transforms("swap16")).is_ok());
    assert_eq!(
        open(image.clone().with_transforms("none")).unwrap_err().kind(),
        ErrorKind::NotFound
    );
    assert_eq!(open(image.with_transforms("rot13")).unwrap_err().kind(), ErrorKind::BadOption);
}

#[test]
fn a_report_serialises_to_what_the_command_prints() {
    let sandbox = Sandbox::new();
    for format in FORMATS {
        let corpus = fs::read_dir(repository("corpus").join(format)).unwrap();
        let images = corpus.map(|entry| entry.unwrap().path());
        for image in images.filter(|path| path.extension() == Some("img".as_ref())) {
            let name = image.file_name().unwrap().to_str().unwrap();
            sandbox.write(format!("all/{format}-{name}"), fs::read(&image).unwrap());
        }
    }
    let packed = gzipped(&build("nicefs", &file_of(3000)));
    sandbox.write("all/cut.gz", &packed[..3000]);
    sandbox.write("all/world.zip", zipped(&[("drive.bin", packed)]));
    let names = sandbox.names("all");
    let printed = sandbox.fsvet(&format!("fsck --json all/{}", names.join(" all/"))).json();
    assert!(printed.len() == names.len() && names.len() > 50);
    for (name, mut printed) in names.iter().zip(printed) {
        printed["image"] = Value::Null;
        match open(sandbox.read(format!("all/{name}"))).and_then(|volume| volume.plan_repair()) {
            Ok(report) => assert_eq!(serde_json::to_value(report).unwrap(), printed, "{name}"),
            Err(error) => assert_eq!(printed["error"], error.to_string(), "{name}"),
        }
    }
}

#[test]
fn threads_can_share_a_volume() {
    let volume = open(build("nicefs", &file_of(9))).unwrap();
    let read = std::thread::scope(|scope| scope.spawn(|| volume.read("/f")).join().unwrap());
    assert_eq!(read.unwrap(), counting(9));
}

fn lines(name: &str) -> Node {
    Node::file(1, String::from_iter((0..90).map(|line| format!("print('{name}', {line})\n"))))
}

fn position(image: &[u8], text: &str) -> usize {
    image.windows(text.len()).position(|it| it == text.as_bytes()).unwrap()
}

#[test]
fn a_rescue_gives_the_files_the_copy_and_the_page_of_the_command() {
    let tree = Tree::from_iter([("/a.lua", lines("a")), ("/b.lua", lines("b"))]);
    let mut drive = build("nicefs", &tree);
    let sector = position(&drive, "'b', 45") / 512 * 512;
    drive[sector..][..512].fill(0);
    let world = zipped(&[("w/d.bin", gzipped(&drive))]);
    let sandbox = Sandbox::new();
    sandbox.write("w.zip", &world);
    let rescue = Image::new(world).rescue(&Selection::default(), &Options::default()).unwrap();
    assert_eq!(rescue.member().unwrap(), b"w/d.bin");

    sandbox.fsvet("extract --salvage w.zip out").exits(0);
    let salvage = rescue.salvage().unwrap();
    let standings = salvage.entries.iter().map(|it| {
        assert_eq!(it.data, sandbox.read(format!("out/{}", it.portable_path)));
        (&*it.portable_path, it.is_in_doubt, it.judgement.as_ref().unwrap().is_loss)
    });
    assert_eq!(Vec::from_iter(standings), [("a.lua", false, false), ("b.lua", true, true)]);
    let (sure, left_out) = salvage.into_sure_files();
    assert_eq!(
        (sure.get(&"/a.lua".into()).map(|it| &it.data), left_out),
        (Some(&lines("a").data), 1)
    );

    sandbox.fsvet("fsck -y w.zip -o copy").exits(1);
    let copy = rescue.repair().unwrap();
    assert_eq!((copy.packing, copy.is_same_form), (Packing::Gzip, false));
    assert_eq!((copy.report.errors_left, copy.bytes), (0, sandbox.read("copy")));

    sandbox.fsvet("inspect w.zip --html page.html").exits(0);
    assert_eq!(rescue.inspect("w.zip").unwrap().into_bytes(), sandbox.read("page.html"));
}

#[test]
fn a_salvage_has_paths_for_every_system_and_keeps_to_the_limit() {
    let tree = Tree::from_iter([
        ("/A", Node::directory(0)),
        ("/A/c:", lines("c")),
        ("/a", lines("a")),
        ("/a~1", lines("b")),
    ]);
    let (image, mut options) = (Image::new(build("esromfs", &tree)), Options::default());
    let salvage = |options: &Options| image.rescue(&Selection::default(), options)?.salvage();
    let paths = salvage(&options).unwrap().entries.into_iter().map(|it| it.portable_path);
    assert_eq!(Vec::from_iter(paths), ["A", "a~2", "a~1", "A/c_~1"]);
    options.limits.extracted_bytes = 3000;
    assert_eq!(salvage(&options).unwrap_err().reason(), &ErrorCause::Limit(Limit::ExtractedBytes));
}

#[test]
fn reads_are_merged_and_parts_are_joined() {
    let sound = build("esromfs", &Tree::from_iter([("/a", lines("a")), ("/b", lines("b"))]));
    let (selection, options) = (&Selection::default(), &Options::default());
    let reads = ["'a', 10", "'a', 70", "'b', 30"].map(|text| {
        let mut read = sound.clone();
        read[position(&sound, text)] ^= 1;
        Image::new(read)
    });
    let merge = Merge::of(&reads, selection, options).unwrap();
    assert_eq!(merge.image.open(selection, options).unwrap().bytes(), sound);
    assert_eq!(merge.reads, ["differs from the result in 1 bit of 1 byte"; 3]);
    let strangers = [reads[0].clone(), Image::new(build("nicefs", &file_of(9000)))];
    let refusal = Merge::of(&strangers, selection, options).unwrap_err();
    assert_eq!(refusal.reason(), &ErrorCause::DifferentContents);

    let parts = Vec::from_iter(sound.chunks(1024).map(|it| Image::new(it.to_vec())));
    let join = |name: &str, lacking: &str| {
        let number = |name: &str| name.strip_prefix("d.")?.parse::<usize>().ok()?.checked_sub(1);
        let beside = |name: &str| parts.get(number(name).filter(|_| name != lacking)?).cloned();
        beside(name).unwrap().with_parts(name, beside, &options.limits)
    };
    assert_eq!(join("d.001", "").unwrap().open(selection, options).unwrap().bytes(), sound);
    assert_eq!(join("d.002", "").unwrap_err().reason(), &ErrorCause::LaterPart);
    assert_eq!(join("d.001", "d.002").unwrap_err().reason(), &ErrorCause::MissingPart);
}
