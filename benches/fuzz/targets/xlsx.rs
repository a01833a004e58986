#![no_main]

use meterd::fuzzing::XLSX;

libfuzzer_sys::fuzz_target!(init: XLSX.sow(), |input: &[u8]| {
    (XLSX.run)(input);
});
