//! Bounds-checked reading through a telegram.

use crate::protocol::DecodeError;
use crate::protocol::decode::digits::reversed;

pub struct Cursor<'a> {
    rest: &'a [u8],
    /// The offset of the next byte in the frame.
    pub offset: usize,
    /// Mode 2 of the standard, which a few meters use.
    high_byte_first: bool,
}

impl<'a> Cursor<'a> {
    pub fn new(bytes: &'a [u8], offset: usize, high_byte_first: bool) -> Self {
        Self { rest: bytes, offset, high_byte_first }
    }

    pub fn rest(&self) -> &'a [u8] {
        self.rest
    }

    pub fn take(&mut self, count: usize, what: &str) -> Result<&'a [u8], DecodeError> {
        let bytes = self.rest.split_off(..count);
        let bytes =
            bytes.ok_or_else(|| DecodeError::malformed(self.offset, format!("the telegram ends within {what}")))?;
        self.offset += count;
        Ok(bytes)
    }

    pub fn byte(&mut self, what: &str) -> Result<u8, DecodeError> {
        Ok(self.take(1, what)?.first().copied().unwrap_or_default())
    }

    /// A field of several bytes, low byte first whichever way it was sent.
    pub fn field(&mut self, count: usize, what: &str) -> Result<Vec<u8>, DecodeError> {
        let bytes = self.take(count, what)?;
        Ok(if self.high_byte_first { reversed(bytes) } else { bytes.to_vec() })
    }

    /// Reads the extension bytes after `first`. The top bit of each byte says whether another follows.
    pub fn extensions(&mut self, first: u8, most: usize, what: &str) -> Result<&'a [u8], DecodeError> {
        if first & 0x80 == 0 {
            return Ok(&[]);
        }
        let count = self.rest.iter().take_while(|&&byte| byte & 0x80 != 0).count() + 1;
        if count > most {
            return Err(DecodeError::malformed(self.offset, format!("more than {most} {what}s in one record")));
        }
        self.take(count, &format!("a {what}"))
    }

    /// Latin-1 text, which is sent last character first.
    pub fn text(&mut self, count: usize) -> Result<String, DecodeError> {
        Ok(self.field(count, "a text")?.iter().rev().map(|&byte| char::from(byte)).collect())
    }

    pub fn counted_text(&mut self) -> Result<String, DecodeError> {
        let count = self.byte("a text")?;
        self.text(count.into())
    }
}
