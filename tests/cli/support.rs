//! A scratch directory in which to run `fsvet`.

use std::collections::BTreeMap;
use std::env::consts::EXE_SUFFIX;
use std::fs;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;
pub use system::{permissions, symlink};
use tempfile::TempDir;

pub const FSVET: &str = env!("CARGO_BIN_EXE_fsvet");
pub const FORMATS: [&str; 3] = ["esromfs", "embfs", "nicefs"];

/// How the system's message for a missing file ends. Its words differ.
pub const NOT_FOUND: &str = "(os error 2)";

/// A path in this repository.
pub fn repository(path: &str) -> PathBuf {
    // Under Wine the path lacks its drive.
    std::path::absolute(Path::new(env!("CARGO_MANIFEST_DIR")).join(path)).unwrap()
}

/// A temporary directory that is the working directory of every command run through it.
pub struct Sandbox {
    directory: TempDir,
    binary: PathBuf,
    /// The user and group to run commands as, if not our own.
    user: Option<u32>,
}

impl Sandbox {
    pub fn new() -> Self {
        Self { directory: TempDir::new().unwrap(), binary: FSVET.into(), user: None }
    }

    /// A sandbox with `./fsvet` and `./planted` in it, so that every test also uses relative paths.
    pub fn with_programs() -> Self {
        let sandbox = Self::new();
        for (name, program) in [("fsvet", FSVET.as_ref()), ("planted", crate::planted::program())] {
            system::install(program, sandbox.path(format!("{name}{EXE_SUFFIX}"))).unwrap();
        }
        sandbox
    }

    /// A sandbox whose commands are bound by file permissions, even if the tests run as root.
    pub fn unprivileged() -> Self {
        const NOBODY: u32 = 65_534;
        let mut sandbox = Self::new();
        if system::is_root() {
            // The build directory may be closed to that user.
            sandbox.shell(&format!("cp \"$FSVET\" .fsvet && chown {NOBODY} . .fsvet")).exits(0);
            sandbox.binary = sandbox.path(".fsvet");
            sandbox.user = Some(NOBODY);
        }
        sandbox
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.directory.path().join(name)
    }

    /// Writes a file, and the directories above it.
    pub fn write(&self, name: impl AsRef<Path>, contents: impl AsRef<[u8]>) {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, contents).unwrap();
    }

    #[track_caller]
    pub fn read(&self, name: impl AsRef<Path>) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    /// Overwrites some bytes of a file.
    pub fn poke(&self, name: &str, offset: usize, bytes: &[u8]) {
        let mut contents = self.read(name);
        contents[offset..offset + bytes.len()].copy_from_slice(bytes);
        self.write(name, contents);
    }

    /// The sorted names in a directory.
    pub fn names(&self, directory: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(directory)).unwrap();
        let mut names: Vec<String> =
            entries.map(|entry| entry.unwrap().file_name().to_string_lossy().into()).collect();
        names.sort();
        names
    }

    /// The contents of every file below a directory, by path. A directory's path ends in `/`.
    pub fn tree(&self, directory: &str) -> BTreeMap<String, Vec<u8>> {
        let mut tree = BTreeMap::new();
        for name in self.names(directory) {
            let path = format!("{directory}/{name}");
            let kind = self.path(&path).symlink_metadata().unwrap().file_type();
            if kind.is_dir() {
                let below = self.tree(&path).into_iter().chain([(String::new(), Vec::new())]);
                tree.extend(below.map(|(rest, contents)| (format!("{name}/{rest}"), contents)));
            } else if kind.is_file() {
                tree.insert(name, self.read(&path));
            }
        }
        tree
    }

    /// `program` with `arguments`, which are split as a shell would.
    pub fn command(&self, program: impl AsRef<Path>, arguments: &str) -> Command {
        let mut command = Command::new(program.as_ref());
        command.args(shlex::split(arguments).unwrap()).current_dir(self.directory.path());
        if let Some(user) = self.user {
            system::run_as(&mut command, user);
        }
        command
    }

    /// Runs `fsvet` with `arguments`, which are split as a shell would.
    pub fn fsvet(&self, arguments: &str) -> Run {
        self.fsvet_with_input(arguments, "")
    }

    pub fn fsvet_with_input(&self, arguments: &str, input: impl AsRef<[u8]>) -> Run {
        Run::of(self.command(&self.binary, arguments), input.as_ref())
    }

    /// Runs a line of `sh`, in which `$FSVET` is the binary, or on Windows one of cmd.exe.
    pub fn shell(&self, script: &str) -> Run {
        let mut command = self.command(system::SHELL, "");
        system::add_script(&mut command, script).env("FSVET", &self.binary);
        Run::of(command, b"")
    }

    /// Runs `fsvet mkfs ARGUMENTS` on the tree in `listing`.
    #[track_caller]
    pub fn mkfs(&self, arguments: &str, listing: &str) {
        self.fsvet_with_input(&format!("mkfs {arguments} --from-listing -"), listing).exits(0);
    }

    /// The sorted lines that `fsvet dump ARGUMENTS` prints.
    #[track_caller]
    pub fn dump(&self, arguments: &str) -> String {
        sorted_lines(&self.fsvet(&format!("dump {arguments}")).exits(0).stdout)
    }
}

