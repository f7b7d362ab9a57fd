//! The servers' certificates, and the logins and configuration of the deployed NATS server.

use std::collections::{BTreeMap, BTreeSet};

use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1::{Secret, Service};
use kube::ResourceExt;
use serde::Serialize;
use tenantwatch_audit::Time;

use super::blueprint::{Blueprint, short_name};
use crate::bus::{Role, StreamSizes};
use crate::names;
use crate::pki::{Credentials, Serving, text_of};

const ISSUED: &str = "tenantwatch.dev/issued";
/// Ties a certificate to its CA, its hosts and its lifetime, so that a change to any renews it.
const SEAL: &str = "tenantwatch.dev/seal";

struct Issued {
    time: Time,
    serving: Serving,
}

impl Issued {
    fn from_secret(secret: &Secret) -> Option<Self> {
        Some(Self {
            time: Time::parse(secret.annotations().get(ISSUED)?)?,
            serving: Serving {
                certificate: text_of(secret, "tls.crt")?,
                key: text_of(secret, "tls.key")?,
            },
        })
    }
}

#[derive(Serialize)]
struct NatsConfiguration {
    jetstream: JetStream,
    authorization: Authorization,
}

#[derive(Serialize)]
struct JetStream {
    /// A power cut can lose what was written since the last sync.
    sync_interval: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    max_file_store: Option<i64>,
}

#[derive(Serialize)]
struct Authorization {
    users: [User; 3],
}

#[derive(Serialize)]
struct User {
    user: &'static str,
    password: String,
    permissions: serde_json::Value,
}

fn password(credentials: &Credentials, role: Role) -> String {
    credentials.derive(&format!("nats login of the {}", role.name()))
}

/// A component's `user:password` on the deployed server.
pub fn login(credentials: &Credentials, role: Role) -> String {
    format!("{}:{}", role.name(), password(credentials, role))
}

impl Blueprint<'_> {
    fn secret(&self, component: &str, data: BTreeMap<&str, String>) -> Secret {
        let encoded = |(key, text): (&str, String)| (key.into(), ByteString(text.into()));
        Secret {
            metadata: self.metadata(component),
            data: Some(data.into_iter().map(encoded).collect()),
            ..Secret::default()
        }
    }

    fn webhook_hosts(&self, service: Option<&Service>) -> Vec<String> {
        let mut hosts = BTreeSet::from([
            names::WEBHOOK.into(),
            format!("{}.{}.svc", names::WEBHOOK, self.namespace()),
            "localhost".into(),
            "127.0.0.1".into(),
        ]);
        hosts.extend(service.and_then(|service| service.spec.as_ref()?.cluster_ip.clone()));
        if let Some(webhook) = &self.spec.webhook {
            hosts.extend(webhook.hosts.iter().cloned());
        }
        hosts.into_iter().collect()
    }

    /// Keeps the current certificate for as long as it is good.
    pub fn webhook_secret(
        &self,
        service: Option<&Service>,
        current: Option<&Secret>,
        now: Time,
    ) -> anyhow::Result<Secret> {
        let hosts = self.webhook_hosts(service);
        let token = self.credentials.token.clone();
        self.serving_secret(names::WEBHOOK, &hosts, token, current, now)
    }

    /// A server's certificate for these hosts, and its token.
    pub(super) fn serving_secret(
        &self,
        component: &str,
        hosts: &[String],
        token: String,
        current: Option<&Secret>,
        now: Time,
    ) -> anyhow::Result<Secret> {
        let lifetime = self.args.certificate_lifetime;
        let seal = |Issued { time, serving }: &Issued| {
            let Serving { certificate, key } = serving;
            let sealed = format!("{hosts:?} {lifetime:?} {time} {certificate} {key}");
            self.credentials.derive(&sealed)
        };
        let kept = current.and_then(|secret| {
            let found = Issued::from_secret(secret)?;
            let is_sealed = secret.annotations().get(SEAL) == Some(&seal(&found));
            (is_sealed && now < found.time + lifetime * 2 / 3).then_some(found)
        });
        let issued = match kept {
            Some(kept) => kept,
            None => {
                tracing::info!(
                    ?hosts,
                    "issuing the {}'s certificate",
                    short_name(component)
                );
                Issued {
                    time: now,
                    serving: self.credentials.issue(hosts, lifetime)?,
                }
            }
        };
        let annotations = BTreeMap::from([
            (ISSUED.into(), issued.time.to_string()),
            (SEAL.into(), seal(&issued)),
        ]);
        let data = BTreeMap::from([
            ("tls.crt", issued.serving.certificate),
            ("tls.key", issued.serving.key),
            ("token", token),
        ]);
        let mut secret = self.secret(component, data);
        secret.metadata.annotations = Some(annotations);
        Ok(secret)
    }

    /// A change of one byte restarts NATS, which without a claim loses its streams.
    pub(super) fn nats_configuration(&self) -> String {
        let user = |role: Role| User {
            user: role.name(),
            password: password(self.credentials, role),
            permissions: role.permissions(),
        };
        let configuration = NatsConfiguration {
            jetstream: JetStream {
                sync_interval: "2s",
                max_file_store: self.spec.nats.as_ref().and_then(StreamSizes::store_bytes),
            },
            authorization: Authorization {
                users: Role::ALL.map(user),
            },
        };
        let json = serde_json::to_value(configuration).unwrap_or_default();
        format!("{json:#}\n")
    }

    pub(super) fn nats_secret(&self) -> Secret {
        let logins = Role::ALL.map(|role| (role.name(), login(self.credentials, role)));
        let mut data = BTreeMap::from(logins);
        data.insert("nats.conf", self.nats_configuration());
        self.secret(names::NATS, data)
    }
}
