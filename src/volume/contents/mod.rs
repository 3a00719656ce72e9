//! File contents as evidence.
//!
//! Three things show whether two stretches belong together. Their *texture* rarely changes within a
//! file: text does not turn into compressed data. Across the *seam*, a few bytes of context predict
//! the next ones. And the parts of a file share a *vocabulary* of sequences that are rare elsewhere.
//! The last two are counted on the image itself, as is the way in which its files start and end, so
//! no language or file type has to be known.

mod edges;
mod encoding;
pub(crate) mod join;
mod judge;
mod ngrams;
mod reference;
mod split;
pub(crate) mod texture;
pub(crate) mod types;
mod verdict;
mod volume_files;
mod wiped;

use std::cell::OnceCell;
use std::ops::Range;
use std::sync::Arc;

pub(crate) use self::judge::judge;
use self::ngrams::{LONGEST, Ngrams};
pub use self::reference::Reference;
pub(crate) use self::reference::{Original, Place};
use self::texture::{SECTOR, Texture, head, tail};
pub use self::verdict::{Judgement, Verdict};
pub(crate) use self::volume_files::{Holdings, Judge, Look, SuspectPart};
use crate::volume::fs::budgets::{LEARNT_BYTES, SKIMMED_BYTES, VOCABULARY_BYTES, WEIGHED_BYTES};
use crate::volume::fs::bytes::is_blank;
use crate::volume::fs::weights::{KNOWN_EDGE, MOST, UNRELATED_PARTS};
use crate::volume::fs::{Bits, ContentEvidence, Effort, Endings, Habit, Whole};

/// A sound file, from which to learn how files start and end.
pub(crate) struct Example<'a> {
    pub first: &'a [u8],
    pub last: &'a [u8],
    /// The rest of its last block.
    pub slack: &'a [u8],
    pub size: u64,
}

pub(crate) struct ContentModel {
    /// An even sample of the text and the programs on the image.
    sample: Vec<u8>,
    /// The first bytes, the last bytes and the size of each example.
    edges: Vec<(Vec<u8>, Vec<u8>, u64)>,
    /// Counted when first needed, since many repairs never ask.
    ngrams: OnceCell<Ngrams>,
    /// The chance that the rest of a file's last block is blank.
    blank_slack: f32,
    /// For reading whole files. It is apart from the search's, which must not end for want of it.
    reading: Effort,
    reference: Option<Arc<Reference>>,
}

impl ContentModel {
    pub fn learn(image: &[u8], examples: &[Example<'_>]) -> Self {
        let is_telling = |piece: &&[u8]| {
            let textures = [Texture::of_head(piece), Texture::of_tail(piece)];
            textures.iter().any(|texture| matches!(texture, Texture::Text | Texture::Binary))
        };
        let stride = |pieces: usize, most: usize| (pieces * SECTOR).div_ceil(most).max(1);
        let pieces = head(image, SKIMMED_BYTES).chunks(SECTOR);
        let seen = pieces.clone().step_by(stride(pieces.len(), WEIGHED_BYTES));
        let telling: Vec<&[u8]> = seen.filter(is_telling).collect();
        let kept = telling.iter().copied().step_by(stride(telling.len(), LEARNT_BYTES));

        let edge = |file: &Example<'_>| {
            (head(file.first, LONGEST).to_vec(), tail(file.last, LONGEST).to_vec(), file.size)
        };
        let slacks = examples.iter().map(|file| file.slack).filter(|slack| !slack.is_empty());
        Self {
            sample: kept.collect::<Vec<_>>().concat(),
            edges: examples.iter().map(edge).collect(),
            ngrams: OnceCell::new(),
            blank_slack: slacks.map(is_blank).collect::<Habit>().share(),
            reading: Effort::new(SKIMMED_BYTES as u64),
            reference: None,
        }
    }

    pub fn consulting(self, reference: Option<Arc<Reference>>) -> Self {
        Self { reference, ..self }
    }

    fn is_known(&self, test: impl FnOnce(&Reference) -> bool) -> bool {
        self.reference.as_deref().is_some_and(test)
    }

    fn ngrams(&self) -> &Ngrams {
        self.ngrams.get_or_init(|| {
            let mut ngrams = Ngrams::count_in(&self.sample);
            self.edges
                .iter()
                .for_each(|(first, last, size)| ngrams.learn_edges(first, last, *size));
            ngrams
        })
    }

    fn seam(&self, before: &[u8], after: &[u8]) -> Bits {
        self.ngrams().seam(before, after).within(MOST)
    }

    fn vocabulary(&self, before: &[u8], after: &[u8]) -> Bits {
        let (before, after) = (tail(before, VOCABULARY_BYTES), head(after, VOCABULARY_BYTES));
        self.ngrams().vocabulary(before, after).within(MOST)
    }

