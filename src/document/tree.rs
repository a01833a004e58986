//! A TOML document in which every value knows its file and line.

use std::borrow::Cow;
use std::collections::{BTreeSet, HashMap};
use std::hash::{Hash, Hasher};
use std::ops::Range;
use std::sync::Arc;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::findings::MOST_KEPT;
use super::{Findings, Place};

/// Each line that derails the parser is blanked, and the file parsed again.
const MOST_REPAIRS: usize = 20;
/// A large file is parsed again less often: for no more tokens in all than this.
const MOST_TOKENS_REPARSED: usize = 2_000_000;
/// The parser's memory goes by these. An inventory has about 45 for each meter.
const MOST_TOKENS: usize = 5_000_000;
/// The parser limits brackets and the parts of a key each on their own; together they could overflow the stack.
const DEEPEST: usize = 80;

#[derive(Clone, Debug, Hash)]
pub enum Item {
    Text(Box<str>),
    Integer(i64),
    /// A number with a fraction or an exponent, or too large for `Integer`, as written: it never becomes a float.
    Number(Box<str>),
    Boolean(bool),
    List(Vec<Node>),
    Table(Table),
}

#[derive(Clone, Debug)]
pub struct Node {
    pub place: Place,
    pub item: Item,
}

/// Keys in the order in which they were written.
#[derive(Clone, Debug)]
pub struct Table {
    pub place: Place,
    pub entries: Vec<(Box<str>, Node)>,
}

/// By what they say, wherever they stand.
impl Hash for Node {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.item.hash(state);
    }
}

impl Hash for Table {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.entries.hash(state);
    }
}

impl Table {
    /// Parses as much of `text` as can be, and reports its syntax errors.
    pub fn parse(file: &str, text: &str, findings: &Findings) -> Self {
        let tokens = toml_parser::Source::new(text).lex().take(MOST_TOKENS + 1).count();
        if tokens > MOST_TOKENS {
            let message =
                format!("it has more than the limit of {MOST_TOKENS} words, signs and spaces; is it the right file?");
            findings.error(&Place::whole(file), message);
            return Self { place: Place::whole(file), entries: Vec::new() };
        }
        let most_repairs = MOST_REPAIRS.min(MOST_TOKENS_REPARSED / tokens.max(1));
        let ends = text.match_indices('\n').map(|(at, _)| at).chain([text.len()]).collect();
        let lines = Lines { file: file.into(), ends };
        let (mut text, mut repairs) = (Cow::Borrowed(text), 0);
        loop {
            let (table, mut errors) = DeTable::parse_recoverable(&text);
            let table = match shallow(table.into_inner()) {
                Ok(table) => table,
                Err(at) => {
                    findings
                        .error(&lines.place(at), format!("tables and lists nest deeper than the limit of {DEEPEST}"));
                    return Self { place: Place::whole(file), entries: Vec::new() };
                }
            };
            let place = |error: &toml::de::Error| lines.place(error.span().map_or(0, |span| span.start));
            // One long line can have an error at every word.
            let mut seen = BTreeSet::new();
            errors.retain(|error| seen.len() <= MOST_KEPT && seen.insert((place(error), error.message().to_owned())));
            let derailing = errors.iter().filter_map(|error| lines.derailing(place(error), error.message(), &text));
            let Some((place, message)) = derailing.min().filter(|_| repairs < most_repairs) else {
                for error in &errors {
                    let advice = syntax_advice(&text[lines.range_of(&place(error))], error.message());
                    findings.syntax_error(&place(error), format!("{}; {advice}", error.message()));
                }
                return lines.table(table, Place::whole(file));
            };
            findings.syntax_error(&place, message);
            let range = lines.range_of(&place);
            text.to_mut().replace_range(range.clone(), &" ".repeat(range.len()));
            repairs += 1;
        }
    }

    pub fn get(&self, key: &str) -> Option<&Node> {
        self.entries.iter().find(|(name, _)| &**name == key).map(|(_, node)| node)
    }

    pub fn remove(&mut self, key: &str) {
        self.entries.retain(|(name, _)| &**name != key);
    }

    /// Lays `other` over this table: tables merge key by key, `false` removes what is not a truth value, and any other
    /// value replaces.
    pub fn overlay(&mut self, other: &Table) {
        self.place = other.place.clone();
        let places: HashMap<Box<str>, usize> = self.entries.iter().map(|(key, _)| key.clone()).zip(0..).collect();
        let mut removed = BTreeSet::new();
        for (key, node) in &other.entries {
            match (places.get(key).and_then(|&at| self.entries.get_mut(at)), &node.item) {
                (Some((_, Node { item: Item::Table(under), place })), Item::Table(over)) => {
                    *place = node.place.clone();
                    under.overlay(over);
                }
                (Some((_, under)), Item::Boolean(false)) if !matches!(under.item, Item::Boolean(_)) => {
                    _ = removed.insert(key)
                }
                (Some((_, under)), _) => *under = node.clone(),
                (None, _) => self.entries.push((key.clone(), node.clone())),
            }
        }
        self.entries.retain(|(key, _)| !removed.contains(key));
    }
}

