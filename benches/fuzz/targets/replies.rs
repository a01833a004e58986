#![no_main]

use meterd::fuzzing::REPLIES;

libfuzzer_sys::fuzz_target!(init: REPLIES.sow(), |input: &[u8]| {
    (REPLIES.run)(input);
});
