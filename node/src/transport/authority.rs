//! The certificate authority of one run.

use motecache_common::NodeId;
use motecache_common::control::{Identity, Secret};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

/// Its key never leaves the coordinator's memory.
pub struct Authority(CertifiedIssuer<'static, KeyPair>);

pub(super) fn host_name(node: NodeId) -> String {
    format!("sensor-{}.motecache.invalid", node.0)
}

/// The default, P-384, is far slower to verify, and a field has thousands of links.
fn new_key() -> Result<KeyPair, rcgen::Error> {
    KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256)
}

impl Authority {
    pub fn new() -> anyhow::Result<Self> {
        let mut params = CertificateParams::default();
        params.distinguished_name.push(DnType::CommonName, "motecache run");
        params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        Ok(Self(CertifiedIssuer::self_signed(params, new_key()?)?))
    }

    pub fn issue(&self, node: NodeId) -> anyhow::Result<Identity> {
        let key = new_key()?;
        let certificate = CertificateParams::new([host_name(node)])?.signed_by(&key, &self.0)?;
        Ok(Identity {
            authority: self.0.der().to_vec(),
            certificate: certificate.der().to_vec(),
            key: Secret(key.serialize_der()),
        })
    }
}
