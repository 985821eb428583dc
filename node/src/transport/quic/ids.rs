//! QUIC drops strangers' packets without a word. So that they can be counted, every connection id
//! of a run starts with the same few bytes.

use std::time::Duration;

use quinn_proto::{ConnectionId, ConnectionIdGenerator};

pub(super) fn has_long_header(packet: &[u8]) -> bool {
    packet.first().is_some_and(|flags| flags & 0x80 != 0)
}

#[derive(Clone, Copy, Debug)]
pub(super) struct RunIds {
    prefix: [u8; 4],
}

impl RunIds {
    pub(super) fn new(key: &[u8; 32]) -> Self {
        let [a, b, c, d, ..] = blake3::derive_key("motecache connection ids", key);
        Self { prefix: [a, b, c, d] }
    }

    pub(super) fn fresh(self) -> ConnectionId {
        ConnectionId::new(&[&self.prefix[..], &rand::random::<[u8; 8]>()].concat())
    }

    pub(super) fn addressed_by(self, packet: &[u8]) -> bool {
        packet
            .get(if has_long_header(packet) { 6 } else { 1 }..)
            .is_some_and(|id| id.starts_with(&self.prefix))
    }
}

impl ConnectionIdGenerator for RunIds {
    fn generate_cid(&mut self) -> ConnectionId {
        self.fresh()
    }

    fn cid_len(&self) -> usize {
        self.prefix.len() + 8
    }

    fn cid_lifetime(&self) -> Option<Duration> {
        None
    }
}
