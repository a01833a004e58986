mod faults;
mod gateway_queue;
mod heartbeats;
mod ports;
mod properties;
mod serial;
mod terminals;
mod timing;

const CJT188: &str = "protocol = 'cjt188', address = '11110012345678'";
const MBUS: &str = "protocol = 'mbus', address = 5";
const MODBUS: &str = "protocol = 'modbus', profile = 'v51', address = 1";

fn ms(count: u64) -> std::time::Duration {
    std::time::Duration::from_millis(count)
}
