//! Our frames, as Wireshark's HART-IP dissector reads them from a capture file.

use std::cell::RefCell;
use std::process::Command;
use std::rc::Rc;

use super::commands::send;
use super::{V51, bench, split};
use crate::testing::paused;

const HART_IP_PORT: u16 = 5094;

/// tshark's fields, each beside our name for the same value.
type Names = &'static [(&'static str, &'static str)];

const CHECKS: &[(&[&str], Names)] = &[
    (
        &["identify"],
        &[
            ("expanded_device_type", "device type"),
            ("req_min_preambles", "request preambles"),
            ("hart_univ_rev", "HART revision"),
            ("device_id", "device ID"),
            ("rsp_min_preambles", "reply preambles"),
            ("device_variables", "last variable code"),
        ],
    ),
    (&["read-primary"], &[("pv", "flow")]),
    (&["read-current"], &[("pv_loop_current", "loop_current"), ("pv_percent_range", "percent_of_range")]),
    (
        &["read-dynamic"],
        &[("pv_loop_current", "loop_current"), ("pv", "flow"), ("sv", "volume"), ("tv", "power"), ("qv", "energy")],
    ),
    (&["set-address", "1", "on"], &[("poll_address", "polling address")]),
    (&["read-address"], &[("poll_address", "polling address")]),
    (&["read-classes"], &[("quaternary_variable_classification", "quaternary class")]),
    (
        &["read-variables-status", "3", "1", "5", "26"],
        &[
            ("slot0_device_var_value", "energy"),
            ("slot1_device_var_value", "volume"),
            ("slot2_device_var_value", "return_temperature"),
            // Version 4.0 takes the last slot of a revision 6 reply for revision 7's time stamp.
        ],
    ),
    (&["set-message", "riser 3, [north] @ 50%"], &[("message", "message")]),
    (&["read-message"], &[("message", "message")]),
    (&["set-tag", "TSF-V49C", "Plant room"], &[("tag", "tag"), ("descriptor", "descriptor")]),
    (&["read-tag"], &[("tag", "tag"), ("descriptor", "descriptor")]),
    (&["find-tag", "TSF-V49C"], &[("device_id", "device ID")]),
    (
        &["read-transducer"],
        &[
            ("upper_transducer_limit", "upper limit"),
            ("lower_transducer_limit", "lower limit"),
            ("minimum_span", "minimum span"),
        ],
    ),
    (&["read-output"], &[("pv_upper_range_value", "upper range value"), ("pv_damping_value", "damping")]),
    (&["set-assembly", "70000"], &[("final_assembly_number", "final assembly number")]),
    (&["read-assembly"], &[("final_assembly_number", "final assembly number")]),
    (&["set-long-tag", "Riser 3"], &[("tag", "long tag")]),
    (&["read-long-tag"], &[("tag", "long tag")]),
    (&["find-long-tag", "Riser 3"], &[("device_id", "device ID")]),
    (
        &["read-variables", "4", "2"],
        &[("slot0_device_var_value", "supply_temperature"), ("slot1_device_var_value", "power")],
    ),
    // It knows no more of these than their framing.
    (&["fix-current", "4"], &[]),
    (&["trim-zero", "4"], &[]),
    (&["trim-gain", "20"], &[]),
    (&["set-zero"], &[]),
    (&["reset"], &[]),
    (&["set-preambles", "7"], &[]),
];

/// A pcap file of raw IPv4, with each frame passed through in a HART-IP message of its own. Requests and replies alternate.
fn capture(frames: &[Vec<u8>]) -> Vec<u8> {
    let mut file = [0xA1B2_C3D4_u32, 0x0002_0004, 0, 0, 0xFFFF, 101].map(u32::to_be_bytes).concat();
    for (index, frame) in frames.iter().enumerate() {
        let (is_reply, size) = (index as u16 % 2, frame.len() as u16);
        let ip = [0x4500, size + 36, 0, 0, 0x4011, 0, 0x7F00, 1, 0x7F00, 1];
        let udp = [HART_IP_PORT, HART_IP_PORT, size + 16, 0];
        let hart_ip = [0x0100 | is_reply, 0x0300, index as u16 / 2, size + 8];
        let length = u32::from(size) + 36;
        file.extend([index as u32, 0, length, length].map(u32::to_be_bytes).concat());
        file.extend([&ip[..], &udp, &hart_ip].concat().into_iter().flat_map(u16::to_be_bytes));
        file.extend(frame);
    }
    file
}

