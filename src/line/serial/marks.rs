//! How the kernel marks a byte with a parity or framing error (`PARMRK`): as `FF 00` and the byte. A sound `FF` is
//! doubled.

use std::io;

use tokio::io::{AsyncRead, AsyncReadExt};

use crate::line::Received;
use crate::line::port::other_end_has_gone;

const ESCAPE: u8 = 0xFF;
const ERROR: u8 = 0x00;
const READ_SIZE: usize = 256;

/// Reads a stream with such marks. A read may end in the middle of one, so it remembers how far it has got.
#[derive(Clone, Copy, Default)]
pub enum MarkReader {
    #[default]
    Between,
    AfterEscape,
    BeforeFlaggedByte,
}

impl MarkReader {
    /// Waits for at least one whole byte, and appends what has come. Cancel-safe.
    pub async fn read(&mut self, stream: &mut (impl AsyncRead + Unpin), received: &mut Received) -> io::Result<()> {
        let length_before = received.bytes.len();
        let mut chunk = [0; READ_SIZE];
        while received.bytes.len() == length_before {
            let count = stream.read(&mut chunk).await?;
            if count == 0 {
                return Err(other_end_has_gone());
            }
            for &byte in &chunk[..count] {
                *self = self.after(byte, received);
            }
        }
        Ok(())
    }

    fn after(self, byte: u8, received: &mut Received) -> Self {
        match (self, byte) {
            (Self::Between, ESCAPE) => return Self::AfterEscape,
            (Self::AfterEscape, ERROR) => return Self::BeforeFlaggedByte,
            (Self::Between, _) | (Self::AfterEscape, ESCAPE) => received.push(byte, false),
            (Self::BeforeFlaggedByte, _) => received.push(byte, true),
            // These two came before the port was set to mark.
            (Self::AfterEscape, _) => received.bytes.extend([ESCAPE, byte]),
        }
        Self::Between
    }
}

/// The bytes as the kernel would deliver them, for the simulator.
pub fn marked(received: &Received) -> Vec<u8> {
    let mut stream = Vec::with_capacity(received.bytes.len());
    for (offset, &byte) in received.bytes.iter().enumerate() {
        if received.is_flagged(offset) {
            stream.extend([ESCAPE, ERROR]);
        } else if byte == ESCAPE {
            stream.push(ESCAPE);
        }
        stream.push(byte);
    }
    stream
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::paused;

    const STREAM: [u8; 14] = [0x68, 0xFF, 0xFF, 0x00, 0xFF, 0x00, 0x28, 0xFF, 0x00, 0xFF, 0xFF, 0x00, 0x00, 0x16];

    fn meant() -> Received {
        Received { bytes: vec![0x68, 0xFF, 0x00, 0x28, 0xFF, 0x00, 0x16], flagged: vec![3, 4, 5] }
    }

    #[test]
    fn marks_are_read_wherever_a_read_ends() {
        for cut in 0..=STREAM.len() {
            let mut stream = STREAM[..cut].chain(&STREAM[cut..]);
            let (mut reader, mut received) = (MarkReader::default(), Received::default());
            paused(async { while reader.read(&mut stream, &mut received).await.is_ok() {} });
            assert_eq!(received, meant(), "cut at {cut}");
        }
    }

    #[test]
    fn the_simulator_marks_as_the_kernel_does() {
        assert_eq!(marked(&meant()), STREAM);
    }
}
