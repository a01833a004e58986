//! What Postgres's side of a delivery asks of the local database.

use std::collections::HashMap;

use tokio::sync::Mutex;

use crate::store::db::connection::Connection;
use crate::store::db::error::Result;
use crate::store::rows::ids::GlobalId;
use crate::store::rows::readings::{self, Correctable};

const IDS_AT_A_TIME: usize = 2000;

/// The site that delivers.
pub struct Concentrator<'a> {
    pub site: &'a str,
    /// It is shared with the loading of the next batch.
    pub local: Mutex<&'a mut Connection>,
}

impl Concentrator<'_> {
    /// The state of each of these readings that the local database has.
    pub async fn states(&self, ids: Vec<&GlobalId>) -> Result<HashMap<GlobalId, Correctable>> {
        let mut states = HashMap::new();
        for some in ids.chunks(IDS_AT_A_TIME) {
            let found = readings::with_ids(*self.local.lock().await, self.site, some.iter().copied()).await?;
            states.extend(found.into_iter().map(|reading| (reading.id, reading.state)));
        }
        Ok(states)
    }
}
