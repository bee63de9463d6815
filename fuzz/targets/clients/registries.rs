//! OCM target names, image references, and what a registry says about logins and tags.

use countersign_fuzz::accepted;
use countersign_oci::fuzzing::{self, DockerConfig};
use countersign_oci::{DOCKER_HUB, Host, Image};
use countersign_ocm::fuzzing::Target;
use url::Url;

pub fn names(text: &str) {
    if let Some(Target {
        registry,
        component,
        version,
    }) = accepted(Target::parse(text.as_ref()))
    {
        if let Some(component) = component {
            let version = version
                .map(|version| format!(":{version}"))
                .unwrap_or_default();
            assert!(text.ends_with(&format!("/{component}{version}")));
        }
        if let Some(host) = registry {
            root(&host);
        }
    }
    let Some(image) = accepted(Image::parse(text)) else {
        return;
    };
    assert_eq!(
        Image::parse(&format!("{}://{image}", image.host.scheme.unwrap_or("oci"))).as_ref(),
        Ok(&image)
    );
    if let Some(root) = root(&image.host) {
        let path = format!("{}/manifests/{}", image.repository, image.reference);
        assert_eq!(
            root.join(&format!("./{path}")).unwrap().as_str(),
            format!("{root}{path}"),
            "the URL was steered"
        );
    }
}

/// The root of a registry's API. Its host must not spill into another part of the URL.
fn root(host: &Host) -> Option<Url> {
    let root = Url::parse(&format!("https://{}/v2/", host.authority)).ok()?;
    assert_eq!(
        root.as_str(),
        format!("{}/v2/", root.origin().ascii_serialization())
    );
    Some(root)
}

/// Docker's `config.json`, or a credential helper's reply.
pub fn logins(text: &str) {
    accepted(fuzzing::helper_login(text.as_bytes()));
    let Some(config) = accepted(DockerConfig::parse(text)) else {
        return;
    };
    for authority in ["registry.example.org", DOCKER_HUB] {
        accepted(config.login(authority));
        assert_ne!(config.helper(authority), Some(""));
        for name in config.server_names(authority) {
            assert_eq!(Host::split(name).unwrap().0.authority, authority);
        }
    }
}

/// The first line is the registry's host if there are two, and the rest is a header or a body.
pub fn replies(text: &str) {
    let (host, said) = text
        .split_once('\n')
        .unwrap_or(("registry.example.org", text));
    let (header, body) = (
        [("www-authenticate".to_owned(), said.to_owned())],
        text.as_bytes(),
    );
    assert!(fuzzing::token(body).is_none_or(|token| !token.is_empty()));
    accepted(fuzzing::tags(body));
    let Some(root) = accepted(Host::split(host)).and_then(|(host, _)| root(&host)) else {
        return;
    };
    fuzzing::next_page(&root, said);
    let Some(realm) = fuzzing::bearer_realm(&header) else {
        return;
    };
    if fuzzing::may_see_credentials(&root, &realm, &[]) {
        let (registry, service) = (root.host_str().unwrap(), realm.host_str().unwrap());
        let is_above =
            registry.ends_with(&format!(".{service}")) && service.trim_matches('.').contains('.');
        assert!(
            registry == service
                || is_above
                || (registry, service) == (DOCKER_HUB, "auth.docker.io")
        );
    }
}
