//! Booking an amount for a period that was not measured, and suggesting one.

use super::close;
use super::error::{Error, Result};
use super::subject::{Draft, Outcome, Subject};
use crate::consumption::Period;
use crate::language::Language;
use crate::reading::{Counter, Decimal, Keyword};
use crate::store::{Assessment, Ledger};
use crate::verdict::{Ruling, Substitute, Suggestion, amount_in_words};

/// A counter, and an amount in its exact unit.
pub type Amount = (Counter, Decimal);

pub async fn substitute(
    ledger: &mut Ledger<'_>,
    subject: &Subject<'_>,
    amounts: &[Amount],
    reason: &str,
    is_measurement_wrong: bool,
) -> Result<Outcome> {
    let Subject { site, meter, period, .. } = *subject;
    if period.last >= site.today() {
        return Err(Error::PeriodNotOver(period));
    }
    let mut draft = Draft::begin(ledger, subject).await?;
    let mut is_changed = false;
    for amount in amounts {
        refuse_unfit(&draft.before, subject, amount.0)?;
        if !stands(&draft.before, period, amount) {
            if !is_measurement_wrong {
                refuse_if_measured(&draft.before, subject, amount.0)?;
            }
            let substitute = Substitute::new(&draft.before.history, period, amount.clone(), site.today());
            draft.add(Ruling::Substitute(substitute), reason).await?;
            is_changed = true;
        }
    }
    let what = in_words(amounts);
    if !is_changed {
        return Ok(Outcome::unchanged(format!("{meter} has {what} as its substitute for {period} already")));
    }

    let after = draft.assess().await?;
    refuse_more_than_counted(&draft.before, &after, subject, amounts)?;
    refuse_taking_from_statements(&mut draft, &after).await?;
    let warnings = warnings(&after, subject);
    let verb = subject.tense("Substituted", "Would substitute");
    let mut summary = format!("{verb} {what} for {meter} in {period}.");
    for taking in after.judgement.settlement.taken.iter().filter(|taking| taking.by == period) {
        let amount = amount_in_words(taking.counter, &taking.amount);
        let taken = subject.tense("are taken", "would be taken");
        summary += &format!(
            " The meter went on counting, so {amount} {taken} out of the period that has the reading of {}.",
            taking.day
        );
    }
    let changes = draft.finish("substitute", &what, Some(reason)).await?;
    Ok(Outcome { summary, changes, warnings })
}

/// Takes back the period's substitutes with these amounts, or all of them if there is none. One that they had replaced
/// is in force again.
pub async fn undo(
    ledger: &mut Ledger<'_>,
    subject: &Subject<'_>,
    amounts: &[Amount],
    reason: Option<&str>,
) -> Result<Outcome> {
    let Subject { meter, period, .. } = *subject;
    let mut draft = Draft::begin(ledger, subject).await?;
    let is_meant = |ruling: &Ruling| match ruling {
        Ruling::Substitute(own) => amounts.is_empty() || amounts.contains(&(own.counter, own.amount.clone())),
        Ruling::Accept(_) => false,
    };
    if !draft.withdraw("substitute", is_meant).await? {
        return Ok(Outcome::unchanged(format!("{meter} has no such substitute for {period}")));
    }
    let changes = draft.finish("substitute-undone", &in_words(amounts), reason).await?;
    let verb = subject.tense("Took back", "Would take back");
    Ok(Outcome { summary: format!("{verb} the substitute of {meter} for {period}."), changes, warnings: Vec::new() })
}

/// Suggestions for the counter by which the point is billed.
pub async fn suggest(ledger: &mut Ledger<'_>, subject: &Subject<'_>) -> Result<(Counter, Vec<Suggestion>)> {
    let Subject { site, meter, period, .. } = *subject;
    let Assessment { history, judgement, .. } = Draft::begin(ledger, subject).await?.before;
    let suggestions = judgement.suggestions(&history, period, judgement.billed, site.today());
    if suggestions.is_empty() {
        return Err(Error::NothingToSuggest { meter: meter.into(), period });
    }
    Ok((judgement.billed, suggestions))
}

fn in_words(amounts: &[Amount]) -> String {
    let each = |(counter, amount): &Amount| format!("{} of {counter}", amount_in_words(*counter, amount));
    amounts.iter().map(each).collect::<Vec<_>>().join(" and ")
}

