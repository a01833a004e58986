//! `meterd_published`: the points of which an MQTT broker may retain messages, so that those can be removed later.

use crate::store::db::columns::select_list;
use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::db::input::Input;

record! {
    #[derive(Clone, Debug, PartialEq, Eq, Hash)]
    pub struct PublishedPoint {
        /// As the site was called at the time.
        pub site: String,
        pub meter: String,
        pub has_discovery: bool,
    }
}

pub async fn all(db: &mut impl Sql) -> Result<Vec<PublishedPoint>> {
    db.fetch_all(&format!("SELECT {} FROM meterd_published p", select_list::<PublishedPoint>("p")), &[]).await
}

pub async fn remove(tx: &mut Transaction<'_>, points: &[PublishedPoint]) -> Result<()> {
    let input = Input::of(points);
    let sql = format!("DELETE FROM meterd_published WHERE (site, meter) IN (SELECT site, meter FROM {input})");
    tx.execute(&sql, &[&input]).await.map(drop)
}

pub async fn add(tx: &mut Transaction<'_>, points: &[PublishedPoint]) -> Result<()> {
    let input = Input::of(points);
    tx.execute(&input.upsert_into("meterd_published", &["site", "meter"]), &[&input]).await.map(drop)
}
