//! The stream to the broker: TCP, with TLS for `mqtts://`.

use std::path::Path;
use std::sync::Arc;

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, ServerName};
use tokio_rustls::rustls::{ClientConfig, RootCertStore, crypto};

use super::Fault;
use crate::document;
use crate::inventory::Mqtt;

pub trait Stream: AsyncRead + AsyncWrite + Unpin {}

impl<T: AsyncRead + AsyncWrite + Unpin> Stream for T {}

/// What is wrong with the files that these settings name.
pub fn check(settings: &Mqtt) -> Vec<String> {
    let roots = settings.broker.uses_tls.then(|| roots(settings.ca_file.as_deref()));
    settings.password().err().into_iter().chain(roots.and_then(Result::err)).collect()
}

/// Reads the CA anew, so that a new one needs no restart.
pub async fn connect(settings: &Mqtt) -> Result<Box<dyn Stream>, Fault> {
    let broker = &settings.broker;
    let unreachable = |error: std::io::Error| Fault::Unreachable(error.to_string());
    let tcp = TcpStream::connect((broker.host.as_str(), broker.port)).await.map_err(unreachable)?;
    tcp.set_nodelay(true)?;
    if !broker.uses_tls {
        return Ok(Box::new(tcp));
    }
    let roots = roots(settings.ca_file.as_deref()).map_err(Fault::Settings)?;
    #[allow(deprecated, reason = "it lacks post-quantum algorithms, but sqlx uses it, and it cross-builds for ARM")]
    let provider = crypto::ring::default_provider();
    let config = ClientConfig::builder_with_provider(Arc::new(provider))
        .with_safe_default_protocol_versions()
        .map_err(tls_fault)?
        .with_root_certificates(roots)
        .with_no_client_auth();
    let name = ServerName::try_from(broker.host.clone()).map_err(tls_fault)?;
    Ok(Box::new(TlsConnector::from(Arc::new(config)).connect(name, tcp).await.map_err(tls_fault)?))
}

fn tls_fault(error: impl ToString) -> Fault {
    Fault::Tls(error.to_string())
}

/// The CAs in the file, or with none, those that the system trusts.
fn roots(ca_file: Option<&Path>) -> Result<RootCertStore, String> {
    let mut roots = RootCertStore::empty();
    let Some(file) = ca_file else {
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        if roots.is_empty() {
            return Err("this system trusts no CA; name the broker's in ca_file, or install ca-certificates".into());
        }
        return Ok(roots);
    };
    let mut pem = Vec::new();
    document::file::copy(file, 1, &mut pem).map_err(|error| format!("cannot read {}: {error}", file.display()))?;
    roots.add_parsable_certificates(CertificateDer::pem_slice_iter(&pem).map_while(Result::ok));
    if roots.is_empty() {
        return Err(format!("{} holds no certificate in PEM form", file.display()));
    }
    Ok(roots)
}
