//! `meterd confirm-clock`

use std::io::{self, Write};

use super::{Config, Failure};
use crate::billing::TIME_FORMAT;
use crate::store::{Editor, KernelClock};

pub async fn main(config: &Config) -> Result<(), Failure> {
    let mut editor = Editor::open(&config.load()?).await?;
    let redated = editor.confirm_clock(&KernelClock::default()).await?;
    let now = editor.site().zone.to_datetime(jiff::Timestamp::now()).strftime(TIME_FORMAT);
    let said = format!("The time is taken to be {now} in {}: {redated}.", editor.site().zone_name());
    editor.finish().await?.warn_if_waiting();
    Ok(writeln!(io::stdout(), "{said}")?)
}
