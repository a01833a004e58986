//! Probing an address, and telling one meter from several.
//!
//! Replies that collide can merge into a valid telegram: from a meter that does not exist, or from one that does and
//! hides another. So a meter counts as found only if it answers to its exact address, and its access number shows that
//! it was alone.

use std::cell::Cell;

use super::address::{Address, Secondary};
use super::frame::{Frame, ci, control};
use super::matchers::{Acknowledgement, Headerless, ResponseFrom};
use super::opening::opening;
use super::telegram;
use crate::line::{Matcher, Outcome, Request, Settings, Verdict};
use crate::protocol::{Notes, PollError, Session};
use crate::reading::Medium;

const VARIABLE_HEADER: usize = 12;
pub const EVERYBODY: Secondary = Secondary([0xFF; 8]);

/// What a request for data brought.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sighting {
    Silence,
    /// Bytes, but no sound telegram.
    Garble,
    /// Something is there, but has not said who it is.
    Nameless,
    One {
        sender: Secondary,
        primary: u8,
        access: Option<u8>,
        medium: Option<Medium>,
        records: Imprint,
    },
}

/// The length of a telegram's records, and the bits that they begin with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Imprint {
    length: usize,
    start: [u8; 96],
}

impl Imprint {
    fn of(records: &[u8]) -> Self {
        Self { length: records.len(), start: std::array::from_fn(|at| records.get(at).copied().unwrap_or(0)) }
    }

    /// Counts the one bits that are zero in at least one of the `others` of the same length.
    pub fn bits_of_its_own<'a>(&self, others: impl Iterator<Item = &'a Self> + Clone) -> u32 {
        let others = others.filter(|other| other.length == self.length);
        let common = |at: usize| others.clone().fold(0xFF, |common, other| common & other.start[at]);
        self.start.iter().enumerate().map(|(at, byte)| (byte & !common(at)).count_ones()).sum()
    }
}

/// Wraps a matcher to note whether anything at all was received, since acknowledgements that collide may come as any
/// byte.
struct Listening<'a> {
    matcher: &'a dyn Matcher,
    has_activity: Cell<bool>,
}

impl Matcher for Listening<'_> {
    fn examine(&self, bytes: &[u8]) -> Verdict {
        let verdict = self.matcher.examine(bytes);
        // The line shows a matcher the request too, and a valid frame that is not the reply does not answer this probe.
        if !matches!(verdict, Verdict::Foreign { .. }) {
            self.has_activity.set(true);
        }
        verdict
    }
}

/// The reply if there is one, and whether anything was heard.
async fn listen(
    session: &mut Session<'_>,
    bytes: &[u8],
    matcher: &dyn Matcher,
) -> Result<(Option<Vec<u8>>, bool), PollError> {
    let listening = Listening { matcher, has_activity: Cell::new(false) };
    // Answers that collide are likely to break parity, and must not pass for silence.
    let settings = Settings { hears_damaged_bytes: true, ..session.link.settings };
    match session.line.exchange(&Request { settings, ..session.request(bytes) }, &listening).await {
        Err(Outcome::PortError) => Err(PollError::Unanswered(Outcome::PortError)),
        // Two telegrams that merge may look like one from an address that was not asked.
        reply => Ok((reply.clone().ok(), listening.has_activity.get() || reply == Err(Outcome::WrongAddress))),
    }
}

/// Whether anything answers SND_NKE, or the selection.
pub async fn open(session: &mut Session<'_>, address: Address) -> Result<bool, PollError> {
    Ok(listen(session, &opening(address), &Acknowledgement).await?.1)
}

