//! The command line of a program under test, with `{image}` and `{dir}` still in it.

use std::ffi::{OsStr, OsString};
use std::path::Path;
use std::process::Command;

use crate::conform::case::Role;

const IMAGE: &str = "{image}";
const DIR: &str = "{dir}";

#[derive(Clone, Debug)]
pub(crate) struct Template {
    line: String,
    words: Vec<String>,
}

impl Template {
    /// Splits `line` as a shell would, and checks that it has the places that `role` fills in.
    pub fn parse(role: Role, line: &str) -> Result<Self, String> {
        let flag = role.name();
        let words = shlex::split(line)
            .ok_or_else(|| format!("--{flag}: a quote is not closed in `{line}`"))?;
        if words.is_empty() {
            return Err(format!("--{flag}: the command is empty"));
        }
        let template = Self { line: line.to_owned(), words };
        if template.takes_directory() && matches!(role, Role::Reader | Role::Driver) {
            return Err(format!("--{flag}: only an extractor or a writer is given a {DIR}"));
        }
        Ok(template)
    }

    /// The line as the user wrote it.
    pub fn line(&self) -> &str {
        &self.line
    }

    pub fn takes_directory(&self) -> bool {
        self.mentions(DIR)
    }

    fn mentions(&self, place: &str) -> bool {
        self.words.iter().any(|word| word.contains(place))
    }

    /// A likely slip in the line, to mention when the program fails.
    pub fn slip(&self, role: Role) -> Option<String> {
        let is_operator = |word: &&String| ["|", "<", ">", "&&", ";", "2>&1"].contains(&&***word);
        if let Some(operator) = self.words.iter().find(is_operator) {
            return Some(format!("no shell runs the command, so `{operator}` is a plain argument"));
        }
        let needed: &[&str] = if role == Role::Extractor { &[IMAGE, DIR] } else { &[IMAGE] };
        let missing = needed.iter().find(|place| !self.mentions(place))?;
        Some(format!("the command has no {missing}, so the program is not told that path"))
    }

    pub fn command(&self, image: &Path, directory: &Path) -> Command {
        let mut words = self.words.iter().map(|word| {
            fill(word, image.as_os_str(), directory.as_os_str(), |text| text.to_owned())
        });
        let mut command = Command::new(words.next().unwrap_or_default());
        command.args(words);
        command
    }

    /// The command as a line for a shell. `image` and `directory` are in shell syntax already.
    pub fn shell_line(&self, image: &str, directory: &str) -> String {
        let words = self.words.iter().map(|word| match word.as_str() {
            "" => quote(""),
            _ => {
                let filled = fill(word, image.as_ref(), directory.as_ref(), |text| quote(text));
                filled.to_string_lossy().into_owned()
            }
        });
        words.collect::<Vec<_>>().join(" ")
    }
}

/// One pass, so that a path which itself holds `{dir}` stays as it is.
fn fill(word: &str, image: &OsStr, directory: &OsStr, spell: fn(&str) -> String) -> OsString {
    let mut filled = OsString::new();
    for (index, part) in word.split(IMAGE).enumerate() {
        if index > 0 {
            filled.push(image);
        }
        for (index, text) in part.split(DIR).enumerate() {
            if index > 0 {
                filled.push(directory);
            }
            if !text.is_empty() {
                filled.push(spell(text));
            }
        }
    }
    filled
}

/// `word` as a POSIX shell must be given it.
pub(crate) fn quote(word: impl AsRef<OsStr>) -> String {
    let word = word.as_ref().to_string_lossy();
    shlex::Quoter::new().allow_nul(true).quote(&word).unwrap_or_default().into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fills_places_inside_words_and_quotes_the_result() {
        let template = Template::parse(Role::Writer, "'my mkfs' --from={dir}/. {image}").unwrap();
        let line = template.shell_line("'a {dir}.img'", "d");
        assert_eq!(shlex::split(&line).unwrap(), ["my mkfs", "--from=d/.", "a {dir}.img"]);
    }

    #[test]
    fn names_what_is_wrong_with_a_line() {
        let error = |line| Template::parse(Role::Reader, line).unwrap_err();
        assert!(error("cat '{image}").contains("quote is not closed"));
        assert!(error(" ").contains("empty"));
        assert!(error("ls {dir}").contains("only an extractor or a writer"));
        let slip = |line| Template::parse(Role::Reader, line).unwrap().slip(Role::Reader);
        assert!(slip("dump").unwrap().contains("no {image}"));
        assert!(slip("dump < {image}").unwrap().contains("no shell"));
        assert_eq!(slip("dump {image}"), None);
    }
}
