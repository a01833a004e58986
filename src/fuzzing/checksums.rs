//! Correcting a mutated frame's length and checksum, without which a fuzzer would hardly ever get past those checks.

use crc::{CRC_16_MODBUS, Crc};

fn sum(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum.wrapping_add(*byte))
}

/// Sets the frame's length and checksum to fit the rest of it.
pub fn correct(protocol: &str, frame: &mut [u8]) {
    let lead_in = frame.iter().take_while(|byte| matches!(byte, 0xFE | 0xFF)).count();
    match (protocol, &mut frame[if protocol == "modbus" { 0 } else { lead_in }..]) {
        ("cjt188", [summed @ .., check, end]) if summed.len() >= 11 => {
            summed[10] = (summed.len() - 11) as u8;
            (*check, *end) = (sum(summed), 0x16);
        }
        ("dlt645", [summed @ .., check, end]) if summed.len() >= 10 => {
            summed[9] = (summed.len() - 10) as u8;
            (*check, *end) = (sum(summed), 0x16);
        }
        ("mbus", [0x68, length, again, _, summed @ .., check, end]) => {
            (*length, *again, *check, *end) = (summed.len() as u8, summed.len() as u8, sum(summed), 0x16);
        }
        ("modbus", [body @ .., low, high]) => {
            [*low, *high] = Crc::<u16>::new(&CRC_16_MODBUS).checksum(body).to_le_bytes();
        }
        ("hart", [body @ .., check]) if body.len() >= 8 => {
            let count_at = if body[0] & 0x80 == 0 { 3 } else { 7 };
            body[count_at] = (body.len() - count_at - 1) as u8;
            *check = body.iter().fold(0, |all, byte| all ^ byte);
        }
        ("haifeng", lines) => {
            for line in lines.split_mut(|byte| b"\r\n".contains(byte)) {
                if let [text @ .., b'!', high, low] = line {
                    [*high, *low] = format!("{:02X}", sum(text)).into_bytes().try_into().unwrap();
                }
            }
        }
        ("huizhong", [_, _, digits @ .., a, b, c]) if digits.starts_with(b"0") => {
            let sum: u32 = digits.iter().filter_map(|&byte| char::from(byte).to_digit(10)).sum();
            [*a, *b, *c] = format!("{:03}", sum % 1000).into_bytes().try_into().unwrap();
        }
        ("huizhong", [_, _, _, packed @ .., check]) => *check = sum(packed),
        _ => {}
    }
}
