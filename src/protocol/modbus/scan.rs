//! Scanning for units. A silent address costs one request, however many profiles there are.

use std::cmp::Reverse;
use std::sync::Arc;
use std::time::Duration;

use super::Modbus;
use super::frame::{EXCEPTION, Envelope, ReplyTo};
use super::register::HOLDING;
use crate::line::{Outcome, Settings};
use crate::protocol::{Device, FoundMeter, JobError, Link, PollError, Protocol, ScanContext, Scanner, Session};

/// The longest silence that a scan keeps before a request for the sake of a model that may be on the bus.
const LONGEST_IDLE: Duration = Duration::from_millis(100);
/// The exceptions with which a gateway says that no meter answered it.
const GATEWAY_EXCEPTIONS: [u8; 2] = [0x0A, 0x0B];

/// Wraps a scanner to try each profile at the line settings of the probe, since the unit has answered at those.
struct AsProbed<'a> {
    scanner: &'a dyn Scanner,
    /// Those that align their reads come first, so that such a meter is known before it gets a read that it refuses.
    profiles: Vec<String>,
    /// The link for probes.
    link: Link,
}

impl<'a> AsProbed<'a> {
    fn new(context: &ScanContext<'a>) -> Result<Self, JobError> {
        let mut link = context.link;
        let mut profiles = Vec::new();
        for name in context.scanner.profiles() {
            let entry = FoundMeter { profile: Some(name.clone()), ..FoundMeter::new(link.settings, "address", 1) };
            let (device, own) = context.scanner.device(&entry).map_err(JobError::Usage)?;
            if context.options.profile.is_some() && own.settings != link.settings {
                // The user has named the model, so its meters are looked for at its settings.
                let slower_by = Modbus.scan_timeout(own.settings).saturating_sub(Modbus.scan_timeout(link.settings));
                link = Link { settings: own.settings, idle: own.idle, timeout: link.timeout + slower_by, ..link };
            }
            link.idle = link.idle.max(own.idle.min(LONGEST_IDLE));
            profiles.push((name, device.read_alignment()));
        }
        profiles.sort_by_key(|&(_, alignment)| Reverse(alignment));
        Ok(Self { scanner: context.scanner, profiles: profiles.into_iter().map(|(name, _)| name).collect(), link })
    }
}

impl Scanner for AsProbed<'_> {
    fn profiles(&self) -> Vec<String> {
        self.profiles.clone()
    }

    fn device(&self, found: &FoundMeter) -> Result<(Arc<dyn Device>, Link), String> {
        let Settings { baud, parity, .. } = self.link.settings;
        let (device, link) =
            self.scanner.device(&found.clone().with("baud", baud).with("parity", parity.to_string()))?;
        Ok((device, Link { idle: link.idle.max(self.link.idle), ..link }))
    }

    fn listed_addresses(&self) -> Vec<String> {
        self.scanner.listed_addresses()
    }

    fn report_found(&self, found: FoundMeter) {
        self.scanner.report_found(found);
    }

    fn report_collision(&self, what: String, remedy: &str) {
        self.scanner.report_collision(what, remedy);
    }
}

pub async fn scan(context: &ScanContext<'_>) -> Result<(), JobError> {
    let units = context.addresses_to_try(1..=247, 1..=255)?;
    let scanner = AsProbed::new(context)?;
    let context = &ScanContext { scanner: &scanner, link: scanner.link, ..*context };
    for (done, &unit) in (0..).zip(&units) {
        context.job.progress(done, units.len() as u64);
        match probe(context, unit as u8).await? {
            Outcome::Timeout => {}
            Outcome::Ok => {
                let entry = FoundMeter::new(context.link.settings, "address", unit as i64);
                if let Some(found) = context.recognise(entry).await? {
                    context.scanner.report_found(found);
                }
            }
            Outcome::PortError => return Err(PollError::Unanswered(Outcome::PortError).into()),
            Outcome::WrongAddress | Outcome::WrongSequence => {
                context
                    .job
                    .remark(format!("a reply came late, after address {unit} was asked; try a longer --timeout"));
            }
            outcome => context.report_garbled(unit, outcome),
        }
    }
    Ok(())
}

/// Reads two registers, since some meters take no odd count. A refusal shows a meter as well as a value does.
async fn probe(context: &ScanContext<'_>, unit: u8) -> Result<Outcome, JobError> {
    let envelope = Envelope::of(context.endpoint);
    let request = [unit, HOLDING, 0, 0, 0, 2];
    let mut line = context.job.acquire_line().await?;
    let mut session = Session::new(&mut line, context.link);
    loop {
        let transaction = if envelope == Envelope::Tcp { session.line.next_sequence() } else { 0 };
        let bytes = envelope.wrap(transaction, &request);
        let matcher = ReplyTo { envelope, transaction, request: &request };
        return Ok(match session.line.exchange(&session.request(&bytes), &matcher).await {
            Ok(frame) => match envelope.unwrap(&frame) {
                Some((_, [_, function, code])) if function & EXCEPTION != 0 && GATEWAY_EXCEPTIONS.contains(code) => {
                    Outcome::Timeout
                }
                _ => Outcome::Ok,
            },
            Err(outcome) if outcome.is_damage() && session.retry(PollError::Unanswered(outcome)).is_ok() => {
                continue;
            }
            Err(outcome) => outcome,
        });
    }
}
