//! Probing an address, and telling one meter from several.
//!
//! Replies that collide can merge into a valid telegram: from a meter that does not exist, or from one that does and
//! hides another. So a meter counts as found only if it answers to its exact address, and its access number shows that
//! it was alone.

use std::cell::Cell;

use super::address::{Address, Secondary};
use super::dialogue::LONGEST_TELEGRAM;
use super::frame::{Frame, ci, control};
use super::matchers::{Acknowledgement, Headerless, ResponseFrom};
use super::opening::opening;
use super::telegram;
use crate::line::{Matcher, Outcome, Verdict};
use crate::protocol::{Notes, PollError, Session};
use crate::reading::Medium;

const VARIABLE_HEADER: usize = 12;
pub const SELECT_ALL: Secondary = Secondary([0xFF; 8]);

/// What a request for data brought.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(clippy::large_enum_variant, reason = "a scan holds only a few at a time")]
pub enum ProbeResult {
    Silence,
    /// Bytes, but no sound telegram.
    Garbled,
    /// Something is there, but has not said who it is.
    Unidentified,
    Telegram {
        sender: Secondary,
        primary: u8,
        access: Option<u8>,
        medium: Option<Medium>,
        records: RecordBits,
        frame: FrameBytes,
    },
}

/// A telegram as it came, in a form that can be copied.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FrameBytes {
    length: usize,
    bytes: [u8; LONGEST_TELEGRAM],
}

impl FrameBytes {
    fn of(frame: &[u8]) -> Self {
        Self { length: frame.len(), bytes: std::array::from_fn(|at| frame.get(at).copied().unwrap_or(0)) }
    }

    pub fn to_vec(self) -> Vec<u8> {
        self.bytes.into_iter().take(self.length).collect()
    }
}

/// The length of a telegram's records, and the bits that they begin with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RecordBits {
    length: usize,
    start: [u8; 96],
}

impl RecordBits {
    fn of(records: &[u8]) -> Self {
        Self { length: records.len(), start: std::array::from_fn(|at| records.get(at).copied().unwrap_or(0)) }
    }

    /// Counts the one bits that are zero in at least one of the `others` of the same length.
    pub fn distinct_bits<'a>(&self, others: impl Iterator<Item = &'a Self> + Clone) -> u32 {
        let others = others.filter(|other| other.length == self.length);
        let common = |at: usize| others.clone().fold(0xFF, |common, other| common & other.start[at]);
        self.start.iter().enumerate().map(|(at, byte)| (byte & !common(at)).count_ones()).sum()
    }
}

/// Wraps a matcher to note whether anything at all was received, since acknowledgements that collide may come as any
/// byte.
struct ActivityDetector<'a> {
    matcher: &'a dyn Matcher,
    has_activity: Cell<bool>,
}

impl Matcher for ActivityDetector<'_> {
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
    let detector = ActivityDetector { matcher, has_activity: Cell::new(false) };
    match session.line.exchange(&session.request(bytes), &detector).await {
        Err(Outcome::PortError) => Err(PollError::Unanswered(Outcome::PortError)),
        // Two telegrams that merge may look like one from an address that was not asked.
        reply => Ok((reply.clone().ok(), detector.has_activity.get() || reply == Err(Outcome::WrongAddress))),
    }
}

/// Whether anything answers SND_NKE, or the selection.
pub async fn open(session: &mut Session<'_>, address: Address) -> Result<bool, PollError> {
    Ok(listen(session, &opening(address), &Acknowledgement).await?.1)
}

/// Asks once for a telegram, with no opening.
pub async fn ask(session: &mut Session<'_>, address: Address) -> Result<ProbeResult, PollError> {
    let request = Frame::Short { control: control::REQ_UD2 | control::FCB, address: address.field() }.encode();
    let (reply, heard) = listen(session, &request, &ResponseFrom::new(address, Headerless::Any)).await?;
    let Some(Ok(Frame::Long(long))) = reply.as_deref().map(Frame::parse) else {
        return Ok(if heard { ProbeResult::Garbled } else { ProbeResult::Silence });
    };
    let Some(sender) = telegram::sender(&long) else { return Ok(ProbeResult::Unidentified) };
    let access = long.data.get(8).copied().filter(|_| long.ci == ci::VARIABLE);
    let medium = telegram::decode(&long, &mut Notes::off()).ok().and_then(|telegram| telegram.readout.medium);
    let records = RecordBits::of(long.data.get(VARIABLE_HEADER..).unwrap_or_default());
    let frame = FrameBytes::of(reply.as_deref().unwrap_or_default());
    Ok(ProbeResult::Telegram { sender, primary: long.address, access, medium, records, frame })
}