fn stands(state: &Assessment, period: Period, (counter, amount): &Amount) -> bool {
    let mut replacements = state.judgement.settlement.replacements_in(period);
    replacements
        .any(|each| each.period == period && each.counter == *counter && each.amount == *amount && each.stands())
}

fn refuse_unfit(
    Assessment { history, judgement, .. }: &Assessment,
    subject: &Subject<'_>,
    counter: Counter,
) -> Result<()> {
    let meter = subject.meter.to_owned();
    let is_counted = history.days.values().any(|day| day.ends[counter as usize].is_some());
    if !is_counted && counter != judgement.billed && !history.days.is_empty() {
        return Err(Error::UnknownCounter { meter, counter, billed: judgement.billed });
    }
    let mut others = judgement.settlement.replacements_in(subject.period);
    match others.find(|other| other.counter == counter && other.period != subject.period) {
        Some(other) => Err(Error::OverlappingSubstitute { meter, other: other.period }),
        None => Ok(()),
    }
}

/// Neither the new amounts nor any earlier substitute may be cut for lack of counted use.
fn refuse_more_than_counted(
    before: &Assessment,
    after: &Assessment,
    subject: &Subject<'_>,
    amounts: &[Amount],
) -> Result<()> {
    for (counter, amount) in amounts {
        let cut_elsewhere = |state: &Assessment, except: Option<Period>| {
            let replaced = state.judgement.settlement.replaced.iter();
            let cuts = replaced.filter(|each| each.counter == *counter && Some(each.period) != except);
            cuts.fold(Decimal::default(), |sum, each| &sum + &each.cut)
        };
        let excess = &cut_elsewhere(after, None) - &cut_elsewhere(before, Some(subject.period));
        if excess > Decimal::default() {
            let left = amount_in_words(*counter, &(amount - &excess).max(Decimal::default()));
            return Err(Error::MoreThanCounted { meter: subject.meter.into(), period: subject.period, left });
        }
    }
    Ok(())
}

/// What other days' statements have handed over stays theirs.
async fn refuse_taking_from_statements(draft: &mut Draft<'_, '_>, after: &Assessment) -> Result<()> {
    let Subject { site, meter, period, .. } = *draft.subject;
    let statements = draft.ledger.queries.handed(&[draft.point], Period::ALL).await?.remove(&draft.point);
    for statement in statements.iter().flatten().filter(|each| !each.days().overlaps(period)) {
        let closed = statement.days();
        let [then, now] =
            [&draft.before, after].map(|state| state.judgement.outcome(&state.history, closed, site.today()).0.amounts);
        for (counter, (then, now)) in Counter::ALL.iter().zip(then.into_iter().zip(now)) {
            let fall = &then.unwrap_or_default() - &now.unwrap_or_default();
            if fall > Decimal::default() {
                let amount = amount_in_words(*counter, &fall);
                let undo = close::undo_command(site, meter, statement.closed());
                return Err(Error::AlreadyHandedOver { meter: meter.into(), closed, amount, undo });
            }
        }
    }
    Ok(())
}

/// A period that is billable was measured, unless its counter stood still for a time.
fn refuse_if_measured(state: &Assessment, subject: &Subject<'_>, counter: Counter) -> Result<()> {
    let Subject { site, meter, period, .. } = *subject;
    let days = state.history.period_days(period, site.today());
    let sum = days.sum();
    let is_sound = state.judgement.as_measured(&days.between_readings(), &sum).is_billable();
    let stood_still = days.within().any(|day| day.sum.amounts[counter as usize].as_ref().is_some_and(Decimal::is_zero));
    match &sum.amounts[counter as usize] {
        Some(amount) if is_sound && !stood_still => {
            Err(Error::Measured { meter: meter.into(), period, amount: amount_in_words(counter, amount) })
        }
        _ => Ok(()),
    }
}

fn warnings(after: &Assessment, subject: &Subject<'_>) -> Vec<String> {
    let Subject { site, period, .. } = *subject;
    let settlement = &after.judgement.settlement;
    let sources: Vec<_> =
        settlement.taken.iter().filter(|taking| taking.by == period).map(|taking| taking.day).collect();
    let mut warnings = Vec::new();
    for replacement in &settlement.replaced {
        if replacement.period == period || sources.iter().any(|day| replacement.days.contains(day)) {
            warnings.extend(settlement.note_on_unbilled(replacement, Language::English));
        }
    }
    if !after.judgement.outcome(&after.history, period, site.today()).1.is_billable() {
        warnings.push(format!("{period} stays held for another reason, which `report --to-check` gives"));
    }
    warnings
}
