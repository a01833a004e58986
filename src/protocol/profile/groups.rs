//! A profile sorts its values into groups. Every poll reads the billing group, and those that the inventory adds.

use crate::document::{Item, Reader, did_you_mean, parse};
use crate::protocol::ReadVariant;

pub const BILLING: &str = "billing";

/// Reads a field's `group`.
pub fn of_field(field: &Reader<'_>) -> String {
    field.get("group", |item| parse::word(parse::text(item)?)).unwrap_or_else(|| BILLING.to_owned())
}

/// Reads the option `groups`, and gives the groups that a poll reads.
pub fn polled<'a>(options: &Reader<'_>, known: impl Iterator<Item = &'a str>) -> Vec<String> {
    let known = distinct(known);
    let group = |item: &Item| match parse::text(item)?.trim().to_lowercase() {
        name if known.contains(&&*name) => Ok(name),
        name => Err(format!("the profile has no group {name:?}; {}", did_you_mean(&name, known.iter().copied()))),
    };
    [vec![BILLING.to_owned()], options.get("groups", parse::list(group)).unwrap_or_default()].concat()
}

/// The groups that a poll reads, and the one that `read` has asked for besides.
pub fn with(polled: &[String], extra: Option<&str>) -> Vec<String> {
    polled.iter().cloned().chain(extra.map(str::to_owned)).collect()
}

/// What `read` can ask for, given each value's group.
pub fn variants<'a>(groups: impl Iterator<Item = &'a str>) -> Vec<ReadVariant> {
    let groups: Vec<&str> = groups.collect();
    let variant = |name: &str| {
        let count = groups.iter().filter(|&&group| group == name).count();
        ReadVariant { name: name.to_owned(), about: format!("the values of each poll, and {count} more") }
    };
    distinct(groups.iter().copied()).into_iter().skip(1).map(variant).collect()
}

/// Each group once, the billing group first.
fn distinct<'a>(groups: impl Iterator<Item = &'a str>) -> Vec<&'a str> {
    let mut seen = vec![BILLING];
    for group in groups {
        if !seen.contains(&group) {
            seen.push(group);
        }
    }
    seen
}
