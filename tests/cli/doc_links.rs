//! Every relative link in the Markdown files leads to a file, and to a heading if it names one.

use std::fs;
use std::path::{Path, PathBuf};

use pulldown_cmark::{Event, Options, Parser, Tag, TagEnd};

use crate::support::repository;

fn pages_below(directory: &Path) -> Vec<PathBuf> {
    let mut pages = Vec::new();
    for entry in fs::read_dir(directory).unwrap().map(Result::unwrap) {
        let (name, path) = (entry.file_name(), entry.path());
        if entry.file_type().unwrap().is_dir()
            && !["target", ".git", "node_modules"].iter().any(|it| name == *it)
        {
            pages.extend(pages_below(&path));
        } else if path.extension().is_some_and(|extension| extension == "md") {
            pages.push(path);
        }
    }
    pages
}

fn events(markdown: &str) -> Parser<'_> {
    Parser::new_ext(markdown, Options::ENABLE_TABLES)
}

/// The anchors that GitHub gives the headings. It numbers the repeats of a heading from 1.
fn anchors(markdown: &str) -> Vec<String> {
    let (mut headings, mut text) = (Vec::new(), String::new());
    for event in events(markdown) {
        match event {
            Event::Start(Tag::Heading { .. }) => text.clear(),
            Event::Text(words) | Event::Code(words) => text.push_str(&words),
            Event::End(TagEnd::Heading(_)) => {
                text.retain(|letter| letter.is_alphanumeric() || " -_".contains(letter));
                headings.push(text.to_lowercase().replace(' ', "-"));
            }
            _ => {}
        }
    }
    let numbered = |(index, heading): (usize, &String)| {
        let repeats = headings[..index].iter().filter(|&earlier| earlier == heading).count();
        if repeats == 0 { heading.clone() } else { format!("{heading}-{repeats}") }
    };
    headings.iter().enumerate().map(numbered).collect()
}

fn broken_links(page: &Path) -> Vec<String> {
    let resolves = |link: &str| {
        let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
        let target = if file.is_empty() { page.into() } else { page.with_file_name(file) };
        let has_anchor = |text: String| anchors(&text).iter().any(|it| it == anchor);
        target.exists() && (anchor.is_empty() || fs::read_to_string(target).is_ok_and(has_anchor))
    };
    let markdown = fs::read_to_string(page).unwrap();
    let links = events(&markdown).filter_map(|event| match event {
        Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) => Some(dest_url),
        _ => None,
    });
    let broken = links.filter(|link| !link.contains("://") && !resolves(link));
    broken.map(|link| link.to_string()).collect()
}

#[test]
fn every_link_resolves() {
    let pages = pages_below(&repository(""));
    assert!(pages.contains(&repository("docs/formats.md")));
    let mut broken = Vec::from_iter(pages.iter().map(|page| (page, broken_links(page))));
    broken.retain(|(_, links)| !links.is_empty());
    assert!(broken.is_empty(), "{broken:#?}");
}

#[test]
fn a_missing_file_or_heading_is_noticed() {
    let sandbox = crate::support::Sandbox::new();
    sandbox.write("other.md", "# `lost+found`: why?\n## Spec\n## Spec\n```\n# Code\n```\n");
    let good = "[a](other.md#lostfound-why) [b](other.md#spec-1) [c](#top)";
    let bad = "[d](gone.md) [e](other.md#spec-2) [f](other.md#code) [g](#spec)";
    sandbox.write("page.md", format!("# Top\n{good} {bad}\n"));
    let broken = broken_links(&sandbox.path("page.md"));
    assert_eq!(broken, ["gone.md", "other.md#spec-2", "other.md#code", "#spec"]);
}
