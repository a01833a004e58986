#![no_main]

use meterd::fuzzing::REQUESTS;

libfuzzer_sys::fuzz_target!(init: REQUESTS.sow(), |input: &[u8]| {
    (REQUESTS.run)(input);
});
