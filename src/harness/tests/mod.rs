mod corpus;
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

/// Agreement between two copies of one mistake would prove nothing.
#[test]
fn the_model_and_the_formats_share_no_code() {
    let model_may_use = |module: &str| ["model", "tree", "dialect", "text"].contains(&module);
    let formats_may_use = |module: &str| !["model", "generate", "harness"].contains(&module);
    let sides: [(&str, &dyn Fn(&str) -> bool); 4] = [
        ("model", &model_may_use),
        ("format", &formats_may_use),
        ("volume", &formats_may_use),
        ("fsck", &formats_may_use),
    ];
    for (side, may_use) in sides {
        let files = files_below(&repository("src").join(side));
        assert!(!files.is_empty(), "src/{side} has moved");
        for file in files {
            let inside = file.strip_prefix(repository("src")).unwrap();
            let depth = inside.iter().count() - usize::from(file.ends_with("mod.rs"));
            for module in modules_used(&fs::read_to_string(&file).unwrap(), depth) {
                assert!(may_use(&module), "{} uses {module}", file.display());
            }
        }
    }
}
