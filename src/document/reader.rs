//! Typed, strict access to a table.

use std::cell::RefCell;

use super::{Findings, Item, Node, Place, Table, did_you_mean};

/// Reads keys from a table, and from the tables that lie under it and give its defaults.
///
/// A bad value is reported and reads as absent, so that reading goes on and finds the next mistake.
pub struct Reader<'a> {
    layers: Vec<&'a Table>,
    pub findings: &'a Findings,
    known: RefCell<Vec<&'static str>>,
}

impl<'a> Reader<'a> {
    pub fn new(table: &'a Table, findings: &'a Findings) -> Self {
        Self { layers: vec![table], findings, known: RefCell::default() }
    }

    /// A reader of the same table that falls back on `defaults`, in their order.
    pub fn over(&self, defaults: impl IntoIterator<Item = &'a Table>) -> Self {
        let layers = self.layers.iter().copied().chain(defaults).collect();
        Self { layers, findings: self.findings, known: RefCell::default() }
    }

    pub fn own_table(&self) -> &'a Table {
        self.layers[0]
    }

    pub fn place(&self) -> &'a Place {
        &self.own_table().place
    }

    /// Where `key` is written, or else the table.
    pub fn place_of(&self, key: &str) -> &'a Place {
        self.node(key).map_or(self.place(), |node| &node.place)
    }

    pub fn has(&self, key: &str) -> bool {
        self.node(key).is_some()
    }

    fn node(&self, key: &str) -> Option<&'a Node> {
        self.layers.iter().find_map(|layer| layer.get(key))
    }

    /// Reports a mistake at `key`.
    pub fn error(&self, key: &str, message: impl Into<String>) {
        self.findings.error(self.place_of(key), message);
    }

    /// The value in the topmost layer that has `key`. The layers that it overrules are checked too.
    pub fn get<T>(&self, key: &'static str, parse: impl Fn(&'a Item) -> Result<T, String>) -> Option<T> {
        self.all(key, parse).into_iter().next()
    }

    /// The value in each layer that has `key`, topmost first.
    pub fn all<T>(&self, key: &'static str, parse: impl Fn(&'a Item) -> Result<T, String>) -> Vec<T> {
        self.allow(&[key]);
        self.layers.iter().filter_map(|layer| self.value(key, layer.get(key)?, &parse)).collect()
    }

    /// As `get`, but absence is a mistake, and `example` shows what to write.
    pub fn require<T>(
        &self,
        key: &'static str,
        example: &str,
        parse: impl Fn(&'a Item) -> Result<T, String>,
    ) -> Option<T> {
        if !self.has(key) {
            self.error(key, format!("{key} is missing; add a line such as {key} = {example}"));
        }
        self.get(key, parse)
    }

    pub fn value<T>(&self, key: &str, node: &'a Node, parse: impl Fn(&'a Item) -> Result<T, String>) -> Option<T> {
        parse(&node.item).map_err(|problem| self.findings.error(&node.place, format!("{key}: {problem}"))).ok()
    }

    /// The table under `key`.
    pub fn table(&self, key: &'static str) -> Option<Self> {
        self.allow(&[key]);
        self.nested(key, self.node(key)?)
    }

    pub fn nested(&self, key: &str, node: &'a Node) -> Option<Self> {
        self.value(key, node, |item| match item {
            Item::Table(table) => Ok(Self::new(table, self.findings)),
            _ => Err("this must be a table, written under a [heading] in single brackets or as { key = value }".into()),
        })
    }

    /// The tables written under `[[heading]]`, of which `key` is the last part.
    pub fn tables(&self, key: &'static str, heading: &str) -> Vec<Self> {
        let nodes = self.get(key, |item| match item {
            Item::List(nodes) => Ok(nodes),
            _ => Err(format!("start each with [[{heading}]], in double brackets")),
        });
        nodes.into_iter().flatten().filter_map(|node| self.nested(key, node)).collect()
    }

    /// The entries of the table under `key`, whose names the user chooses.
    pub fn entries(&self, key: &'static str) -> Vec<(&'a str, &'a Node)> {
        let entries = self.table(key).into_iter().flat_map(|table| &table.own_table().entries);
        entries.map(|(name, node)| (&**name, node)).collect()
    }

    /// As `entries`, where each is a table.
    pub fn named_tables(&self, key: &'static str) -> Vec<(&'a str, Self)> {
        self.entries(key).into_iter().filter_map(|(name, node)| Some((name, self.nested(name, node)?))).collect()
    }

    /// Marks keys as known that another reader takes care of.
    pub fn allow(&self, keys: &[&'static str]) {
        self.known.borrow_mut().extend(keys);
    }

    /// The keys that have been asked for.
    pub fn asked(&self) -> Vec<&'static str> {
        self.known.borrow().clone()
    }

    /// Reports the table's own keys that nobody has asked for.
    pub fn deny_unknown(&self) {
        let known = self.known.borrow();
        for (key, node) in self.own_table().entries.iter().filter(|(key, _)| !known.contains(&&**key)) {
            let advice = if self.findings.is_full() { String::new() } else { did_you_mean(key, known.iter().copied()) };
            self.findings.error(&node.place, format!("unknown key {key:?}; {advice}"));
        }
    }
}
