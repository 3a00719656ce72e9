use super::*;
use crate::base::patch::Workspace;
use crate::base::tree::{Node, Tree};
use crate::volume::format;
use crate::volume::fs::BuildOptions;
use crate::volume::repair;

fn request(rule: &str, seed: u64) -> Request {
    Request {
        rule: format::rule(rule),
        seed,
        grow_to: u64::MAX,
        may_shrink: true,
        ..Request::default()
    }
}

fn mkfs(file_system: &dyn FileSystem, tree: &Tree) -> Vec<u8> {
    format::build(file_system, tree, &BuildOptions::default()).unwrap()
}

fn one_file() -> Tree {
    Tree::from_iter([("/a", Node::file(0, "some text"))])
}

fn reported(file_system: &dyn FileSystem, damaged: &Damaged) -> Vec<&'static str> {
    let mut image = damaged.image.clone();
    let report =
        repair::repair(file_system, &mut Workspace::new(&mut image), &damaged.check.policy);
    report.unwrap().findings.iter().map(|finding| finding.rule.name).collect()
}

#[test]
fn makes_first_what_a_rule_needs() {
    for (rule, step) in [
        ("nicefs.free-list-cycle", "to make a free list"),
        ("nicefs.directory-cycle", "these are added"),
        ("nicefs.reserved-run", "laid out anew"),
        ("esromfs.broken-link", "/damage-l0"),
        ("nicefs.dialect", "the dialect becomes"),
    ] {
        let file_system = format::by_name(rule.split('.').next().unwrap()).unwrap();
        let damaged =
            damage(file_system, &mkfs(file_system, &Tree::new()), &request(rule, 1)).unwrap();
        assert!(reported(file_system, &damaged).contains(&rule), "{rule}");
        assert!(damaged.steps.join("\n").contains(step), "{rule}: {:?}", damaged.steps);
    }
}

#[test]
fn without_a_rule_the_seed_chooses_an_error() {
    for &file_system in format::ALL {
        let image = mkfs(file_system, &one_file());
        let copy = |seed| damage(file_system, &image, &request("", seed)).unwrap();
        let copies: Vec<Damaged> = (0..8).map(copy).collect();
        for damaged in &copies {
            assert_eq!(damaged.rule.severity, Severity::Error);
            assert!(reported(file_system, damaged).contains(&damaged.rule.name));
        }
        assert_eq!(copy(0).image, copies[0].image);
        assert!(copies.iter().any(|damaged| damaged.rule != copies[0].rule));
    }
}

#[test]
fn says_what_is_missing() {
    let file_system = format::by_name("nicefs").unwrap();
    let fixed_size = Request { grow_to: 0, ..request("nicefs.reserved-run", 0) };
    let error = damage(file_system, &mkfs(file_system, &Tree::new()), &fixed_size).unwrap_err();
    assert!(error.to_string().contains("no room"), "{error}");
}

#[test]
fn breaks_every_rule_in_empty_and_tiny_images() {
    for &file_system in format::ALL {
        for (tree, seed) in [(Tree::new(), 0), (one_file(), 1)] {
            let applies =
                |rule: &&&Rule| DumpRule::of(rule).is_none() && rule.name != "nicefs.stray-pointer";
            for rule in file_system.rules().iter().filter(applies) {
                let damaged =
                    damage(file_system, &mkfs(file_system, &tree), &request(rule.name, seed));
                assert!(
                    reported(file_system, &damaged.unwrap()).contains(&rule.name),
                    "{}",
                    rule.name
                );
            }
        }
    }
}
