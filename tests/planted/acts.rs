//! Small misbehaviours for the command tests, which cannot count on a shell.
//!
//! Some wrap `./fsvet` or `./planted` in the working directory.

use std::fs::{self, File};
use std::hash::{DefaultHasher, Hasher};
use std::io::{self, Write};
use std::path::Path;
use std::process::{self, Command, Stdio};
use std::time::Duration;
use std::{env, thread};

/// Gives the exit status. Operands that an act does not need are ignored.
pub fn perform(words: &[&str]) -> u8 {
    match *words {
        ["exit", status, ..] => return status.parse().expect("a status"),
        ["say", line, ..] => println!("{line}"),
        ["sleep", ..] => thread::sleep(Duration::from_secs(600)),
        ["flood", ..] => while io::stdout().write_all(&[b'y'; 4096]).is_ok() {},
        ["crash", ..] => crash(),
        ["start-a-child"] => {
            return status_of(Command::new("./planted").args(["act", "hold-a-lock"]));
        }
        ["hold-a-lock"] => {
            let lock = File::create("lock").expect("a file");
            lock.lock().expect("the lock");
            fs::write("started", "").expect("a file");
            return perform(&["sleep"]);
        }
        ["append-to", file] => {
            append(file, "\n");
            return 65;
        }
        ["write-above", directory, ..] => {
            fs::write(Path::new(directory).join("../../x"), "").expect("a file");
            return 65;
        }
        ["log-checksum", image] => {
            let mut hasher = DefaultHasher::new();
            hasher.write(&fs::read(image).expect("an image"));
            fs::create_dir_all("log").expect("a directory");
            append(&format!("log/{:x}", hasher.finish()), "x");
            return 77;
        }
        ["reply", reply, ..] => io::stdin().lines().for_each(|_| println!("{reply}")),
        ["in-text-mode", ref arguments @ ..] => {
            let output = fsvet(arguments).output().expect("fsvet runs");
            let lines: Vec<&[u8]> = output.stdout.split(|&byte| byte == b'\n').collect();
            io::stdout().write_all(&lines.join(&b"\r\n"[..])).expect("a pipe");
            return if output.status.success() { 0 } else { 65 };
        }
        ["fail-after", ref arguments @ ..] => {
            return if status_of(&mut fsvet(arguments)) == 0 { 3 } else { 65 };
        }
        ["add-a-byte", image] => {
            eprintln!("oh\x1b[2J<no>");
            return relist(&["dump", image], |words| match words {
                ["f", _, _, _] => Some(words.join(" ") + "x"),
                _ => Some(words.join(" ")),
            });
        }
        ["list-only-names", image] => {
            return relist(&["dump", image], |it| {
                Some(format!("{} rw- {} not read %", it[0], it[2]))
            });
        }
        ["drop-names-with-b", ref arguments @ ..] => {
            return relist(arguments, |it| (!it[2].contains('b')).then(|| it.join(" ")));
        }
        ["die-of", rule, image] => {
            let report = fsvet(&["fsck", "-t", "nicefs", image]).output().expect("fsvet runs");
            if String::from_utf8_lossy(&report.stdout).contains(&format!("[{rule}]")) {
                return 3;
            }
            return relist(&["dump", image], |words| Some(words.join(" ")));
        }
        ["truncate-for-rm", image] => {
            let mut child = fsvet(&["apply", image]).stdin(Stdio::piped()).spawn().expect("fsvet");
            let mut input = child.stdin.take().expect("a pipe");
            for line in io::stdin().lines().map_while(Result::ok) {
                let changed = line.strip_prefix("rm ").map(|path| format!("truncate {path} 0"));
                // It does not read on if the image is damaged.
                let _ = writeln!(input, "{}", changed.unwrap_or(line));
            }
            drop(input);
            return child.wait().expect("fsvet ends").code().expect("a status") as u8;
        }
        ["build-only-empty", image] if io::stdin().lines().next().is_none() => {
            return status_of(Command::new("./planted").args(["embfs", "writer", image]));
        }
        ["build-only-empty", _] => return 77,
        ["complain", line, image] => {
            let [undefined, address] = ["UBSAN_OPTIONS", "ASAN_OPTIONS"].map(env::var);
            eprintln!(
                "{line} [{}] [{}]",
                undefined.unwrap_or_default(),
                address.unwrap_or_default()
            );
            return status_of(Command::new("./planted").args(["embfs", "reader", image]));
        }
        _ => panic!("there is no such act: {words:?}"),
    }
    0
}

fn fsvet(arguments: &[&str]) -> Command {
    let mut command = Command::new("./fsvet");
    command.args(arguments);
    command
}

fn status_of(command: &mut Command) -> u8 {
    command.status().expect("it runs").code().expect("a status") as u8
}

fn append(path: &str, text: &str) {
    let mut file = File::options().append(true).create(true).open(path).expect("a file");
    file.write_all(text.as_bytes()).expect("room");
}

/// Prints what `change` makes of the words of each line that `fsvet` lists.
fn relist(arguments: &[&str], change: impl Fn(&[&str]) -> Option<String>) -> u8 {
    let output = fsvet(arguments).output().expect("fsvet runs");
    for line in String::from_utf8_lossy(&output.stdout).lines() {
        if let Some(changed) = change(&Vec::from_iter(line.split(' '))) {
            println!("{changed}");
        }
    }
    if output.status.success() { 0 } else { 65 }
}

/// Wine gives a process that aborts no exception's status, so on Windows it ends with one.
fn crash() -> ! {
    const ACCESS_VIOLATION: u32 = 0xc000_0005;
    if cfg!(windows) { process::exit(ACCESS_VIOLATION.cast_signed()) } else { process::abort() }
}
