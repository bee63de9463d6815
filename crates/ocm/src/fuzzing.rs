//! For the fuzz targets: the names of targets.

use std::ffi::OsStr;

use countersign_core::Result;
use countersign_oci::Host;

use crate::open::target::{self, Place};

pub struct Target {
    /// `None` for a path.
    pub registry: Option<Host>,
    pub component: Option<String>,
    pub version: Option<String>,
}

impl Target {
    pub fn parse(typed: &OsStr) -> Result<Self> {
        let target = target::Target::parse(typed)?;
        let registry = match target.place {
            Place::Registry(base) => Some(base.host),
            Place::Path(_) => None,
        };
        Ok(Self {
            registry,
            component: target.component,
            version: target.version,
        })
    }
}
