//! The guard's judgement of addresses and URLs. Nothing is looked up or connected to.

use std::net::IpAddr;

use countersign_fuzz::accepted;
use countersign_net::fuzzing::{allows, check_literal};
use countersign_net::{Guard, is_loopback};
use url::{Host, Url};

pub fn octets(data: &[u8]) {
    let v4 = <[u8; 4]>::try_from(data).map(IpAddr::from);
    v4.or(<[u8; 16]>::try_from(data).map(IpAddr::from))
        .into_iter()
        .for_each(address);
}

pub fn text(text: &str) {
    accepted(Guard::default().allow(text));
    text.parse().into_iter().for_each(address);
    let Some(url) = Url::parse(text)
        .ok()
        .filter(|url| matches!(url.scheme(), "http" | "https"))
    else {
        return;
    };
    let passes = accepted(check_literal(&Guard::default(), &url)).is_some();
    assert!(!(passes && is_loopback(&url)), "a loopback URL passed");
    match url.host().unwrap() {
        Host::Ipv4(literal) => assert_eq!(passes, judged(literal.into()).0),
        Host::Ipv6(literal) => assert_eq!(passes, judged(literal.into()).0),
        Host::Domain(_) => {}
    }
    let port = url.port_or_known_default().unwrap();
    for allowed in [port, port ^ 1] {
        let mut guard = Guard::default();
        guard
            .allow(&format!("{}:{allowed}", url.host_str().unwrap()))
            .unwrap();
        assert_eq!(allows(&guard, &url), allowed == port);
    }
}

/// Compares the guard's table with the standard library's.
fn address(address: IpAddr) {
    let (is_link_local, is_private) = match address.to_canonical() {
        IpAddr::V4(v4) => {
            assert_eq!(judged(v4.into()), judged(v4.to_ipv6_mapped().into()));
            (v4.is_link_local(), v4.is_private() || v4.is_loopback())
        }
        IpAddr::V6(v6) => (
            v6.is_unicast_link_local(),
            v6.is_unique_local() || v6.is_loopback(),
        ),
    };
    let (by_default, if_allowed) = judged(address);
    assert!(
        !by_default || (if_allowed && !is_private),
        "{address} passed"
    );
    assert!(
        !if_allowed || !(is_link_local || address.is_multicast() || address.is_unspecified()),
        "{address} passed"
    );
}

/// Whether a host may have this address by default, and whether it may once it is allowed.
fn judged(address: IpAddr) -> (bool, bool) {
    let (url, mut guard) = (Url::parse("https://example.org").unwrap(), Guard::default());
    let by_default = accepted(guard.check(&url, address)).is_some();
    guard.allow("example.org").unwrap();
    (by_default, accepted(guard.check(&url, address)).is_some())
}
