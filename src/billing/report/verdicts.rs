//! A row's verdict, and the notes that say why it is held.

use std::collections::HashMap;

use jiff::civil::Date;

use super::abridged::Abridged;
use super::row::Row;
use super::{Period, days, remedies, wanted_readings};
use crate::consumption::{Mark, PeriodDays, Sum};
use crate::language::{Bilingual, Language};
use crate::reading::Counter;
use crate::store::{self, Point, PointId, ReportQueries, Site, Standing};
use crate::verdict::{Hold, Judgement, Reason, Settlement, Share, Verdict, total_in_words};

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
        let mut named = Vec::new();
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
                notes.extend(holds.note("reasons for doubt", "处疑点"));
                notes.extend(holds.listed.iter().map(|hold| Bilingual::worded(|t| hold.note(t))));
                named = holds.listed;
                judgement.verdict(days, &row.sum)
            }
            None if self.is_unjudged => {
                notes.push(Bilingual::new(
                    "meterd has not judged this point's totals yet; a running daemon does so within the hour",
                    "用量尚未判定，meterd 运行时会在一小时内完成",
                ));
                Verdict::unjudged(&row.sum)
            }
            None => Verdict::unread(&row.sum),
        };
        row.verdict.is_estimated = is_estimated;
        row.billed = self.judgement.as_ref().map(|judgement| judgement.billed);
        // A row that is yet to be judged may need nothing.
        if !row.verdict.is_billable() && !self.is_unjudged {
            row.counters = wanted_readings::counters(row.billed_counter(), days);
            row.remedies = remedies::of(row, days, &named, self.settlement());
        }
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
                notes.push(no_total_in_words(judgement.billed));
            }
            row.notes.extend(edges);
            row.name_lacking_counters();
        } else if notes.is_empty() && !row.verdict.is_estimated {
            row.notes.push(Bilingual::new(
                "have the meter read, and `import` or `backfill` its readings; or `substitute`",
                "请安排抄表，再用 `import` 导入或用 `backfill` 补抄；也可用 `substitute` 核定用量",
            ));
        }
        let decided = self
            .settlement()
            .map(|settlement| Bilingual::all_worded(|t| settlement.notes(days, t)))
            .unwrap_or_default();
        row.notes.splice(..0, decided.into_iter().chain(notes));
    }
}

fn no_total_in_words(billed: Counter) -> Bilingual {
    let name = total_in_words(billed, Language::Chinese);
    Bilingual::new(
        format!(
            "the point's readings have no {billed}: `import` readings that have it; for a polled meter, `meterd \
             status` says why"
        ),
        format!("读数中没有{name}：请用 `import` 导入带{name}的读数；如是自动抄表，可用 `meterd status` 查看原因"),
    )
}

/// Notes on the marks that hold a row by themselves, with the first day that has each.
fn marks_in_words(sum: &Sum, days: &PeriodDays) -> Vec<Bilingual> {
    let wordings = [
        (
            Mark::Jump,
            "a counter rose faster than max_power or max_flow allows: `void` a wrong reading",
            "走字速度超过 max_power 或 max_flow 的上限：请用 `void` 作废错误读数",
        ),
        (
            Mark::Reset,
            "a counter fell: `void` a wrong reading, or `import` the slip of an exchange",
            "读数回退：请用 `void` 作废错误读数，或用 `import` 导入换表单",
        ),
        (
            Mark::Suspect,
            "the meter reported a fault: see the flags in `readings`, and have it checked",
            "仪表报告了故障：请查看 `readings` 中的故障标志，并安排验表",
        ),
    ];
    let note = |(mark, english, chinese): (Mark, &str, &str)| {
        let date = days.first_with(mark).filter(|_| sum.marks.contains(&mark))?;
        Some(Bilingual::new(
            format!("at or after the reading of {date}, {english}"),
            format!("{date} 抄表时或之后，{chinese}"),
        ))
    };
    wordings.into_iter().filter_map(note).collect()
}

fn edges_in_words(row: &Row, days: &PeriodDays) -> Vec<Bilingual> {
    let mut notes = Vec::new();
    if row.sum.marks.contains(&Mark::Gap) && !row.verdict.is_estimated {
        notes.push(no_reading_on(&days.edges_with_gaps()));
    }
    if row.sum.marks.contains(&Mark::Open) {
        notes.push(no_closing_reading(days.period.day_after()));
    }
    notes
}

pub fn no_reading_on(edges: &[Date]) -> Bilingual {
    let edges: Vec<String> = edges.iter().map(Date::to_string).collect();
    Bilingual::new(
        format!(
            "there is no usable reading on {}, which the period needs: `backfill` or `import` one, or `accept` or \
             `substitute` the period; --estimate only shows a likely amount",
            edges.join(" and ")
        ),
        format!(
            "{} 没有有效读数：请用 `backfill` 补抄或用 `import` 补录，也可用 `accept` 认可、用 `substitute` 核定；\
                 加 --estimate 只能查看估算值",
            edges.join(" 和 ")
        ),
    )
}

pub fn no_closing_reading(day: Date) -> Bilingual {
    Bilingual::new(
        format!("the closing reading of {day} has not come: wait, or `import` one"),
        format!("还没有 {day} 的期末读数：请等待抄表，或用 `import` 补录"),
    )
}
