//! The cells of a header: how their spellings are compared, what `--column` renames, and which has a given job.

use std::collections::HashMap;
use std::str::FromStr;
use std::sync::OnceLock;

use super::table::Cell;
use crate::document::did_you_mean;
use crate::document::text::half_width;

pub const MOST_COLUMNS: usize = 1000;
/// What `--column` calls a column that is passed over.
const PASSED_OVER: &str = "-";

/// One `--column HEADER=NAME`.
#[derive(Clone, Debug)]
pub struct Mapping {
    header: String,
    name: String,
}

impl FromStr for Mapping {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.rsplit_once(['=', '＝']).map(|(header, name)| (header.trim(), name.trim())) {
            Some((header, name)) if !header.is_empty() && !name.is_empty() => {
                Ok(Self { header: header.into(), name: name.into() })
            }
            _ => Err("write the file's header and then meterd's name for it, as in \"Flat=meter\""),
        }
    }
}

impl Mapping {
    fn is_for(&self, text: &str) -> bool {
        let wanted = key(&self.header);
        // A header such as "#" has no letters to compare.
        if wanted.is_empty() { text == self.header } else { key(text) == wanted }
    }
}

/// A header's text as a column name: "Heat (kWh)" is `heat_kwh`.
pub fn name(text: &str) -> String {
    let text = half_width(text).to_lowercase();
    let text = text.replace('³', "3").replace('㎥', "m3").replace("/h", "h").replace('℃', "c").replace('℉', "f");
    text.split(|each: char| !each.is_alphanumeric()).filter(|word| !word.is_empty()).collect::<Vec<_>>().join("_")
}

/// The form in which headers are compared. "Zähler-Nr." and "ZAEHLERNR" have the same.
pub fn key(text: &str) -> String {
    let mut key = name(text).replace('_', "");
    for (spelled, plain) in [("ä", "a"), ("ö", "o"), ("ü", "u"), ("ß", "ss"), ("ae", "a"), ("oe", "o"), ("ue", "u")]
    {
        key = key.replace(spelled, plain);
    }
    key
}

/// A column's job, and the headers that stand for it.
pub struct Role {
    /// meterd's own name for the column.
    pub name: &'static str,
    /// Each has spaces between its headers. An earlier group is preferred.
    groups: &'static [&'static str],
    /// By [`key`].
    ranks: OnceLock<HashMap<String, usize>>,
}

impl Role {
    pub const fn new(name: &'static str, groups: &'static [&'static str]) -> Self {
        Self { name, groups, ranks: OnceLock::new() }
    }

    /// 0 for the role's own name, and then the number of the group.
    pub fn rank(&self, heading: &Heading) -> Option<usize> {
        let ranks = self.ranks.get_or_init(|| {
            let mut ranks = HashMap::from([(key(self.name), 0)]);
            for (rank, group) in (1..).zip(self.groups) {
                ranks.extend(group.split_whitespace().map(|header| (key(header), rank)));
            }
            ranks
        });
        ranks.get(&heading.key).copied()
    }
}

/// A header's cell that has a text.
pub struct Heading {
    pub at: usize,
    /// As the file has it.
    pub text: String,
    /// The [`name`] and the [`key`] of that text, or of what `--column` puts in its place.
    pub name: String,
    pub key: String,
    pub is_mapped: bool,
}

pub struct Headings {
    /// Without those that `--column` passes over.
    pub all: Vec<Heading>,
    /// The number of columns up to the last one with a name.
    pub width: usize,
}

impl Headings {
    pub fn of(cells: &[Cell], mappings: &[Mapping]) -> Self {
        let mut all = Vec::new();
        let mut width = 0;
        for (at, Cell { text, .. }) in cells.iter().enumerate().filter(|(_, cell)| !cell.text.is_empty()) {
            let mapped = mappings.iter().find(|mapping| mapping.is_for(text)).map(|mapping| mapping.name.as_str());
            let meant = mapped.unwrap_or(text);
            let name = name(meant);
            if mapped.is_some() || !name.is_empty() {
                width = at + 1;
            }
            if width > MOST_COLUMNS {
                break;
            }
            if width == at + 1 && mapped != Some(PASSED_OVER) {
                all.push(Heading { at, text: text.clone(), name, key: key(meant), is_mapped: mapped.is_some() });
            }
        }
        Self { all, width }
    }