/// For each frame, tshark's fields by name.
fn dissect(frames: &[Vec<u8>]) -> Vec<serde_json::Value> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, capture(frames)).unwrap();
    let link = ["delimiter", "short_addr", "long_address", "command", "length", "response_code", "checksum"];
    let values = CHECKS.iter().flat_map(|check| check.1).map(|pair| format!("rsp.{}", pair.0));
    let mut fields: Vec<_> = link.map(String::from).into_iter().chain(values).collect();
    fields.sort();
    fields.dedup();
    let mut tshark = Command::new("tshark");
    tshark.args(["-n", "-T", "json", "-e", "_ws.expert.message", "-r"]).arg(file.path());
    tshark.args(fields.iter().flat_map(|field| ["-e".to_owned(), format!("hart_ip.pt.{field}")]));
    let output = tshark.output().expect("tests/run installs tshark");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let packets: Vec<serde_json::Value> = serde_json::from_slice(&output.stdout).unwrap();
    packets.into_iter().map(|packet| packet["_source"]["layers"].clone()).collect()
}

fn field(packet: &serde_json::Value, name: &str) -> String {
    let text = packet[format!("hart_ip.pt.{name}")][0].as_str().unwrap_or_else(|| panic!("no {name} in {packet}"));
    text.trim().trim_start_matches("0x").to_owned()
}

/// tshark prints six digits of a float, and bytes in hex.
fn agree(theirs: &str, ours: &str) -> bool {
    let numbers = theirs.parse::<f64>().ok().zip(ours.split(' ').next().and_then(|number| number.parse::<f64>().ok()));
    let as_hex = ours.parse::<u32>().map_or(String::new(), |number| format!("{number:06x}"));
    theirs.eq_ignore_ascii_case(ours)
        || theirs == as_hex
        || numbers.is_some_and(|(theirs, ours)| (theirs - ours).abs() <= ours.abs() * 1e-5)
}

#[test]
fn tshark_reads_every_request_and_reply_as_we_do() {
    let frames = Rc::new(RefCell::new(Vec::new()));
    let answers = paused(async {
        let (mut bench, kept, mut answers) = (bench(V51), frames.clone(), Vec::new());
        let mut device = bench.bus.meters[0].device.clone().simulate(bench.buildings[0].clone());
        bench.play(0, move |heard| {
            let reply = device.answer(heard, &mut || None)?;
            kept.borrow_mut().extend([heard, &reply].map(|bytes| bytes[split(bytes).0..].to_vec()));
            Some(reply)
        });
        for (line, _) in CHECKS {
            let start = frames.borrow().len();
            let answer = send(&mut bench, line).await.unwrap();
            // The command's own reply is the first after those that identify the device, or else the last.
            let (all, is_own) = (frames.borrow(), |frame: &Vec<u8>| split(frame).1.command != 0);
            answers.push((all[start..].iter().position(is_own).map_or(all.len() - 1, |at| start + at + 1), answer));
        }
        answers
    });
    let frames = frames.take();
    let packets = dissect(&frames);
    assert_eq!(packets.len(), frames.len());
    for (index, (packet, bytes)) in packets.iter().zip(&frames).enumerate() {
        let (frame, is_reply) = (split(bytes).1, index % 2 == 1);
        assert!(packet.get("_ws.expert.message").is_none(), "{packet}");
        assert_eq!(field(packet, "command"), frame.command.to_string());
        assert_eq!(field(packet, "length"), frame.body.len().to_string());
        assert_eq!(field(packet, "checksum"), hex::encode(&bytes[bytes.len() - 1..]));
        assert_eq!(packet.get("hart_ip.pt.response_code").is_some(), is_reply, "{packet}");
        match frame.command {
            0 => assert_eq!(field(packet, "short_addr"), "1"),
            11 | 21 => assert_eq!(field(packet, "long_address"), "8000000000"),
            _ => assert_eq!(field(packet, "long_address"), "bcf5510001"),
        }
    }
    for ((line, pairs), (index, answer)) in CHECKS.iter().zip(answers) {
        for (their_name, our_name) in *pairs {
            let theirs = field(&packets[index], &format!("rsp.{their_name}"));
            let ours = &answer.values.iter().find(|(name, _)| name == our_name).unwrap().1;
            assert!(agree(&theirs, ours), "{line:?}: tshark's {their_name} is {theirs:?}, and our {our_name} {ours:?}");
        }
    }
}
