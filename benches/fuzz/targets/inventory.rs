#![no_main]

use meterd::fuzzing::INVENTORY;

libfuzzer_sys::fuzz_target!(init: INVENTORY.sow(), |input: &[u8]| {
    (INVENTORY.run)(input);
});
