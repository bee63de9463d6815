//! What the clients read from services, agents and the command line.
#![no_main]

mod addresses;
mod keys;
mod registries;
mod sigstore;
mod sigsum;

use std::sync::LazyLock;

use countersign_fuzz::{mutate, prepare};
use libfuzzer_sys::{fuzz_mutator, fuzz_target};
use sigstore::Known;

static KNOWN: LazyLock<Known> = LazyLock::new(|| {
    Known::new(&prepare("clients", |seeds| {
        keys::samples(seeds);
        sigsum::samples(seeds);
        sigstore::samples(seeds)
    }))
});

fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
    mutate(data, size, max_size, seed)
});
fuzz_target!(init: { LazyLock::force(&KNOWN); }, |data: &[u8]| {
    addresses::octets(data);
    keys::agent(data);
    sigstore::tiles(data);
    sigsum::dns(data);
    let Ok(text) = str::from_utf8(data) else { return };
    addresses::text(text);
    keys::uri(text);
    registries::logins(text);
    registries::names(text);
    registries::replies(text);
    sigstore::login(text);
    KNOWN.configuration(text);
    KNOWN.fulcio(text);
    KNOWN.rekor(text);
    sigsum::monitor_state(text);
});