    /// `unrelated` is the chance that parts of one file share no vocabulary.
    fn following(&self, before: &[u8], after: &[u8], unrelated: f32) -> Bits {
        if before.is_empty() || after.is_empty() {
            return Bits::ZERO;
        }
        let known = -(MOST * 2).when(self.is_known(|it| it.has_seam(before, after)));
        if edges::has_ended(before) || types::has_signature(after) {
            return MOST + known;
        }
        let textures = (Texture::of_tail(before), Texture::of_head(after));
        known
            + textures.0.turning_into(textures.1)
            + match textures {
                (Texture::Text, Texture::Text) | (Texture::Binary, Texture::Binary) => {
                    let shared = unrelated + self.vocabulary(before, after).chance();
                    self.seam(before, after) + Bits::of_chance(shared)
                }
                _ => Bits::ZERO,
            }
    }
}

impl ContentEvidence for ContentModel {
    fn continuation(&self, before: &[u8], after: &[u8]) -> Bits {
        self.following(before, after, UNRELATED_PARTS)
    }

    fn joint(&self, before: &[u8], after: &[u8]) -> Bits {
        self.following(before, after, 0.0)
    }

    fn start(&self, before: &[u8], data: &[u8]) -> Bits {
        (self.start_cost(before, data)
            + KNOWN_EDGE.when(self.is_known(|it| it.starts_a_file(data))))
        .within(MOST)
    }

    fn end(&self, data: &[u8], after: &[u8]) -> Bits {
        (self.end_cost(data, after) + KNOWN_EDGE.when(self.is_known(|it| it.ends_a_file(data))))
            .within(MOST)
    }

    fn endings(&self, earlier: &[u8], block: &[u8]) -> Endings {
        self.endings_in(earlier, block)
    }

    fn wholes(&self, name: &[u8], image: &[u8], files: &[Whole<'_>]) -> Vec<Bits> {
        let weigh =
            |file| judge::evidence(name, image, file, self.reference.as_deref(), &self.reading);
        let costs = Vec::from_iter(files.iter().filter(|_| files.len() > 1).map(weigh));
        let best = costs.iter().copied().fold(Bits::ZERO, Bits::min);
        // A file may have been stored with a slip in it, and must not be changed for that.
        let cost = |(file, cost): (&Whole<'_>, Bits)| {
            (cost - best - MOST.when(file.is_stored)).max(Bits::ZERO)
        };
        files.iter().zip(costs).filter(|_| !self.reading.is_exhausted()).map(cost).collect()
    }

    fn split(&self, data: &[u8]) -> Vec<Range<usize>> {
        self.reference.as_ref().map_or_else(|| self.split_files(data), |it| self.split_by(it, data))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dev::sample::FileType;

    const BLOCK: usize = 480;

    /// The first files of a type, one after another.
    fn joined(file_type: FileType) -> Vec<u8> {
        file_type.files().take(12).flat_map(|file| file.data).collect()
    }

    fn model() -> ContentModel {
        ContentModel::learn(&[FileType::Prose, FileType::Lua].map(joined).concat(), &[])
    }

    #[test]
    fn the_true_successor_is_mostly_the_cheapest_of_eight_blocks() {
        let (model, source) = (model(), joined(FileType::Lua));
        let blocks: Vec<&[u8]> = source.chunks_exact(BLOCK).collect();
        let is_picked = |&index: &usize| {
            let cost = |step: usize| {
                model.continuation(blocks[index], blocks[(index + step) % blocks.len()])
            };
            (1..8).all(|other| cost(1) < cost(1 + 5 * other))
        };
        let picked = (0..blocks.len() - 1).filter(is_picked).count();
        assert!(picked * 10 >= blocks.len() * 7, "{picked} of {}", blocks.len());
    }

    #[test]
    fn text_ends_where_blank_slack_begins() {
        let prose = joined(FileType::Prose);
        for filler in [0, 0xff] {
            let block = [&prose[BLOCK..BLOCK + 300], &[filler; BLOCK - 300]].concat();
            assert_eq!(model().endings(&prose[..BLOCK], &block).likeliest(), 300);
        }
    }

    #[test]
    fn text_and_a_picture_that_lie_side_by_side_are_told_apart() {
        let mut texts = FileType::Prose.files().map(|file| file.data);
        let text = texts.find(|text| text.ends_with(b"\n")).unwrap();
        let picture = &FileType::Png.file(0).data[..];
        let data = [&text, picture].concat();
        assert_eq!(model().split(&data), [0..text.len(), text.len()..data.len()]);
        assert_eq!(types::extension(picture), Some("png"));
    }
}
