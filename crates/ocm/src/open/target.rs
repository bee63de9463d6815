//! What a user types to name component versions: `[TYPE::]PLACE[//COMPONENT[:VERSION]]`.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use countersign_core::fields::Fields;
use countersign_core::{Context, Error, Result, json};
use countersign_oci::Host;
use serde_json::Value;

/// Where a registry or a CTF keeps its components.
pub(crate) const NAMESPACE: &str = "component-descriptors/";

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Target {
    pub(crate) place: Place,
    pub(crate) component: Option<String>,
    pub(crate) version: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Place {
    Path(PathBuf),
    Registry(Base),
}

/// The part of a registry that holds components.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Base {
    pub(crate) host: Host,
    pub(crate) path: String,
    /// Whether a repository is named by the SHA-256 of its component's name.
    pub(crate) hashed_names: bool,
}

impl Target {
    pub(crate) fn parse(typed: &OsStr) -> Result<Self> {
        let Some((place, name)) = typed
            .to_str()
            .filter(|text| !Path::new(text).exists())
            .and_then(split)
        else {
            return Ok(Self {
                place: Place::parse(typed)?,
                component: None,
                version: None,
            });
        };
        if name.contains('@') {
            let error = Error::usage(format_args!(
                "\"{name}\" names a digest, which signing changes"
            ));
            return Err(error.with_hint("name the version alone, as COMPONENT:VERSION"));
        }
        let (component, version) = name
            .split_once(':')
            .map_or((name, None), |(name, version)| (name, Some(version)));
        if component.is_empty() || version == Some("") {
            return Err(Error::usage(format_args!(
                "\"{name}\" is not COMPONENT or COMPONENT:VERSION"
            )));
        }
        Ok(Self {
            place: Place::parse(place.as_ref())?,
            component: Some(component.into()),
            version: version.map(Into::into),
        })
    }
}

/// Splits at the last `//` that is not a URL's, or else at the `/component-descriptors/` that it abbreviates.
fn split(text: &str) -> Option<(&str, &str)> {
    let is_sound = |(place, name): &(&str, &str)| {
        let is_scheme = place.ends_with(':') || place.ends_with("file:/");
        !place.is_empty() && !is_scheme && !name.contains('}')
    };
    let short = text.rsplit_once("//").filter(is_sound);
    short.or_else(|| text.rsplit_once(&format!("/{NAMESPACE}")).filter(is_sound))
}

impl Place {
    pub(crate) fn parse(typed: &OsStr) -> Result<Self> {
        let Some(text) = typed.to_str().filter(|text| !Path::new(text).exists()) else {
            return Ok(Self::Path(typed.into()));
        };
        let is_type = |kind: &str| {
            kind.chars()
                .all(|c| c.is_ascii_alphanumeric() || "+/".contains(c))
        };
        let (kind, rest) = text
            .split_once("::")
            .filter(|(kind, _)| is_type(kind))
            .unwrap_or(("", text));
        if rest.starts_with('{') {
            return Self::from_json(rest)
                .within("the repository specification")
                .map_err(Error::usage);
        }
        if let Some(path) = rest.strip_prefix("file://") {
            return Ok(Self::Path(path_in_url(path).into()));
        }
        // A mistyped file name must not be looked up as a host.
        let is_file = [".tgz", ".tar", ".gz", ".yaml", ".yml", ".json", ".ctf"]
            .iter()
            .any(|end| rest.ends_with(end));
        let is_host =
            rest.contains("://") || (Host::starts(rest) && !is_file && !starts_with_drive(rest));
        if is_registry_type(kind) || (kind.is_empty() && is_host) {
            let (host, path) = Host::split(rest).map_err(Error::usage)?;
            return Ok(Self::Registry(Base {
                host,
                path: path.to_owned(),
                hashed_names: false,
            }));
        }
        Ok(Self::Path(rest.into()))
    }

