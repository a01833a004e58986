//! Asking an address with wildcards, and telling one meter from several.
//!
//! Replies that collide can merge into a sound one: from a meter that does not exist, or from one that does and hides
//! another. So a meter counts as found only if its checksums show that it was alone, and it answers to its full address.

use super::Dlt645;
use super::address::Address;
use super::frame::{DATA_OFFSET, Frame, HEADER, PREAMBLE, function};
use super::identifier::{Edition, Identifier};
use super::scan::Finder;
use crate::line::{LocalFuture, Outcome};
use crate::protocol::JobError;
use crate::protocol::decode::digits::bcd_byte;
use crate::protocol::decode::summed_frame::{SummedFrame, TRAILER, checksum_of};
use crate::protocol::scan::wildcard_line::{Heard, WildcardLine};
use crate::protocol::scan::wildcard_search::{Mask, MaskProber, Reached, WILDCARD};

/// An error reply.
const SHORTEST_REPLY: usize = HEADER + 1 + TRAILER;
/// Identifiers that most meters have, the import energy first. Their replies have different checksums.
const COMMON_2007: [u32; 8] =
    [0x0001_0000, 0x0400_0401, 0x0201_0100, 0x0400_0102, 0x0400_0101, 0x0000_0000, 0x0002_0000, 0x0001_0100];
const COMMON_1997: [u32; 8] = [0x9010, 0xC032, 0xB611, 0xC011, 0xC010, 0x9020, 0x9011, 0x9012];
/// The meters of one batch differ only in so many low bytes.
const SERIAL_BYTES: usize = 3;

struct Reply {
    frame: Frame,
    checksum: u8,
}

pub struct WildcardProber<'a> {
    finder: &'a Finder<'a>,
    pub line: WildcardLine<'a>,
    edition: Edition,
}

impl<'a> WildcardProber<'a> {
    pub fn new(finder: &'a Finder<'a>, edition: Edition) -> Self {
        Self { finder, line: WildcardLine::new(finder.context, |bytes| Frame::any_reply(bytes)), edition }
    }

    /// Requests to `address` that have different replies. The first is the one that every meter answers.
    fn requests(&self, address: Address) -> impl Iterator<Item = Frame> {
        let edition = self.edition;
        let codes = if edition == Edition::Of2007 { COMMON_2007 } else { COMMON_1997 };
        codes.into_iter().map(move |code| Frame::read(address, Identifier { edition, code }))
    }

    /// The request for a lone meter's address, which only the edition of 2007 has.
    fn address_request(&self, address: Address) -> Option<Frame> {
        let request = Frame { address, control: function::READ_ADDRESS, data: Vec::new() };
        (self.edition == Edition::Of2007 && address == Address::ANY).then_some(request)
    }

    async fn ask_once(&self, request: &Frame) -> Result<Heard<Reply>, JobError> {
        let reply = match self.line.exchange(SHORTEST_REPLY, |_| request.encode(&PREAMBLE)).await? {
            Heard::Reply(reply) => reply,
            Heard::Nothing => return Ok(Heard::Nothing),
            Heard::Garbled(outcome) => return Ok(Heard::Garbled(outcome)),
        };
        Ok(match Frame::parse(&reply) {
            Ok(frame) if request.address.covers(frame.address) => {
                Heard::Reply(Reply { frame, checksum: checksum_of(&reply) })
            }
            _ => Heard::Garbled(Outcome::WrongAddress),
        })
    }

    async fn ask(&self, request: &Frame) -> Result<Heard<Reply>, JobError> {
        self.line.ask(async || self.ask_once(request).await).await
    }

    /// Asks whether anybody has the address. Some lone meters take the wildcard address only when asked for their own.
    async fn open(&self, address: Address) -> Result<Heard<Reply>, JobError> {
        for request in self.requests(address).take(1).chain(self.address_request(address)) {
            let heard = self.ask(&request).await?;
            if !matches!(heard, Heard::Nothing) {
                return Ok(heard);
            }
        }
        Ok(Heard::Nothing)
    }

    /// The checksums of some more of the meter's replies, until each bit has been set in one. None if a reply
    /// shows that several meters answer.
    async fn checksums(&self, address: Address, first: &Reply) -> Result<Option<Vec<u8>>, JobError> {
        let mut checksums = vec![first.checksum];
        for request in self.address_request(address).into_iter().chain(self.requests(address).skip(1)) {
            if checksums.iter().fold(0, |seen, checksum| seen | checksum) == u8::MAX {
                break;
            }
            match self.ask(&request).await? {
                Heard::Reply(reply) if [first.frame.address, address].contains(&reply.frame.address) => {
                    checksums.push(reply.checksum);
                }
                // A meter that echoes the wildcards may give its true address when asked for it.
                Heard::Reply(_) if request.control == function::READ_ADDRESS && first.frame.address == address => {}
                Heard::Nothing => {}
                Heard::Reply(_) | Heard::Garbled(_) => return Ok(None),
            }
        }
        Ok(Some(checksums))
    }

