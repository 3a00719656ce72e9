//! Whole trees in memory, to and from images.

use std::io::{self, Write};

use crate::base::dialect::Dialect;
use crate::base::limits::Limits;
use crate::base::order::Order;
use crate::base::tree::{Kind, Node, Tree, TreePath};
use crate::volume::fs::{
    BuildOptions, Catalog, Contents, EntryId, FileSystem, Refusal, Scan, Unreadable,
};

/// Everything that a scan reached, with its contents.
pub(crate) fn read_tree(
    scan: &dyn Scan,
    bytes: &[u8],
    limits: &Limits,
) -> Result<Tree, Unreadable> {
    scan.catalog().read(bytes, |id| scan.extents(bytes, id), limits)
}

/// A new image that holds `tree`.
pub(crate) fn build(
    file_system: &dyn FileSystem,
    tree: &Tree,
    options: &BuildOptions,
) -> Result<Vec<u8>, Vec<Refusal>> {
    let (catalog, mut contents) = source(tree, &options.dialect)?;
    let blueprint = file_system.lay_out(&catalog, options)?;
    let mut image = Vec::new();
    blueprint
        .write(&mut contents, &mut image)
        .map_err(|error| vec![Refusal { path: None, reason: error.to_string() }])?;
    image.resize(blueprint.image_len() as usize, 0);
    Ok(image)
}

/// The contents of each entry, by its index.
#[derive(Clone)]
pub(crate) struct TreeContents<'a>(Vec<&'a [u8]>);

impl Contents for TreeContents<'_> {
    fn copy(&mut self, entry: EntryId, out: &mut dyn Write) -> io::Result<()> {
        out.write_all(self.0[entry.index()])
    }
}

/// The tree as a catalog, breadth first with each directory in order of name.
pub(crate) fn source<'a>(
    tree: &'a Tree,
    dialect: &Dialect,
) -> Result<(Catalog, TreeContents<'a>), Vec<Refusal>> {
    let mut catalog = Catalog::new();
    catalog.is_flat = dialect.get("slash") == Some("allowed");
    let names = |path: &'a TreePath| match catalog.is_flat {
        true => vec![&path.as_bytes()[1..]],
        false => path.names().collect(),
    };
    let mut nodes: Vec<(Vec<&[u8]>, &TreePath, &Node)> =
        tree.iter().map(|(path, node)| (names(path), path, node)).collect();
    nodes.order_by(|(a, ..), (b, ..)| (a.len(), a).cmp(&(b.len(), b)));

    let mut contents: Vec<&[u8]> = vec![&[]];
    let mut directories = std::collections::HashMap::from([(&[][..], EntryId::ROOT)]);
    let mut refusals = Vec::new();
    for (names, path, node) in &nodes {
        let place =
            names.split_last().and_then(|(name, above)| Some((name, directories.get(above)?)));
        let Some((name, &parent)) = place else {
            refusals.push(Refusal {
                path: Some((*path).clone()),
                reason: "it is not in a directory of the tree".into(),
            });
            continue;
        };
        let data: &[u8] = if node.kind == Kind::Directory { &[] } else { &node.data };
        let id = catalog.push(parent, name, node.kind, node.mode, data.len() as u64);
        contents.push(data);
        if node.kind == Kind::Directory {
            directories.insert(names, id);
        }
    }
    if refusals.is_empty() { Ok((catalog, TreeContents(contents))) } else { Err(refusals) }
}
