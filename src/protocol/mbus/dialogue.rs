//! Reading a meter so that no value is ever stale.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::Arc;
use std::time::Duration;

use super::address::{Address, Secondary};
use super::frame::{Frame, Long, SELECTED, ci, control};
use super::matchers::{Acknowledgement, ResponseFrom};
use super::options::{Options, WakeUp};
use super::telegram::{self, Telegram};
use super::{Meter, archive, commands};
use crate::line::{LocalFuture, Outcome, Parity, Request, Settings};
use crate::protocol::{Answer, DecodeError, Driver, Fetch, Halt, Notes, Order, PollError, Reason, SendError, Session};
use crate::reading::{Readout, quantity};

const WAKE_UP_RUN: Duration = Duration::from_millis(2200);
/// A woken meter listens from 33 to 330 bit times after the run; this leaves room for an adapter's delay.
const BITS_AFTER_WAKE_UP: u64 = 110;

pub struct MbusDriver {
    pub meter: Arc<Meter>,
    pub address: Address,
    /// Whether the meter has ever acknowledged the opening of a readout.
    has_acknowledged: bool,
    /// The FCB of the last request, if that was answered and nothing has been in doubt since.
    last_fcb: Option<u8>,
    /// The fingerprint of the last telegram that came.
    last_telegram: Option<u64>,
    /// The last request for data brought none, so the meter may hold a telegram that has never been seen.
    has_lost_reply: bool,
}

impl MbusDriver {
    pub fn new(meter: Arc<Meter>) -> Self {
        Self {
            address: meter.address,
            meter,
            has_acknowledged: false,
            last_fcb: None,
            last_telegram: None,
            has_lost_reply: false,
        }
    }

    async fn read(&mut self, session: &mut Session<'_>) -> Result<Readout, PollError> {
        // A busy reply may be frozen like any other, so after one the readout starts over.
        let readout = loop {
            if let Some(readout) = self.read_unless_busy(session).await? {
                break readout;
            }
        };
        if readout.values.iter().all(|value| value.meaning.quantity == quantity::STATUS) {
            let error = DecodeError::new(Reason::NoValues, "the telegram has no records; try application_reset = true");
            return Err(PollError::Undecodable { error, frames: readout.frames });
        }
        Ok(readout)
    }

    async fn read_unless_busy(&mut self, session: &mut Session<'_>) -> Result<Option<Readout>, PollError> {
        let last_fcb = self.last_fcb.take();
        let mut is_reset = self.open(session).await?;
        is_reset |= self.prepare(session).await?;
        let (mut fcb, last_telegram, had_lost_reply) = (control::FCB, self.last_telegram, self.has_lost_reply);
        let mut readout = self.chain(session, &mut fcb).await?;
        let Some(first) = &readout else { return Ok(None) };
        // A meter that did not hear SND_NKE takes the same FCB as last time for a call to repeat its old telegram.
        // Unless the last one is known to have been the other, the first chain only serves to get in step. So too when
        // this may be the old telegram: noise can pass for an acknowledgement, and a meter may keep its FCB regardless.
        let may_be_old = had_lost_reply || first.frames.first().map(|frame| fingerprint(frame)) == last_telegram;
        if (!is_reset || may_be_old) && last_fcb != Some(0) {
            // The cap may have left the meter within its chain: open it anew, with FCB 0 as the last that it saw.
            if first.frames.len() == self.meter.options.max_telegrams {
                let matcher = &mut ResponseFrom { address: self.address, earlier: None };
                if fcb == 0 && self.next_telegram(session, 0, matcher).await?.is_none() {
                    return Ok(None);
                }
                self.open(session).await?;
                self.prepare(session).await?;
                fcb = control::FCB;
            }
            readout = self.chain(session, &mut fcb).await?;
        }
        self.last_fcb = readout.is_some().then_some(fcb ^ control::FCB);
        Ok(readout)
    }

