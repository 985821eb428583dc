//! A hash of the query rows and the frame counts, which two runs share only if they agree.

use motecache_report::summary::Frames;

/// It has its own byte layout, so that a change of wire format changes no published digest.
#[derive(Clone, Default)]
pub(super) struct Digest(blake3::Hasher);

impl Digest {
    pub(super) fn add(&mut self, text: &str, numbers: &[u64]) {
        let lengths = [text.len() as u64, numbers.len() as u64];
        let bytes: Vec<u8> = lengths
            .iter()
            .chain(numbers)
            .flat_map(|number| number.to_le_bytes())
            .chain(text.bytes())
            .collect();
        self.0.update(&bytes);
    }

    pub(super) fn finish(&self, frames: &Frames) -> String {
        let mut whole = self.clone();
        frames
            .by_kind
            .iter()
            .filter(|(_, count)| **count > 0)
            .for_each(|(kind, &count)| whole.add(kind, &[count]));
        whole.add("bytes", &[frames.bytes]);
        whole.0.finalize().to_hex()[..32].into()
    }
}
