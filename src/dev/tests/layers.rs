//! Which module may import which.

use std::fs;

use super::{files_below, repository};

/// Each module imports only from those before it. A room that is named alone has no order inside.
const ORDER: [&str; 16] = [
    "base",
    "volume::fs",
    "volume::contents",
    "volume::check",
    "volume::repair",
    "volume::format",
    "volume::inspect",
    "image",
    "testing::model",
    "testing::generate",
    "testing::conform",
    "testing::fuzz",
    "api",
    "os",
    "cli",
    "dev",
];

/// The paths that `source`, a file of `module`, takes from the crate's root or from `super`.
fn paths_used(source: &str, module: &[&str]) -> Vec<String> {
    let is_in_path = |c: char| c.is_alphanumeric() || c == '_' || c == ':';
    let leading = |text: &'_ str| text.trim().split(|c| !is_in_path(c)).next().unwrap().to_owned();
    let mut paths = Vec::new();
    for (start, _) in source.match_indices("crate::").chain(source.match_indices("super::")) {
        if source[..start].ends_with("::") {
            continue;
        }
        let path = leading(&source[start..]);
        let relative = path.trim_start_matches("super::");
        let stem = path.strip_prefix("crate::").map(str::to_owned).unwrap_or_else(|| {
            let ups = (path.len() - relative.len()) / "super::".len();
            [&module[..module.len().saturating_sub(ups)], &[relative]].concat().join("::")
        });
        match source[start + path.len()..].strip_prefix('{') {
            Some(group) => {
                let members = group.split(';').next().unwrap().split(',');
                paths.extend(members.map(|member| stem.clone() + &leading(member)));
            }
            None => paths.push(stem),
        }
    }
    paths
}

#[test]
fn imports_are_seen_in_every_spelling() {
    let source = "use crate::a::{b, c::D};\nuse super::super::e;\nuse super::f;\nx(crate::g::H)";
    assert_eq!(paths_used(source, &["m", "n"]), ["a::b", "a::c::D", "g::H", "e", "m::f"]);
}

fn rank(path: &str) -> Option<usize> {
    ORDER.iter().position(|module| format!("{path}::").starts_with(&format!("{module}::")))
}

/// Each module with each path that it imports. Only the model's tests are held to the rules.
fn imports() -> Vec<(String, String)> {
    let source = repository("src");
    let mut imports = Vec::new();
    for file in files_below(&source).iter().filter(|it| it.extension() == Some("rs".as_ref())) {
        let inside = file.strip_prefix(&source).unwrap().with_extension("");
        let names = inside.iter().map(|name| name.to_str().unwrap());
        let module: Vec<&str> = names.filter(|&name| name != "mod").collect();
        if module.len() == 1 && rank(module[0]).is_none() {
            let rooms = ["lib", "main", "volume", "testing"];
            assert!(rooms.contains(&module[0]), "{} is in no room", file.display());
        } else if !module.contains(&"tests") || module.contains(&"model") {
            let text = fs::read_to_string(file).unwrap();
            let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
            imports.extend(paths_used(code, &module).into_iter().map(|it| (module.join("::"), it)));
        }
    }
    imports
}

#[test]
fn a_module_imports_only_from_those_before_it() {
    let mut imports = imports();
    imports.retain(|(module, used)| rank(used) > rank(module) || rank(module).is_none());
    assert_eq!(imports, []);
}

/// Agreement between two copies of one mistake would prove nothing.
#[test]
fn the_model_shares_no_code_with_the_formats() {
    let allowed = ["testing::model", "base::tree", "base::dialect", "base::text", "base::registry"];
    let mut imports = imports();
    imports.retain(|(module, _)| module.starts_with("testing::model"));
    assert!(!imports.is_empty());
    imports.retain(|(_, used)| !allowed.iter().any(|it| used.starts_with(it)));
    assert_eq!(imports, []);
}
