//! What Docker's `config.json` and its credential helpers say. No error quotes either, since both hold secrets.

use countersign_core::{Error, Result, encoding, refuse};
use serde_json::Value;

use crate::credential::Credential;
use crate::reference::{DOCKER_HUB, Host};

/// The name under which `docker login` stores Docker Hub's login.
const HUB_KEY: &str = "https://index.docker.io/v1/";

pub(crate) struct DockerConfig(Value);

impl DockerConfig {
    pub(crate) fn parse(text: &str) -> Result<Self> {
        if text.trim().is_empty() {
            return Ok(Self(Value::Null));
        }
        object(text.as_bytes()).map(Self)
    }

    /// The NAME of the `docker-credential-NAME` that keeps this registry's login. An empty name in `credHelpers`
    /// exempts a registry from `credsStore`.
    pub(crate) fn helper(&self, authority: &str) -> Option<&str> {
        let entries = self.entries("credHelpers", authority);
        let own = entries.first().map(|(_, name)| *name);
        let name = own.or_else(|| self.0.get("credsStore"))?;
        name.as_str().filter(|name| !name.is_empty())
    }

    /// The names to ask a helper for. `docker login` leaves an empty entry under the name that it gave the helper.
    pub(crate) fn server_names<'a>(&'a self, authority: &'a str) -> Vec<&'a str> {
        let usual = usual_key(authority);
        let entries = self.entries("auths", authority);
        let others = entries.into_iter().map(|(key, _)| key);
        let others = others.filter(|key| *key != usual);
        [usual].into_iter().chain(others).collect()
    }

    /// The login that `auths` itself holds.
    pub(crate) fn login(&self, authority: &str) -> Result<Option<Credential>> {
        for (_, entry) in self.entries("auths", authority) {
            if let Some(credential) = read_entry(entry)? {
                return Ok(Some(credential));
            }
        }
        Ok(None)
    }

    /// The members of `table` that name this registry, with the usual key first. A key may be a whole URL.
    fn entries(&self, table: &str, authority: &str) -> Vec<(&str, &Value)> {
        let members = self.0.get(table).and_then(Value::as_object);
        let mut entries: Vec<_> = members
            .into_iter()
            .flatten()
            .map(|(key, value)| (key.as_str(), value))
            .filter(|(key, _)| Host::split(key).is_ok_and(|(host, _)| host.authority == authority))
            .collect();
        entries.sort_by_key(|(key, _)| *key != usual_key(authority));
        entries
    }
}

/// Reads the reply to `docker-credential-NAME get`.
pub(crate) fn helper_login(reply: &[u8]) -> Result<Option<Credential>> {
    let reply = object(reply)?;
    let Some(secret) = field(&reply, "Secret") else {
        return Ok(None);
    };
    Ok(Some(match field(&reply, "Username").unwrap_or_default() {
        "<token>" => Credential::IdentityToken(secret.to_owned()),
        user => password(user, secret),
    }))
}

fn usual_key(authority: &str) -> &str {
    if authority == DOCKER_HUB {
        HUB_KEY
    } else {
        authority
    }
}

fn read_entry(entry: &Value) -> Result<Option<Credential>> {
    if let Some(token) = field(entry, "registrytoken") {
        return Ok(Some(Credential::AccessToken(token.to_owned())));
    }
    if let Some(token) = field(entry, "identitytoken") {
        return Ok(Some(Credential::IdentityToken(token.to_owned())));
    }
    let Some(auth) = field(entry, "auth") else {
        let pair = field(entry, "username").zip(field(entry, "password"));
        return Ok(pair.map(|(user, secret)| password(user, secret)));
    };
    // The `base64` command breaks long lines, and Docker passes over the breaks.
    let decoded = encoding::from_base64(auth.replace(['\r', '\n'], "")).ok();
    let decoded = decoded.and_then(|bytes| String::from_utf8(bytes).ok());
    match decoded.as_deref().and_then(|text| text.split_once(':')) {
        Some((user, secret)) => Ok(Some(password(user, secret.trim_matches('\0')))),
        None => refuse!("the registry's \"auth\" is not USER:PASSWORD in base64"),
    }
}

