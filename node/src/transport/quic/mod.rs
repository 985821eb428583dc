//! Datagrams over QUIC: one connection and one stream for each direction of a link. Both ends
//! show a certificate of this run's authority, and the caller checks the name of the one called.

mod gate;

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use motecache_common::control::{Identity, Peer};
use quinn::crypto::rustls::{QuicClientConfig, QuicServerConfig};
use quinn::{
    ClientConfig, Endpoint, EndpointConfig, Incoming, ServerConfig, TokioRuntime, TransportConfig,
};
use rustls::pki_types::{CertificateDer, PrivatePkcs8KeyDer};
use rustls::server::WebPkiClientVerifier;
use tokio::io::AsyncReadExt;
use tokio::sync::{mpsc, oneshot};

use super::authority::host_name;
use super::envelope::LARGEST_DATAGRAM;
use super::socket::Socket;
use gate::{Gate, RunIds};

/// Connections to a killed sensor go away after this long.
const IDLE_TIMEOUT: Duration = Duration::from_secs(90);
const KEEP_ALIVE: Duration = Duration::from_secs(30);

pub(super) struct Quic {
    endpoint: Endpoint,
    gate: Arc<Gate>,
    outgoing: BTreeMap<Peer, mpsc::UnboundedSender<Vec<u8>>>,
    incoming: mpsc::UnboundedReceiver<Vec<u8>>,
    peeked: Option<Vec<u8>>,
}

impl Quic {
    pub(super) fn new(socket: Socket, identity: &Identity, key: &[u8; 32]) -> anyhow::Result<Self> {
        let ids = RunIds::new(key);
        let gate = Arc::new(Gate::new(socket, ids)?);
        let (server, mut client) = configure(identity)?;
        client.initial_dst_cid_provider(Arc::new(move || ids.fresh()));
        let mut config = EndpointConfig::default();
        config.cid_generator(move || Box::new(ids));
        let mut endpoint = Endpoint::new_with_abstract_socket(
            config,
            Some(server),
            gate.clone(),
            Arc::new(TokioRuntime),
        )?;
        endpoint.set_default_client_config(client);
        let (deliver, incoming) = mpsc::unbounded_channel();
        let listener = endpoint.clone();
        tokio::spawn(async move {
            while let Some(caller) = listener.accept().await {
                tokio::spawn(listen_to(caller, deliver.clone()));
            }
        });
        Ok(Self { endpoint, gate, outgoing: BTreeMap::new(), incoming, peeked: None })
    }

    pub(super) fn socket(&self) -> &Socket {
        &self.gate.socket
    }

    pub(super) fn take_foreign(&self) -> u64 {
        self.gate.take_foreign()
    }

    /// Starts a handshake unless there is a connection. The receiver resolves when it is over.
    pub(super) fn connect(&mut self, peer: Peer) -> Option<oneshot::Receiver<()>> {
        if self.outgoing.get(&peer).is_some_and(|queue| !queue.is_closed()) {
            return None;
        }
        let ((queue, datagrams), (connected, handshake)) =
            (mpsc::unbounded_channel(), oneshot::channel());
        tokio::spawn(speak_to(self.endpoint.clone(), peer, connected, datagrams));
        self.outgoing.insert(peer, queue);
        Some(handshake)
    }

    pub(super) fn send(&mut self, peer: Peer, datagram: &[u8]) {
        self.connect(peer);
        _ = self.outgoing[&peer].send([&(datagram.len() as u32).to_be_bytes(), datagram].concat());
    }

    pub(super) fn retain(&mut self, keep: impl Fn(&Peer) -> bool) {
        self.outgoing.retain(|peer, _| keep(peer));
    }

    pub(super) fn try_receive(&mut self) -> Option<Vec<u8>> {
        self.peeked.take().or_else(|| self.incoming.try_recv().ok())
    }

    pub(super) async fn readable(&mut self) -> io::Result<()> {
        if self.peeked.is_none() {
            self.peeked = Some(
                self.incoming
                    .recv()
                    .await
                    .ok_or(io::Error::other("the QUIC endpoint has closed"))?,
            );
        }
        Ok(())
    }
}

fn configure(identity: &Identity) -> anyhow::Result<(ServerConfig, ClientConfig)> {
    let mut roots = rustls::RootCertStore::empty();
    roots.add(CertificateDer::from(identity.authority.clone()))?;
    let roots = Arc::new(roots);
    let chain = || vec![CertificateDer::from(identity.certificate.clone())];
    let key = || PrivatePkcs8KeyDer::from(identity.key.0.clone()).into();
    let versions = [&rustls::version::TLS13];
    #[allow(
        deprecated,
        reason = "the keys last one run, and post-quantum handshakes would slow thousands of links"
    )]
    let provider = Arc::new(rustls::crypto::ring::default_provider());

    let mut server = rustls::ServerConfig::builder_with_provider(provider.clone())
        .with_protocol_versions(&versions)?
        .with_client_cert_verifier(
            WebPkiClientVerifier::builder_with_provider(roots.clone(), provider.clone()).build()?,
        )
        .with_single_cert(chain(), key())?;
    server.send_tls13_tickets = 0;
    let client = rustls::ClientConfig::builder_with_provider(provider.clone())
        .with_protocol_versions(&versions)?
        .with_root_certificates(roots)
        .with_client_auth_cert(chain(), key())?;

    let transport = |keep_alive| -> anyhow::Result<_> {
        let mut transport = TransportConfig::default();
        transport.max_idle_timeout(Some(IDLE_TIMEOUT.try_into()?)).keep_alive_interval(keep_alive);
        transport.max_concurrent_bidi_streams(0u8.into()).max_concurrent_uni_streams(1u8.into());
        Ok(Arc::new(transport))
    };
    let mut server = ServerConfig::with_crypto(Arc::new(QuicServerConfig::try_from(server)?));
    server.transport_config(transport(None)?);
    let mut client = ClientConfig::new(Arc::new(QuicClientConfig::try_from(client)?));
    client.transport_config(transport(Some(KEEP_ALIVE))?);
    Ok((server, client))
}

/// Ends with the connection. The next datagram for the peer then opens a new one.
async fn speak_to(
    endpoint: Endpoint,
    peer: Peer,
    connected: oneshot::Sender<()>,
    mut datagrams: mpsc::UnboundedReceiver<Vec<u8>>,
) -> anyhow::Result<()> {
    let connection = endpoint.connect(peer.socket, &host_name(peer.node))?.await?;
    let mut stream = connection.open_uni().await?;
    _ = connected.send(());
    loop {
        tokio::select! {
            datagram = datagrams.recv() => match datagram {
                Some(datagram) => stream.write_all(&datagram).await?,
                None => break,
            },
            error = connection.closed() => return Err(error.into()),
        }
    }
    stream.finish()?;
    stream.stopped().await?;
    Ok(())
}

async fn listen_to(
    caller: Incoming,
    deliver: mpsc::UnboundedSender<Vec<u8>>,
) -> anyhow::Result<()> {
    let mut stream = caller.await?.accept_uni().await?;
    loop {
        let length = stream.read_u32().await? as usize;
        anyhow::ensure!(length <= LARGEST_DATAGRAM, "a datagram of {length} bytes");
        let mut datagram = vec![0; length];
        stream.read_exact(&mut datagram).await?;
        deliver.send(datagram)?;
    }
}
