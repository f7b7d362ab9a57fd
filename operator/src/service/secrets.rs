//! A server's certificate and token, which follow their files.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, ensure};
use axum_server::tls_rustls::RustlsConfig;
use tokio::sync::watch;

use super::Outage;

const RELOAD_EVERY: Duration = Duration::from_secs(2);

#[derive(PartialEq)]
struct Files {
    certificate: Vec<u8>,
    key: Vec<u8>,
    token: String,
}

impl Files {
    fn read(folder: &Path) -> anyhow::Result<Self> {
        let place = folder.display();
        let read = |name: &str| {
            let content = std::fs::read(folder.join(name));
            content.with_context(|| format!("cannot read {name} in {place}"))
        };
        let token = String::from_utf8(read("token")?)?.trim().to_owned();
        ensure!(!token.is_empty(), "the token in {place} is empty");
        Ok(Self {
            certificate: read("tls.crt")?,
            key: read("tls.key")?,
            token,
        })
    }
}

/// What is in use, and where it came from.
pub struct Secrets {
    folder: PathBuf,
    files: Files,
    tls: RustlsConfig,
    token: watch::Sender<String>,
}

impl Secrets {
    /// Fails if they cannot be used.
    pub async fn load(folder: PathBuf) -> anyhow::Result<Self> {
        let files = Files::read(&folder)?;
        let tls = RustlsConfig::from_pem(files.certificate.clone(), files.key.clone()).await;
        Ok(Self {
            tls: tls.context("the serving certificate")?,
            token: watch::Sender::new(files.token.clone()),
            folder,
            files,
        })
    }

    /// Always serves the current certificate.
    pub fn tls(&self) -> RustlsConfig {
        self.tls.clone()
    }

    /// Always holds the current token.
    pub fn token(&self) -> watch::Receiver<String> {
        self.token.subscribe()
    }

    /// Reads the files again for ever. While they are unusable, the old ones stay.
    pub async fn keep_current(mut self) {
        let outage = Outage::of("reloading the certificate and the token");
        loop {
            tokio::time::sleep(RELOAD_EVERY).await;
            outage.note(&self.reload().await);
        }
    }

    async fn reload(&mut self) -> anyhow::Result<()> {
        let fresh = Files::read(&self.folder)?;
        if fresh != self.files {
            let certificate = fresh.certificate.clone();
            let key = fresh.key.clone();
            self.tls.reload_from_pem(certificate, key).await?;
            self.token.send_replace(fresh.token.clone());
            self.files = fresh;
            tracing::info!("took up a new certificate or token");
        }
        Ok(())
    }
}