    /// Whether a meter answers that could have hidden behind `visible`. `could_hide` takes a byte of the visible
    /// meter's address, and another meter's byte in its place.
    async fn has_hidden_neighbour(
        &self,
        asked: Address,
        visible: Address,
        could_hide: impl Fn(u8, u8) -> bool,
    ) -> Result<bool, JobError> {
        for at in (0..SERIAL_BYTES).filter(|&at| asked.0[at] == WILDCARD && visible.0[at] != WILDCARD) {
            let own = visible.0[at];
            for other in (0..=0x99).filter(|&byte| bcd_byte(byte).is_some() && byte != own && could_hide(own, byte)) {
                let mut neighbour = Address::ANY;
                neighbour.0[..at].copy_from_slice(&visible.0[..at]);
                neighbour.0[at] = other;
                match self.open(neighbour).await? {
                    Heard::Nothing => {}
                    // Some meters refuse whatever address is asked.
                    Heard::Reply(Reply { frame, .. }) if frame.is_error() && frame.address == neighbour => {}
                    Heard::Reply(_) | Heard::Garbled(_) => return Ok(true),
                }
            }
        }
        Ok(false)
    }

    /// When replies merge, a zero bit wins. So a meter with equal values hides if each of its bytes has all the bits of
    /// the visible meter's. Its checksums differ by a fixed amount, which most differences in the address rule out.
    async fn is_alone(&self, address: Address, first: &Reply, stated: Option<Address>) -> Result<bool, JobError> {
        let Some(checksums) = self.checksums(address, first).await? else { return Ok(false) };
        let hides = |visible: u8, other: u8| visible & other == visible;
        let is_hidden = match stated {
            // Only the stated address tells such meters apart, and that travels as data.
            Some(stated) => {
                let could_hide =
                    |own: u8, other: u8| hides(own.wrapping_add(DATA_OFFSET), other.wrapping_add(DATA_OFFSET));
                self.has_hidden_neighbour(address, stated, could_hide).await?
            }
            None => {
                let keeps_sums = |step: u8| checksums.iter().all(|&sum| hides(sum, sum.wrapping_add(step)));
                let could_hide = |own: u8, other: u8| hides(own, other) && keeps_sums(other - own);
                self.has_hidden_neighbour(address, first.frame.address, could_hide).await?
            }
        };
        Ok(!is_hidden)
    }

    /// The address that a meter gives when asked for it, for one whose replies only echo the wildcards.
    async fn stated_address(&self, address: Address) -> Result<Option<Address>, JobError> {
        let number = Frame::read(address, self.edition.meter_number());
        for request in self.address_request(address).into_iter().chain([number]) {
            let Heard::Reply(Reply { frame, .. }) = self.ask(&request).await? else { continue };
            let stated = frame.data.last_chunk().map(|bytes| Address(*bytes));
            if let Some(stated) = stated.filter(|&stated| stated != Address::BROADCAST && address.covers(stated)) {
                return Ok(Some(stated));
            }
        }
        Ok(None)
    }

    /// A meter has just answered, so it gets a second chance after a silence.
    async fn is_confirmed(&self, address: Address) -> Result<bool, JobError> {
        let is_first_answered = self.finder.confirm(address, self.edition).await?.is_ok();
        Ok(is_first_answered || self.finder.confirm(address, self.edition).await?.is_ok())
    }

    async fn who_answers(&self, address: Address) -> Result<Reached, JobError> {
        let reply = match self.open(address).await? {
            Heard::Nothing => return Ok(Reached::Nobody),
            // The frame was whole, so this is the wrong parity and no collision.
            Heard::Garbled(Outcome::Parity) => {
                self.finder.context.report_garbled(address, Outcome::Parity);
                return Ok(Reached::Nobody);
            }
            Heard::Garbled(_) => return Ok(Reached::Several),
            Heard::Reply(reply) => reply,
        };
        if address == Address::ANY {
            self.line.shorten_wait(&Dlt645);
        }
        let is_echo = reply.frame.address == address && address.has_wildcards();
        let stated = if is_echo { self.stated_address(address).await? } else { None };
        // A meter that refuses the wildcards, or this edition, shows nothing of itself.
        if is_echo && reply.frame.is_error() && stated.is_none() {
            return Ok(Reached::Nobody);
        }
        if reply.frame.address == Address::BROADCAST || !self.is_alone(address, &reply, stated).await? {
            return Ok(Reached::Several);
        }
        for candidate in stated.into_iter().chain([reply.frame.address]) {
            if self.is_confirmed(candidate).await? {
                return Ok(Reached::One(candidate.0.to_vec()));
            }
        }
        if reply.frame.function() == function::READ_ADDRESS {
            let address = stated.unwrap_or(reply.frame.address);
            self.finder.note_unusable(
                address,
                self.edition,
                "it gives its address, but is silent when asked for energy",
            );
            return Ok(Reached::One(address.0.to_vec()));
        }
        Ok(Reached::Several)
    }
}

fn address_of(mask: &Mask) -> Address {
    Address(std::array::from_fn(|at| mask.0[at]))
}

impl MaskProber for WildcardProber<'_> {
    fn has_wildcards_anywhere(&self) -> bool {
        false
    }

    fn is_answered<'a>(&'a self, mask: &'a Mask) -> LocalFuture<'a, Result<bool, JobError>> {
        Box::pin(async { Ok(!matches!(self.open(address_of(mask)).await?, Heard::Nothing)) })
    }

    fn visit<'a>(&'a self, mask: &'a Mask) -> LocalFuture<'a, Result<Reached, JobError>> {
        Box::pin(self.who_answers(address_of(mask)))
    }
}
