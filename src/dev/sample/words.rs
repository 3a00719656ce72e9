//! The vocabulary of one file. As in real files, a few words are common everywhere, and others
//! come again and again in this file but hardly anywhere else.

use fastrand::Rng;

use super::Dice;

const NOUNS: &str = "value name file line table time state path size error data list index count \
    buffer event level port key mode item screen message address width height color offset result \
    signal device sensor timer network packet channel folder window button player energy reactor \
    robot slot tank door light motor valve pump battery voltage current pressure schedule report \
    garden river village winter journey kitchen market letter engine bridge station harbour field \
    queue token header frame cursor margin volume sample filter limit range target source owner \
    session request reply record column label symbol pattern weight speed angle distance height \
    password account version update backup archive printer monitor keyboard antenna compass alarm";
const VERBS: &str = "get set read open close check find send load start stop add make update draw \
    write parse move clear reset handle print build sort scan wait push pull mount format connect \
    measure follow carry keep show turn hold count fill watch resend select convert protect join";
const ADJECTIVES: &str = "new first last next old small empty full main local other whole long \
    short high low quiet heavy early late second broken careful simple common remote spare usual";
const SYLLABLES: &str = "ba ren to ka mi sol der an vi lo ne tra gu ps ix or el sha qui zen fo ut \
    cra bel dy nor wi ham pe jo stu ck ar mon ti es glo ru va th pho li ny ze ob ack im ux";
const CLAUSES: [&str; 14] = [
    "the $n will $v the $a $n",
    "you can $v a $n from the $n",
    "it is the $a $n that we $v",
    "each $n has its own $n",
    "there is no $n in the $a $n",
    "$N and $N had to $v their $n",
    "this $n should not $v more than $9 of them",
    "they $v the $n of the $n",
    "a $a $n was left by the $n",
    "nobody could $v what the $n said",
    "we $v it with the $n",
    "some of the $ns are too $a to $v",
    "its $n may be $a or $a",
    "$N would $v every $n on the $n",
];
const JOINTS: [&str; 8] =
    [", and ", ", but ", " because ", " when ", ", so ", " if ", " until ", "; "];

pub(super) struct Author {
    pub rng: Rng,
    topic: Vec<String>,
    names: Vec<String>,
    /// The nouns, the verbs and the adjectives.
    common: [Vec<&'static str>; 3],
}

impl Author {
    pub fn new(seed: u64) -> Self {
        let common = [NOUNS, VERBS, ADJECTIVES].map(|words| words.split(' ').collect());
        let rng = Rng::with_seed(seed);
        let mut author = Self { rng, topic: Vec::new(), names: Vec::new(), common };
        let syllables: Vec<&str> = SYLLABLES.split(' ').collect();
        for _ in 0..author.rng.u8(6..24) {
            let word = match author.rng.bool() {
                true => (0..author.rng.u8(2..4)).map(|_| *author.one_of(&syllables)).collect(),
                false => author.rng.pick(&author.common[0]).map_or("", |it| it).to_owned(),
            };
            author.topic.push(word);
        }
        let styles = *author.one_of(&[["$n", "$n_$n", "$a_$n"], ["$n", "$n$N", "$a$N"]]);
        author.names = (0..author.rng.u8(8..30)).map(|_| author.any(&styles)).collect();
        author
    }

    pub fn one_of<'a, T>(&mut self, all: &'a [T]) -> &'a T {
        &all[self.rng.among(0..all.len())]
    }

    pub fn one_in(&mut self, count: u8) -> bool {
        self.rng.u8(..count) == 0
    }

    /// An index below `len`, and most often a low one.
    pub fn favourite(&mut self, len: usize) -> usize {
        let bound = self.rng.among(0..len) + 1;
        self.rng.among(0..bound)
    }

    /// One of the `templates`, filled in.
    pub fn any(&mut self, templates: &[&str]) -> String {
        let template = templates[self.favourite(templates.len())];
        self.fill(template)
    }

    /// `template` with a word for each `$` and the letter after it.
    pub fn fill(&mut self, template: &str) -> String {
        let mut parts = template.split('$');
        let mut text = parts.next().unwrap_or_default().to_owned();
        for (code, rest) in parts.map(|part| part.split_at(1)) {
            text += &self.word(code);
            text += rest;
        }
        text
    }

    fn word(&mut self, code: &str) -> String {
        let mut from = |list: usize| {
            let index = self.favourite(self.common[list].len());
            self.common[list][index].to_owned()
        };
        match code {
            "c" => from(0),
            "v" => from(1),
            "a" => from(2),
            "n" if self.one_in(3) => self.word("c"),
            "n" => {
                let index = self.favourite(self.topic.len());
                self.topic[index].clone()
            }
            "N" => capitalised(self.word("n")),
            "i" => {
                let index = self.favourite(self.names.len());
                self.names[index].clone()
            }
            "l" => char::from(b"etnriosaucl"[self.favourite(11)]).into(),
            "9" => {
                let most = *self.one_of(&[3, 10, 10, 100, 256, 5000]);
                self.rng.u32(..most).to_string()
            }
            "x" => format!("{:06x}", self.rng.u32(..1 << 24)),
            "p" => self.any(&CLAUSES),
            "s" => {
                let mut sentence = capitalised(self.word("p"));
                while self.rng.u8(..5) < 2 {
                    sentence += &(self.any(&JOINTS) + &self.word("p"));
                }
                sentence + "."
            }
            _ => unreachable!("no template has ${code}"),
        }
    }
}

fn capitalised(mut word: String) -> String {
    word[..1].make_ascii_uppercase();
    word
}
