//! The Chinese for a report's headings, and for the words that only a report has.

use crate::language::Language;
use crate::reading::Counter;
use crate::verdict::total_in_words;

const HEADINGS: [(&str, &str); 16] = [
    ("row", "行类型"),
    ("site", "站点"),
    ("meter", "计量点"),
    ("month", "月份"),
    ("from", "起始日期"),
    ("to", "截止日期"),
    ("quality", "数据质量"),
    ("serial", "表号"),
    ("opening_at", "期初抄表时间"),
    ("closing_at", "期末抄表时间"),
    ("note", "备注"),
    ("review", "待核查原因"),
    ("billable", "可计费"),
    ("account", "账户"),
    ("medium", "介质"),
    ("parent", "上级表"),
];
const QUANTITIES: [(&str, &str); 4] =
    [("heat", "热量"), ("cooling", "冷量"), ("electricity", "电量"), ("volume", "水量")];
const UNITS: [(&str, &str); 4] = [("kwh", "kWh"), ("mwh", "MWh"), ("gj", "GJ"), ("m3", "m³")];
const EDGES: [(&str, &str); 2] = [("opening_", "期初"), ("closing_", "期末")];
const EARLIER: [(&str, &str); 2] = [("previous_", "上期"), ("year_before_", "去年同期")];

/// Kinds of rows, and media.
const WORDS: [(&str, &str); 10] = [
    ("meter", "明细"),
    ("subtotal", "小计"),
    ("total", "合计"),
    ("heat", "供热"),
    ("cooling", "供冷"),
    ("water", "水"),
    ("hot-water", "热水"),
    ("gas", "燃气"),
    ("electricity", "电"),
    ("export", "反向"),
];

fn look_up(table: &[(&str, &'static str)], english: &str) -> Option<&'static str> {
    table.iter().find(|(known, _)| *known == english).map(|(_, chinese)| *chinese)
}

/// The Chinese for the prefix that a name has, if any, and the rest of the name.
fn split_prefix<'a>(table: &[(&str, &'static str)], name: &'a str) -> (&'static str, &'a str) {
    table.iter().find_map(|(prefix, chinese)| Some((*chinese, name.strip_prefix(prefix)?))).unwrap_or(("", name))
}

/// The heading of one of meterd's own columns.
pub fn heading(name: &str) -> Option<String> {
    let (earlier, name) = split_prefix(&EARLIER, name);
    if let Some(heading) = look_up(&HEADINGS, name) {
        return Some(format!("{earlier}{heading}"));
    }
    let (edge, name) = split_prefix(&EDGES, name);
    let (quantity, unit) = if edge.is_empty() { amount(name)? } else { total(name)? };
    let reading = if edge.is_empty() { "" } else { "读数" };
    Some(format!("{earlier}{edge}{quantity}{reading} ({unit})"))
}

/// The quantity and the unit of a column such as `heat_kwh`.
pub fn amount(name: &str) -> Option<(&'static str, &'static str)> {
    let (quantity, unit) = name.split_once('_')?;
    look_up(&QUANTITIES, quantity).zip(look_up(&UNITS, unit))
}

/// As [`amount`], for what a counter shows.
pub fn total(name: &str) -> Option<(&'static str, &'static str)> {
    let (quantity, unit) = amount(name)?;
    let is_volume = name.starts_with("volume_");
    Some((if is_volume { total_in_words(Counter::Volume, Language::Chinese) } else { quantity }, unit))
}

/// A cell of `row`, `medium`, `quality` or `review`, which has commas between its words.
pub fn words(list: &str) -> String {
    list.split(',').map(word).collect::<Vec<_>>().join("、")
}

fn word(english: &str) -> String {
    match english.strip_suffix("-export") {
        Some(medium) => format!("{}（反向）", word(medium)),
        None => look_up(&WORDS, english).map_or_else(|| Language::Chinese.words(english), str::to_owned),
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::super::{Period, Request, RowChoice, fields};
    use super::*;
    use crate::consumption::Mark;
    use crate::reading::{Keyword, Medium};
    use crate::verdict::{Doubt, Fault};

    #[test]
    fn each_column_has_a_heading_of_its_own() {
        let request = Request { rows: RowChoice::ByAccount, ..Request::of(Period::month("2026-01").unwrap()) };
        let all = fields::usual(&request, &BTreeSet::new()).into_iter().chain(fields::optional(&request));
        let names: BTreeSet<String> = all.map(|field| field.name).collect();
        let headings: BTreeSet<String> = names.iter().map(|name| heading(name).expect(name)).collect();
        assert_eq!(headings.len(), names.len());
        assert!(headings.contains("期末热量读数 (MWh)") && headings.contains("去年同期可计费"), "{headings:?}");
    }

    #[test]
    fn each_word_is_translated() {
        let mut all = vec!["good", "estimated", "substituted", "electricity-export", "export", "subtotal"];
        all.extend(Mark::ALL.iter().map(|each| each.word()));
        all.extend(Fault::ALL.iter().map(|each| each.word()));
        all.extend(Doubt::ALL.iter().map(|each| each.word()));
        all.extend(Medium::ALL.iter().map(|each| each.word()));
        let translated = words(&all.join(","));
        assert!(!translated.contains(|letter: char| letter.is_ascii()), "{translated}");
    }
}