    /// Reads after an application reset with `subcode`. The meter keeps to that, so a plain reset follows.
    async fn read_in_mode(&self, session: &mut Session<'_>, subcode: Vec<u8>) -> Result<Readout, PollError> {
        let after_reset = |subcode| {
            let options =
                Options { application_reset: Some(subcode), select_records: None, ..self.meter.options.clone() };
            Self::new(Arc::new(Meter { options, ..Meter::clone(&self.meter) }))
        };
        let readout = after_reset(subcode).read(session).await;
        let (mut usual, session) = (after_reset(Vec::new()), &mut Session::new(session.line, session.link));
        let restored = async { usual.open(session).await.and(usual.prepare(session).await) }.await;
        readout.and_then(|readout| restored.map(|_| readout))
    }

    /// Wakes the meter and sends SND_NKE or the selection; true if that was acknowledged.
    pub async fn open(&mut self, session: &mut Session<'_>) -> Result<bool, PollError> {
        loop {
            let bytes = opening(self.address);
            let idle = self.wake(session).await?;
            let outcome =
                match session.line.exchange(&Request { idle, ..session.request(&bytes) }, &Acknowledgement).await {
                    Ok(_) => {
                        self.has_acknowledged = true;
                        return Ok(true);
                    }
                    Err(outcome) => outcome,
                };
            match &mut self.address {
                // Some meters never acknowledge SND_NKE.
                Address::Primary(_) if outcome != Outcome::PortError => return Ok(false),
                Address::Secondary(secondary) if !self.has_acknowledged => *secondary = secondary.with_maker_swapped(),
                _ => {}
            }
            session.retry(PollError::Unanswered(outcome))?;
        }
    }

    /// Sends the wake-up run if the meter needs one, and returns the silence to leave after it.
    pub async fn wake(&self, session: &mut Session<'_>) -> Result<Duration, PollError> {
        let link = session.link;
        let Some((run, settings)) = wake_up_run(self.meter.options.wake_up, link.settings) else {
            return Ok(link.idle);
        };
        session.line.send(&Request { settings, ..session.request(&run) }).await.map_err(PollError::Unanswered)?;
        Ok(link.idle.max(link.settings.bit_times(BITS_AFTER_WAKE_UP)))
    }

    /// Sends the application reset and the record selection; true if a reset has put the meter at its first telegram.
    async fn prepare(&self, session: &mut Session<'_>) -> Result<bool, PollError> {
        let options = &self.meter.options;
        // The last goes with FCB 0: a meter with one memory for both directions must see the request's 1 as new.
        let reset_fcb = if options.select_records.is_some() { control::FCB } else { 0 };
        let steps = [
            (ci::APPLICATION_RESET, &options.application_reset, reset_fcb),
            (ci::DATA_SEND, &options.select_records, 0),
        ];
        for (ci, data, fcb) in steps {
            if let Some(data) = data {
                let bytes =
                    Frame::Long(Long { control: control::SND_UD | fcb, address: self.address.field(), ci, data })
                        .encode();
                session.ask(&session.request(&bytes), &Acknowledgement).await?;
            }
        }
        Ok(options.application_reset.is_some())
    }

    /// Reads telegrams until the meter announces no more, starts over, or reaches the cap; none if it is busy.
    async fn chain(&mut self, session: &mut Session<'_>, fcb: &mut u8) -> Result<Option<Readout>, PollError> {
        let mut matcher = ResponseFrom { address: self.address, earlier: None };
        let (mut whole, mut medium_code) = (Readout::default(), None);
        let mut seen: Vec<Vec<u8>> = Vec::new();
        while seen.len() < self.meter.options.max_telegrams {
            let Some((bytes, decoded)) = self.next_telegram(session, *fcb, &mut matcher).await? else {
                return Ok(None);
            };
            *fcb ^= control::FCB;
            let Telegram { readout, headers, more_follows, medium_code: own_code } = match decoded {
                Ok(telegram) => telegram,
                Err(error) => {
                    return Err(PollError::Undecodable { error, frames: [whole.frames, vec![bytes]].concat() });
                }
            };
            // Telegrams of nothing but maker data have no headers to tell them apart by.
            let mark = if headers.is_empty() { format!("{:?}", readout.values).into_bytes() } else { headers };
            if seen.contains(&mark) {
                break;
            }
            seen.push(mark);
            (whole.serial, whole.medium) = (whole.serial.or(readout.serial), whole.medium.or(readout.medium));
            medium_code = medium_code.or(own_code);
            whole.flags.extend(readout.flags.iter());
            whole.values.extend(readout.values);
            whole.frames.push(bytes);
            if !more_follows {
                break;
            }
        }
        // Later telegrams may come without the header that names the medium.
        telegram::tell_heat_from_cooling(&mut whole, medium_code);
        Ok(Some(whole))
    }

