//! What a registry and its token service say: challenges, tokens and pages of tags.

use countersign_core::{Context, Result, json};
use countersign_net::Url;
use serde_json::Value;

use crate::reference::{DOCKER_HUB, Host};

/// A challenge to fetch a token.
pub(crate) struct Bearer {
    /// The token service, unless it is missing or malformed.
    pub(crate) realm: Option<Url>,
    pub(super) service: Option<String>,
    pub(super) scopes: Vec<String>,
}

impl Bearer {
    /// The first in the headers of a reply.
    pub(crate) fn among(headers: &[(String, String)]) -> Option<Self> {
        let headers = headers
            .iter()
            .filter(|(name, _)| name == "www-authenticate");
        let mut challenges =
            headers.flat_map(|(_, value)| http_auth::parse_challenges(value).unwrap_or_default());
        let bearer =
            challenges.find(|challenge| challenge.scheme.eq_ignore_ascii_case("bearer"))?;
        let parameter = |wanted: &str| {
            let found = bearer
                .params
                .iter()
                .find(|(name, _)| name.eq_ignore_ascii_case(wanted));
            found.map(|(_, value)| value.to_unescaped())
        };
        let realm = parameter("realm").and_then(|realm| Url::parse(&realm).ok());
        let scopes = parameter("scope").unwrap_or_default();
        Some(Self {
            realm,
            scopes: scopes.split_whitespace().map(str::to_owned).collect(),
            service: parameter("service"),
        })
    }
}

/// Whether the token service is the registry's own: on its host, on the domain just above it, or named by the user.
pub(crate) fn may_see_credentials(root: &Url, realm: &Url, named: &[Host]) -> bool {
    let (registry, service) = (
        root.host_str().unwrap_or_default(),
        realm.host_str().unwrap_or_default(),
    );
    let with_port = format!(
        "{service}:{}",
        realm.port_or_known_default().unwrap_or_default()
    );
    registry == service
        || (registry, service) == (DOCKER_HUB, "auth.docker.io")
        || root
            .domain()
            .and_then(|domain| domain.split_once('.'))
            .is_some_and(|(_, above)| above == service && above.trim_matches('.').contains('.'))
        || named
            .iter()
            .any(|host| host.authority == service || host.authority == with_port)
}

pub(crate) fn token(body: &[u8]) -> Option<String> {
    let granted: Value = json::parse(body).ok()?;
    let token = |name| {
        granted
            .get(name)?
            .as_str()
            .filter(|token| !token.is_empty())
    };
    token("token")
        .or_else(|| token("access_token"))
        .map(str::to_owned)
}

pub(crate) fn tags(body: &[u8]) -> Result<Vec<String>> {
    let page: Value = json::parse(body).within("the list of tags")?;
    let tags = page
        .get("tags")
        .and_then(Value::as_array)
        .into_iter()
        .flatten();
    Ok(tags.filter_map(Value::as_str).map(str::to_owned).collect())
}

/// Where the `Link` header of the page at `url` says that the list goes on.
pub(crate) fn next_page(url: &Url, link: &str) -> Option<Url> {
    let (link, relation) = link.split_once('<')?.1.split_once('>')?;
    url.join(link).ok().filter(|_| relation.contains("next"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn credentials_go_only_to_the_registry_s_own_token_service() {
        let named = [Host {
            authority: "login.example.net".into(),
            scheme: None,
        }];
        let may = |realm: &str| {
            may_see_credentials(
                &"https://registry.example.org/v2/".parse().unwrap(),
                &realm.parse().unwrap(),
                &named,
            )
        };
        assert!(
            may("https://registry.example.org:5001/token")
                && may("https://example.org/jwt")
                && may("https://login.example.net/")
        );
        assert!(
            !may("https://other.example.org/")
                && !may("https://org/")
                && !may("https://registry.example.org.example.net/")
        );
    }

    #[test]
    fn a_last_dot_does_not_make_a_top_level_domain_the_registry_s_own() {
        let may = |root: &str, realm: &str| {
            may_see_credentials(&root.parse().unwrap(), &realm.parse().unwrap(), &[])
        };
        assert!(may(
            "https://registry.example.org./v2/",
            "https://example.org./token"
        ));
        assert!(!may("https://example.org./v2/", "https://org./token"));
    }
}