/// Opens a readout at an address, and asks once.
pub async fn open_and_ask(session: &mut Session<'_>, address: Address) -> Result<ProbeResult, PollError> {
    let is_acknowledged = open(session, address).await?;
    if !is_acknowledged && matches!(address, Address::Secondary(_)) {
        return Ok(ProbeResult::Silence);
    }
    Ok(match ask(session, address).await? {
        ProbeResult::Silence if is_acknowledged => ProbeResult::Unidentified,
        result => result,
    })
}

/// Whether a meter that has answered is the only one at its address.
enum CollisionCheck {
    Alone,
    Collision,
    /// Its exact address gets no answer.
    Unconfirmed,
}

/// Whether the sender of `first`, which has just come from `address`, is the only meter there.
///
/// A read by its exact address moves its access number alone. The next telegram from `address` then goes on from that
/// number, unless another meter's is mixed in.
async fn check_collision(
    session: &mut Session<'_>,
    address: Address,
    first: ProbeResult,
) -> Result<CollisionCheck, PollError> {
    let ProbeResult::Telegram { sender, .. } = first else { return Ok(CollisionCheck::Collision) };
    let exact = Address::Secondary(sender);
    let access = |result| match result {
        ProbeResult::Telegram { sender: same, access, .. } if same == sender => Some(access),
        _ => None,
    };
    let follows =
        |earlier, later| access(later).flatten() == access(earlier).flatten().map(|number: u8| number.wrapping_add(1));
    let second = open_and_ask(session, exact).await?;
    if second == ProbeResult::Silence {
        return Ok(CollisionCheck::Unconfirmed);
    }
    let third = open_and_ask(session, address).await?;
    if access(second).is_none() || access(third).is_none() {
        return Ok(CollisionCheck::Collision);
    }
    if follows(first, second) && follows(second, third) {
        return Ok(CollisionCheck::Alone);
    }
    // The access number proves nothing if the meter does not count its telegrams.
    let counts = follows(open_and_ask(session, exact).await?, open_and_ask(session, exact).await?);
    Ok(if counts { CollisionCheck::Collision } else { CollisionCheck::Alone })
}

pub async fn is_alone(session: &mut Session<'_>, address: Address, first: ProbeResult) -> Result<bool, PollError> {
    Ok(matches!(check_collision(session, address, first).await?, CollisionCheck::Alone))
}

/// What is at a primary address.
pub enum AddressUse {
    One(ProbeResult),
    /// The telegram's ID selects no meter, though selection works on this bus. It is an old meter among newer ones, or
    /// several replies have merged.
    Doubtful(ProbeResult),
    Several,
}

/// Whether several meters may answer at a primary address.
pub async fn is_shared(session: &mut Session<'_>, address: Address) -> Result<bool, PollError> {
    match address_use(session, address).await? {
        // Only a sound telegram shows that one meter is alone.
        AddressUse::One(ProbeResult::Silence | ProbeResult::Unidentified) => match ask(session, address).await? {
            ProbeResult::Silence => Err(PollError::Unanswered(Outcome::Timeout)),
            result => Ok(result != ProbeResult::Unidentified),
        },
        other => Ok(!matches!(other, AddressUse::One(_))),
    }
}

pub async fn address_use(session: &mut Session<'_>, address: Address) -> Result<AddressUse, PollError> {
    // One damaged reply is no collision.
    for _ in 0..2 {
        match open_and_ask(session, address).await? {
            ProbeResult::Garbled => {}
            one @ ProbeResult::Telegram { .. } => match check_collision(session, address, one).await? {
                CollisionCheck::Collision => {}
                CollisionCheck::Unconfirmed if open(session, Address::Secondary(SELECT_ALL)).await? => {
                    return Ok(AddressUse::Doubtful(one));
                }
                _ => return Ok(AddressUse::One(one)),
            },
            other => return Ok(AddressUse::One(other)),
        }
    }
    Ok(AddressUse::Several)
}
