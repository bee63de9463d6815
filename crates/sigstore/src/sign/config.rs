//! The signing configuration (`sigstore_trustroot.proto`), and which of its services to use.

use std::cmp::Reverse;
use std::collections::HashSet;

use countersign_core::time::Timestamp;
use countersign_core::{Context, Error, Result, json, refuse};
use serde::Deserialize;

use crate::proto::Count;
use crate::trust::Trust;

const MEDIA_TYPE: &str = "application/vnd.dev.sigstore.signingconfig.v0.2+json";

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct SigningConfig {
    media_type: String,
    ca_urls: Option<Vec<Listed>>,
    oidc_urls: Option<Vec<Listed>>,
    rekor_tlog_urls: Option<Vec<Listed>>,
    rekor_tlog_config: Option<Rule>,
    tsa_urls: Option<Vec<Listed>>,
    tsa_config: Option<Rule>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Listed {
    url: String,
    #[serde(default)]
    major_api_version: Count,
    valid_for: Option<Period>,
    operator: Option<String>,
}

#[derive(Deserialize)]
struct Period {
    start: Option<Timestamp>,
    end: Option<Timestamp>,
}

#[derive(Clone, Copy, Deserialize)]
struct Rule {
    #[serde(default)]
    selector: Selector,
    #[serde(default)]
    count: Count,
}

/// cosign writes a rule without a selector for each kind of service that it was not told about.
#[derive(Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
enum Selector {
    #[default]
    #[serde(alias = "SERVICE_SELECTOR_UNDEFINED")]
    Any,
    All,
    Exact,
}

/// Services of one kind and version, each of another operator, of which `needed` must answer.
#[derive(Debug)]
pub(crate) struct Services {
    kind: &'static str,
    pub(crate) version: u64,
    urls: Vec<String>,
    needed: usize,
}

impl SigningConfig {
    pub(crate) fn of(trust: &Trust) -> Result<Self> {
        let text = trust.signing_config.as_ref().ok_or_else(|| {
            Error::refused(
                "the trust material has no signing configuration, so it names no services",
            )
            .with_hint("give a client trust configuration with --trust-config")
        })?;
        Self::parse(text)
    }

    /// As [`SigningConfig::of`]. If Rekor v2 is asked for and not listed, the logs are those of the instance's second
    /// configuration, and so are the timestamp authorities if the first has none.
    pub(super) fn for_rekor(trust: &Trust, version: Option<u32>) -> Result<Self> {
        let mut config = Self::of(trust)?;
        if let Some(text) = &trust.rekor_v2_config
            && version == Some(2)
            && config.logs(version).is_err()
        {
            let second = Self::parse(text)?;
            config.rekor_tlog_urls = second.rekor_tlog_urls;
            config.rekor_tlog_config = second.rekor_tlog_config;
            if config.timestamp_authorities()?.is_empty() {
                config.tsa_urls = second.tsa_urls;
                config.tsa_config = second.tsa_config;
            }
        }
        Ok(config)
    }

    fn parse(text: &str) -> Result<Self> {
        let config: Self = json::parse(text.as_bytes()).within("the signing configuration")?;
        if config.media_type != MEDIA_TYPE {
            return Err(Error::mismatch(
                "the signing configuration's mediaType",
                MEDIA_TYPE,
                config.media_type,
            ));
        }
        Ok(config)
    }

    pub(crate) fn provider(&self) -> Result<String> {
        let providers =
            Services::pick("OIDC provider", self.oidc_urls.as_deref(), &[1], None)?.required();
        providers
            .map_err(|error| error.with_hint("name one with --oidc-issuer"))?
            .first(|url| Ok(url.to_owned()))
    }

    pub(crate) fn certificate_authorities(&self) -> Result<Services> {
        Services::pick("Fulcio", self.ca_urls.as_deref(), &[1], None)?.required()
    }

    /// There may be none.
    pub(crate) fn timestamp_authorities(&self) -> Result<Services> {
        Services::pick(
            "timestamp authority",
            self.tsa_urls.as_deref(),
            &[1],
            self.tsa_config,
        )
    }

    /// The logs of one version, with those that take no more entries.
    pub(crate) fn logs_ever(&self, version: u64) -> Vec<String> {
        let logs = self
            .rekor_tlog_urls
            .iter()
            .flatten()
            .filter(|log| log.major_api_version.0 == version);
        logs.map(|log| log.base().to_owned()).collect()
    }

    /// Whether the instance does without a log. One whose logs have all ended does not.
    pub(super) fn has_no_log(&self) -> bool {
        self.rekor_tlog_urls.as_ref().is_none_or(Vec::is_empty)
    }

    pub(crate) fn logs(&self, version: Option<u32>) -> Result<Services> {
        let (kind, versions): (_, &[u64]) = match version {
            None => ("Rekor", &[1, 2]),
            Some(1) => ("Rekor v1", &[1]),
            Some(2) => ("Rekor v2", &[2]),
            Some(other) => refuse!("Rekor has the versions 1 and 2, and no version {other}"),
        };
        let logs = Services::pick(
            kind,
            self.rekor_tlog_urls.as_deref(),
            versions,
            self.rekor_tlog_config,
        )?;
        let logs = logs.required().map_err(|error| match version {
            Some(2) => error.with_hint(
                "if the instance has one, `countersign sigstore plumbing update-trust-root` fetches its address",
            ),
            _ => error,
        })?;
        Ok(Services {
            kind: if logs.version == 1 {
                "Rekor v1"
            } else {
                "Rekor v2"
            },
            ..logs
        })
    }
}

impl Listed {
    fn base(&self) -> &str {
        self.url.trim_end_matches('/')
    }
}

impl Services {
    pub(super) const NO_LOG: Self = Self {
        kind: "Rekor",
        version: 0,
        urls: Vec::new(),
        needed: 0,
    };

    /// Of those valid now: the highest version that we speak, and from each operator the newest.
    fn pick(
        kind: &'static str,
        listed: Option<&[Listed]>,
        versions: &[u64],
        rule: Option<Rule>,
    ) -> Result<Self> {
        let now = Timestamp::now();
        let current = |period: &Period| {
            period.start.is_none_or(|start| start <= now) && period.end.is_none_or(|end| now <= end)
        };
        let mut usable: Vec<&Listed> = listed.unwrap_or_default().iter().collect();
        usable.retain(|it| {
            versions.contains(&it.major_api_version.0) && it.valid_for.as_ref().is_none_or(current)
        });
        let version = usable
            .iter()
            .map(|it| it.major_api_version.0)
            .max()
            .unwrap_or_default();
        usable.sort_by_key(|it| Reverse(it.valid_for.as_ref().and_then(|period| period.start)));
        let (mut operators, mut urls) = (HashSet::new(), HashSet::new());
        usable.retain(|&it| {
            it.major_api_version.0 == version
                && operators.insert(&it.operator)
                && urls.insert(it.base())
        });

        let found = usable.len();
        // cosign keeps a rule when it is told to leave the services out.
        let rule = rule.filter(|_| listed.is_some_and(|listed| !listed.is_empty()));
        let needed = match rule.map(|rule| {
            (
                rule.selector,
                usize::try_from(rule.count.0).unwrap_or(usize::MAX),
            )
        }) {
            None | Some((Selector::Any, _)) => found.min(1),
            Some((Selector::All, _)) => found,
            Some((Selector::Exact, count)) if (1..=found).contains(&count) => count,
            Some((Selector::Exact, count)) => refuse!(
                "the signing configuration asks for exactly {count} of {kind}, and has {found} of different operators"
            ),
        };
        let urls = usable.iter().map(|it| it.base().to_owned()).collect();
        Ok(Self {
            kind,
            version,
            urls,
            needed,
        })
    }

    fn required(self) -> Result<Self> {
        if self.is_empty() {
            refuse!(
                "the signing configuration lists no {} that is valid now",
                self.kind
            );
        }
        Ok(self)
    }

    pub(super) fn urls(&self) -> impl Iterator<Item = &str> {
        self.urls.iter().map(String::as_str)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.urls.is_empty()
    }

    /// Asks each in turn until enough have answered. One that fails is passed over while others can make up for it.
    pub(crate) fn gather<T>(&self, ask: impl Fn(&str) -> Result<T>) -> Result<Vec<T>> {
        let (mut answers, mut spare) = (Vec::new(), self.urls.len().saturating_sub(self.needed));
        for url in &self.urls {
            match ask(url) {
                Ok(answer) => answers.push(answer),
                Err(_) if spare > 0 => spare -= 1,
                Err(error) => return Err(self.blame(url, error)),
            }
            if answers.len() == self.needed {
                break;
            }
        }
        Ok(answers)
    }

    pub(crate) fn first<T>(&self, ask: impl Fn(&str) -> Result<T>) -> Result<T> {
        self.gather(ask)?
            .into_iter()
            .next()
            .ok_or_else(|| Error::refused(format_args!("there is no {}", self.kind)))
    }

    fn blame(&self, url: &str, error: Error) -> Error {
        let names_url = error.to_string().contains(url);
        if names_url {
            error.within(self.kind)
        } else {
            error.within(format_args!("{} at {url}", self.kind))
        }
    }
}
