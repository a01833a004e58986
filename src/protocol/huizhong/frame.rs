//! The two kinds of reply, both of which come to a row of decimal digits.

use crate::line::{Matcher, Outcome, Verdict};
use crate::protocol::decode::digits::sum;

const REQUEST: u8 = 0x2A;
const REPLY: u8 = 0x26;
/// The digits of an ASCII reply's address, and of its sum.
pub const ADDRESS_DIGITS: usize = 3;
const SUM_DIGITS: usize = 3;

keywords! {
    pub enum Encoding {
        /// `26, address, command, packed BCD, the sum of its bytes`
        Bcd = "bcd",
        /// `26, command, ASCII digits that begin with the address, the sum of their values`
        Ascii = "ascii",
    }
}

/// A request, and the size of its reply.
#[derive(Clone, Debug)]
pub struct Format {
    pub encoding: Encoding,
    /// The reply repeats its first byte.
    pub command: Vec<u8>,
    pub digits: usize,
}

#[derive(Debug, PartialEq)]
pub struct Reply {
    pub address: u16,
    pub digits: String,
}

impl Format {
    pub fn request(&self, address: u8) -> Vec<u8> {
        [&[REQUEST, address], &self.command[..]].concat()
    }

    pub fn command_in_hex(&self) -> String {
        hex::encode_upper(&self.command)
    }

    pub fn reply_length(&self) -> usize {
        match self.encoding {
            Encoding::Bcd => 3 + self.digits / 2 + 1,
            Encoding::Ascii => 2 + self.digits + SUM_DIGITS,
        }
    }

    /// The reply that starts at `bytes[0]`.
    pub fn parse(&self, bytes: &[u8]) -> Result<Reply, Verdict> {
        let length = self.reply_length();
        let (address, command, rest) = match (self.encoding, &bytes[..bytes.len().min(length)]) {
            (Encoding::Bcd, [REPLY, address, command, rest @ ..]) => (Some(*address), command, rest),
            (Encoding::Ascii, [REPLY, command, rest @ ..]) => (None, command, rest),
            (_, [REPLY, ..]) => return Err(Verdict::Unsure),
            _ => return Err(Verdict::Noise),
        };
        if self.command.first() != Some(command) {
            return Err(Verdict::Noise);
        }
        if bytes.len() < length {
            return Err(Verdict::Partial { missing: length - bytes.len() });
        }
        let damaged = Verdict::Damaged { length, outcome: Outcome::Checksum };
        if let Some(address) = address {
            let (_, packed) = rest.split_last().filter(|(sent, packed)| **sent == sum(packed)).ok_or(damaged)?;
            return Ok(Reply { address: address.into(), digits: hex::encode_upper(packed) });
        }
        let is_text = rest.iter().all(|byte| byte.is_ascii_digit() || *byte == b'-');
        let text = str::from_utf8(rest).ok().filter(|_| is_text).ok_or(damaged)?;
        let (digits, _) =
            text.split_at_checked(self.digits).filter(|(all, sent)| *sent == digit_sum(all)).ok_or(damaged)?;
        let address = digits.get(..ADDRESS_DIGITS).and_then(|address| address.parse().ok()).ok_or(damaged)?;
        Ok(Reply { address, digits: digits.to_owned() })
    }

    /// In ASCII the address takes the place of the first digits.
    pub fn reply(&self, address: u8, digits: &str) -> Vec<u8> {
        let command = &self.command[..self.command.len().min(1)];
        match self.encoding {
            Encoding::Bcd => {
                let packed = hex::decode(digits).unwrap_or_default();
                [&[REPLY, address], command, &packed, &[sum(&packed)]].concat()
            }
            Encoding::Ascii => {
                let digits = format!("{address:03}{}", digits.get(ADDRESS_DIGITS..).unwrap_or_default());
                [&[REPLY], command, digits.as_bytes(), digit_sum(&digits).as_bytes()].concat()
            }
        }
    }
}

/// A minus sign adds nothing.
fn digit_sum(digits: &str) -> String {
    format!("{:03}", digits.chars().filter_map(|each| each.to_digit(10)).sum::<u32>() % 1000)
}

pub struct Expected<'a> {
    pub format: &'a Format,
    pub address: u8,
}

impl Matcher for Expected<'_> {
    fn examine(&self, bytes: &[u8]) -> Verdict {
        let length = self.format.reply_length();
        match self.format.parse(bytes) {
            Ok(reply) if reply.address == u16::from(self.address) => Verdict::Reply { length },
            Ok(_) => Verdict::Foreign { length, outcome: Some(Outcome::WrongAddress) },
            Err(verdict) => verdict,
        }
    }
}
