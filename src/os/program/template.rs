//! The command line of a program under test, with places such as `{image}` still in it.

use std::ffi::OsString;
use std::path::MAIN_SEPARATOR_STR;
use std::process::Command;

use crate::os::system::Piece;
use crate::os::system::shell::{self, Script};
use crate::testing::conform::case::Role;

/// A place in a command line that is filled in for each run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Place {
    Image,
    Dir,
    Path,
    Writes,
}

impl Place {
    fn spelling(self) -> &'static str {
        match self {
            Self::Image => "{image}",
            Self::Dir => "{dir}",
            Self::Path => "{path}",
            Self::Writes => "{writes}",
        }
    }

    /// The places that `role` has. Any other is plain text.
    fn of(role: Role) -> &'static [Self] {
        match role {
            Role::Reader | Role::Formatter => &[Self::Image],
            Role::Extractor | Role::Writer => &[Self::Image, Self::Dir],
            Role::Driver => &[Self::Image, Self::Writes],
            Role::Loader => &[Self::Image, Self::Path],
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Template {
    line: String,
    /// Never empty.
    words: Vec<String>,
    places: &'static [Place],
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum TemplateError {
    #[error("a quote is not closed in `{line}`")]
    OpenQuote { line: String },
    #[error("the command is empty")]
    Empty,
    #[error("only an extractor or a writer is given a {{dir}}")]
    NoDirectory,
    #[error("{0} has no meaning here: with --framed all goes through standard input and output")]
    Framed(&'static str),
}

impl Template {
    /// Splits `line` as a shell would, and checks that it has the places that `role` fills in.
    pub fn parse(role: Role, line: &str) -> Result<Self, TemplateError> {
        let words =
            shell::split(line).ok_or_else(|| TemplateError::OpenQuote { line: line.to_owned() })?;
        if words.is_empty() {
            return Err(TemplateError::Empty);
        }
        if line.contains(Place::Dir.spelling()) && !Place::of(role).contains(&Place::Dir) {
            return Err(TemplateError::NoDirectory);
        }
        Ok(Self { line: line.to_owned(), words, places: Place::of(role) })
    }

    /// The same for a command that is given no files.
    pub fn parse_plain(line: &str) -> Result<Self, TemplateError> {
        let places = [Place::Image, Place::Dir, Place::Path, Place::Writes].map(Place::spelling);
        match places.into_iter().find(|place| line.contains(place)) {
            Some(place) => Err(TemplateError::Framed(place)),
            None => Ok(Self { places: &[], ..Self::parse(Role::Reader, line)? }),
        }
    }

    /// The line as the user wrote it.
    pub fn line(&self) -> &str {
        &self.line
    }

    pub fn takes_directory(&self) -> bool {
        self.mentions(Place::Dir)
    }

    pub fn mentions(&self, place: Place) -> bool {
        self.places.contains(&place)
            && self.words.iter().any(|word| word.contains(place.spelling()))
    }

    /// A likely slip in the line, to mention when the program fails.
    pub fn slip(&self, role: Role) -> Option<String> {
        let is_operator = |word: &&String| ["|", "<", ">", "&&", ";", "2>&1"].contains(&&***word);
        if let Some(operator) = self.words.iter().find(is_operator) {
            return Some(format!("no shell runs the command, so `{operator}` is a plain argument"));
        }
        let needed = if role == Role::Extractor { self.places } else { &[Place::Image] };
        let is_missing = |place: &&Place| self.places.contains(place) && !self.mentions(**place);
        let missing = needed.iter().find(is_missing)?.spelling();
        Some(format!("the command has no {missing}, so the program is not told that path"))
    }

    pub fn plain_command(&self) -> Command {
        self.command(&|_| OsString::new())
    }

    pub fn command(&self, value: &dyn Fn(Place) -> OsString) -> Command {
        let mut words = self
            .words
            .iter()
            .map(|word| OsString::from_iter(self.fill(word, value, |text| OsString::from(text))));
        let mut command = Command::new(words.next().unwrap_or_default());
        command.args(words);
        command
    }

    /// The command as a line for a shell.
    pub fn shell_line(&self, script: &Script, value: &dyn Fn(Place) -> Piece) -> String {
        // cmd.exe takes a slash in the program's name for the start of an option.
        let program = self.words[0].replace('/', MAIN_SEPARATOR_STR);
        let words = [&program].into_iter().chain(&self.words[1..]);
        let spell =
            |word: &String| script.word(&self.fill(word, value, |text| Piece::Text(text.into())));
        words.map(spell).collect::<Vec<_>>().join(" ")
    }

    /// The pieces of `word`. It is one pass, so that a path which holds `{dir}` stays as it is.
    fn fill<T>(&self, mut word: &str, value: &dyn Fn(Place) -> T, text: fn(&str) -> T) -> Vec<T> {
        let mut pieces = Vec::new();
        while !word.is_empty() {
            let found = self.places.iter().filter_map(|&it| Some((word.find(it.spelling())?, it)));
            let (taken, piece) = match found.min_by_key(|&(start, _)| start) {
                Some((0, place)) => (place.spelling().len(), value(place)),
                Some((start, _)) => (start, text(&word[..start])),
                None => (word.len(), text(word)),
            };
            pieces.push(piece);
            word = &word[taken..];
        }
        pieces
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fills_places_inside_words_and_quotes_the_result() {
        let template = Template::parse(Role::Writer, "'my mkfs' --from={dir}/. {image}").unwrap();
        let value =
            |place| Piece::Text(if place == Place::Dir { "d" } else { "a {dir}.img" }.into());
        let line = template.shell_line(&Script::new("".as_ref()), &value);
        assert_eq!(shell::split(&line).unwrap(), ["my mkfs", "--from=d/.", "a {dir}.img"]);
    }

    #[test]
    fn names_what_is_wrong_with_a_line() {
        let error = |line| Template::parse(Role::Reader, line).unwrap_err().to_string();
        assert!(error("cat '{image}").contains("quote is not closed"));
        assert!(error(" ").contains("empty"));
        assert!(error("ls {dir}").contains("only an extractor or a writer"));
        let slip = |line| Template::parse(Role::Reader, line).unwrap().slip(Role::Reader);
        assert!(slip("dump").unwrap().contains("no {image}"));
        assert!(slip("dump < {image}").unwrap().contains("no shell"));
        assert_eq!(slip("dump {image}"), None);
    }
}