fn password(user: &str, password: &str) -> Credential {
    Credential::Password {
        user: user.to_owned(),
        password: password.to_owned(),
    }
}

/// A string that is not empty. Go, which Docker is written in, matches a field's name in any case.
fn field<'a>(object: &'a Value, name: &str) -> Option<&'a str> {
    let mut members = object.as_object()?.iter();
    let (_, value) = members.find(|(key, _)| key.eq_ignore_ascii_case(name))?;
    value.as_str().filter(|text| !text.is_empty())
}

fn object(bytes: &[u8]) -> Result<Value> {
    match serde_json::from_slice(bytes) {
        Ok(value @ Value::Object(_)) => Ok(value),
        Ok(_) => refuse!("it is not a JSON object"),
        Err(cause) => Err(Error::refused(format_args!(
            "it is not JSON, at line {} column {}",
            cause.line(),
            cause.column()
        ))),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    const HOST: &str = "registry.example.org";

    fn config(value: Value) -> DockerConfig {
        DockerConfig::parse(&value.to_string()).unwrap()
    }

    #[test]
    fn docker_hub_is_found_under_each_of_its_names() {
        let entry = json!({"auth": encoding::base64("ada:a:b")});
        for key in [HUB_KEY, "docker.io", "index.docker.io", DOCKER_HUB] {
            let config = config(json!({"auths": {key: entry}, "credHelpers": {key: "own"}}));
            assert_eq!(config.login(DOCKER_HUB), Ok(Some(password("ada", "a:b"))));
            assert_eq!(config.helper(DOCKER_HUB), Some("own"));
            let names = config.server_names(DOCKER_HUB);
            assert_eq!((names[0], names[names.len() - 1]), (HUB_KEY, key));
            assert_eq!((config.login(HOST), config.helper(HOST)), (Ok(None), None));
        }
    }

    #[test]
    fn a_key_may_be_a_url_but_must_have_the_same_port() {
        let entry = |secret| json!({"username": "ada", "password": secret});
        let url = format!("https://{HOST}/v2/");
        let both = config(json!({"auths": {&url: entry("old"), HOST: entry("new")}}));
        assert_eq!(both.login(HOST), Ok(Some(password("ada", "new"))));
        let empty = config(json!({"auths": {&url: entry("old"), HOST: {"auth": ""}}}));
        assert_eq!(empty.login(HOST), Ok(Some(password("ada", "old"))));
        assert_eq!(both.login(&format!("{HOST}:5000")), Ok(None));
    }

    #[test]
    fn a_registry_s_own_helper_comes_before_the_store() {
        let helpers = json!({HOST: "own", "plain.example.org": ""});
        let config = config(json!({"credsStore": "store", "credHelpers": helpers}));
        assert_eq!(config.helper(HOST), Some("own"));
        assert_eq!(config.helper("other.example.org"), Some("store"));
        assert_eq!(config.helper("plain.example.org"), None);
    }

    #[test]
    fn tokens_are_told_from_passwords() {
        let token = Ok(Some(Credential::IdentityToken("t".into())));
        let entry = json!({"auth": encoding::base64("ada:"), "identitytoken": "t"});
        assert_eq!(read_entry(&entry), token);
        assert_eq!(
            helper_login(br#"{"Username":"<token>","Secret":"t"}"#),
            token
        );
        assert_eq!(helper_login(br#"{"Username":"","Secret":""}"#), Ok(None));
    }

    #[test]
    fn no_error_quotes_a_secret() {
        for error in [
            read_entry(&json!({"auth": "s3cret"})).err(),
            helper_login(b"s3cret").err(),
            DockerConfig::parse("\"s3cret\"").err(),
        ] {
            assert!(!error.unwrap().to_string().contains("s3cret"));
        }
    }
}
