//! Where the pages get what they show.

use std::path::Path;
use std::sync::Arc;

use crate::inventory::Postgres;
use crate::status::{Fleet, SiteStatus};

#[derive(Clone)]
pub enum Source {
    /// The site that this process polls.
    Daemon(Arc<SiteStatus>),
    /// All sites of a Postgres database, for `serve`.
    Central(Arc<Fleet>),
}

impl Source {
    /// The server that has the books, if any has.
    pub fn postgres(&self) -> Option<&Postgres> {
        match self {
            Self::Daemon(status) => status.storage.postgres.as_ref(),
            Self::Central(fleet) => Some(&fleet.server),
        }
    }

    /// The concentrator's own database.
    pub fn local(&self) -> Option<&Path> {
        match self {
            Self::Daemon(status) => Some(&status.storage.local),
            Self::Central(_) => None,
        }
    }
}
