//! `meterd_void.void` and `meterd_outbox.void`.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::text::{from_text, to_text};
use crate::store::db::error::Result;

/// An order to take a point's readings between two times, both included, out of consumption; or to bring them back.
/// It is stored as it is declared here.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Void {
    pub meter: String,
    pub from: Timestamp,
    pub to: Timestamp,
    pub undo: bool,
    pub ordered_at: Timestamp,
}

impl Void {
    pub fn to_json(&self) -> String {
        to_text(self)
    }

    pub fn from_json(text: &str) -> Result<Self> {
        from_text("meterd_outbox.void", text)
    }
}
