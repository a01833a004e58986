#![no_main]

use meterd::fuzzing::CSV;

libfuzzer_sys::fuzz_target!(init: CSV.sow(), |input: &[u8]| {
    (CSV.run)(input);
});