/// Asks once for a telegram, with no opening.
pub async fn ask(session: &mut Session<'_>, address: Address) -> Result<Sighting, PollError> {
    let request = Frame::Short { control: control::REQ_UD2 | control::FCB, address: address.field() }.encode();
    let (reply, heard) = listen(session, &request, &ResponseFrom::new(address, Headerless::Any)).await?;
    let Some(Ok(Frame::Long(long))) = reply.as_deref().map(Frame::parse) else {
        return Ok(if heard { Sighting::Garble } else { Sighting::Silence });
    };
    let Some(sender) = telegram::sender(&long) else { return Ok(Sighting::Nameless) };
    let access = long.data.get(8).copied().filter(|_| long.ci == ci::VARIABLE);
    let medium = telegram::decode(&long, &mut Notes::off()).ok().and_then(|telegram| telegram.readout.medium);
    let records = Imprint::of(long.data.get(VARIABLE_HEADER..).unwrap_or_default());
    Ok(Sighting::One { sender, primary: long.address, access, medium, records })
}

/// Opens a readout at an address, and asks once.
pub async fn look(session: &mut Session<'_>, address: Address) -> Result<Sighting, PollError> {
    let is_acknowledged = open(session, address).await?;
    if !is_acknowledged && matches!(address, Address::Secondary(_)) {
        return Ok(Sighting::Silence);
    }
    Ok(match ask(session, address).await? {
        Sighting::Silence if is_acknowledged => Sighting::Nameless,
        sighting => sighting,
    })
}

/// Whether a meter that has answered is the only one at its address.
enum Company {
    Alone,
    Others,
    /// Its exact address gets no answer.
    Unconfirmed,
}

/// Whether the sender of `first`, which has just come from `address`, is the only meter there.
///
/// A read by its exact address moves its access number alone. The next telegram from `address` then goes on from that
/// number, unless another meter's is mixed in.
async fn company(session: &mut Session<'_>, address: Address, first: Sighting) -> Result<Company, PollError> {
    let Sighting::One { sender, .. } = first else { return Ok(Company::Others) };
    let exact = Address::Secondary(sender);
    let access = |sighting| match sighting {
        Sighting::One { sender: same, access, .. } if same == sender => Some(access),
        _ => None,
    };
    let follows =
        |earlier, later| access(later).flatten() == access(earlier).flatten().map(|number: u8| number.wrapping_add(1));
    let second = look(session, exact).await?;
    if second == Sighting::Silence {
        return Ok(Company::Unconfirmed);
    }
    let third = look(session, address).await?;
    if access(second).is_none() || access(third).is_none() {
        return Ok(Company::Others);
    }
    if follows(first, second) && follows(second, third) {
        return Ok(Company::Alone);
    }
    // The access number proves nothing if the meter does not count its telegrams.
    let counts = follows(look(session, exact).await?, look(session, exact).await?);
    Ok(if counts { Company::Others } else { Company::Alone })
}

pub async fn is_alone(session: &mut Session<'_>, address: Address, first: Sighting) -> Result<bool, PollError> {
    Ok(matches!(company(session, address, first).await?, Company::Alone))
}

/// What is at a primary address.
pub enum Occupant {
    One(Sighting),
    /// The telegram's ID selects no meter, though selection works on this bus. It is an old meter among newer ones, or
    /// several replies have merged.
    Doubtful(Sighting),
    Several,
}

/// Whether several meters may answer at a primary address.
pub async fn is_shared(session: &mut Session<'_>, address: Address) -> Result<bool, PollError> {
    match occupant(session, address).await? {
        // Only a sound telegram shows that one meter is alone.
        Occupant::One(Sighting::Silence | Sighting::Nameless) => match ask(session, address).await? {
            Sighting::Silence => Err(PollError::Unanswered(Outcome::Timeout)),
            sighting => Ok(sighting != Sighting::Nameless),
        },
        occupant => Ok(!matches!(occupant, Occupant::One(_))),
    }
}

pub async fn occupant(session: &mut Session<'_>, address: Address) -> Result<Occupant, PollError> {
    // One damaged reply is no collision.
    for _ in 0..2 {
        match look(session, address).await? {
            Sighting::Garble => {}
            one @ Sighting::One { .. } => match company(session, address, one).await? {
                Company::Others => {}
                Company::Unconfirmed if open(session, Address::Secondary(EVERYBODY)).await? => {
                    return Ok(Occupant::Doubtful(one));
                }
                _ => return Ok(Occupant::One(one)),
            },
            other => return Ok(Occupant::One(other)),
        }
    }
    Ok(Occupant::Several)
}
