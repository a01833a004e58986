#![no_main]

use meterd::fuzzing::LISTS;

libfuzzer_sys::fuzz_target!(init: LISTS.sow(), |input: &[u8]| {
    (LISTS.run)(input);
});
