//! Where the pages get what they show.

use std::path::Path;
use std::sync::Arc;

use super::request::PageRequest;
use crate::inventory::Postgres;
use crate::status::{Fleet, SiteStatus};
use crate::store::{self, ReportSource};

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

    /// Whether the request asks for the concentrator's own database, although the books are in Postgres.
    pub(super) fn is_local_chosen(&self, request: &PageRequest) -> bool {
        !request.get("local").is_empty() && self.local().is_some() && self.postgres().is_some()
    }

    /// How many of the concentrator's readings and corrections Postgres lacks.
    pub(super) async fn undelivered(&self) -> store::Result<i64> {
        match self.local() {
            Some(local) => ReportSource::local(local).await?.undelivered().await,
            None => Ok(0),
        }
    }
}
