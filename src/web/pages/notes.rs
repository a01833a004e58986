//! A report's note in parts, so that a page can mark the commands that it names.

/// What the notes put between backticks. Any other backtick is somebody's own, and stays.
const COMMANDS: [&str; 10] = [
    "accept",
    "backfill",
    "import",
    "meterd move",
    "meterd status",
    "readings",
    "redecode",
    "rename",
    "substitute",
    "void",
];

/// A part of a note, and the name of the command that follows it, if any does.
pub struct Span<'a> {
    pub text: &'a str,
    pub command: Option<&'static str>,
}

pub fn spans(note: &str) -> Vec<Span<'_>> {
    let mut rest = note;
    let mut spans = Vec::new();
    let next = |text: &str| COMMANDS.iter().filter_map(|name| Some((text.find(&format!("`{name}`"))?, *name))).min();
    while let Some((at, name)) = next(rest) {
        spans.push(Span { text: &rest[..at], command: Some(name) });
        rest = &rest[at + name.len() + 2..];
    }
    spans.push(Span { text: rest, command: None });
    spans
}