    /// As [`Self::of`], for the row that is the header. Each mapping must name one of its cells.
    pub fn checked(cells: &[Cell], mappings: &[Mapping]) -> Result<Self, String> {
        let headings = Self::of(cells, mappings);
        if headings.width > MOST_COLUMNS {
            let width = headings.width;
            return Err(format!(
                "the header has a name in column {width}, past the limit of {MOST_COLUMNS}; remove it"
            ));
        }
        let has = |mapping: &Mapping| cells.iter().any(|cell| mapping.is_for(&cell.text));
        for (index, mapping) in mappings.iter().enumerate() {
            let Mapping { header, name } = mapping;
            if mappings[..index].iter().any(|earlier| earlier.is_for(header) && earlier.name != *name) {
                return Err(format!("--column gives {header:?} two names; remove one"));
            } else if has(mapping) {
                continue;
            }
            let advice = if has(&Mapping { header: name.clone(), name: header.clone() }) {
                format!("the file's header comes first, as in {}", option(name, header))
            } else {
                did_you_mean(header, cells.iter().map(|cell| cell.text.as_str()).filter(|text| !text.is_empty()))
            };
            return Err(format!("--column names {header:?}, which the header does not have; {advice}"));
        }
        Ok(headings)
    }

    pub fn has(&self, role: &Role) -> bool {
        self.all.iter().any(|heading| role.rank(heading).is_some())
    }

    /// The column that has a job. One that `--column` names goes before all others.
    pub fn find(&self, role: &Role) -> Result<Option<&Heading>, String> {
        let ranked = self.all.iter().filter_map(|heading| Some(((!heading.is_mapped, role.rank(heading)?), heading)));
        let mut ranked: Vec<_> = ranked.collect();
        ranked.sort_by_key(|(order, _)| *order);
        match ranked[..] {
            [(order, first), (next, second), ..] if order == next || second.is_mapped => {
                Err(rivals(first, second, role.name))
            }
            _ => Ok(ranked.first().map(|(_, heading)| *heading)),
        }
    }

    /// As [`Self::find`], for a column that the file must have.
    pub fn require(&self, role: &Role, purpose: &str) -> Result<&Heading, String> {
        self.find(role)?.ok_or_else(|| lacks(role, purpose))
    }
}

pub fn lacks(role: &Role, purpose: &str) -> String {
    let name = role.name;
    format!("the header has no column {name:?}, for {purpose}; add it, or name it with {}", option("HEADER", name))
}

/// Says that two columns claim to be the one that meterd calls `name`.
pub fn rivals(first: &Heading, second: &Heading, name: &str) -> String {
    if key(&first.text) == key(&second.text) {
        return format!("the header has the column {:?} twice; remove one", first.name);
    }
    format!(
        "both {:?} and {:?} stand for {name}; skip one, as with {}",
        first.text,
        second.text,
        option(&second.text, PASSED_OVER)
    )
}

/// The option as it is typed in a shell, which must run nothing of a file's header.
pub fn option(header: &str, name: &str) -> String {
    let equals = if header.starts_with('-') { '=' } else { ' ' };
    format!("--column{equals}'{}={}'", header.replace('\'', "'\\''"), name.replace('\'', "'\\''"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_header_have_one_key() {
        for text in ["Zähler-Nr.", "ZAEHLERNR", "zahler nr", "Za\u{308}hler_Nr:", "Zähler-\nNr"] {
            assert_eq!(key(text), "zahlernr", "{text}");
        }
        assert_eq!(key("累计流量（m³）"), key("累计流量 [㎥]"));
    }

    #[test]
    fn a_header_stays_text_in_the_option_that_is_advised() {
        assert_eq!(option("a'$(b)", "meter"), r"--column 'a'\''$(b)=meter'");
    }
}
