//! Asking a meter, at the pace that it needs.

use std::sync::Arc;

use tokio::time::Instant;

use super::frame::{Expected, Format};
use super::{Meter, data};
use crate::line::{LocalFuture, Outcome, Request};
use crate::protocol::profile::groups;
use crate::protocol::{Driver, PollError, Recognition, Session};
use crate::reading::{Decimal, Dimension, Meaning, Readout};

pub struct HuizhongDriver {
    meter: Arc<Meter>,
    /// The totals that were negative in the last reply.
    negative_totals: Vec<Meaning>,
    /// In a scan no value is kept, so a late reply can do no harm and is not waited out.
    is_scanning: bool,
}

impl HuizhongDriver {
    pub fn new(meter: Arc<Meter>) -> Self {
        Self { meter, negative_totals: Vec::new(), is_scanning: false }
    }

    async fn ask(&mut self, session: &mut Session<'_>, format: &Format) -> Result<Vec<u8>, PollError> {
        let bytes = format.request(self.meter.address);
        let expected = Expected { format, address: self.meter.address };
        let request = Request { reply_is_anonymous: !self.is_scanning, ..session.request(&bytes) };
        loop {
            let pause_ends_at = *self.meter.pause_ends_at();
            if let Some(pause_ends_at) = pause_ends_at {
                session.line.idle_until(pause_ends_at).await;
            }
            let began = Instant::now();
            let result = session.line.exchange(&request, &expected).await;
            // The wait for a reply that never came counts towards the pause.
            let was_silent = matches!(result, Err(Outcome::Timeout | Outcome::PortError));
            *self.meter.pause_ends_at() =
                Some(if was_silent { began } else { Instant::now() } + self.meter.profile.pause);
            match result {
                Ok(frame) => return Ok(frame),
                Err(outcome) => session.retry(PollError::Unanswered(outcome))?,
            }
        }
    }

    async fn read_once(&mut self, session: &mut Session<'_>, groups: &[String]) -> Result<Readout, PollError> {
        let meter = self.meter.clone();
        let mut readout = Readout::default();
        for layout in meter.layouts(groups) {
            let frame = self.ask(session, &layout.format).await?;
            let reply = layout.format.parse(&frame).map_err(|_| PollError::Unanswered(Outcome::Framing))?;
            readout.frames.push(frame);
            readout.requests.push(layout.format.command_in_hex());
            if let Err(error) = data::add(&mut readout, layout, &reply.digits, &meter.options) {
                return Err(PollError::Undecodable { error, frames: readout.frames, requests: readout.requests });
            }
        }
        Ok(readout)
    }

    /// The sum cannot tell a minus sign from a zero, so a total's new sign is believed only when it comes twice.
    async fn read(&mut self, session: &mut Session<'_>, extra: Option<&str>) -> Result<Readout, PollError> {
        let groups = groups::with(&self.meter.options.groups, extra);
        let mut has_asked_again = false;
        loop {
            let readout = self.read_once(session, &groups).await?;
            let negative = readout.values.iter().filter(|value| value.number().is_some_and(Decimal::is_negative));
            let totals = negative
                .map(|value| value.meaning.clone())
                .filter(|meaning| matches!(meaning.unit.dimension(), Some(Dimension::Energy | Dimension::Volume)));
            let totals: Vec<Meaning> = totals.collect();
            let signs_are_unchanged = totals == self.negative_totals;
            self.negative_totals = totals;
            if signs_are_unchanged {
                return Ok(readout);
            }
            if has_asked_again {
                session.retry(PollError::Unanswered(Outcome::Checksum))?;
            }
            has_asked_again = true;
        }
    }
}

impl Driver for HuizhongDriver {
    fn poll<'a>(
        &'a mut self,
        session: &'a mut Session<'_>,
        variant: Option<&'a str>,
    ) -> LocalFuture<'a, Result<Readout, PollError>> {
        Box::pin(self.read(session, variant))
    }

    fn recognise<'a>(&'a mut self, session: &'a mut Session<'_>) -> LocalFuture<'a, Result<Recognition, PollError>> {
        Box::pin(async {
            self.is_scanning = true;
            let result = self.read_once(session, &[groups::BILLING.to_owned()]).await;
            self.is_scanning = false;
            // The next profile's driver will not know that the meter has just spoken.
            let pause_ends_at = *self.meter.pause_ends_at();
            if let (Some(pause_ends_at), Err(error)) = (pause_ends_at, &result)
                && error.outcome() != Outcome::Timeout
            {
                session.line.idle_until(pause_ends_at).await;
            }
            result.map(Recognition::Yes)
        })
    }
}