/// The table, or else where it goes too deep.
fn shallow(table: DeTable<'_>) -> Result<DeTable<'_>, usize> {
    fn too_deep(value: &Spanned<DeValue<'_>>, depth: usize) -> Option<usize> {
        match value.get_ref() {
            _ if depth > DEEPEST => Some(value.span().start),
            DeValue::Array(items) => items.iter().find_map(|item| too_deep(item, depth + 1)),
            DeValue::Table(table) => table.values().find_map(|value| too_deep(value, depth + 1)),
            _ => None,
        }
    }
    let Some(at) = table.values().find_map(|value| too_deep(value, 0)) else { return Ok(table) };
    // Even dropping it would go as deep.
    let mut rest = vec![DeValue::Table(table)];
    while let Some(value) = rest.pop() {
        match value {
            DeValue::Array(items) => rest.extend(items.into_iter().map(Spanned::into_inner)),
            DeValue::Table(table) => rest.extend(table.into_iter().map(|(_, value)| value.into_inner())),
            _ => {}
        }
    }
    Err(at)
}

/// What to try for a line that is not TOML. It never quotes a long value, which might hold a password.
fn syntax_advice(line: &str, message: &str) -> String {
    let line = line.split(" #").next().unwrap_or(line).trim();
    match line.split_once('=').map(|(key, value)| (key.trim(), value.trim())) {
        _ if message.contains("duplicate") => {
            "give each key once, and start each bus with [[bus]] and each meter with [[bus.meter]]".into()
        }
        _ if line.starts_with("```") => "remove this line, which was copied along from a web page".into(),
        _ if line.starts_with([';', '/']) => "a comment starts with #".into(),
        _ if line.contains(['“', '”', '‘', '’', '＝', '，', '\u{3000}', '\u{a0}']) => {
            "it has typographic or full-width characters; use plain \" = , and spaces".into()
        }
        Some((key, value)) if !value.is_empty() && !value.starts_with(['"', '\'', '[', '{']) => {
            let shown =
                if value.len() <= 40 && !value.contains(['@', '=']) && key != "password" { value } else { "..." };
            format!("write it in quotes: {key} = \"{shown}\"")
        }
        Some((_, value)) if value.contains('\\') => "write text with backslashes in single quotes".into(),
        _ => "a line is either [a.heading] or key = value, with text in \"quotes\"".into(),
    }
}

struct Lines {
    file: Arc<str>,
    ends: Vec<usize>,
}

impl Lines {
    fn place(&self, offset: usize) -> Place {
        Place { file: self.file.clone(), line: self.ends.partition_point(|&end| end < offset) as u32 + 1 }
    }

    fn range_of(&self, place: &Place) -> Range<usize> {
        let index = place.line as usize - 1;
        index.checked_sub(1).map_or(0, |before| self.ends[before] + 1)..self.ends[index]
    }

    /// The line behind an error from which the parser does not recover, and what to say of it. After a line without
    /// `=` it drops the rest of the file; after an open bracket it blames every line but that one.
    fn derailing(&self, place: Place, message: &str, text: &str) -> Option<(Place, String)> {
        let content = |place: &Place| text[self.range_of(place)].split('#').next().unwrap_or_default().trim();
        if message.starts_with("key with no value") {
            let advice = syntax_advice(&text[self.range_of(&place)], message);
            return Some((place, format!("{message}; {advice}")));
        }
        let earlier =
            (1..place.line).rev().map(|line| Place { line, ..place.clone() }).find(|each| !content(each).is_empty())?;
        let line = content(&earlier);
        let is_open = line.matches(['[', '{']).count() > line.matches([']', '}']).count();
        let should_end = line.contains('=') && !line.starts_with('{') && !line.ends_with(['[', '{', ',']);
        (message.starts_with("missing") && is_open && should_end)
            .then(|| (earlier, "a bracket is left open; end the line with its ] or }".to_owned()))
    }

    fn table(&self, table: DeTable<'_>, place: Place) -> Table {
        let mut entries: Vec<_> = table.into_iter().collect();
        entries.sort_by_key(|(key, _)| key.span().start);
        let mut nodes = Vec::with_capacity(entries.len());
        for (key, value) in entries {
            let node = self.node(value.into_inner(), self.place(key.span().start));
            nodes.push((key.into_inner().into(), node));
        }
        Table { place, entries: nodes }
    }

    fn node(&self, value: DeValue<'_>, place: Place) -> Node {
        let item = match value {
            DeValue::String(text) => Item::Text(text.into()),
            DeValue::Integer(number) => match i128::from_str_radix(number.as_str(), number.radix()) {
                Ok(whole) => {
                    i64::try_from(whole).map_or_else(|_| Item::Number(whole.to_string().into()), Item::Integer)
                }
                Err(_) => Item::Number(number.as_str().into()),
            },
            DeValue::Float(number) => Item::Number(number.as_str().into()),
            DeValue::Boolean(truth) => Item::Boolean(truth),
            DeValue::Datetime(time) => Item::Text(time.to_string().into()),
            DeValue::Array(items) => {
                let node = |item: Spanned<DeValue<'_>>| {
                    let place = self.place(item.span().start);
                    self.node(item.into_inner(), place)
                };
                Item::List(items.into_iter().map(node).collect())
            }
            DeValue::Table(table) => Item::Table(self.table(table, place.clone())),
        };
        Node { place, item }
    }
}