pub fn gzipped(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::none());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

pub fn gunzipped(file: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    GzDecoder::new(file).read_to_end(&mut bytes).unwrap();
    bytes
}

pub fn sorted_lines(text: &str) -> String {
    let mut lines: Vec<&str> = text.lines().collect();
    lines.sort_unstable();
    lines.iter().flat_map(|&line| [line, "\n"]).collect()
}

/// A command that has ended. Its assertions chain, and show all of it when they fail.
pub struct Run {
    command: String,
    /// `None` after a signal or a time-out.
    pub status: Option<i32>,
    pub stdout: String,
    pub stdout_bytes: Vec<u8>,
    pub stderr: String,
}

impl Run {
    pub fn of(command: Command, input: &[u8]) -> Self {
        let shown = format!("{command:?}");
        let output = assert_cmd::Command::from_std(command)
            .write_stdin(input)
            .timeout(Duration::from_secs(300))
            .output()
            .unwrap();
        Self {
            command: shown,
            status: output.status.code(),
            stdout: String::from_utf8_lossy(&output.stdout).into(),
            stdout_bytes: output.stdout,
            stderr: String::from_utf8_lossy(&output.stderr).into(),
        }
    }

    #[track_caller]
    pub fn exits(self, status: i32) -> Self {
        assert!(self.status == Some(status), "expected status {status}\n{self}");
        self
    }

    /// Asserts that standard output contains `text`.
    #[track_caller]
    pub fn prints(self, text: &str) -> Self {
        assert!(self.stdout.contains(text), "expected {text:?} on stdout\n{self}");
        self
    }

    /// Asserts that standard error contains `text`.
    #[track_caller]
    pub fn complains(self, text: &str) -> Self {
        assert!(self.stderr.contains(text), "expected {text:?} on stderr\n{self}");
        self
    }

    /// Each line of standard output as JSON.
    #[track_caller]
    pub fn json(&self) -> Vec<serde_json::Value> {
        self.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}

impl std::fmt::Display for Run {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { command, status, stdout, stderr, .. } = self;
        write!(f, "{command}\nstatus: {status:?}\nstdout:\n{stdout:.4000}\nstderr:\n{stderr:.4000}")
    }
}

#[cfg(unix)]
mod system {
    use std::os::unix::fs::PermissionsExt;
    pub use std::os::unix::fs::{symlink, symlink as install};
    use std::os::unix::process::CommandExt;
    use std::process::Command;

    pub const SHELL: &str = "sh";

    pub fn add_script<'a>(shell: &'a mut Command, script: &str) -> &'a mut Command {
        shell.args(["-c", script])
    }

    pub fn is_root() -> bool {
        rustix::process::geteuid().is_root()
    }

    pub fn run_as(command: &mut Command, user: u32) {
        command.uid(user).gid(user);
    }

    pub fn permissions(path: &std::path::Path) -> u32 {
        path.metadata().unwrap().permissions().mode() & 0o7777
    }
}

/// The tests that need links, users or modes are ignored on Windows.
#[cfg(windows)]
mod system {
    pub use std::os::windows::fs::symlink_file as symlink;
    use std::os::windows::process::CommandExt;
    use std::path::Path;
    use std::process::Command;
    use std::{fs, io};

    pub const SHELL: &str = "cmd";

    pub fn add_script<'a>(shell: &'a mut Command, script: &str) -> &'a mut Command {
        shell.raw_arg(format!("/s /c \"{script}\""))
    }

    pub fn install(program: &Path, place: impl AsRef<Path>) -> io::Result<()> {
        fs::hard_link(program, &place).or_else(|_| fs::copy(program, place).map(drop))
    }

    pub fn is_root() -> bool {
        false
    }

    pub fn run_as(_: &mut Command, _: u32) {
        panic!("Windows has no user numbers");
    }

    pub fn permissions(_: &Path) -> u32 {
        panic!("Windows has no modes");
    }
}
