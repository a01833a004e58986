//! `meterd confirm-clock`

use std::io::{self, Write};

use super::{Config, Failure};
use crate::store::{Editor, SystemHost};

pub async fn main(config: &Config) -> Result<(), Failure> {
    let mut books = Editor::open(&config.load()?).await?;
    let settled = books.confirm_clock(&SystemHost::default()).await?;
    let now = books.site().zone.to_datetime(jiff::Timestamp::now()).strftime("%Y-%m-%d %H:%M:%S");
    let said = format!("The time is taken to be {now} in {}: {settled}.", books.site().zone_name());
    books.finish().await?.tell();
    Ok(writeln!(io::stdout(), "{said}")?)
}
