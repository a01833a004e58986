#![no_main]

use meterd::fuzzing::PEERS;

libfuzzer_sys::fuzz_target!(init: PEERS.sow(), |input: &[u8]| {
    (PEERS.run)(input);
});
