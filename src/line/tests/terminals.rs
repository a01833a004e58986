//! The kernel's side of a serial port, as far as a pseudo-terminal shows it.

use std::fs::File;
use std::path::PathBuf;
use std::process::Command;

use rustix::termios::{self, ControlModes, InputModes, OptionalActions};
use tokio::io::AsyncWriteExt;
use tokio_serial::{SerialPort, SerialStream};

use crate::line::serial::descriptor;
use crate::line::{Endpoint, Parity, Port, PortWarning, Received, Settings};

const EVEN: Settings = Settings::new(4800, Parity::Even);

/// A pseudo-terminal with a serial port's usual HUPCL: the meters' end, a look at the master's end, and its name.
fn pseudo_terminal() -> (SerialStream, SerialStream, PathBuf) {
    let (far, near) = SerialStream::pair().unwrap();
    let mut modes = termios::tcgetattr(descriptor(&near)).unwrap();
    modes.control_modes.insert(ControlModes::HUPCL);
    termios::tcsetattr(descriptor(&near), OptionalActions::Now, &modes).unwrap();
    let path = near.name().unwrap().into();
    (far, near, path)
}

async fn open(path: PathBuf) -> Box<dyn Port> {
    Endpoint::Serial(path).opener(None, None).open(EVEN).await.unwrap()
}

#[tokio::test]
async fn the_kernel_is_told_to_mark_bad_bytes_and_its_doubled_ones_come_out_single() {
    let (mut far, near, path) = pseudo_terminal();
    let mut port = open(path).await;
    assert_eq!(port.configure(EVEN).await.unwrap(), EVEN);
    let modes = termios::tcgetattr(descriptor(&near)).unwrap();
    assert!(modes.input_modes.contains(InputModes::INPCK | InputModes::PARMRK));
    assert!(!modes.input_modes.intersects(InputModes::IGNPAR | InputModes::IGNBRK));
    assert_eq!(modes.output_speed(), 4800);

    let sent = [&[0x68, 0xFF, 0x00, 0x28][..], &[0xFF; 300], &[0x00, 0x16]].concat();
    far.write_all(&sent).await.unwrap();
    let mut received = Received::default();
    while received.bytes.last() != Some(&0x16) {
        port.read(&mut received).await.unwrap();
    }
    assert_eq!(received, sent.into());
}

#[tokio::test]
async fn dtr_and_rts_stay_up_at_a_close_unless_rts_keys_a_transmitter() {
    let (_far, near, path) = pseudo_terminal();
    let mut port = open(path).await;
    for rts in [false, true] {
        port.configure(Settings { rts, ..EVEN }).await.unwrap();
        assert_eq!(termios::tcgetattr(descriptor(&near)).unwrap().control_modes.contains(ControlModes::HUPCL), rts);
    }
}

#[tokio::test]
async fn a_program_that_opened_the_port_first_is_named() {
    let (_far, _near, path) = pseudo_terminal();
    let endpoint = Endpoint::Serial(path.clone());
    assert_eq!(endpoint.other_holders(), None);

    // It must not inherit a pseudo-terminal's far end, which would make it look like the port's provider.
    let script = "for fd in $(ls /proc/$$/fd); do [ $fd -gt 2 ] && eval \"exec $fd<&-\"; done; exec sleep 120";
    let mut holder = Command::new("bash").args(["-c", script]).stdin(File::open(&path).unwrap()).spawn().unwrap();
    while std::fs::read_to_string(format!("/proc/{}/comm", holder.id())).unwrap() != "sleep\n" {
        tokio::time::sleep(super::ms(5)).await;
    }
    let warnings = open(path).await.warnings();
    holder.kill().unwrap();
    holder.wait().unwrap();
    assert_eq!(warnings, [PortWarning::Shared { holders: format!("process {} (sleep)", holder.id()) }]);
}
