//! A frame as authenticated datagrams: a tag, which part of which frame this is, and the part.
//! The whole is the encoded frame followed by the real bytes of its payload.

use std::collections::BTreeMap;

use motecache_common::frame::{Frame, Payload};
use motecache_common::random::mix;
use motecache_common::{FrameId, NodeId, codec};
use serde::{Deserialize, Serialize};

const TAG_BYTES: usize = 16;
/// With all headers this fits a path whose MTU is 1,280 bytes.
const NETWORK_PART: usize = 1_180;
const LOOPBACK_PART: usize = 60_000;
pub(super) const LARGEST_DATAGRAM: usize = LOOPBACK_PART + 64;
const MOST_PARTS: u32 = 1 << 15;
const MOST_UNFINISHED: usize = 64;

/// When a frame was sent, outside its modelled size.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Stamp {
    Step(u64),
    /// `clock` tells hosts apart, whose readings cannot be compared.
    Wall {
        clock: i64,
        reading: i64,
    },
}

#[derive(Debug, PartialEq)]
pub(crate) struct Letter {
    pub(crate) frame: Frame,
    pub(crate) stamp: Stamp,
}

#[derive(Debug, PartialEq)]
pub(super) enum Rejection {
    Garbled,
    Oversized,
    Foreign,
    NonNeighbour,
}

#[derive(Serialize, Deserialize)]
struct Part {
    frame: FrameId,
    index: u32,
    count: u32,
}

pub(super) struct Envelopes {
    key: [u8; 32],
    part_bytes: usize,
    whole: Vec<u8>,
    datagram: Vec<u8>,
    sealed: usize,
    /// The oldest comes first.
    unfinished: Vec<(FrameId, BTreeMap<u32, Vec<u8>>)>,
}

impl Envelopes {
    pub(super) fn new(key: [u8; 32], loopback: bool) -> Self {
        let part_bytes = if loopback { LOOPBACK_PART } else { NETWORK_PART };
        Self {
            key,
            part_bytes,
            whole: Vec::new(),
            datagram: Vec::new(),
            sealed: 0,
            unfinished: Vec::new(),
        }
    }

    fn tag(&self, signed: &[u8]) -> u128 {
        u128::from_le_bytes(
            *blake3::keyed_hash(&self.key, signed).as_bytes().first_chunk().expect("32 bytes"),
        )
    }

    pub(super) fn seal(&mut self, frame: &Frame, stamp: Stamp, mut send: impl FnMut(&[u8])) {
        self.whole.clear();
        codec::encode_into(&(frame, stamp), &mut self.whole);
        if let Some(payload) = &frame.payload {
            append_payload(payload, &mut self.whole);
        }
        let count = self.whole.len().div_ceil(self.part_bytes);
        // A full receive buffer cuts off the end of a burst, so each burst starts somewhere else.
        self.sealed += 1;
        let first = mix(self.sealed as u64) as usize % count;
        for index in (first..count).chain(0..first) {
            let part = self.whole.chunks(self.part_bytes).nth(index).unwrap_or_default();
            self.datagram.clear();
            self.datagram.resize(TAG_BYTES, 0);
            let header = Part { frame: frame.label.id, index: index as u32, count: count as u32 };
            codec::encode_into(&header, &mut self.datagram);
            self.datagram.extend_from_slice(part);
            let tag = self.tag(&self.datagram[TAG_BYTES..]);
            self.datagram[..TAG_BYTES].copy_from_slice(&tag.to_le_bytes());
            send(&self.datagram);
        }
    }

    /// `None` while parts of the frame are missing.
    pub(super) fn open(
        &mut self,
        datagram: &[u8],
        is_neighbour: impl Fn(NodeId) -> bool,
    ) -> Result<Option<Letter>, Rejection> {
        if datagram.len() > LARGEST_DATAGRAM {
            return Err(Rejection::Oversized);
        }
        let (tag, signed) = datagram.split_first_chunk().ok_or(Rejection::Garbled)?;
        if u128::from_le_bytes(*tag) != self.tag(signed) {
            return Err(Rejection::Foreign);
        }
        let (part, bytes): (Part, _) =
            codec::decode_prefix(signed).map_err(|_| Rejection::Garbled)?;
        match part {
            Part { frame, .. } if !is_neighbour(frame.sender) => Err(Rejection::NonNeighbour),
            Part { count, .. } if count > MOST_PARTS => Err(Rejection::Oversized),
            Part { index, count, .. } if index >= count => Err(Rejection::Garbled),
            Part { count: 1, .. } => read(part.frame, bytes).map(Some),
            _ => self.gather(&part, bytes).map(|whole| read(part.frame, &whole)).transpose(),
        }
    }

