//! Asking a meter for its values, a few commands at a time.

use std::sync::Arc;

use super::Meter;
use super::frame::{self, Expected, Reply, Shape};
use super::profile::Field;
use super::redecode::stored_request;
use crate::line::{LocalFuture, Outcome, Request};
use crate::protocol::profile::groups;
use crate::protocol::{Driver, PollError, Recognition, Session};
use crate::reading::{Readout, quantity};

pub struct HaifengDriver(pub Arc<Meter>);

impl HaifengDriver {
    /// The reply, and the text of each field's line.
    async fn ask(&self, session: &mut Session<'_>, fields: &[&Field]) -> Result<(Vec<u8>, Vec<Vec<u8>>), PollError> {
        let bytes = frame::request(self.0.address, fields.iter().map(|field| &*field.command));
        // The device ID says whose a late reply is, and a serial number does not age.
        let reply_is_anonymous = fields.iter().any(|field| field.shape != Shape::Digits);
        let request = Request { reply_is_anonymous, ..session.request(&bytes) };
        let expected = Expected { address: self.0.address, shapes: fields.iter().map(|field| field.shape).collect() };
        let frame = session.ask(&request, &expected).await?;
        let reply = Reply::parse(&frame, fields.len()).map_err(|_| PollError::Unanswered(Outcome::Framing))?;
        let lines = reply.lines.into_iter().map(<[u8]>::to_vec).collect();
        Ok((frame, lines))
    }

    async fn read(&self, session: &mut Session<'_>, extra: Option<&str>) -> Result<Readout, PollError> {
        let meter = &self.0;
        let mut answers: Vec<(&Field, _)> = Vec::new();
        let mut frames = Vec::new();
        let mut requests = Vec::new();
        for fields in meter.requests(&groups::with(&meter.groups, extra)) {
            let (frame, lines) = self.ask(session, &fields).await?;
            requests.push(stored_request(&fields));
            answers.extend(fields.into_iter().zip(lines));
            frames.push(frame);
        }
        match meter.profile.decode(&answers) {
            Ok(readout) => Ok(Readout { frames, requests, ..readout }),
            Err(error) => Err(PollError::Undecodable { error, frames, requests }),
        }
    }
}

impl Driver for HaifengDriver {
    fn poll<'a>(
        &'a mut self,
        session: &'a mut Session<'_>,
        variant: Option<&'a str>,
    ) -> LocalFuture<'a, Result<Readout, PollError>> {
        Box::pin(self.read(session, variant))
    }

    /// Nothing in the protocol tells one model from another.
    fn recognise<'a>(&'a mut self, session: &'a mut Session<'_>) -> LocalFuture<'a, Result<Recognition, PollError>> {
        Box::pin(async {
            let serial = self.0.profile.fields.iter().find(|field| field.meaning.quantity == quantity::SERIAL);
            let (_, lines) = self.ask(session, serial.as_slice()).await?;
            let serial = lines.first().and_then(|text| frame::serial(text));
            Ok(Recognition::Yes(Readout { serial, ..Readout::default() }))
        })
    }
}
