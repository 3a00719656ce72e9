//! Measures the conformance suite: it must catch each bug planted in an otherwise correct program.

use std::env::consts::EXE_SUFFIX;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::{env, fs, process};

use crate::support::{FSVET, Run, Sandbox, repository};

/// The program in tests/planted. Cargo builds no examples for `cargo test --test cli`, so it is
/// compiled here, unless `FSVET_PLANTED` names a build of it.
pub fn program() -> &'static Path {
    static PROGRAM: LazyLock<PathBuf> = LazyLock::new(|| {
        if let Some(built) = env::var_os("FSVET_PLANTED") {
            return built.into();
        }
        let program = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("planted{EXE_SUFFIX}"));
        // Another test process may be running the last build, so this one takes its place whole.
        let fresh = program.with_file_name(format!("planted-{}{EXE_SUFFIX}", process::id()));
        let rustc = env::var_os("RUSTC").unwrap_or_else(|| "rustc".into());
        let mut command = process::Command::new(rustc);
        command.args(["--edition=2024", "-Copt-level=1", "-o"]).arg(&fresh);
        command.arg(repository("tests/planted/planted.rs"));
        Run::of(command, b"").exits(0);
        fs::rename(fresh, &program).unwrap();
        program
    });
    &PROGRAM
}

/// Whether `role` is a driver that keeps a log of writes.
fn meets_power_cuts(role: &str) -> bool {
    matches!(role, "power-cuts" | "reboots" | "reordering" | "torn-writes")
}

/// The options that go before the command of `role`.
fn player_options(role: &str) -> String {
    match role {
        "torn-writes" => "--power-cuts --torn-writes --driver".into(),
        _ if meets_power_cuts(role) => "--power-cuts --driver".into(),
        "io-errors" => "--io-errors --driver".into(),
        "reader-io-errors" => "--io-errors --reader".into(),
        "formatter-io-errors" => "--io-errors --formatter".into(),
        _ => format!("--{role}"),
    }
}

/// The operands of each way to play `role`.
fn operands(role: &str) -> &'static [&'static str] {
    match role {
        "extractor" => &["{image} {dir}"],
        // Some trees cannot be put in a directory, and some bugs show only when one is read.
        "writer" => &["{dir} {image}", "{image}"],
        "loader" => &["{image} {path}", "{image}"],
        _ if meets_power_cuts(role) => &["{image} {writes}"],
        _ => &["{image}"],
    }
}

/// The bugs that the suite reports but, by design, fails only with `--strict`.
const TOLERATED: [&str; 2] = ["drops-executable-bit", "keeps-reserved-bytes"];

/// The bugs that show only in a directory that this system cannot hold.
const OUT_OF_REACH: &[&str] = cfg_select! {
    windows => &["lossy-names", "drops-executable-bit", "extracts-link-as-file", "follows-links"],
    target_os = "macos" => &["lossy-names"],
    _ => &[],
};

/// The case that caught `bug` when the list was made. Trying it first saves minutes.
fn witness(bug: &str) -> Option<&'static str> {
    let mut lines = include_str!("../planted/witnesses.txt").lines();
    lines.find_map(|line| line.strip_prefix(bug)?.strip_prefix(' '))
}

struct Part {
    format: &'static str,
    role: &'static str,
}

impl Part {
    fn bugs(&self) -> Vec<String> {
        let list = Run::of(Sandbox::new().command(program(), "--list"), b"").exits(0).stdout;
        let suffix = format!(" {} {}", self.format, self.role);
        let bugs = list.lines().filter_map(|line| line.strip_suffix(&suffix));
        bugs.filter(|bug| !OUT_OF_REACH.contains(bug)).map(String::from).collect()
    }

    fn conform(&self, arguments: &str, options: &str) -> Run {
        let Self { format, role } = self;
        let sandbox = Sandbox::with_programs();
        let subject = if *format == "indexed" { "nicefs --revision indexed" } else { format };
        let player = format!("{} './planted {format} {role} {arguments}'", player_options(role));
        let mut command = sandbox.command(FSVET, &format!("conform {subject} {player} {options}"));
        command.env("RUST_BACKTRACE", "0");
        Run::of(command, b"")
    }

    /// A case that `bug` fails, among those that `filter` matches.
    fn catcher(&self, bug: &str, filter: &str) -> Option<String> {
        let strict = if TOLERATED.contains(&bug) { "--strict" } else { "" };
        let options = format!("--fail-fast --json --filter '{filter}' {strict}");
        let failed_run = operands(self.role)
            .iter()
            .map(|operands| self.conform(&format!("--bug {bug} {operands}"), &options))
            .find(|run| run.status == Some(1))?;
        let report = failed_run.json().remove(0);
        let case = report["cases"].as_array()?.iter().find(|case| case["status"] == "failed")?;
        case["name"].as_str().map(String::from)
    }

