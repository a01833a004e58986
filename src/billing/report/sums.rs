//! Subtotals and totals. A group gets a further row wherever one would add amounts of two kinds.

use std::collections::{BTreeMap, BTreeSet};

use super::earlier::{Earlier, Usage};
use super::extras::{Extras, Kind};
use super::family::{Amounts, Family, MemberId};
use super::row::{Row, RowKind};
use super::{Summary, chinese};
use crate::consumption::COUNTERS;
use crate::language::Bilingual;
use crate::reading::{Keyword, Medium};
use crate::util::counted;

/// The rows of a group, by their kind.
#[derive(Default)]
pub struct Sums {
    kinds: Vec<KindSum>,
}

struct KindSum {
    kind: Kind,
    summary: Summary,
    own: PeriodSum,
    earlier: BTreeMap<Earlier, PeriodSum>,
}

#[derive(Default)]
struct PeriodSum {
    /// The verdicts of all rows, and the amounts of those that have neither parent nor child.
    usage: Usage,
    /// The others' amounts wait until it is known which of their relatives the group has.
    members: Vec<(MemberId, Amounts)>,
}

/// A row of sums in the making.
#[derive(Default)]
struct Line {
    kinds: Vec<Kind>,
    summary: Summary,
    own: Usage,
    earlier: BTreeMap<Earlier, Usage>,
    /// How many points are counted through a parent.
    within_parents: usize,
}

impl Sums {
    pub fn add(&mut self, row: &Row, family: &Family, compared: &BTreeSet<Earlier>) {
        self.add_as(row, !row.verdict.is_billable(), family, compared);
    }

    /// `is_doubtful` if the row counts among those to check.
    pub fn add_as(&mut self, row: &Row, is_doubtful: bool, family: &Family, compared: &BTreeSet<Earlier>) {
        let sum = self.of_kind(kind_of(row));
        let member = family.member(row);
        sum.summary.add(row, is_doubtful);
        sum.own.add(Usage::of(row), member);
        for earlier in compared {
            let usage = row.extras.earlier.get(earlier).cloned().unwrap_or_else(Usage::unknown);
            sum.earlier.entry(*earlier).or_default().add(usage, member);
        }
    }

    fn of_kind(&mut self, kind: Kind) -> &mut KindSum {
        let position = self.kinds.iter().position(|sum| sum.kind == kind).unwrap_or(self.kinds.len());
        if position == self.kinds.len() {
            let summary = Summary::default();
            self.kinds.push(KindSum { kind, summary, own: PeriodSum::default(), earlier: BTreeMap::new() });
        }
        &mut self.kinds[position]
    }

    pub fn into_rows(mut self, row_kind: RowKind, family: &Family) -> Vec<Row> {
        self.kinds.sort_by_key(|sum| order(sum.kind));
        let mut lines: Vec<Line> = Vec::new();
        for line in self.kinds.into_iter().map(|sum| sum.finish(family)) {
            let is_unknown = line.kinds.iter().all(|kind| kind.medium.is_none());
            let mut is_placed = false;
            for other in lines.iter_mut().filter(|other| other.has_room_for(&line)) {
                other.add(&line);
                is_placed = true;
                // A point of which nothing is known may be missing from any of the sums.
                if !is_unknown {
                    break;
                }
            }
            if !is_placed {
                lines.push(line);
            }
        }
        let is_split = lines.len() > 1;
        lines.into_iter().map(|line| line.into_row(row_kind, is_split)).collect()
    }
}

/// A point that has a volume, and no medium, is taken for a water meter, as its verdict does.
fn kind_of(row: &Row) -> Kind {
    let kind = row.extras.kinds.first().copied().unwrap_or(Kind { medium: None, is_export: false });
    let has_amounts = Usage::of(row).has_amounts() || row.extras.earlier.values().any(Usage::has_amounts);
    Kind { medium: kind.medium.or(has_amounts.then_some(Medium::Water)), ..kind }
}

/// Exports come last, and an unknown medium after the known ones.
fn order(kind: Kind) -> (bool, usize) {
    let position = Medium::ALL.iter().position(|&medium| Some(medium) == kind.medium);
    (kind.is_export, position.unwrap_or(Medium::ALL.len()))
}

impl PeriodSum {
    fn add(&mut self, mut usage: Usage, member: Option<MemberId>) {
        if let Some(member) = member {
            self.members.push((member, std::mem::take(&mut usage.sum.amounts)));
        }
        self.usage.add(&usage);
    }

    /// Also returns how many points were left out.
    fn finish(mut self, family: &Family) -> (Usage, usize) {
        let left_out = family.add_up(&self.members, &mut self.usage.sum.amounts);
        (self.usage, left_out.len())
    }
}

impl KindSum {
    fn finish(self, family: &Family) -> Line {
        let (own, within_parents) = self.own.finish(family);
        let earlier = self.earlier.into_iter().map(|(earlier, sum)| (earlier, sum.finish(family).0)).collect();
        Line { kinds: vec![self.kind], summary: self.summary, own, earlier, within_parents }
    }
}

impl Line {
    fn is_export(&self) -> bool {
        self.kinds.iter().any(|kind| kind.is_export)
    }

    fn fills(&self, counter: usize) -> bool {
        self.earlier.values().chain([&self.own]).any(|usage| usage.sum.amounts[counter].is_some())
    }

    /// Whether both fit in one row with each column of one kind.
    fn has_room_for(&self, other: &Self) -> bool {
        let is_shared = |counter| self.fills(counter) && other.fills(counter);
        let mut counters = COUNTERS;
        self.is_export() == other.is_export() && !counters.any(is_shared)
    }

    fn add(&mut self, other: &Self) {
        self.kinds.extend(&other.kinds);
        self.summary.join(&other.summary);
        self.own.add(&other.own);
        for (earlier, usage) in &other.earlier {
            self.earlier.entry(*earlier).or_default().add(usage);
        }
        self.within_parents += other.within_parents;
    }

    fn into_row(self, kind: RowKind, is_split: bool) -> Row {
        let is_named = is_split || self.is_export();
        let extras = Extras { kinds: self.kinds, parent: None, earlier: self.earlier };
        let mut notes = vec![Bilingual::worded(|t| self.summary.in_words(t))];
        let kinds = extras.kinds_text();
        if is_named && !kinds.is_empty() {
            notes.insert(0, Bilingual::new(format!("{kinds} only"), format!("仅含{}", chinese::words(&kinds))));
        }
        if self.within_parents > 0 {
            notes.push(Bilingual::new(
                format!("{} within a parent's amount, and not added again", counted(self.within_parents, "meter")),
                format!("其中 {} 个计量点已含在上级表的用量内，不重复累加", self.within_parents),
            ));
        }
        Row { kind, sum: self.own.sum, verdict: self.own.verdict, notes, extras, ..Row::default() }
    }
}
