//! Keeps a row's lists short. Two meters that share an address look like an exchange at every poll.

use crate::language::Bilingual;

/// How many items are listed from each end of a long list.
pub const LISTED_AT_EACH_END: usize = 5;

/// A list of at most ten items: all of them, or the first five and the last five.
pub struct Abridged<T> {
    pub listed: Vec<T>,
    /// The length of the whole list.
    pub total: usize,
}

impl<T> FromIterator<T> for Abridged<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let mut list = Self { listed: Vec::new(), total: 0 };
        for item in items {
            if list.listed.len() == 2 * LISTED_AT_EACH_END {
                list.listed.remove(LISTED_AT_EACH_END);
            }
            list.listed.push(item);
            list.total += 1;
        }
        list
    }
}

impl<T> Abridged<T> {
    /// The note that says how many items there were; none if all are listed. The Chinese has its measure word first.
    pub fn note(&self, english: &str, chinese: &str) -> Option<Bilingual> {
        let Self { listed, total } = self;
        let each = LISTED_AT_EACH_END;
        (listed.len() < *total).then(|| {
            Bilingual::new(
                format!("{total} {english} in all, of which the first {each} and the last {each} are listed"),
                format!("共 {total} {chinese}，只列出最前 {each} 项和最后 {each} 项"),
            )
        })
    }
}