    fn measure(&self) {
        let (mut filters, mut survivors) = (String::new(), Vec::new());
        for bug in self.bugs() {
            let quickly = witness(&bug).and_then(|case| self.catcher(&bug, case));
            match quickly.or_else(|| self.catcher(&bug, "**")) {
                Some(case) => filters += &format!(" --filter {case}"),
                None => survivors.push(bug),
            }
        }
        assert!(survivors.is_empty(), "these bugs were not caught: {survivors:?}");
        assert!(!filters.is_empty(), "there are no bugs to catch");
        // Without the bugs the same cases pass, so it was the bugs that they caught.
        // No driver here is so safe that a power cut leaves not even a leak.
        let strict = if meets_power_cuts(self.role) { "" } else { "--strict" };
        for operands in operands(self.role) {
            self.conform(operands, &format!("{strict}{filters}")).exits(0);
        }
    }
}

macro_rules! measure {
    ($($format:ident: $($(#[$attribute:meta])? $role:ident)*;)*) => {$(
        mod $format {$(
            #[test]
            $(#[$attribute])?
            fn $role() {
                super::Part { format: stringify!($format), role: stringify!($role).replace('_', "-").leak() }.measure();
            }
        )*}
    )*};
}

measure! {
    esromfs: reader extractor writer;
    embfs: reader extractor writer driver formatter
        power_cuts reboots reordering torn_writes io_errors reader_io_errors formatter_io_errors;
    nicefs: reader #[cfg_attr(windows, ignore = "its one bug needs a name that is not UTF-8")] extractor
        writer driver loader formatter
        power_cuts reboots reordering torn_writes io_errors reader_io_errors;
    indexed: reader writer driver loader formatter reboots reordering;
}

/// Runs a few cases, and those of `filter`, on the EMBFS roles as they are in `dialect`.
fn conform_in(sandbox: &Sandbox, dialect: &str, filter: &str, options: &str) -> Run {
    let mut arguments = format!("conform embfs --filter '{filter}' {options}");
    for role in ["reader", "writer", "formatter", "driver"] {
        arguments += &format!(" --{role} './planted embfs {role} --dialect {dialect} {{image}}'");
    }
    sandbox.fsvet(&format!("{arguments} --filter 'valid/{{*/one-file,noise/64-sectors}}'"))
}

#[test]
fn a_program_in_another_dialect_passes_only_with_its_option() {
    for (dialect, filter) in [
        ("checksum=xor", "valid/put/one-file"),
        ("checksum=uninverted", "valid/put/one-file"),
        ("checksum=ignored", "valid/put/one-file"),
        ("free-inode=erased", "valid/rm/first"),
        ("free-inode=acl", "valid/rm/first"),
        ("free-inode=flag15", "valid/rm/first"),
        ("name-bytes=127", "valid/name/longest"),
        ("slash=allowed", "valid/refusal/put-no-parent"),
    ] {
        let (sandbox, option) = (Sandbox::with_programs(), format!("--dialect {dialect}"));
        conform_in(&sandbox, dialect, filter, &option).exits(0);
        // Each failure starts a search of the dialects, so there is only one.
        let driver = format!("--driver './planted embfs driver {option} {{image}}'");
        let run = sandbox.fsvet(&format!("conform embfs {driver} --filter {filter}"));
        // Waiving the checksum would hide a plain bug too.
        let is_excused = run.exits(1).stdout.contains(&format!("{option} would accept it"));
        assert_eq!(is_excused, dialect != "checksum=ignored", "{dialect}");
    }
}

#[test]
fn a_dialect_is_learnt_from_an_image_that_its_program_made() {
    let three_files = "f 6 /a one\nf 6 /b two\nf 6 /c\n";
    for (dialect, listing) in [
        ("checksum=xor", three_files),
        ("checksum=uninverted", three_files),
        ("free-inode=erased", three_files),
        ("free-inode=acl", three_files),
        ("free-inode=flag15", three_files),
        ("slash=allowed", "f 6 /a one\nf 6 /c\nf 6 /etc/motd two\nf 6 /etc/hosts\n"),
    ] {
        let sandbox = Sandbox::with_programs();
        // A flag is evident only once the sector of a deleted file has another owner.
        for (role, input) in [("writer", listing), ("driver", "rm /a\nappend /c three\n")] {
            let arguments = format!("embfs {role} --dialect {dialect} made.img");
            Run::of(sandbox.command(program(), &arguments), input.as_bytes()).exits(0);
        }
        let (key, value) = dialect.split_once('=').unwrap();
        let report = sandbox.fsvet("fsck --json made.img").exits(0).json().remove(0);
        assert_eq!(report["dialect"][key], value);
        conform_in(&sandbox, dialect, "valid/refusal/put-no-parent", "--like made.img").exits(0);
    }
}
