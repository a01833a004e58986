//! `meterd serve`

use std::sync::Arc;

use jiff::tz::TimeZone;

use super::{Config, Failure};
use crate::daemon::StopSignals;
use crate::status::Fleet;
use crate::web::{self, Source};

pub async fn main(config: &Config) -> Result<(), Failure> {
    let mut signals = StopSignals::new()?;
    let inventory = config.load()?;
    let Some(server) = inventory.storage.postgres else {
        return Err(Failure::Usage(
            "serve shows the sites of a Postgres database; name one with url under [storage]".into(),
        ));
    };
    let listener = web::bind(inventory.http.listen)?;
    tracing::info!("serving the sites of {server}, HTTP on {}", listener.local_addr()?);
    let fleet = Fleet { server, zone: inventory.timezone.unwrap_or_else(TimeZone::system) };
    web::serve(listener, &inventory.http, Source::Central(Arc::new(fleet)))?;
    signals.received().await;
    Ok(())
}
