#![no_main]

use meterd::fuzzing::PROFILE;

libfuzzer_sys::fuzz_target!(init: PROFILE.sow(), |input: &[u8]| {
    (PROFILE.run)(input);
});
