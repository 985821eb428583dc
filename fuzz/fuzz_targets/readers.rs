#![no_main]

#[path = "../../input/tests/readers/every_way.rs"]
mod every_way;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| every_way::read_every_way(bytes));
