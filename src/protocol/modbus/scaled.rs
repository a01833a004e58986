//! Keeping a value and its scale of one moment. Pure.
//!
//! A meter may change a scale or a unit between two requests. So they are taken from the value's own reply where it has
//! them. Otherwise they are read after the value: if they are then what they were before it, they held for it too.

use super::register::Span;

/// A value, and the registers that hold its scale and its unit.
pub struct Scaled {
    pub value: Span,
    pub scaling: Vec<Span>,
}

impl Scaled {
    /// The one read that holds the value and as much of its scaling as `cover` allows.
    pub fn joined(&self, cover: impl Fn(&[Span]) -> Option<Span>) -> Span {
        let join = |joined: Span, other: &Span| cover(&[joined.min(*other), joined.max(*other)]).unwrap_or(joined);
        self.scaling.iter().fold(self.value, join)
    }

    /// Which of `reads` gives the value: the first of those that hold the most of its scaling too.
    pub fn home(&self, reads: &[Span]) -> Option<usize> {
        let holders = reads.iter().enumerate().filter(|(_, read)| read.holds(self.value));
        let lacks = |read: &Span| self.scaling.iter().filter(|span| !read.holds(**span)).count();
        holders.min_by_key(|(_, read)| lacks(read)).map(|(index, _)| index)
    }

    /// The scaling that does not come with the value.
    pub fn apart(&self, reads: &[Span]) -> Vec<Span> {
        let home = self.home(reads).map(|index| reads[index]);
        self.scaling.iter().copied().filter(|span| !home.is_some_and(|home| home.holds(*span))).collect()
    }

    /// The scaling that is neither read with the value nor after it.
    pub fn read_too_early(&self, reads: &[Span]) -> Vec<Span> {
        let home = self.home(reads);
        self.apart(reads).into_iter().filter(|span| last_holder(reads, *span) < home).collect()
    }
}

pub fn last_holder(reads: &[Span], span: Span) -> Option<usize> {
    reads.iter().rposition(|read| read.holds(span))
}
