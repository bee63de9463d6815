//! Getting an OpenID Connect identity token: as given, from the CI system, or by asking a person to log in.

mod ambient;
mod code_flow;
mod google;
pub(crate) mod redirect;
mod token;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use countersign_core::{Context, Error, Result};
use countersign_net::Client;

pub use ambient::Environment;
pub use token::IdentityToken;

use crate::sign::config::SigningConfig;
use crate::trust::Trust;

/// The ways in which a token may be had. The first that applies is used: `token`, `ambient`, then `person`.
#[derive(Clone)]
#[non_exhaustive]
pub struct Login {
    /// A token that the caller has already.
    pub token: Option<IdentityToken>,
    /// Where to look for a CI system that hands out tokens.
    pub ambient: Option<Environment>,
    /// Who can log in with a browser.
    pub person: Option<Arc<dyn Person>>,
    /// The OAuth client, which is also the audience that the token must have.
    pub client_id: String,
    /// The OAuth client's secret. Sigstore's own providers need none.
    pub client_secret: Option<String>,
    /// The provider to log in at, instead of the signing configuration's.
    pub issuer: Option<String>,
    /// How long to wait for the browser to come back.
    pub patience: Duration,
}

/// The person who logs in.
pub trait Person: Send + Sync {
    /// Shows `url` in a browser on this machine, without waiting for the login. Gives `false` if there is none.
    fn browse(&self, url: &str) -> bool;

    /// Asks them to open `url` on any machine, and gives the code that they paste.
    fn paste_code(&self, url: &str) -> Result<String>;
}

/// Allows no way of logging in, until one is set.
impl Default for Login {
    fn default() -> Self {
        Self {
            token: None,
            ambient: None,
            person: None,
            client_id: "sigstore".to_owned(),
            client_secret: None,
            issuer: None,
            patience: Duration::from_mins(10),
        }
    }
}

impl Login {
    /// Gets a token that is good now. `trust` names the provider, unless [`Login::issuer`] does.
    #[doc(hidden)]
    pub fn token(&self, trust: &Trust, client: &Client) -> Result<IdentityToken> {
        let token = match &self.token {
            Some(given) => given.clone(),
            None => self.fresh_token(trust, client)?,
        };
        token.check(&self.client_id).map(|()| token)
    }

    fn fresh_token(&self, trust: &Trust, client: &Client) -> Result<IdentityToken> {
        if let Some(found) = self
            .ambient
            .as_ref()
            .and_then(|ambient| ambient.token(&self.client_id, client))
        {
            return found;
        }
        let Some(person) = &self.person else {
            return Err(Error::usage("no identity token was given or found")
                .with_hint("give one with --identity-token"));
        };
        let issuer = match &self.issuer {
            Some(issuer) => issuer.clone(),
            None => SigningConfig::of(trust)?.provider()?,
        };
        code_flow::log_in(self, &issuer, person.as_ref(), client)
            .within(format_args!("the OIDC provider {issuer}"))
    }
}

impl fmt::Debug for Login {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Login")
            .field("client_id", &self.client_id)
            .field("issuer", &self.issuer)
            .finish_non_exhaustive()
    }
}
