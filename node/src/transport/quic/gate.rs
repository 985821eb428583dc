//! The socket under QUIC. QUIC drops strangers' packets without a word, so they are counted here:
//! every connection id of a run starts with the same few bytes.

use std::io::{self, IoSliceMut};
use std::net::{SocketAddr, UdpSocket};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use quinn::udp::{RecvMeta, Transmit};
use quinn::{AsyncUdpSocket, ConnectionId, ConnectionIdGenerator, UdpPoller};

use crate::watch::{Watch, watch};

use crate::transport::socket::Socket;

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

    fn addressed_by(self, packet: &[u8]) -> bool {
        let long_header = packet.first().is_some_and(|flags| flags & 0x80 != 0);
        packet.get(if long_header { 6 } else { 1 }..).is_some_and(|id| id.starts_with(&self.prefix))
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

#[derive(Debug)]
pub(super) struct Gate {
    pub(super) socket: Socket,
    watch: Watch<Arc<UdpSocket>>,
    ids: RunIds,
    foreign: AtomicU64,
}

impl Gate {
    pub(super) fn new(socket: Socket, ids: RunIds) -> io::Result<Self> {
        socket.udp.set_nonblocking(true)?;
        let watch = watch(Arc::clone(&socket.udp))?;
        Ok(Self { socket, watch, ids, foreign: AtomicU64::new(0) })
    }

    pub(super) fn take_foreign(&self) -> u64 {
        self.foreign.swap(0, Ordering::Relaxed)
    }
}

impl AsyncUdpSocket for Gate {
    fn create_io_poller(self: Arc<Self>) -> Pin<Box<dyn UdpPoller>> {
        Box::pin(AlwaysWritable)
    }

    fn try_send(&self, transmit: &Transmit) -> io::Result<()> {
        self.socket.send(transmit.destination, transmit.contents);
        Ok(())
    }

    fn poll_recv(
        &self,
        cx: &mut Context,
        buffers: &mut [IoSliceMut],
        meta: &mut [RecvMeta],
    ) -> Poll<io::Result<usize>> {
        loop {
            let mut ready = ready!(self.watch.poll_read_ready(cx))?;
            let Ok(received) = ready.try_io(|udp| udp.get_ref().owner.recv_from(&mut buffers[0]))
            else {
                continue;
            };
            let (len, addr) = received?;
            if self.ids.addressed_by(&buffers[0][..len]) {
                meta[0] = RecvMeta { addr, len, stride: len, ecn: None, dst_ip: None };
                return Poll::Ready(Ok(1));
            }
            self.foreign.fetch_add(1, Ordering::Relaxed);
        }
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.socket.udp.local_addr()
    }
}

/// A packet that finds no room is lost, and QUIC sends it again.
#[derive(Debug)]
struct AlwaysWritable;

impl UdpPoller for AlwaysWritable {
    fn poll_writable(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
