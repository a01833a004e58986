//! What is kept beside a reply, which names no register itself. The text stands in databases, so it must not change.

use super::register::{HOLDING, Registers, Span};

/// A poll's read, as in `3@10+2`: the function, the first register on the wire, and the count.
pub fn of_read(Span { function, start, count }: Span) -> String {
    format!("{function}@{start}+{count}")
}

pub fn parse_read(text: &str) -> Option<Span> {
    let (function, rest) = text.split_once('@')?;
    let (start, count) = rest.split_once('+')?;
    Some(Span { function: function.parse().ok()?, start: start.parse().ok()?, count: count.parse().ok()? })
}

/// Where in its reply an archive's block lies. It leaves out the block's own address, so that many blocks share one text.
#[derive(Debug, PartialEq)]
pub struct BlockRequest {
    /// The archive's first block.
    pub archive: Span,
    /// The registers of the reply before the block.
    pub offset: usize,
    /// The scales and units as they were read with it.
    pub scaling: Registers,
}

impl BlockRequest {
    pub fn new(start: u16, size: u16, offset: usize, scaling: Registers) -> Self {
        Self { archive: Span { function: HOLDING, start, count: size }, offset, scaling }
    }

    /// As in `3@5376+32 64 3@1438=3`.
    pub fn to_text(&self) -> String {
        let mut text = format!("{} {}", of_read(self.archive), self.offset);
        for (function, address, word) in self.scaling.iter() {
            text += &format!(" {function}@{address}={word}");
        }
        text
    }

    pub fn parse(text: &str) -> Option<Self> {
        let mut parts = text.split(' ');
        let archive = parse_read(parts.next()?)?;
        let offset = parts.next()?.parse().ok()?;
        let mut scaling = Registers::default();
        for part in parts {
            let (function, rest) = part.split_once('@')?;
            let (address, word) = rest.split_once('=')?;
            scaling.put(function.parse().ok()?, address.parse().ok()?, &[word.parse().ok()?]);
        }
        Some(Self { archive, offset, scaling })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stored_texts_keep_their_spelling() {
        let read = Span { function: 4, start: 10, count: 2 };
        assert_eq!(of_read(read), "4@10+2");
        assert_eq!(parse_read("4@10+2"), Some(read));
        assert_eq!(parse_read("DI+&DQH"), None);

        let mut scaling = Registers::default();
        scaling.put(3, 1438, &[3, 0]);
        let block = BlockRequest::new(5376, 32, 64, scaling);
        assert_eq!(block.to_text(), "3@5376+32 64 3@1438=3 3@1439=0");
        assert_eq!(BlockRequest::parse(&block.to_text()), Some(block));
    }
}
