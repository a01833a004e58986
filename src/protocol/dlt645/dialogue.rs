//! A poll: one exchange for each value that the meter has.

use std::sync::Arc;

use jiff::civil::Time;

use super::exchange::{Query, says_no_such_data};
use super::field::{self, Field, Kind};
use super::frame::Frame;
use super::presence::Presence;
use super::{Meter, broadcast, data};
use crate::line::{LocalFuture, Outcome};
use crate::protocol::decode::summed_frame::SummedFrame;
use crate::protocol::{CommandOutcome, Driver, Invocation, PollError, Recognition, SendError, Session};
use crate::reading::Readout;

/// Many meters stay silent on an identifier that they lack, and one silence may be the line's fault.
const MISSES_THAT_SHOW_A_LACK: u8 = 2;
/// A time before this may be of the day after the date that was read just before it.
const SOON_AFTER_MIDNIGHT: Time = Time::constant(0, 10, 0, 0);

enum Answer {
    Reply(Vec<u8>),
    /// The meter does not have the value, as this refusal or silence shows.
    Lacking(PollError),
    /// The poll's retries are used up.
    Failed(PollError),
}

pub struct Dlt645Driver {
    meter: Arc<Meter>,
    presence: Presence,
    /// Of the meter that `presence` is about. At the wildcard address, another may take its place.
    serial: Option<String>,
    takes_any_reached: bool,
}

impl Dlt645Driver {
    pub fn new(meter: Arc<Meter>) -> Self {
        Self { meter, presence: Presence::default(), serial: None, takes_any_reached: false }
    }

    pub fn taking_any_reached(self) -> Self {
        Self { takes_any_reached: true, ..self }
    }

    fn query(&self, field: &Field) -> Query {
        Query {
            address: self.meter.address,
            identifier: field.identifier,
            takes_any_reached: self.takes_any_reached,
            waits_for_late_reply: true,
        }
    }

    /// Asks for one value. A poll's `is_first` request shows whether the meter is there, so silence is no lack then.
    async fn ask(&mut self, session: &mut Session<'_>, field: &Field, is_first: bool) -> Answer {
        let identifier = field.identifier;
        let is_billed = self.meter.is_billed(field);
        let was_answered = self.presence.is_answered(identifier);
        let mut misses = 0;
        loop {
            let failure = match self.query(field).attempt(session).await {
                Ok(reply) => {
                    self.presence.note_answer(identifier);
                    return Answer::Reply(reply);
                }
                Err(failure) => failure,
            };
            let is_denied = says_no_such_data(&failure);
            let is_miss = is_denied || (!is_first && matches!(failure.outcome(), Outcome::Timeout | Outcome::Refused));
            if is_miss && !was_answered {
                // Finding out what a meter has takes none of the poll's retries.
                misses += 1;
                if is_denied || misses == MISSES_THAT_SHOW_A_LACK {
                    self.presence.note_miss(identifier, is_billed);
                    return Answer::Lacking(failure);
                }
                continue;
            }
            if let Err(failure) = retry(session, failure).await {
                if is_miss {
                    self.presence.note_miss(identifier, is_billed);
                }
                return Answer::Failed(failure);
            }
        }
    }

