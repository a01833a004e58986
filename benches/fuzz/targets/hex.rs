#![no_main]

use meterd::fuzzing::HEX;

libfuzzer_sys::fuzz_target!(init: HEX.sow(), |input: &[u8]| {
    (HEX.run)(input);
});
