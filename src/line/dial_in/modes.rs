//! The hellos of gateways that wrap or escape the bytes that they pass on. No meter can be read through these. Pure.

struct Mode {
    name: &'static str,
    chinese: &'static str,
    is_hello: fn(&[u8]) -> bool,
}

const MODES: [Mode; 4] = [
    Mode {
        name: "ZLAN's REAL_COM",
        chinese: "卓岚 REAL_COM",
        is_hello: |bytes| bytes.starts_with(&[0xFA, 0x07, 0x13, 0x02, 0xFA, 0x02]),
    },
    // A start byte, the type "register", and the frame's length.
    Mode {
        name: "Hongdian's DDP",
        chinese: "宏电 DDP",
        is_hello: |bytes| bytes.starts_with(&[0x7B, 0x01, 0x00, 0x16]),
    },
    Mode { name: "Alotcer's own", chinese: "Alotcer 私有协议", is_hello: is_alotcer },
    Mode { name: "PROT (Four-Faith)", chinese: "四信 PROT", is_hello: is_prot },
];

/// A frame in braces with a type from 30h to 35h. Its length has a zero byte, which a hello in JSON has not.
fn is_alotcer(bytes: &[u8]) -> bool {
    let [0x7B, header @ .., 0x7D] = bytes else { return false };
    let header = &header[..header.len().min(3)];
    header.contains(&0) && header.iter().any(|byte| (0x30..=0x35).contains(byte))
}

/// An ID of 4 bytes, a telephone number of 11 characters, a zero, an IP address, and a zero. A heartbeat may follow.
fn is_prot(bytes: &[u8]) -> bool {
    let is_number = |number: &[u8]| number.iter().all(|byte| byte.is_ascii_digit() || *byte == b' ');
    let has_length = bytes.len() == 21 || bytes.get(21..) == Some(&[0xFE]);
    has_length && is_number(&bytes[4..15]) && bytes[15] == 0 && bytes[20] == 0
}

/// The name of the mode whose hello this is.
pub fn of_hello(bytes: &[u8]) -> Option<&'static str> {
    MODES.iter().find(|mode| (mode.is_hello)(bytes)).map(|mode| mode.name)
}

pub fn chinese_name(name: &str) -> &str {
    MODES.iter().find(|mode| mode.name == name).map_or(name, |mode| mode.chinese)
}

pub fn explanation(mode: &str) -> String {
    format!("{mode} mode, which is not transparent; set the gateway to transparent mode with a registration packet")
}
