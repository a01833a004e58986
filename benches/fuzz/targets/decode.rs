#![no_main]

use meterd::fuzzing::DECODE;

libfuzzer_sys::fuzz_target!(init: DECODE.sow(), |input: &[u8]| {
    (DECODE.run)(input);
});
