//! Changes to a tree that leave it one that the format can hold.

use std::mem;

use arbitrary::Unstructured;

use super::engine::Engine;
use crate::base::tree::{Kind, Node, Tree, TreePath};
use crate::testing::conform::case::LONGEST_UNDISPUTED_NAME;
use crate::testing::conform::judge::Judge;
use crate::testing::fuzz::extremes;
use crate::testing::fuzz::recipe::Recipe;
use crate::testing::generate::{Budget, Draw, Shape, Texture, contents, names};

/// Each edit gives `None` if the recipe has nothing that it applies to.
pub(super) struct Editor<'a, 'bytes, 'engine> {
    pub judge: &'a Judge,
    pub shape: Shape,
    pub u: &'a mut Unstructured<'bytes>,
    pub engine: &'a mut Engine<'engine>,
    pub recipe: &'a mut Recipe,
}

impl Editor<'_, '_, '_> {
    pub fn edit(&mut self) -> Option<()> {
        match self.u.within(0..=19) {
            0..=5 => self.rename(),
            6..=10 => self.change_a_file(),
            11 => self.change_a_mode(),
            12..=14 => self.add_entries(),
            15 | 16 => self.remove_an_entry(),
            17 => self.move_an_entry(),
            18 => self.fill_a_directory(),
            _ => self.nest_directories(),
        }
    }

    /// Renames an entry, or a path that only an operation names.
    pub fn rename(&mut self) -> Option<()> {
        let from = self.u.pick(&self.recipe.paths())?.clone();
        let (mut name, longest) = (from.name().to_vec(), self.longest_name());
        match self.u.within(0..=11) {
            0..=3 => name = self.engine.word()?,
            4 | 5 => self.insert_word(&mut name)?,
            6 | 7 => self.engine.mutate(&mut name, longest),
            8 => name = names::letters(self.quantity(longest.min(32), longest), self.u.seed()),
            9 | 10 => self.set_a_byte(&mut name)?,
            _ => name = names::draw(self.u, &self.shape, longest, &name),
        }
        // The code may compare whole paths.
        let mut names = name.split(|&byte| byte == b'/').filter(|name| !name.is_empty());
        let last = names.next_back()?;
        let mut directory = if name[0] == b'/' { TreePath::root() } else { from.parent()? };
        let has_directories = self.shape.directories;
        for name in names.filter(|_| has_directories) {
            directory = directory.join(&names::made_legal(name.to_vec(), &self.shape, longest));
            match self.recipe.tree.get(&directory) {
                Some(node) => (node.kind == Kind::Directory).then_some(())?,
                None => self.add(directory.clone(), Node::directory(0))?,
            }
        }
        self.move_to(
            &from,
            &directory.join(&names::made_legal(last.to_vec(), &self.shape, longest)),
        )
    }

    fn move_an_entry(&mut self) -> Option<()> {
        let from = self.entry(|_| true)?;
        let to = self.directory().join(from.name());
        self.move_to(&from, &to)
    }

    fn move_to(&mut self, from: &TreePath, to: &TreePath) -> Option<()> {
        (!to.is_below(from) && self.recipe.tree.get(to).is_none()).then(|| {
            self.recipe.rename(from, to);
            mend_links(&mut self.recipe.tree);
        })
    }

    fn change_a_file(&mut self) -> Option<()> {
        let path = self.entry(|node| node.kind == Kind::File)?;
        let mut node = self.recipe.tree.remove(&path)?;
        self.change_data(&mut node.data)?;
        self.recipe.tree.insert(path, node);
        Some(())
    }

    pub fn change_data(&mut self, data: &mut Vec<u8>) -> Option<()> {
        match self.u.within(0..=11) {
            0..=3 => {
                let size = self.size();
                data.truncate(size);
                data.extend(Texture::Letters.bytes(size - data.len(), self.u.seed()));
            }
            4..=6 => self.insert_word(data)?,
            7 | 8 => self.engine.mutate(data, self.shape.largest_file),
            9 | 10 => self.set_a_byte(data)?,
            _ => *data = contents::draw(self.u, data.len()),
        }
        data.truncate(self.shape.largest_file);
        Some(())
    }

    /// Puts a word of the engine's at the start of `bytes`, at their end, or between.
    fn insert_word(&mut self, bytes: &mut Vec<u8>) -> Option<()> {
        let (word, len) = (self.engine.word()?, bytes.len());
        let replaced = if self.u.one_in(2) { word.len().min(len) } else { 0 };
        let anywhere = self.u.within(0..=len - replaced);
        let start = self.u.one_of([0, 0, len - replaced, len - replaced, anywhere]);
        bytes.splice(start..start + replaced, word);
        Some(())
    }

    /// Gives a byte near either end a value that the code has compared with, or else any. That
    /// gets past a magic number that is checked byte by byte.
    fn set_a_byte(&mut self, bytes: &mut [u8]) -> Option<()> {
        let (last, reach) = (bytes.len().checked_sub(1)?, self.u.one_of([3, 3, 15]));
        let step = self.u.within(0..=reach.min(last));
        let value = self.engine.number(u8::MAX.into()).filter(|_| !self.u.one_in(3));
        bytes[if self.u.one_in(4) { last - step } else { step }] =
            value.unwrap_or_else(|| self.u.within(0..=255)) as u8;
        Some(())
    }

    pub fn size(&mut self) -> usize {
        let largest = self.shape.largest_file;
        match self.u.one_in(3) {
            true => contents::size(self.u, &self.shape, 3 * self.shape.block),
            false => self.quantity(largest.min(8192), largest.min(1 << 17)),
        }
    }

    /// A number that the code has compared with, or else any, and more often a small one. It is
    /// seldom over `usual`, since large inputs are slow.
    fn quantity(&mut self, usual: usize, most: usize) -> usize {
        let most = if self.u.one_in(32) { most } else { usual };
        let compared = if self.u.one_in(3) { None } else { self.engine.number(most) };
        compared.unwrap_or_else(|| {
            let bound = most >> self.u.within(0..=most.ilog2() as usize / 2);
            self.u.within(0..=bound)
        })
    }

    fn change_a_mode(&mut self) -> Option<()> {
        let path = self.entry(|_| true)?;
        let node = Node { mode: self.mode(), ..self.recipe.tree.remove(&path)? };
        self.recipe.tree.insert(path, node);
        Some(())
    }

    pub fn mode(&mut self) -> u32 {
        let compared = self.engine.number(self.shape.largest_mode as usize);
        match compared.filter(|_| self.u.one_in(2)) {
            Some(mode) => mode as u32,
            None => contents::mode(self.u, &self.shape),
        }
    }

    /// Grafts a tiny tree onto a directory.
    fn add_entries(&mut self) -> Option<()> {
        let (longest_name, bytes) = (self.longest_name(), self.u.one_of([60, 60, 600]));
        let budget = Budget { entries: 1..=3, bytes, longest_name, ..Budget::TINY };
        let graft = self.judge.generator.tree(self.u, &self.recipe.dialect, &budget);
        let directory = self.directory();
        for (path, node) in graft.iter() {
            self.add(directory.join(&path.as_bytes()[1..]), node.clone())?;
        }
        mend_links(&mut self.recipe.tree);
        Some(())
    }

    fn add(&mut self, path: TreePath, node: Node) -> Option<()> {
        let has_room = self.recipe.tree.len() < self.shape.most_entries;
        (has_room && self.recipe.tree.insert(path, node).is_none()).then_some(())
    }

    fn remove_an_entry(&mut self) -> Option<()> {
        let path = self.entry(|_| true)?;
        self.recipe.tree.remove_all(&path);
        mend_links(&mut self.recipe.tree);
        Some(())
    }

    fn fill_a_directory(&mut self) -> Option<()> {
        let most = self.shape.most_entries;
        let (directory, count) = (self.directory(), self.quantity(most.min(40), most.min(300)));
        extremes::fill(&directory, count, &mut self.recipe.tree);
        Some(())
    }

    /// Moves an entry down by some levels.
    fn nest_directories(&mut self) -> Option<()> {
        let from = self.entry(|_| true).filter(|_| self.shape.directories)?;
        let mut directory = from.parent()?;
        for _ in 0..self.quantity(12, 60) {
            directory = directory.join(&[b'a' + self.u.within(0..=25) as u8]);
            self.add(directory.clone(), Node::directory(1))?;
        }
        self.move_to(&from, &directory.join(from.name()))
    }

    fn entry(&mut self, suits: impl Fn(&Node) -> bool) -> Option<TreePath> {
        let paths: Vec<_> = self.recipe.tree.iter().filter(|(_, node)| suits(node)).collect();
        self.u.pick(&paths).map(|&(path, _)| path.clone())
    }

    fn directory(&mut self) -> TreePath {
        let chosen = self.entry(|node| node.kind == Kind::Directory);
        chosen.filter(|_| !self.u.one_in(4)).unwrap_or_else(TreePath::root)
    }

    fn longest_name(&self) -> usize {
        longest_name(self.judge).min(self.shape.longest_name)
    }
}

