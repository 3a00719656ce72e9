//! Following links, to find those that lead nowhere.

use std::collections::BTreeMap;

use crate::tree::{Kind, Tree, TreePath};

enum Step<'a> {
    /// Look up one name of a target.
    Enter(&'a [u8]),
    /// The target of this link has been followed to its end.
    Arrive(TreePath),
}

/// Follows each link of a tree once, so that links through links cost no more than their length.
pub(super) struct Resolver<'a> {
    tree: &'a Tree,
    /// Where each link leads. One that is still being followed leads nowhere yet, so meeting it
    /// again ends a loop.
    ends: BTreeMap<TreePath, Option<TreePath>>,
}

impl<'a> Resolver<'a> {
    pub fn new(tree: &'a Tree) -> Self {
        Self { tree, ends: BTreeMap::new() }
    }

    /// What `link` leads to, unless it dangles or loops.
    pub fn resolve(&mut self, link: &'a TreePath) -> Option<TreePath> {
        let mut here = link.parent()?;
        let mut steps = vec![Step::Enter(link.name())];
        while let Some(step) = steps.pop() {
            match step {
                Step::Enter(name) => here = self.enter(here, name, &mut steps)?,
                Step::Arrive(link) => {
                    self.ends.insert(link, Some(here.clone()));
                }
            }
        }
        Some(here)
    }

    fn enter(
        &mut self,
        here: TreePath,
        name: &[u8],
        steps: &mut Vec<Step<'a>>,
    ) -> Option<TreePath> {
        if self.tree.get(&here).is_some_and(|node| node.kind != Kind::Directory) {
            return None;
        }
        let path = match name {
            b"" | b"." => return Some(here),
            b".." => return Some(here.parent().unwrap_or(here)),
            _ => here.join(name),
        };
        let node = self.tree.get(&path)?;
        if node.kind != Kind::Link {
            return Some(path);
        }
        if let Some(end) = self.ends.get(&path) {
            return end.clone();
        }
        self.ends.insert(path.clone(), None);
        steps.push(Step::Arrive(path));
        steps.extend(node.data.rsplit(|&byte| byte == b'/').map(Step::Enter));
        Some(if node.data.starts_with(b"/") { TreePath::root() } else { here })
    }
}