    /// The fields to ask for. The total comes first, or if the meter lacks that, a number that it has given before.
    fn plan<'a>(&self, meter: &'a Meter, extra: Option<&str>) -> Vec<&'a Field> {
        let is_wanted = |field: &&Field| meter.is_polled(field) || field.is_fallback || Some(&*field.group) == extra;
        let mut fields = Vec::from_iter(meter.fields().filter(is_wanted));
        fields.retain(|field| self.presence.is_worth_asking(field.identifier));
        fields.sort_by_key(|field| match field.kind {
            Kind::Number if field.is_total() => 0,
            Kind::Number if self.presence.is_answered(field.identifier) => 1,
            Kind::Number | Kind::Status => 2,
            Kind::Date => 3,
            Kind::Time => 4,
        });
        fields
    }

    async fn read(&mut self, session: &mut Session<'_>, extra: Option<&str>) -> Result<Readout, PollError> {
        let meter = self.meter.clone();
        let mut replies: Vec<(&Field, Vec<u8>)> = Vec::new();
        let mut first_miss = None;
        for (index, field) in self.plan(&meter, extra).into_iter().enumerate() {
            let is_only_fallback = !meter.is_polled(field) && Some(&*field.group) != extra;
            let has_total = replies.iter().any(|(field, _)| field.is_total());
            let has_date = replies.iter().any(|(field, _)| field.kind == Kind::Date);
            if (is_only_fallback && has_total) || (field.kind == Kind::Time && !has_date) {
                continue;
            }
            match self.ask(session, field, index == 0).await {
                Answer::Reply(reply) => replies.push((field, reply)),
                Answer::Lacking(failure) => _ = first_miss.get_or_insert(failure),
                Answer::Failed(failure) if replies.is_empty() => return Err(failure),
                // The energy is read by now, and is worth storing without the rest.
                Answer::Failed(failure) if failure.outcome() == Outcome::Refused => {}
                Answer::Failed(_) => break,
            }
        }
        if replies.iter().all(|(field, _)| field.kind != Kind::Number) {
            // Nothing is learned from a meter that gives nothing: it may be of the other edition.
            self.presence = Presence::default();
            return Err(first_miss.unwrap_or(PollError::Unanswered(Outcome::Timeout)));
        }
        self.guard_midnight(session, &mut replies).await;

        // In the profile's order, so that a meter's readings all have one layout.
        replies.sort_by_key(|(field, _)| meter.fields().position(|each| each.identifier == field.identifier));
        let frames = Vec::from_iter(replies.into_iter().map(|(_, reply)| reply));
        let readout = self.decode(frames)?;
        if self.serial.is_some() && self.serial != readout.serial {
            self.presence = Presence::default();
        }
        self.serial.clone_from(&readout.serial);
        Ok(readout)
    }

    fn decode(&self, frames: Vec<Vec<u8>>) -> Result<Readout, PollError> {
        data::decode_poll(&self.meter.profile, &frames).map_err(|error| PollError::undecodable(error, frames))
    }

    /// Reads the date again if the meter's day may have ended between the date and the time.
    async fn guard_midnight(&mut self, session: &mut Session<'_>, replies: &mut Vec<(&Field, Vec<u8>)>) {
        let time_in = |reply: &[u8]| field::time(Frame::parse(reply).ok()?.identified()?.1);
        let time = replies.iter().find(|(field, _)| field.kind == Kind::Time).and_then(|(_, reply)| time_in(reply));
        let date_at = replies.iter().position(|(field, _)| field.kind == Kind::Date);
        let Some(date_at) = date_at.filter(|_| time.is_some_and(|time| time < SOON_AFTER_MIDNIGHT)) else { return };
        let (date, _) = replies.remove(date_at);
        if let Answer::Reply(reply) = self.ask(session, date, false).await {
            replies.push((date, reply));
        }
    }

    /// Asks only for the total, or failing that for its fallback.
    async fn identify(&self, session: &mut Session<'_>) -> Result<Readout, PollError> {
        let mut fields = Vec::from_iter(self.meter.fields().filter(|field| field.is_total() || field.is_fallback));
        fields.sort_by_key(|field| !field.is_total());
        let mut denial = PollError::Unanswered(Outcome::Timeout);
        for field in fields {
            // Most addresses of a scan are silent, and a late reply says whose it is.
            let query = Query { waits_for_late_reply: false, ..self.query(field) };
            denial = loop {
                match query.attempt(session).await {
                    Ok(reply) => return self.decode(vec![reply]),
                    Err(failure) if says_no_such_data(&failure) => break failure,
                    Err(failure) => retry(session, failure).await?,
                }
            };
        }
        Err(denial)
    }
}

async fn retry(session: &mut Session<'_>, failure: PollError) -> Result<(), PollError> {
    match failure.outcome() {
        Outcome::Refused => session.retry_busy(failure).await,
        _ => session.retry(failure),
    }
}

impl Driver for Dlt645Driver {
    fn poll<'a>(
        &'a mut self,
        session: &'a mut Session<'_>,
        variant: Option<&'a str>,
    ) -> LocalFuture<'a, Result<Readout, PollError>> {
        Box::pin(self.read(session, variant))
    }

    fn send<'a>(
        &'a mut self,
        session: &'a mut Session<'_>,
        invocation: &'a Invocation<'_>,
    ) -> LocalFuture<'a, Result<CommandOutcome, SendError>> {
        Box::pin(broadcast::send(&self.meter.profile, session, invocation))
    }

    fn recognise<'a>(&'a mut self, session: &'a mut Session<'_>) -> LocalFuture<'a, Result<Recognition, PollError>> {
        Box::pin(async { self.identify(session).await.map(Recognition::Yes) })
    }
}