pub(super) fn longest_name(judge: &Judge) -> usize {
    if judge.strict { usize::MAX } else { LONGEST_UNDISPUTED_NAME }
}

/// Drops or cuts down whatever keeps a tree from having an image without errors and warnings.
pub(super) fn mend(judge: &Judge, recipe: &mut Recipe) {
    let shape = judge.generator.shape(&recipe.dialect);
    let longest = longest_name(judge).min(shape.longest_name);
    for (path, node) in mem::take(&mut recipe.tree).iter() {
        let is_directory = |it: &TreePath| {
            it.is_root() || recipe.tree.get(it).is_some_and(|node| node.kind == Kind::Directory)
        };
        let name = names::made_legal(path.name().to_vec(), &shape, longest);
        let parent = path.parent().filter(is_directory).unwrap_or_else(TreePath::root);
        let (path, mut node) = (parent.join(&name), node.clone());
        node.data.truncate(if node.kind == Kind::Directory { 0 } else { shape.largest_file });
        if recipe.tree.len() < shape.most_entries && recipe.tree.get(&path).is_none() {
            recipe.tree.insert(path, node);
        }
    }
    mend_links(&mut recipe.tree);
}

/// Points each link at the root, unless it plainly leads to a file or a directory.
fn mend_links(tree: &mut Tree) {
    let is_stray = |&(path, node): &(&TreePath, &Node)| {
        node.kind == Kind::Link && target_of(tree, path, &node.data).is_none()
    };
    let stray: Vec<_> =
        tree.iter().filter(is_stray).map(|(path, it)| (path.clone(), it.mode)).collect();
    for (path, mode) in stray {
        tree.insert(path, Node::link(mode, "/"));
    }
}

/// Where `target` leads from the link at `link`, if it passes through no other link.
fn target_of(tree: &Tree, link: &TreePath, target: &[u8]) -> Option<TreePath> {
    let start = if *target.first()? == b'/' { TreePath::root() } else { link.parent()? };
    let mut names = target.split(|&byte| byte == b'/').filter(|name| !name.is_empty());
    names.try_fold(start, |directory, name| match name {
        b".." => directory.parent(),
        _ => Some(directory.join(name))
            .filter(|it| tree.get(it).is_some_and(|it| it.kind != Kind::Link)),
    })
}
