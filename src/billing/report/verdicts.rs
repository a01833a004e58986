//! A row's verdict, and the notes that say why it is held.

use std::collections::HashMap;

use jiff::civil::Date;

use super::abridged::Abridged;
use super::row::Row;
use super::{Period, days};
use crate::consumption::{Mark, PeriodDays, Sum};
use crate::language::Language;
use crate::store::{self, Point, PointId, ReportQueries, Site, Standing};
use crate::verdict::{Hold, Judgement, Reason, Settlement, Share, Verdict};

/// What is known of a point beyond its days.
#[derive(Default)]
pub struct Findings {
    /// None for a point without readings, or with totals that are yet to be judged.
    judgement: Option<Judgement>,
    is_unjudged: bool,
    /// For an estimate: how the step across each edge is shared.
    pub shares: HashMap<Date, Share>,
}

pub async fn load(
    queries: &mut ReportQueries<'_>,
    points: &[Point],
    sites: &[Site],
    days: &HashMap<PointId, PeriodDays>,
    Period { first, last }: Period,
    is_estimated: bool,
) -> store::Result<HashMap<PointId, Findings>> {
    let ids: Vec<PointId> = days.keys().copied().collect();
    let mut standings = queries.standings(&ids, &(first..=last)).await?;
    let mut all = HashMap::new();
    for point in points {
        let Some((id, days)) = point.id.and_then(|id| Some((id, days.get(&id)?))) else { continue };
        let Some(site) = sites.iter().find(|site| site.name == point.site) else { continue };
        let mut findings = Findings::default();
        match standings.remove(&id) {
            None => {}
            Some(Standing::Unjudged) => findings.is_unjudged = true,
            Some(Standing::Judged { judgement, until }) => {
                // A period may end within a month that is still open, on days that no stored judgement has seen.
                let is_seen = until >= days.between_readings().end || days.sum().marks.contains(&Mark::Open);
                // What a decision comes to follows every new reading, even in a month that is open.
                findings.judgement = match judgement.filter(|own| is_seen && !own.settlement.touches(days)) {
                    Some(judgement) => Some(judgement),
                    None => Some(queries.judge(site, id).await?.judgement),
                };
            }
        }
        let mut edges: Vec<Date> = days::late_steps(days).map(|(edge, _)| edge).collect();
        edges.dedup();
        if is_estimated && !edges.is_empty() {
            findings.shares = queries.shares(&point.site, id, &edges).await?;
        }
        all.insert(id, findings);
    }
    Ok(all)
}

impl Findings {
    pub fn settlement(&self) -> Option<&Settlement> {
        self.judgement.as_ref().map(|judgement| &judgement.settlement)
    }

    /// Gives the row its verdict, and puts the reasons before its other notes.
    pub fn apply(&self, row: &mut Row, days: &PeriodDays) {
        let period = days.between_readings();
        let is_estimated = row.verdict.is_estimated;
        let mut notes = Vec::new();
        row.verdict = match &self.judgement {
            Some(judgement) => {
                let mut holds: Vec<&Hold> = judgement.holds_on(&period).collect();
                let lacks_an_edge = row.sum.marks.contains(&Mark::Gap) || row.sum.marks.contains(&Mark::Open);
                holds.retain(|hold| lacks_an_edge || !matches!(hold.reason, Reason::LeftOut { .. }));
                // Two rules may have found one fault.
                holds.dedup_by(|later, first| {
                    later.reason.effect() == first.reason.effect() && later.overlaps(&first.days)
                });
                let holds: Abridged<&Hold> = holds.into_iter().collect();
                notes.extend(holds.note("reasons for doubt"));
                notes.extend(holds.listed.into_iter().map(|hold| hold.note(Language::English)));
                judgement.verdict(days, &row.sum)
            }
            None if self.is_unjudged => {
                notes.push("its totals are yet to be judged, which a running daemon does within the hour".into());
                Verdict::unjudged(&row.sum)
            }
            None => Verdict::unread(&row.sum),
        };
        row.verdict.is_estimated = is_estimated;
        if row.verdict.is_settled() {
            // The reasons for doubt come with advice that no longer applies; the verdict's words still show them.
            notes.clear();
        } else if days.within().any(|day| day.has_totals()) {
            if notes.is_empty() || self.is_unjudged {
                notes.extend(marks_in_words(&row.sum, days));
            }
            let edges = edges_in_words(row, days);
            let is_unexplained = row.verdict.lacks_total && notes.is_empty() && edges.is_empty();
            if let Some(judgement) = self.judgement.as_ref().filter(|_| is_unexplained) {
                notes.push(format!(
                    "its readings have no {}: `import` them with it; for a poll, `meterd status` says why",
                    judgement.billed
                ));
            }
            row.notes.extend(edges);
        } else if notes.is_empty() && !row.verdict.is_estimated {
            row.notes.push("have the meter read, and `import` or `backfill` its readings; or `substitute`".into());
        }
        let decided = self.settlement().map(|settlement| settlement.notes(days)).unwrap_or_default();
        row.notes.splice(..0, decided.into_iter().chain(notes));
    }
}

/// Notes on the marks that hold a row by themselves, with the first day that has each.
fn marks_in_words(sum: &Sum, days: &PeriodDays) -> Vec<String> {
    let wordings = [
        (Mark::Jump, "a counter rose faster than max_power or max_flow allows", "`void` a wrong reading"),
        (Mark::Reset, "a counter fell", "`void` a wrong reading, or `import` the slip of an exchange"),
        (Mark::Suspect, "the meter reported a fault", "see the flags in `readings`, and have it checked"),
    ];
    let note = |(mark, what, advice): (Mark, &str, &str)| {
        let date = days.first_with(mark).filter(|_| sum.marks.contains(&mark))?;
        Some(format!("at or after the reading of {date}, {what}: {advice}"))
    };
    wordings.into_iter().filter_map(note).collect()
}

fn edges_in_words(row: &Row, days: &PeriodDays) -> Vec<String> {
    let mut notes = Vec::new();
    let after = days.period.day_after();
    if row.sum.marks.contains(&Mark::Gap) && !row.verdict.is_estimated {
        let edges = days.edges_with_gaps().iter().map(Date::to_string).collect::<Vec<_>>().join(" and ");
        notes.push(format!("no reading counts on {edges}: `backfill` or `import` one, or `accept` or `substitute` the period, or use --estimate"));
    }
    if row.sum.marks.contains(&Mark::Open) {
        notes.push(format!("the closing reading of {after} has not come: wait, or `import` one"));
    }
    notes
}
