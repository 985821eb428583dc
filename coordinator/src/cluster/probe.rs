//! Checks, before any sensor starts, that datagrams pass between agents. On the real clock a
//! firewall would otherwise look like a bad radio.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use motecache_common::control::Secret;
use motecache_common::{Time, codec};
use motecache_node::process::monotonic;
use serde::{Deserialize, Serialize};
use tokio::net::UdpSocket;

/// As large as a sensor's datagram on a path with the least MTU that is supported.
const PROBE_BYTES: usize = 1_232;
const ROUND: Duration = Duration::from_millis(20);
/// The quickest of so many answers counts, since the first may have waited for ARP.
const ANSWERS: usize = 5;

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Survey {
    /// Tells this run's probes from strangers' datagrams.
    pub(super) key: Secret<[u8; 32]>,
    /// The agents whose sensors are in range of this one's, by index.
    pub(super) neighbours: BTreeMap<usize, SocketAddr>,
    pub(super) patience: Duration,
}

#[derive(Serialize, Deserialize)]
struct Probe {
    to: usize,
    sent: i64,
    is_answer: bool,
}

impl Survey {
    /// Calls `done` once, with the longest of the round trips. Answers the others for ever.
    pub(super) async fn run(
        &self,
        index: usize,
        socket: &UdpSocket,
        done: impl FnOnce(Result<Time, String>),
    ) {
        let mut trips: BTreeMap<usize, Vec<i64>> =
            self.neighbours.keys().map(|&to| (to, Vec::new())).collect();
        let (mut done, mut rounds) = (Some(done), tokio::time::interval(ROUND));
        let (started, mut datagram) = (tokio::time::Instant::now(), [0; PROBE_BYTES]);
        loop {
            tokio::select! {
                Ok((length, from)) = socket.recv_from(&mut datagram) => match self.open(&datagram[..length]) {
                    Some(Probe { to, sent, is_answer: true }) => {
                        trips.entry(to).or_default().push(monotonic() - sent);
                    }
                    Some(probe) if probe.to == index => {
                        _ = socket.send_to(&self.seal(&Probe { is_answer: true, ..probe }), from).await;
                    }
                    _ => {}
                },
                _ = rounds.tick(), if done.is_some() => {
                    let wanting: Vec<_> = trips.iter().filter(|(_, trips)| trips.len() < ANSWERS).collect();
                    if wanting.is_empty() || started.elapsed() > self.patience {
                        done.take().into_iter().for_each(|done| done(self.verdict(&trips)));
                        continue;
                    }
                    for (&to, _) in wanting {
                        let probe = self.seal(&Probe { to, sent: monotonic(), is_answer: false });
                        _ = socket.send_to(&probe, self.neighbours[&to]).await;
                    }
                }
            }
        }
    }

    fn verdict(&self, trips: &BTreeMap<usize, Vec<i64>>) -> Result<Time, String> {
        trips.iter().try_fold(Time::ZERO, |longest, (to, trips)| match trips.iter().min() {
            Some(&quickest) => Ok(longest.max(Time(quickest as u64))),
            None => Err(format!(
                "no UDP datagram gets to agent {to} at {} and back; open the firewall between \
                 them (--ports keeps an agent to a range), or correct --advertise",
                self.neighbours[to]
            )),
        })
    }

    fn seal(&self, probe: &Probe) -> Vec<u8> {
        let mut body = codec::encode(probe);
        body.resize(PROBE_BYTES - blake3::OUT_LEN, 0);
        [blake3::keyed_hash(&self.key.0, &body).as_bytes(), &body[..]].concat()
    }

    fn open(&self, datagram: &[u8]) -> Option<Probe> {
        let (tag, body) = datagram.split_first_chunk::<{ blake3::OUT_LEN }>()?;
        let is_ours = blake3::keyed_hash(&self.key.0, body) == *tag;
        Some(codec::decode_prefix(is_ours.then_some(body)?).ok()?.0)
    }
}
