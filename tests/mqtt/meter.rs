//! An M-Bus heat meter behind a gateway, which answers at every address. It has a water meter on a pulse input.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

#[derive(Clone, Copy)]
pub struct Display {
    pub serial: u32,
    pub heat_kwh: u32,
    pub is_answering: bool,
}

pub struct Meter {
    pub port: u16,
    display: Arc<Mutex<Display>>,
}

impl Meter {
    pub fn showing(heat_kwh: u32) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        let display = Arc::new(Mutex::new(Display { serial: 11_111_111, heat_kwh, is_answering: true }));
        let shared = display.clone();
        std::thread::spawn(move || listener.incoming().flatten().for_each(|stream| answer(stream, &shared)));
        Self { port, display }
    }

    pub fn change(&self, change: impl FnOnce(&mut Display)) {
        change(&mut self.display.lock().unwrap());
    }
}

fn answer(mut stream: TcpStream, display: &Mutex<Display>) {
    const SND_NKE: u8 = 0x40;
    let mut request = [0; 5];
    while stream.read_exact(&mut request).is_ok() {
        let [_, control, address, ..] = request;
        let display = *display.lock().unwrap();
        if display.is_answering {
            let _ = stream.write_all(&if control == SND_NKE { vec![0xE5] } else { reply(address, display) });
        }
    }
}

fn reply(address: u8, display: Display) -> Vec<u8> {
    let bcd = |number: u32| u32::from_str_radix(&number.to_string(), 16).unwrap().to_le_bytes();
    let body = [
        &[0x08, address, 0x72][..],
        &bcd(display.serial),
        &[0x3A, 0x63, 0x01, 0x04, 0x01, 0x00, 0x00, 0x00],
        &[0x0C, 0x06],
        &bcd(display.heat_kwh),
        // 12.50 m3, 61.5 degC, the clock, and 7.00 m3 in subunit 1.
        &[0x0C, 0x14, 0x50, 0x12, 0x00, 0x00],
        &[0x0A, 0x5A, 0x15, 0x06],
        &[0x04, 0x6D, 0x1E, 0x08, 0x4F, 0x31],
        &[0x8C, 0x40, 0x14, 0x00, 0x07, 0x00, 0x00],
    ]
    .concat();
    let length = body.len() as u8;
    let checksum = body.iter().fold(0, |sum: u8, byte| sum.wrapping_add(*byte));
    [&[0x68, length, length, 0x68][..], &body, &[checksum, 0x16]].concat()
}
