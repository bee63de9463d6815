//! The names of the images in a layout. Some tools write `REPOSITORY:TAG` where others write the tag alone.

/// What Docker and Podman put before a short name, in the order in which it is taken off.
const IMPLIED: [&str; 4] = ["localhost/", "index.docker.io/", "docker.io/", "library/"];
/// The tag of a name that gives none.
const LATEST: &str = "latest";

pub(super) fn tag_in(name: &str) -> &str {
    split(name).1
}

/// Whether a tool might load images of these two names as one.
pub(super) fn could_be_confused(one: &str, other: &str) -> bool {
    match (split(one), split(other)) {
        ((None, tag), (None, other_tag)) => tag == other_tag,
        ((Some(repository), tag), (Some(other_repository), other_tag)) => {
            tag == other_tag && shortest(repository) == shortest(other_repository)
        }
        // A bare name is a tag to most tools, but Podman loads it as `NAME:latest`.
        ((None, bare), (Some(repository), tag)) | ((Some(repository), tag), (None, bare)) => {
            bare == tag || (tag == LATEST && bare == shortest(repository))
        }
    }
}

/// The repository, if there is one, and the tag.
fn split(name: &str) -> (Option<&str>, &str) {
    let name = name.split_once('@').map_or(name, |(name, _digest)| name);
    match name.rsplit_once(':') {
        // A colon before a slash is that of a port.
        Some((repository, tag)) if !tag.contains('/') => (Some(repository), tag),
        _ if name.contains('/') => (Some(name), LATEST),
        _ => (None, name),
    }
}

fn shortest(mut repository: &str) -> &str {
    for prefix in IMPLIED {
        repository = repository.strip_prefix(prefix).unwrap_or(repository);
    }
    repository
}
