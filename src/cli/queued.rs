//! Readings that a running daemon has not committed yet.

use std::time::Duration;

use crate::control;
use crate::document::parse::human;
use crate::inventory::Inventory;

/// Longer than the daemon takes to say that it cannot. A daemon that is suspended would never answer.
const TIMEOUT: Duration = Duration::from_secs(35);

/// Has the daemon commit them, so that the command sees every reading taken so far. If that fails, the command goes on.
pub async fn commit(inventory: &Inventory) {
    let why = match tokio::time::timeout(TIMEOUT, control::ask_commit(&inventory.state_dir)).await {
        Ok(Ok(())) => return,
        Ok(Err(error)) => error.to_string(),
        Err(_) => format!("the daemon has not answered in {}", human(TIMEOUT)),
    };
    eprintln!("meterd: readings that still wait in the daemon's memory are left out: {why}");
}
