//! Since when a meter has been silent, once retention has dropped its last polled reading.

use jiff::Timestamp;

use super::pages::PageQueries;
use crate::reading::event_kind::OFFLINE;
use crate::store::db::connection::Sql;
use crate::store::db::error::Result;
use crate::store::rows::time::UnixMs;

impl PageQueries {
    /// When the meter last went offline. None if no poll of it has ever given a reading.
    pub async fn fell_silent_at(&mut self, meter: &str) -> Result<Option<Timestamp>> {
        let sql = format!(
            "SELECT e.at_ms FROM meterd_point p CROSS JOIN meterd_event e
             WHERE p.meter = $1 AND p.site = $2 AND e.meter = p.meter AND e.kind = '{OFFLINE}'
               AND EXISTS (SELECT 1 FROM meterd_origin o WHERE o.point = p.id AND o.source = 'poll')
             ORDER BY e.seq DESC LIMIT 1"
        );
        let at: Option<UnixMs> = self.db.fetch_optional(&sql, &[&meter, &self.site]).await?;
        at.map(UnixMs::to_timestamp).transpose()
    }
}