    fn gather(&mut self, part: &Part, bytes: &[u8]) -> Option<Vec<u8>> {
        let place =
            self.unfinished.iter().position(|(frame, _)| *frame == part.frame).unwrap_or_else(
                || {
                    if self.unfinished.len() == MOST_UNFINISHED {
                        self.unfinished.remove(0);
                    }
                    self.unfinished.push((part.frame, BTreeMap::new()));
                    self.unfinished.len() - 1
                },
            );
        let parts = &mut self.unfinished[place].1;
        parts.insert(part.index, bytes.to_vec());
        (parts.len() == part.count as usize)
            .then(|| self.unfinished.remove(place).1.into_values().collect::<Vec<_>>().concat())
    }
}

fn read(id: FrameId, whole: &[u8]) -> Result<Letter, Rejection> {
    let ((frame, stamp), carried): ((Frame, Stamp), _) =
        codec::decode_prefix(whole).map_err(|_| Rejection::Garbled)?;
    let mut expected = Vec::new();
    if let Some(payload) = &frame.payload {
        if payload.length as usize != carried.len() {
            return Err(Rejection::Garbled);
        }
        append_payload(payload, &mut expected);
    }
    if frame.label.id == id && carried == expected {
        Ok(Letter { frame, stamp })
    } else {
        Err(Rejection::Garbled)
    }
}

/// The bytes derive from item, version and offset, so no cache need hold them.
fn append_payload(payload: &Payload, bytes: &mut Vec<u8>) {
    let seed = mix(mix(mix(payload.item.0.into()) ^ payload.version) ^ u64::from(payload.offset));
    let end = bytes.len() + payload.length as usize;
    bytes.reserve(payload.length as usize + 8);
    for word in 0..payload.length.div_ceil(8) {
        bytes.extend_from_slice(&mix(seed ^ u64::from(word)).to_le_bytes());
    }
    bytes.truncate(end);
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::transport::tests::frame;

    fn sealed(envelopes: &mut Envelopes, frame: &Frame) -> Vec<Vec<u8>> {
        let mut datagrams = Vec::new();
        envelopes.seal(frame, Stamp::Step(1), |datagram| datagrams.push(datagram.to_vec()));
        datagrams
    }

    fn retag(envelopes: &Envelopes, datagram: &mut [u8]) {
        let tag = envelopes.tag(&datagram[TAG_BYTES..]);
        datagram[..TAG_BYTES].copy_from_slice(&tag.to_le_bytes());
    }

    #[test]
    fn parts_fit_a_small_mtu_and_join_in_any_order() {
        let mut envelopes = Envelopes::new([1; 32], false);
        let datagrams = sealed(&mut envelopes, &frame(0, 1, 5_000));
        assert!(datagrams.iter().all(|datagram| datagram.len() + 48 <= 1_280));
        let opened: Vec<_> = [3, 0, 4, 0, 2, 1]
            .map(|index| envelopes.open(&datagrams[index], |_| true).unwrap())
            .into();
        assert!(opened[..5].iter().all(Option::is_none));
        assert_eq!(opened[5].as_ref().unwrap().frame, frame(0, 1, 5_000));
    }

    #[test]
    fn each_kind_of_bad_datagram_is_told_apart() {
        let mut envelopes = Envelopes::new([1; 32], true);
        let mut datagram = sealed(&mut envelopes, &frame(0, 1, 100)).remove(0);
        assert_eq!(envelopes.open(&datagram, |_| false), Err(Rejection::NonNeighbour));
        assert_eq!(
            Envelopes::new([2; 32], true).open(&datagram, |_| true),
            Err(Rejection::Foreign)
        );
        assert_eq!(envelopes.open(&vec![0; 65_000], |_| true), Err(Rejection::Oversized));
        assert_eq!(envelopes.open(b"short", |_| true), Err(Rejection::Garbled));
        *datagram.last_mut().unwrap() ^= 1;
        retag(&envelopes, &mut datagram);
        assert_eq!(envelopes.open(&datagram, |_| true), Err(Rejection::Garbled));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn damage_never_passes_and_never_panics_behind_a_good_tag(at in any::<prop::sample::Index>(), flip in 1..=255u8) {
            let mut envelopes = Envelopes::new([1; 32], true);
            let mut datagram = sealed(&mut envelopes, &frame(0, 1, 20)).remove(0);
            *at.get_mut(&mut datagram) ^= flip;
            prop_assert_eq!(envelopes.open(&datagram, |_| true), Err(Rejection::Foreign));
            retag(&envelopes, &mut datagram);
            prop_assert_ne!(envelopes.open(&datagram, |_| true), Err(Rejection::Foreign));
        }
    }
}
