mod corpus;
mod dumps;
mod golden;
mod properties;
mod scenarios;
mod specimens;

use std::fs;
use std::path::{Path, PathBuf};

fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// Every file below `directory`, in order.
fn files_below(directory: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(directory).into_iter().flatten();
    let mut paths: Vec<PathBuf> = entries.map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    paths.into_iter().flat_map(|it| if it.is_dir() { files_below(&it) } else { vec![it] }).collect()
}

/// The first name of each path that `source` takes from the crate's root, however it gets there.
fn modules_used(source: &str, depth: usize) -> Vec<String> {
    let first_name = |path: &str| {
        path.trim().split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap().to_owned()
    };
    let roots = ["crate::".to_owned(), "super::".repeat(depth)];
    let paths = roots.iter().flat_map(|root| source.split(root.as_str()).skip(1));
    paths
        .flat_map(|path| match path.strip_prefix('{') {
            Some(group) => group.split(';').next().unwrap().split(',').map(first_name).collect(),
            None => vec![first_name(path)],
        })
        .collect()
}

#[test]
fn imports_are_seen_in_every_spelling() {
    let source = "use crate::{a, b::c};\nuse super::super::d;\nuse super::e;\nf(crate::g::H)";
    assert_eq!(modules_used(source, 2), ["a", "b", "g", "d"]);
}

/// Fails if a file of `module`, other than its tests, imports what `may_use` rejects.
fn assert_imports(module: &str, may_use: impl Fn(&str) -> bool) {
    let source = repository("src");
    let mut files = files_below(&source.join(module));
    files.extend(Some(source.join(format!("{module}.rs"))).filter(|file| file.exists()));
    assert!(!files.is_empty(), "src/{module} has moved");
    for file in files.iter().filter(|file| file.extension().is_some_and(|it| it == "rs")) {
        let inside = file.strip_prefix(&source).unwrap();
        let depth = inside.iter().count() - usize::from(file.ends_with("mod.rs"));
        let text = fs::read_to_string(file).unwrap();
        let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
        let is_test =
            inside.iter().any(|name| name == "tests" || name == "tests.rs") && module != "model";
        for used in modules_used(code, depth).iter().filter(|_| !is_test) {
            // A name with a capital is an item at the crate's root, as in a link in the docs.
            let is_module = used.starts_with(char::is_lowercase);
            assert!(
                !is_module || used == module || may_use(used),
                "{} uses {used}",
                file.display()
            );
        }
    }
}

/// Agreement between two copies of one mistake would prove nothing.
#[test]
fn the_model_and_the_formats_share_no_code() {
    assert_imports("model", |used| ["tree", "dialect", "text", "registry"].contains(&used));
    for module in ["fs", "check", "repair", "format"] {
        assert_imports(module, |used| used != "model");
    }
}

#[test]
fn imports_follow_the_table_in_the_architecture_page() {
    let page = fs::read_to_string(repository("docs/architecture.md")).unwrap();
    let table = page.split("## ").find(|section| section.starts_with("Modules")).unwrap();
    let cells = table.lines().filter_map(|row| row.strip_prefix("| `")?.split("` |").next());
    let modules: Vec<&str> = cells.flat_map(|cell| cell.split("`, `")).collect();
    assert_eq!(
        modules.len() + ["lib.rs", "bin"].len(),
        fs::read_dir(repository("src")).unwrap().count()
    );
    for (index, module) in modules.iter().enumerate() {
        assert_imports(module, |used| modules[..index].contains(&used));
    }
    assert_imports("device", |used| used != "format");
}
