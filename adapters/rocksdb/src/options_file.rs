//! RocksDB's OPTIONS file, as text. RocksDB's own loader turns each name in it into an object.

use std::path::Path;
use std::{fs, io};

/// The latest OPTIONS file of a database.
#[derive(Debug, Default)]
pub(crate) struct OptionsFile {
    lines: Vec<Line>,
}

#[derive(Debug)]
pub(crate) struct Line {
    /// The column family whose section this is in, or `None` for the database's own options.
    pub(crate) family: Option<String>,
    pub(crate) text: String,
}

impl Line {
    /// The name and value, unless this is a heading, a comment or blank.
    pub(crate) fn option(&self) -> Option<(&str, &str)> {
        let text = self.text.trim();
        text.split_once('=').filter(|_| !text.starts_with(['#', '[']))
    }
}

impl OptionsFile {
    /// Empty if the database has no such file.
    pub(crate) fn latest(database: &Path) -> io::Result<Self> {
        let mut latest = None;
        for entry in fs::read_dir(database)? {
            let name = entry?.file_name();
            let number = name.to_str().and_then(|n| n.strip_prefix("OPTIONS-")?.parse().ok());
            latest = latest.max(number.map(|number: u64| (number, name)));
        }
        let Some((_, name)) = latest else { return Ok(Self::default()) };
        Ok(Self::parse(&String::from_utf8_lossy(&fs::read(database.join(name))?)))
    }

    fn parse(text: &str) -> Self {
        let mut family = None;
        let lines = text.lines().map(|text| {
            if let Some(heading) = text.trim().strip_prefix('[') {
                let quoted = heading.split_once('"').and_then(|(_, rest)| rest.rsplit_once('"'));
                family = quoted.map(|(name, _)| unescape(name));
            }
            Line { family: family.clone(), text: text.to_owned() }
        });
        Self { lines: lines.collect() }
    }

    pub(crate) fn lines(&self) -> &[Line] {
        &self.lines
    }

    /// An option of `family` or of its tables, or else of the database. `None` if it is unset.
    pub(crate) fn get(&self, family: Option<&str>, name: &str) -> Option<&str> {
        let lines = self.lines().iter().filter(|line| line.family.as_deref() == family);
        let (_, value) = lines.filter_map(Line::option).find(|option| option.0 == name)?;
        Some(value).filter(|value| !["", "nullptr"].contains(value))
    }
}

/// RocksDB puts a backslash before `\`, `#` and `:`, and writes line ends as `\n` and `\r`.
fn unescape(text: &str) -> String {
    let mut chars = text.chars();
    let mut plain = String::new();
    while let Some(char) = chars.next() {
        plain.push(match (char == '\\').then(|| chars.next()).flatten() {
            Some('n') => '\n',
            Some('r') => '\r',
            Some(escaped) => escaped,
            None => char,
        });
    }
    plain
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn options_belong_to_the_family_of_their_section() {
        let file = OptionsFile::parse(
            "# a=1\n[DBOptions]\n  a=2\n[CFOptions \"x=\\#\"y\"]\n  a={id=b;c=d}\n  e=nullptr\n\
             [TableOptions/BlockBasedTable \"x=\\#\"y\"]\n  f=3\n",
        );
        let family = Some("x=#\"y");
        assert_eq!([file.get(None, "a"), file.get(None, "f")], [Some("2"), None]);
        let found = ["a", "e", "f"].map(|name| file.get(family, name));
        assert_eq!(found, [Some("{id=b;c=d}"), None, Some("3")]);
    }
}
