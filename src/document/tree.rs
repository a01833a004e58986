//! A TOML document in which every value knows its file and line.

use std::collections::{BTreeSet, HashMap};
use std::hash::{Hash, Hasher};

use super::Place;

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

/// Nodes and tables hash by their contents alone, not by their place in the file.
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
    pub fn get(&self, key: &str) -> Option<&Node> {
        self.entries.iter().find(|(name, _)| &**name == key).map(|(_, node)| node)
    }

    pub fn remove(&mut self, key: &str) {
        self.entries.retain(|(name, _)| &**name != key);
    }

    /// Takes out the items of the list under `key`, which stays as an empty list. Any other value is left as it is.
    pub fn take_list(&mut self, key: &str) -> Vec<Node> {
        match self.entries.iter_mut().find(|(name, _)| &**name == key) {
            Some((_, Node { item: Item::List(items), .. })) => std::mem::take(items),
            _ => Vec::new(),
        }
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
                    removed.insert(key);
                }
                (Some((_, under)), _) => *under = node.clone(),
                (None, _) => self.entries.push((key.clone(), node.clone())),
            }
        }
        self.entries.retain(|(key, _)| !removed.contains(key));
    }
}
