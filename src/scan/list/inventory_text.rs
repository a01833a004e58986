//! Adding meters to an inventory's text, so that its comments, its order and its spelling all stay.

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::BusIndex;

pub struct NewEntry {
    pub bus: BusIndex,
    /// Each is `key = value`.
    pub lines: Vec<String>,
}

type Node<'a> = Spanned<DeValue<'a>>;

/// The text with each entry after the last meter of its bus, in the form in which that bus is written.
pub fn with_entries(text: &str, entries: &[NewEntry]) -> Result<String, toml::de::Error> {
    let whole = DeTable::parse(text)?.into_inner();
    let buses = whole.get("bus").and_then(|buses| buses.get_ref().as_array()).map_or(&[][..], |buses| buses);
    let mut result = text.to_owned();
    // From the end, so that the earlier offsets stay true.
    for (index, bus) in buses.iter().enumerate().rev() {
        let own: Vec<&NewEntry> = entries.iter().filter(|entry| entry.bus == BusIndex(index)).collect();
        if !own.is_empty() {
            let (at, addition) = addition(text, bus, &own);
            result.insert_str(at, &addition);
        }
    }
    Ok(result)
}

/// What to insert for one bus, and where.
fn addition(text: &str, bus: &Node<'_>, entries: &[&NewEntry]) -> (usize, String) {
    let is_inline = |node: &Node<'_>| text[node.span()].starts_with('{');
    let in_braces: Vec<String> =
        entries.iter().map(|entry| format!("\n    {{ {} }}", entry.lines.join(", "))).collect();
    let in_braces = in_braces.join(",");
    let meters = bus.get_ref().get("meter");
    match (meters, meters.and_then(|meters| meters.get_ref().as_array()?.last())) {
        (Some(meters), None) => (meters.span().start + 1, format!("{in_braces},\n")),
        (_, Some(last)) if is_inline(last) => after_item(text, last.span().end, &in_braces),
        (None, _) if is_inline(bus) => (bus.span().start + 1, format!(" meter = [{in_braces},\n],")),
        _ => {
            let at = end_of_paragraph(text, end_of(bus));
            let mut addition = String::from(if text[..at].ends_with('\n') { "" } else { "\n" });
            addition.extend(entries.iter().map(|entry| format!("\n[[bus.meter]]\n{}\n", entry.lines.join("\n"))));
            (at, addition)
        }
    }
}

/// Puts items after the one that ends at `end`. That one keeps a comment beside it.
fn after_item(text: &str, end: usize, items: &str) -> (usize, String) {
    let rest = text[end..].lines().next().unwrap_or_default();
    match rest.trim_start().strip_prefix(',').map(str::trim_start) {
        Some(after) if after.is_empty() || after.starts_with('#') => (end + rest.len(), format!("{items},")),
        _ => (end, format!(",{items}")),
    }
}

/// Where the last thing that belongs to a table or a list ends.
fn end_of(node: &Node<'_>) -> usize {
    let last_part = match node.get_ref() {
        DeValue::Table(table) => table.values().map(end_of).max(),
        DeValue::Array(items) => items.iter().map(end_of).max(),
        _ => None,
    };
    node.span().end.max(last_part.unwrap_or(0))
}

/// The end of the line at `offset`, and of the comments right below it unless those introduce the next table.
fn end_of_paragraph(text: &str, offset: usize) -> usize {
    let mut lines = text[offset..].split_inclusive('\n');
    let line_end = offset + lines.next().map_or(0, str::len);
    let comments: usize = lines.take_while(|line| line.trim_start().starts_with('#')).map(str::len).sum();
    let is_introduction = text[line_end + comments..].trim_start_matches([' ', '\t']).starts_with('[');
    if is_introduction { line_end } else { line_end + comments }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bus_gains_its_meters_and_loses_nothing_however_it_is_written() {
        let entry =
            |bus, name| NewEntry { bus: BusIndex(bus), lines: vec![format!("name = '{name}'"), "a = 1".into()] };
        let forms = [
            "name = 'b' # note",
            "name = 'b'\n# note\n",
            "meter = [] # note\nname = 'b'",
            "meter = [ # note\n]",
            "meter = [{ name = 'old' }] # note",
            "meter = [\n { name = 'old' }, # note\n]",
            "meter = [\n { name = 'old' } # note\n,]",
            "[[bus.meter]] # note\nname = 'old'\n[bus.meter.labels]",
            "[[bus.meter]]\nname = 'old'\n[[bus.meter.channel]]\nname = '''\n[[bus]]''' # note",
            "name = 'b' # note\n[bus.decimals]\nflow = [\n1,\n]",
        ];
        let texts = forms.map(|form| format!("[[bus]]\n{form}\n# the next\n[http]\nx = 1\n[[bus]]\n{form}"));
        let inline = "bus = [{ name = 'b' }, { meter = [{ name = 'old' }] }] # note".to_owned();
        for text in texts.into_iter().chain([inline]) {
            let entries = [entry(0, "first"), entry(1, "second"), entry(0, "third")];
            let mut expected: toml::Table = text.parse().unwrap();
            for NewEntry { bus, lines } in &entries {
                let meters = expected["bus"][bus.0].as_table_mut().unwrap().entry("meter");
                let meters = meters.or_insert(toml::Value::Array(Vec::new())).as_array_mut().unwrap();
                meters.push(lines.join("\n").parse::<toml::Table>().unwrap().into());
            }
            let added = with_entries(&text, &entries).unwrap();
            assert_eq!(added.parse(), Ok(expected), "{added}");
            assert_eq!(added.matches("# note").count(), text.matches("# note").count());
            assert_eq!(added.contains("# the next\n[http]"), text.contains("[http]"));
        }
    }
}
