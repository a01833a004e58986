//! What `move` and `rename` share: running the request against the right database.

use super::{Config, Failure, queued};
use crate::inventory::Inventory;
use crate::store::{Editor, MoveOutcome, MoveRequest, Site};

pub struct Ran {
    pub inventory: Inventory,
    pub request: MoveRequest,
    pub outcome: MoveOutcome,
}

/// `request` makes the request, once the site and so its time zone is known.
pub async fn run(
    config: &Config,
    site: Option<&str>,
    is_dry_run: bool,
    request: impl FnOnce(&Site) -> Result<MoveRequest, Failure>,
) -> Result<Ran, Failure> {
    let inventory = config.load()?;
    if site.is_none() {
        queued::commit(&inventory).await;
    }
    let mut editor = Editor::open_for(&inventory, site, is_dry_run).await?;
    let goes_further = site.is_none() && inventory.storage.postgres.is_some();
    let ran = async {
        let request = request(editor.site())?;
        let outcome = apply(&mut editor, &request, goes_further).await?;
        Ok::<_, Failure>((request, outcome))
    }
    .await;
    if ran.is_ok() && !is_dry_run {
        editor.finish().await?.warn_if_waiting();
    } else {
        editor.close().await?;
    }
    let (request, outcome) = ran?;
    Ok(Ran { inventory, request, outcome })
}

async fn apply(editor: &mut Editor, request: &MoveRequest, goes_further: bool) -> Result<MoveOutcome, Failure> {
    let [from, to] = request.what.meters();
    if from == to {
        return Err(Failure::Usage(format!("both points are {from:?}; name two different ones")));
    }
    let is_unchecked = goes_further && !editor.try_move_in_postgres(request).await?;
    let outcome = editor.move_readings(request).await?;
    if is_unchecked {
        eprintln!(
            "meterd: Postgres could not be asked whether it has readings that this concentrator lacks. A move applies \
             to such readings too, once it reaches Postgres."
        );
    }
    Ok(outcome)
}

/// The sentence on voided copies, with a space before it; or nothing.
pub fn copies_in_words(copies: usize, is_dry_run: bool) -> String {
    match (copies, is_dry_run) {
        (0, _) => String::new(),
        (_, true) => {
            format!(" Both points have the same reading at some times; copies that would be voided: {copies}.")
        }
        (_, false) => format!(" Both points had the same reading at some times; copies voided: {copies}."),
    }
}
