//! The README's examples print what it says, and the links in the docs lead somewhere.

use std::fs;
use std::path::Path;

use crate::support::{Sandbox, repository, symlink};

/// Each `console` block, as its commands with the lines that they print.
fn sessions(markdown: &str) -> Vec<Vec<(&str, Vec<&str>)>> {
    let blocks =
        markdown.split("```console\n").skip(1).map(|rest| rest.split("```").next().unwrap());
    let session = |block| {
        let mut commands: Vec<(&str, Vec<&str>)> = Vec::new();
        for line in str::lines(block) {
            match line.strip_prefix("$ ") {
                Some(command) => commands.push((command, Vec::new())),
                None => commands.last_mut().unwrap().1.push(line),
            }
        }
        commands
    };
    blocks.map(session).collect()
}

/// A line of `...` stands for any number of lines.
fn matches(expected: &[&str], actual: &[&str]) -> bool {
    match expected.split_first() {
        None => actual.is_empty(),
        Some((&"...", rest)) => (0..=actual.len()).any(|skipped| matches(rest, &actual[skipped..])),
        Some((line, rest)) => actual.first() == Some(line) && matches(rest, &actual[1..]),
    }
}

fn run_sessions(with_c_compiler: bool) {
    let readme = fs::read_to_string(repository("README.md")).unwrap();
    let mut sessions = sessions(&readme);
    sessions.retain(|session| {
        session.iter().any(|(command, _)| command.contains(" cc ")) == with_c_compiler
    });
    assert!(!sessions.is_empty());
    for session in sessions {
        let sandbox = Sandbox::new();
        for directory in ["corpus", "conformance"] {
            symlink(repository(directory), sandbox.path(directory)).unwrap();
        }
        for (command, expected) in session {
            let command = command.replace("cargo run -q --", "fsvet");
            let run =
                sandbox.shell(&format!("fsvet() {{ \"$FSVET\" \"$@\"; }}; exec 2>&1; {command}"));
            assert!(
                matches(&expected, &run.stdout.lines().collect::<Vec<_>>()),
                "$ {command}\n{}",
                run.stdout
            );
        }
    }
}

#[test]
#[cfg_attr(windows, ignore = "the examples are for a POSIX shell")]
fn the_examples_print_what_is_shown() {
    run_sessions(false);
}

#[test]
#[ignore = "needs a C compiler; .ci/run includes it"]
fn the_conformance_example_prints_what_is_shown() {
    run_sessions(true);
}

#[test]
fn links_lead_to_files() {
    let docs = fs::read_dir(repository("docs")).unwrap().map(|entry| entry.unwrap().path());
    let others = ["README.md", "CONTRIBUTING.md", "conformance/README.md", "corpus/README.md"]
        .map(repository);
    for page in docs.chain(others).filter(|page| page.extension().is_some_and(|it| it == "md")) {
        let text = fs::read_to_string(&page).unwrap();
        let targets = text.split("](").skip(1).map(|rest| rest.split([')', '#']).next().unwrap());
        for target in targets.filter(|target| !target.contains("://")) {
            assert!(
                page.parent().unwrap_or(Path::new("")).join(target).exists(),
                "{}: {target}",
                page.display()
            );
        }
    }
}
