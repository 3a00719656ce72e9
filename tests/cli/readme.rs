//! The examples in the README and the guides print what is shown.

use std::fs;

use crate::support::{Sandbox, repository, symlink};

/// The language and the text of each fenced block.
fn blocks(markdown: &str) -> impl Iterator<Item = (&str, &str)> {
    markdown.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap())
}

/// The commands of a `console` block, with the lines that each prints.
fn commands(block: &str) -> Vec<(&str, Vec<&str>)> {
    let mut commands: Vec<(&str, Vec<&str>)> = Vec::new();
    for line in block.lines() {
        match line.strip_prefix("$ ") {
            Some(command) => commands.push((command, Vec::new())),
            None => commands.last_mut().unwrap().1.push(line),
        }
    }
    commands
}

/// A line of `...` stands for any number of lines.
fn matches(expected: &[&str], actual: &[&str]) -> bool {
    match expected.split_first() {
        None => actual.is_empty(),
        Some((&"...", rest)) => (0..=actual.len()).any(|skipped| matches(rest, &actual[skipped..])),
        Some((line, rest)) => actual.first() == Some(line) && matches(rest, &actual[1..]),
    }
}

/// Follows the `wanted` blocks of `page` in one directory, as a reader would. A `lua` block is
/// saved under the name in its first line.
fn follow(page: &str, wanted: fn(&str) -> bool) {
    let markdown = fs::read_to_string(repository(page)).unwrap();
    let sandbox = Sandbox::new();
    symlink(repository("corpus"), sandbox.path("corpus")).unwrap();
    if markdown.contains("docs/example") {
        sandbox.shell(&format!("cp -R '{}'/* .", repository("docs/example").display())).exits(0);
    }
    let mut has_run = false;
    for (language, block) in blocks(&markdown).filter(|(_, block)| wanted(block)) {
        match language {
            "lua" => sandbox.write(block.lines().next().unwrap().trim_start_matches("-- "), block),
            "console" => {
                for (command, expected) in commands(block) {
                    assert_prints(&sandbox, command, &expected);
                    has_run = true;
                }
            }
            _ => {}
        }
    }
    assert!(has_run, "{page} has no example");
}

fn assert_prints(sandbox: &Sandbox, command: &str, expected: &[&str]) {
    let command = command.replace("cargo run -q --", "fsvet");
    let run = sandbox.shell(&format!("PATH=\"${{FSVET%/*}}:$PATH\"; exec 2>&1; {command}"));
    assert!(matches(expected, &Vec::from_iter(run.stdout.lines())), "$ {command}\n{}", run.stdout);
}

fn compiles_c(block: &str) -> bool {
    block.contains(" cc ")
}

#[test]
#[cfg_attr(windows, ignore = "the examples are for a POSIX shell")]
fn the_examples_print_what_is_shown() {
    follow("README.md", |block| !compiles_c(block));
    follow("docs/guide-recover.md", |_| true);
    follow("docs/contents.md", |_| true);
}

#[test]
#[ignore = "needs a C compiler; .ci/run includes it"]
fn the_c_examples_print_what_is_shown() {
    follow("README.md", compiles_c);
    follow("docs/guide-nightly.md", |_| true);
}

#[test]
#[ignore = "needs lua5.2; .ci/run includes it"]
fn the_lua_examples_print_what_is_shown() {
    follow("docs/guide-test.md", |_| true);
}
