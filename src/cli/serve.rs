//! `meterd serve`

use std::sync::Arc;

use super::{Config, Failure};
use crate::daemon::StopSignals;
use crate::status::Fleet;
use crate::web::{self, Source};

pub async fn main(config: &Config) -> Result<(), Failure> {
    let mut signals = StopSignals::new()?;
    let inventory = config.load()?;
    let Some(fleet) = Fleet::of(&inventory) else {
        return Err(Failure::Usage(
            "serve shows the sites of a Postgres database; name one with url under [storage]".into(),
        ));
    };
    let listener = web::bind(inventory.http.listen)?;
    tracing::info!("serving the sites of {}, HTTP on {}", fleet.server, listener.local_addr()?);
    web::serve(listener, &inventory.http, Source::Central(Arc::new(fleet)))?;
    signals.received().await;
    Ok(())
}
