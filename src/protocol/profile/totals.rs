//! The `totals` table of a profile or of an inventory's entry, which says which record is which column.

use crate::document::{Item, Node, Reader, did_you_mean, parse};
use crate::protocol::mbus;
use crate::protocol::profile::fields::unit_for;
use crate::reading::{COLUMN_QUANTITIES, Decimal, EXPORT, Rule, Rules, Scope, Selector, dimension_of, quantity};

const HIGHEST_TARIFF: u32 = 1 << 20;
const HIGHEST_SUBUNIT: u32 = 1 << 10;

/// Reads `totals` from an entry of the inventory.
pub fn read(reader: &Reader<'_>) -> Rules {
    read_keys(reader, &COLUMN_QUANTITIES)
}

/// Reads `totals` from a profile, which may also say which record is the export.
pub fn read_model(reader: &Reader<'_>) -> Rules {
    read_keys(reader, &[&COLUMN_QUANTITIES[..], &[EXPORT]].concat())
}

fn read_keys(reader: &Reader<'_>, keys: &[&'static str]) -> Rules {
    let rule = |(name, node): (&str, &Node)| {
        let Some(&key) = keys.iter().find(|key| **key == name) else {
            let advice = did_you_mean(name, keys.iter().copied());
            reader.findings.error(&node.place, format!("totals: there is no column {name:?}; {advice}"));
            return None;
        };
        Some((key, read_rule(reader, key, node)?))
    };
    Rules(reader.entries("totals").into_iter().filter_map(rule).collect())
}

/// A table, a list of tables to add up, or `false`.
fn read_rule(parent: &Reader<'_>, key: &'static str, node: &Node) -> Option<Rule> {
    let terms: Vec<&Node> = match &node.item {
        Item::Boolean(false) => return Some(Rule::default()),
        Item::Table(_) => vec![node],
        Item::List(nodes) if !nodes.is_empty() => nodes.iter().collect(),
        _ => {
            let advice = "name a record, as in { tariff = 1 }; or list several to add up; or write false for none";
            parent.findings.error(&node.place, format!("{key}: {advice}"));
            return None;
        }
    };
    let column = if key == EXPORT { quantity::ELECTRICITY } else { key };
    let mut rule = Rule::default();
    for term in terms {
        let term = parent.nested(key, term)?;
        rule.unless_plain |= term.get("unless_plain", parse::boolean).unwrap_or(false);
        rule.sum.extend(selectors(&term, column));
        term.deny_unknown();
    }
    let terms = rule.spelled_out(column, &Scope::default());
    if terms.iter().enumerate().any(|(index, selector)| terms[..index].contains(selector)) {
        parent.findings.error(&node.place, format!("{key}: a record is listed twice, and would be billed twice"));
    }
    Some(rule)
}

/// One selector, or one for each of a list of tariffs.
fn selectors(term: &Reader<'_>, column: &str) -> Vec<Selector> {
    let mut selector = Selector {
        quantity: term.get("quantity", |item| parse::word(parse::text(item)?)),
        storage: term.get("storage", parse::integer(0..=u32::MAX)).map_or(0, u64::from),
        tariff: None,
        subunit: term.get("subunit", subunit),
        qualifier: term.get("qualifier", qualifier),
        is_float: term.get("float", parse::boolean),
        skipped: term.get("order", parse::integer(1..=255_usize)).map_or(0, |order| order - 1),
        unit: term.get("unit", |item| unit_for(column, parse::text(item)?)),
        scale: term.get("scale", positive),
    };
    if let Some(meaning) = term.get("vif", |item| mbus::meaning_of_vif(&parse::bytes(item)?)) {
        if selector.quantity.is_some() || selector.qualifier.is_some() {
            term.error("vif", "vif: it gives the quantity and the qualifier, so leave those out");
        }
        selector.quantity = Some(meaning.quantity.into());
        selector.qualifier = Some(meaning.qualifier.into());
    }
    if let Some(name) = selector.quantity.as_ref().filter(|name| dimension_of(name) != dimension_of(column))
        && !term.has("unit")
    {
        term.error("unit", format!("a record of {name} has no unit of {column}; add its unit, and any scale"));
    }
    let tariffs = |item: &Item| match parse::list(tariff)(item)? {
        tariffs if tariffs.is_empty() => Err("list at least one".to_owned()),
        tariffs => Ok(tariffs),
    };
    match term.get("tariff", tariffs) {
        Some(tariffs) => tariffs.into_iter().map(|each| Selector { tariff: Some(each), ..selector.clone() }).collect(),
        None => vec![selector],
    }
}

pub fn tariff(item: &Item) -> Result<u32, String> {
    parse::integer(0..=HIGHEST_TARIFF)(item)
}

pub fn subunit(item: &Item) -> Result<u32, String> {
    parse::integer(0..=HIGHEST_SUBUNIT)(item)
}

/// A value's whole qualifier: words with commas between, or none.
pub fn qualifier(item: &Item) -> Result<String, String> {
    let text = parse::text(item)?.to_lowercase();
    let words = text.split(',').map(str::trim).filter(|word| !word.is_empty()).map(parse::word);
    Ok(words.collect::<Result<Vec<_>, _>>()?.join(","))
}

/// A scale or a factor.
pub fn positive(item: &Item) -> Result<Decimal, String> {
    let number = parse::decimal(item)?.trimmed();
    if number < Decimal::power_of_ten(-12) || number > Decimal::power_of_ten(12) {
        return Err(format!("{} is not allowed; write a number above 0, such as 40 or 0.01", parse::shown(item)));
    }
    Ok(number)
}
