//! The flags that a profile puts on readings.

use crate::document::{Item, Reader, parse};
use crate::reading::{Flags, flag};

/// The flags that take a reading out of billing. Only meterd itself may set them.
const RESERVED: [&str; 2] = [flag::VOID, flag::CLOCK_UNSURE];

/// Parses the name of a flag. Every word that a profile can put into a reading's flags must pass through here.
pub fn flag_name(text: &str) -> Result<String, String> {
    if text.contains(',') {
        return Err(format!(
            "{text:?} cannot name a flag: flags are stored with commas between them, so it would be read as \
             several; name each flag by itself"
        ));
    }
    let word = text.trim().to_lowercase();
    if RESERVED.contains(&word.as_str()) {
        return Err(format!(
            "{text:?} cannot name a flag: meterd itself sets {word}, and leaves readings that have it out of \
             billing; choose another name, such as meter_{word}"
        ));
    }
    parse::word(text)
}

/// The rules that turn the bits of a status word into flags.
#[derive(Clone, Debug, Default)]
pub struct StatusBits(Vec<StatusRule>);

#[derive(Clone, Debug)]
struct StatusRule {
    flag: String,
    mask: u64,
    /// What the masked bits must be; without it, any that is set will do.
    is: Option<u64>,
}

impl StatusBits {
    /// Reads the table under `key`: `flag = MASK`, or `flag = { mask = MASK, is = BITS }`.
    pub fn read(parent: &Reader<'_>, key: &'static str) -> Self {
        let bits = parse::integer(1..=u64::MAX);
        let rules = parent.entries(key).into_iter().filter_map(|(name, node)| {
            let flag = parent.value(key, node, |_| flag_name(name))?;
            if !matches!(node.item, Item::Table(_)) {
                return Some(StatusRule { flag, mask: parent.value(name, node, &bits)?, is: None });
            }
            let rule = parent.nested(name, node)?;
            let mask = rule.require("mask", "0x0003", &bits);
            let is = rule.get("is", parse::integer(0..=u64::MAX));
            rule.deny_unknown();
            if is.zip(mask).is_some_and(|(is, mask)| is & !mask != 0) {
                rule.error("is", "is: it has bits outside the mask, so the flag could never be set");
            }
            Some(StatusRule { flag, mask: mask?, is })
        });
        Self(rules.collect())
    }

    /// The flags that `word` raises, leaving out rules that touch its `unsupported` bits.
    pub fn raised(&self, word: u64, unsupported: u64) -> Flags {
        let mut flags = Flags::default();
        flags.extend(self.holding(word).filter(|rule| rule.mask & unsupported == 0).map(|rule| rule.flag.as_str()));
        flags
    }

    /// The bits of `word` that the flags which it raises stand for.
    pub fn explained(&self, word: u64) -> u64 {
        self.holding(word).fold(0, |bits, rule| bits | rule.mask)
    }

    fn holding(&self, word: u64) -> impl Iterator<Item = &StatusRule> {
        self.0.iter().filter(move |rule| rule.is.map_or(word & rule.mask != 0, |is| word & rule.mask == is))
    }
}