    /// Asks until a telegram comes, or the meter says that it is busy. A retry keeps the FCB, so that the meter repeats what was lost.
    async fn next_telegram(
        &mut self,
        session: &mut Session<'_>,
        fcb: u8,
        matcher: &mut ResponseFrom,
    ) -> Result<Option<(Vec<u8>, Result<Telegram, DecodeError>)>, PollError> {
        let bytes = Frame::Short { control: control::REQ_UD2 | fcb, address: self.address.field() }.encode();
        let reply = session.ask(&Request { reply_is_anonymous: true, ..session.request(&bytes) }, matcher).await;
        self.has_lost_reply = reply.is_err();
        let reply = reply?;
        let Ok(Frame::Long(long)) = Frame::parse(&reply) else {
            return Err(PollError::Unanswered(Outcome::Framing));
        };
        let Some(refusal) = telegram::refusal(&long) else {
            self.last_telegram = Some(fingerprint(&reply));
            matcher.earlier = matcher.earlier.or(telegram::sender(&long));
            let decoded = telegram::decode(&long, &mut Notes::off());
            return Ok(Some((reply, decoded)));
        };
        let failure = PollError::Refused { why: refusal.why, frame: reply };
        if !refusal.is_busy {
            return Err(failure);
        }
        session.retry_busy(failure).await.map(|()| None)
    }
}

/// Smaller to keep than the telegram, whose access number makes each fresh one differ from the last.
fn fingerprint(telegram: &[u8]) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(telegram)
}

/// SND_NKE, or the selection.
pub fn opening(address: Address) -> Vec<u8> {
    match &address {
        Address::Primary(address) => Frame::Short { control: control::SND_NKE, address: *address },
        Address::Secondary(Secondary(data)) => {
            Frame::Long(Long { control: control::SND_UD, address: SELECTED, ci: ci::SELECT, data })
        }
    }
    .encode()
}

/// The bytes of a wake-up run, and the settings to send them with.
pub fn wake_up_run(wake_up: WakeUp, settings: Settings) -> Option<(Vec<u8>, Settings)> {
    let (byte, settings) = match wake_up {
        WakeUp::None => return None,
        WakeUp::Optical => (0x55, Settings::new(settings.baud, Parity::None)),
        WakeUp::Zeros => (0x00, settings),
    };
    Some((vec![byte; WAKE_UP_RUN.div_duration_f64(settings.byte_times(1)).round() as usize], settings))
}

impl Driver for MbusDriver {
    fn poll<'a>(
        &'a mut self,
        session: &'a mut Session<'_>,
        variant: Option<&'a str>,
    ) -> LocalFuture<'a, Result<Readout, PollError>> {
        let Some(name) = variant else { return Box::pin(self.read(session)) };
        let subcode = commands::readouts(&self.meter).find(|(own, _)| own == name).map(|(_, subcode)| subcode.clone());
        Box::pin(self.read_in_mode(session, subcode.unwrap_or_default()))
    }

    fn disturbed(&mut self) {
        self.last_fcb = None;
    }

    fn send<'a>(
        &'a mut self,
        session: &'a mut Session<'_>,
        order: &'a Order<'_>,
    ) -> LocalFuture<'a, Result<Answer, SendError>> {
        Box::pin(commands::send(self, session, order))
    }

    fn fetch<'a>(&'a mut self, fetch: &'a mut Fetch<'_>) -> LocalFuture<'a, Result<(), Halt>> {
        archive::add_stored_totals(fetch);
        Box::pin(async { Ok(()) })
    }
}
