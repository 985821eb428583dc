//! Whatever decodes must encode to bytes that decode to the same again.

#![no_main]

use motecache_common::codec::{Delimited, decode, encode};
use motecache_common::control::{Command, Report};
use motecache_common::frame::Frame;

macro_rules! round_trip {
    ($message:ty, $bytes:expr) => {
        if let Ok(message) = decode::<$message>($bytes) {
            let encoded = encode(&message);
            assert_eq!(encode(&decode::<$message>(&encoded).unwrap()), encoded);
        }
    };
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    round_trip!(Frame, bytes);
    round_trip!(Command, bytes);
    round_trip!(Report, bytes);
    let mut stream = Delimited::default();
    stream.buffer().extend(bytes);
    while let Ok(Some(_)) = stream.pop::<Report>() {}
});
