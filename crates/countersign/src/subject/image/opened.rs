//! An image whose name has been resolved, once, to a manifest.

use std::sync::Arc;

use countersign_core::report::{Checks, check};
use countersign_core::{Context, Error, Result, text};
use countersign_oci::{Layout, Resolved, Store};

use super::Registries;
use super::name::Name;

pub(super) struct Opened {
    pub(super) name: Name,
    pub(super) resolved: Resolved,
    /// Where the image itself is.
    pub(super) home: Arc<dyn Store>,
    pub(super) layout: Option<Arc<Layout>>,
    /// The repository that `COSIGN_REPOSITORY` names, with that name.
    pub(super) apart: Option<(String, Arc<dyn Store>)>,
}

/// How to reach registries.
#[derive(Clone, Copy)]
pub(super) struct Access<'a> {
    pub(super) registries: &'a Registries,
    pub(super) allow_hosts: &'a [String],
    pub(super) offline: bool,
}

impl Opened {
    pub(super) fn new(name: &Name, access: Access<'_>) -> Result<Self> {
        match name {
            Name::InLayout(folder, choice) => {
                let layout = Arc::new(Layout::open(folder)?);
                Ok(Self {
                    name: name.clone(),
                    resolved: layout.resolve(choice).within(folder.display())?,
                    home: layout.clone(),
                    layout: Some(layout),
                    apart: None,
                })
            }
            Name::InRegistry(_) if access.offline => {
                let error = Error::unreachable("it is in a registry, and this run is offline");
                Err(error.with_hint(
                    "while online, run `cosign save --dir FOLDER IMAGE`; then verify oci:FOLDER",
                ))
            }
            Name::InRegistry(image) => Self::in_registry(image, access),
        }
    }

    #[cfg(feature = "net")]
    fn in_registry(image: &countersign_oci::Image, access: Access<'_>) -> Result<Self> {
        let open = |image| access.registries.repository(image, access.allow_hosts);
        let other = super::registries::signature_repository(image)?;
        let mut apart = None;
        if let Some(other) = &other {
            let name = format!("{}/{}", other.host.authority, other.repository);
            apart = Some((name, Arc::new(open(other)?) as Arc<dyn Store>));
        }
        let repository = open(image)?;
        let Some(resolved) = repository.resolve(&image.reference)? else {
            let error = Error::unreachable(format_args!("the registry has no {image}"));
            return Err(error.with_hint("check the name and the tag"));
        };
        Ok(Self {
            name: Name::InRegistry(image.clone()),
            resolved,
            home: Arc::new(repository),
            layout: None,
            apart,
        })
    }

    #[cfg(not(feature = "net"))]
    fn in_registry(image: &countersign_oci::Image, _: Access<'_>) -> Result<Self> {
        countersign_core::refuse!("{image} is in a registry, and this build lacks the net feature")
    }

    /// What else its layout holds.
    pub(super) fn besides(&self) -> Result<Vec<String>> {
        match (&self.layout, &self.name) {
            (Some(layout), Name::InLayout(_, choice)) => layout.besides(&self.resolved, choice),
            _ => Ok(Vec::new()),
        }
    }

    /// Checks what lies below the manifest, or says that nothing did.
    pub(super) fn check_content(&self, ignore_missing: bool, checks: &mut Checks) {
        let Some(layout) = &self.layout else {
            let note = "the layers were not downloaded; a pull by this digest checks them";
            return checks.skip(check::CONTENT, note);
        };
        let found = match layout.check_content(&self.resolved) {
            Ok(found) => found,
            Err(error) => {
                checks.fail(check::CONTENT, &error);
                return;
            }
        };
        let missing = text::some_of(found.missing.iter().map(ToString::to_string));
        if found.missing.is_empty() {
            let detail = format_args!(
                "all {} configs and layers match their digests",
                found.checked
            );
            checks.pass(check::CONTENT, detail);
        } else if ignore_missing && found.has_whole_platform {
            checks.skip(check::CONTENT, format_args!("not in the layout: {missing}"));
        } else {
            let error = Error::refused(format_args!("the layout lacks {missing}"));
            let hint = match found.has_whole_platform {
                true => {
                    "copy the whole image; for a copy of only some platforms, give --ignore-missing"
                }
                false => "copy the image again; none of its platforms is whole",
            };
            checks.fail(check::CONTENT, &error.with_hint(hint));
        }
        if !found.foreign.is_empty() {
            let layers = text::some_of(found.foreign.iter().map(ToString::to_string));
            checks.skip(
                check::CONTENT,
                format_args!("kept elsewhere, as the image says: {layers}"),
            );
        }
    }
}