    fn from_json(text: &str) -> Result<Self> {
        let document: Value = json::parse(text.as_bytes())?;
        Self::from_specification(&Fields::new(&document, "")?)
    }

    pub(crate) fn from_specification(fields: &Fields<'_>) -> Result<Self> {
        if !is_registry_type(&fields.required("type")?) {
            return Ok(Self::Path(fields.required("filePath")?.into()));
        }
        let url = format!(
            "{}/{}",
            fields.required("baseUrl")?.trim_end_matches('/'),
            fields.text("subPath")?
        );
        let hashed_names = match fields.text("componentNameMapping")?.as_str() {
            "" | "urlPath" => false,
            "sha256-digest" => true,
            other => {
                return Err(Error::mismatch(
                    "componentNameMapping",
                    "urlPath or sha256-digest",
                    other,
                ));
            }
        };
        let (host, path) = Host::split(&url)?;
        Ok(Self::Registry(Base {
            host,
            path: path.to_owned(),
            hashed_names,
        }))
    }
}

/// The path in what follows `file://`.
fn path_in_url(rest: &str) -> &str {
    let on_this_host = rest.strip_prefix("localhost");
    let path = on_this_host.filter(|path| path.starts_with('/'));
    let path = path.unwrap_or(rest);
    match path.strip_prefix('/') {
        Some(on_drive) if cfg!(windows) && starts_with_drive(on_drive) => on_drive,
        _ => path,
    }
}

fn starts_with_drive(path: &str) -> bool {
    matches!(path.as_bytes(), [_, b':', b'/' | b'\\', ..])
}

fn is_registry_type(kind: &str) -> bool {
    matches!(
        kind.trim_end_matches("/v1").to_ascii_lowercase().as_str(),
        "oci" | "ociregistry" | "ocirepository"
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parts(text: &str) -> String {
        let target = Target::parse(text.as_ref()).unwrap();
        let place = match target.place {
            Place::Path(path) => format!("file {}", path.display()),
            Place::Registry(Base {
                host,
                path,
                hashed_names,
            }) => {
                format!(
                    "{} {} {path} {hashed_names}",
                    host.scheme.unwrap_or("-"),
                    host.authority
                )
            }
        };
        format!(
            "{place} | {} {}",
            target.component.unwrap_or_default(),
            target.version.unwrap_or_default()
        )
    }

    #[test]
    fn files_are_told_from_registries() {
        assert_eq!(
            parts("r.example/a/b//x.org/c:1+2"),
            "- r.example a/b false | x.org/c 1+2"
        );
        assert_eq!(
            parts("http://[::1]:5000//x.org/c"),
            "http [::1]:5000  false | x.org/c "
        );
        assert_eq!(
            parts("OCIRegistry::registry/a//c:1"),
            "- registry a false | c 1"
        );
        assert_eq!(parts("missing.tgz//c:1"), "file missing.tgz | c 1");
        assert_eq!(parts("ctf::a.b//c:1"), "file a.b | c 1");
        assert_eq!(parts("file:///a/b"), "file /a/b |  ");
        assert_eq!(parts("ctf::file://./a.b//c:1"), "file ./a.b | c 1");
        assert_eq!(parts("file://localhost/a//c"), "file /a | c ");
        assert_eq!(
            parts("https://r.example/a/component-descriptors/x.org/c:1"),
            "https r.example a false | x.org/c 1"
        );
        assert_eq!(parts("./a.b"), "file ./a.b |  ");
        for path in [r"Q:\a.b", "Q:/a.b", r"out\a.b"] {
            assert_eq!(parts(&format!("{path}//c:1")), format!("file {path} | c 1"));
        }
        let json = r#"{"type":"OCIRegistry","baseUrl":"https://r.example","subPath":"a","componentNameMapping":"sha256-digest"}"#;
        assert_eq!(
            parts(&format!("{json}//c:1")),
            "https r.example a true | c 1"
        );
    }
}
