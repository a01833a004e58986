//! From TOML's text to a [`Table`], with a line and advice for each syntax error.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::findings::MOST_KEPT;
use super::tree::{Item, Node, Table};
use super::{Findings, Place};

/// The most lines that are blanked, each followed by a new parse, because the parser cannot recover from them.
const MOST_REPAIRS: usize = 20;
/// The most tokens that all those new parses may read together, so a large file gets fewer of them.
const MOST_TOKENS_REPARSED: usize = 2_000_000;
/// The most tokens in a file, which bounds the parser's memory. An inventory has about 45 for each meter.
const MOST_TOKENS: usize = 5_000_000;
/// The deepest nesting. The parser limits brackets and the parts of a key separately; together they could overflow the
/// stack.
const DEEPEST: usize = 80;
/// The most top-level keys in a file that is parsed in pieces, since joining the pieces searches them for each new key.
const MOST_KEYS_IN_PIECES: usize = 100;

impl Table {
    /// Parses as much of `text` as can be, and reports its syntax errors.
    pub fn parse(file: &str, text: &str, findings: &Findings) -> Self {
        let tokens = toml_parser::Source::new(text).lex().take(MOST_TOKENS + 1).count();
        if tokens > MOST_TOKENS {
            let message = format!(
                "the file has more than the limit of {MOST_TOKENS} words, signs and spaces; is it the right file?"
            );
            findings.error(&Place::whole(file), message);
            return Self { place: Place::whole(file), entries: Vec::new() };
        }
        let most_repairs = MOST_REPAIRS.min(MOST_TOKENS_REPARSED / tokens.max(1));
        let ends = text.match_indices('\n').map(|(at, _)| at).chain([text.len()]).collect();
        let mut lines = Lines { file: file.into(), ends, piece_start: 0 };
        if let Some(table) = Self::parse_in_pieces(text, &mut lines) {
            return table;
        }
        lines.piece_start = 0;
        let mut text = Cow::Borrowed(text);
        let mut repairs = 0;
        loop {
            let (table, mut errors) = DeTable::parse_recoverable(&text);
            let table = match check_depth(table.into_inner()) {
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
            let unrecoverable =
                errors.iter().filter_map(|error| lines.unrecoverable(place(error), error.message(), &text));
            let Some((place, message)) = unrecoverable.min().filter(|_| repairs < most_repairs) else {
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

    /// Parses a valid file in pieces, cut before each `[[bus]]` or the like, because the parser needs forty times a
    /// text's size in memory. None where the pieces might not mean what the whole does: a cut within a value leaves a
    /// piece invalid.
    fn parse_in_pieces(text: &str, lines: &mut Lines) -> Option<Self> {
        let is_word = |name: &&str| name.bytes().all(|byte| byte.is_ascii_lowercase());
        let list = text.lines().find_map(|line| line.strip_prefix("[[")?.strip_suffix("]]").filter(is_word))?;
        let header = format!("\n[[{list}]]");
        let mut whole = Self { place: Place::whole(&lines.file), entries: Vec::new() };
        for end in text.match_indices(&header).map(|(at, _)| at + 1).chain([text.len()]) {
            let (piece, errors) = DeTable::parse_recoverable(&text[lines.piece_start..end]);
            let piece = check_depth(piece.into_inner()).ok().filter(|_| errors.is_empty())?;
            for (key, node) in lines.table(piece, whole.place.clone()).entries {
                // Only a header begins a list that may go on; the first piece could also assign one.
                if *key == *list && !text[lines.piece_start..].starts_with(&header[1..]) {
                    return None;
                }
                let has_room = whole.entries.len() < MOST_KEYS_IN_PIECES;
                match (whole.entries.iter_mut().find(|(known, _)| *known == key), node) {
                    (Some((_, Node { item: Item::List(items), .. })), Node { item: Item::List(more), .. })
                        if *key == *list =>
                    {
                        items.extend(more)
                    }
                    (None, node) if has_room => whole.entries.push((key, node)),
                    _ => return None,
                }
            }
            lines.piece_start = end;
        }
        Some(whole)
    }
}

/// Returns the table, or the offset at which it nests too deeply.
fn check_depth(table: DeTable<'_>) -> Result<DeTable<'_>, usize> {
    fn too_deep(value: &Spanned<DeValue<'_>>, depth: usize) -> Option<usize> {
        match value.get_ref() {
            _ if depth > DEEPEST => Some(value.span().start),
            DeValue::Array(items) => items.iter().find_map(|item| too_deep(item, depth + 1)),
            DeValue::Table(table) => table.values().find_map(|value| too_deep(value, depth + 1)),
            _ => None,
        }
    }
    let Some(at) = table.values().find_map(|value| too_deep(value, 0)) else { return Ok(table) };
    // Take it apart in a loop, because dropping it would recurse just as deeply.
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
        _ if let Some(key) = unquoted_key(line) => {
            format!("a key with other than English letters, digits, - and _ goes in quotes: \"{key}\" = ...")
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

/// The first key on a line that lacks the quotes which its characters call for.
fn unquoted_key(line: &str) -> Option<&str> {
    let outside_quotes = line.split(['"', '\'']).step_by(2);
    let before_signs =
        outside_quotes.flat_map(|part| part.split_inclusive('=')).filter_map(|part| part.strip_suffix('='));
    let mut keys = before_signs.filter_map(|before| before.rsplit(['{', ',', '.']).next()).map(str::trim);
    keys.find(|key| !key.is_ascii() && key.chars().count() <= 40)
}

struct Lines {
    file: Arc<str>,
    ends: Vec<usize>,
    /// From where the parser's offsets count.
    piece_start: usize,
}

impl Lines {
    fn place(&self, offset: usize) -> Place {
        Place {
            file: self.file.clone(),
            line: self.ends.partition_point(|&end| end < self.piece_start + offset) as u32 + 1,
        }
    }

    fn range_of(&self, place: &Place) -> Range<usize> {
        let index = place.line as usize - 1;
        index.checked_sub(1).map_or(0, |before| self.ends[before] + 1)..self.ends[index]
    }

    /// The line behind an error from which the parser does not recover, and what to say of it. After a line without
    /// `=` it drops the rest of the file; after an open bracket it blames every line but that one.
    fn unrecoverable(&self, place: Place, message: &str, text: &str) -> Option<(Place, String)> {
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

#[cfg(test)]
mod tests {
    use super::*;

    fn in_pieces(text: &str) -> Option<String> {
        let ends = text.match_indices('\n').map(|(at, _)| at).chain([text.len()]).collect();
        let mut lines = Lines { file: "f".into(), ends, piece_start: 0 };
        let pieces = format!("{:?}", Table::parse_in_pieces(text, &mut lines)?);
        lines.piece_start = 0;
        let whole = lines.table(DeTable::parse(text).unwrap().into_inner(), Place::whole("f"));
        assert_eq!(pieces, format!("{whole:?}"), "{text}");
        Some(pieces)
    }

    #[test]
    fn pieces_mean_what_the_whole_does_or_are_not_used() {
        let parts = [
            "[[bus]]",
            "[[bus]]",
            "[[bus]] # two",
            "[[ bus ]]",
            "[[bus.meter]]",
            "[bus.labels]",
            "[http]",
            "[http.more]",
            "bus = [{}]",
            "name = 1",
            "text = '''",
            "'''",
            "list = [",
            "]",
        ];
        let mut rng = fastrand::Rng::with_seed(1);
        let mut text = || (0..rng.usize(1..8)).map(|_| rng.choice(parts).unwrap()).collect::<Vec<_>>().join("\n");
        let used = (0..20_000).filter_map(|_| in_pieces(&text())).count();
        assert!(used > 1000, "{used}");
        assert!(in_pieces("site = 1\r\n[[bus]]\r\n[[bus.meter]]\r\n[[bus]]\r\n[http]\r\n").is_some());
    }
}
