//! Making a held period billable as it is.

use super::error::{Error, Result};
use super::subject::{Draft, Outcome, Subject};
use crate::billing::report::Piece;
use crate::consumption::Period;
use crate::store::{Assessment, Ledger};
use crate::verdict::{Acceptance, Ruling, Verdict};

pub async fn accept(ledger: &mut Ledger<'_>, subject: &Subject<'_>, reason: &str) -> Result<Outcome> {
    let Subject { site, meter, period, .. } = *subject;
    let mut draft = Draft::begin(ledger, subject).await?;
    let assignments = draft.ledger.queries.assignments(&[draft.point]).await?.remove(&draft.point);
    let pieces = Piece::all_of(period, &assignments.unwrap_or_default());
    let is_over = period.last < site.today();
    if is_over && held(&draft.before, subject).is_empty() {
        let warnings = held_accounts(&draft.before, subject, &pieces);
        return Ok(Outcome { warnings, ..Outcome::unchanged(format!("{meter} is billable for {period} as a whole")) });
    }
    let Assessment { history, judgement, .. } = &draft.before;
    let (_, verdict) = judgement.outcome(history, period, site.today());
    if is_over && verdict.lacks_total {
        return Err(Error::NothingToAccept { meter: meter.into(), period });
    }

    let ruling = Ruling::Accept(Acceptance::new(judgement, history, period, site.today()));
    let in_force = draft.ledger.decisions(draft.point).await?;
    if in_force.iter().any(|each| each.decision.period == period && each.decision.ruling == ruling) {
        let warnings = warnings(&draft.before, subject, &pieces);
        return Ok(Outcome { warnings, ..Outcome::unchanged(format!("{meter} is accepted for {period} already")) });
    }
    draft.add(ruling, reason).await?;
    let warnings = warnings(&draft.assess().await?, subject, &pieces);
    let changes = draft.finish("accept", "", Some(reason)).await?;
    let verb = subject.tense("Accepted", "Would accept");
    Ok(Outcome { summary: format!("{verb} {meter} for {period}, until its amount changes."), changes, warnings })
}

pub async fn undo(ledger: &mut Ledger<'_>, subject: &Subject<'_>, reason: Option<&str>) -> Result<Outcome> {
    let Subject { meter, period, .. } = *subject;
    let mut draft = Draft::begin(ledger, subject).await?;
    if !draft.withdraw("acceptance", |ruling| matches!(ruling, Ruling::Accept(_))).await? {
        return Ok(Outcome::unchanged(format!("{meter} has no acceptance for {period}")));
    }
    let changes = draft.finish("accept-undone", "", reason).await?;
    let verb = subject.tense("Took back", "Would take back");
    Ok(Outcome { summary: format!("{verb} the acceptance of {meter} for {period}."), changes, warnings: Vec::new() })
}

/// Those of the period's months that are over and held, and the period itself if it is.
fn held(Assessment { history, judgement, .. }: &Assessment, subject: &Subject<'_>) -> Vec<(Period, Verdict)> {
    let today = subject.site.today();
    let mut periods: Vec<Period> = subject.period.by_month().chain([subject.period]).collect();
    periods.dedup();
    periods.retain(|period| period.last < today);
    let judged = periods.into_iter().map(|period| (period, judgement.outcome(history, period, today).1));
    judged.filter(|(_, verdict)| !verdict.is_billable()).collect()
}

/// `close` splits a period at each move, and judges each account's days by themselves.
fn held_accounts(state: &Assessment, subject: &Subject<'_>, pieces: &[Piece]) -> Vec<String> {
    let today = subject.site.today();
    let mut warnings = Vec::new();
    for Piece { days, account } in pieces.iter().filter(|piece| piece.days != subject.period && piece.days.last < today)
    {
        let (_, verdict) = state.judgement.outcome(&state.history, *days, today);
        if !verdict.is_billable() {
            let account = account.as_deref().unwrap_or("nobody");
            let command = if verdict.lacks_total { "substitute" } else { "accept" };
            let Period { first, last } = days;
            warnings.push(format!("the days of {account} are held; `{command}` them with --from {first} --to {last}"));
        }
    }
    warnings
}

fn warnings(assessment: &Assessment, subject: &Subject<'_>, pieces: &[Piece]) -> Vec<String> {
    let mut warnings = held_accounts(assessment, subject, pieces);
    let empty: Vec<String> = held(assessment, subject).iter().map(|(period, _)| period.to_string()).collect();
    if !empty.is_empty() {
        warnings.push(format!(
            "{} has no amount, and so stays held; `import` readings, or `substitute` an amount",
            empty.join(", ")
        ));
    }
    if subject.period.last >= subject.site.today() {
        warnings.push("months that are not over will be billable only if their totals stay as they are now".into());
    }
    warnings
}
