//! The readers, through their public interface.

mod every_way;
mod movements;
mod properties;
mod tables;
mod text;

use std::fmt::Debug;
use std::io::Write;

use motecache_input::{Error, Parsed};

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn utf16(text: &str, order: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(order).collect()
}

/// Checks that there is a note with these words, or no note at all if they are empty.
#[track_caller]
fn assert_note<T: Debug>(parsed: &Parsed<T>, words: &str) {
    let noted = parsed.notes.iter().any(|note| note.contains(words));
    assert_eq!(noted, !words.is_empty(), "wanted the note {words:?} in {parsed:?}");
}

/// Checks that each file is refused with a message that holds the given words.
#[track_caller]
fn assert_refused<T: Debug>(read: impl Fn(&[u8]) -> Result<T, Error>, cases: &[(&str, &str)]) {
    for (file, words) in cases {
        let message = read(file.as_bytes()).expect_err(file).to_string();
        assert!(message.contains(words), "{file:?} gave {message:?}");
    }
}
