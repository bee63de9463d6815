//! Finding a login where Docker's command line does, and in its order.
//!
//! The `docker_credential` crate is not used, because it prefers a stale `auths` entry to the store, knows no
//! `DOCKER_AUTH_CONFIG`, and waits for a helper without end.

use std::env;
use std::path::PathBuf;

use countersign_core::{Context, Error, Result, files, program};

use super::docker_config::{DockerConfig, helper_login};
use crate::credential::Credential;
use crate::reference::DOCKER_HUB;

const VARIABLE: &str = "DOCKER_AUTH_CONFIG";
/// What every helper prints when it merely has no login for a registry.
const NOT_FOUND: &str = "credentials not found in native keychain";

/// What Docker has for one registry.
pub(super) struct DockerLogin {
    pub(super) credential: Option<Credential>,
    /// What could not be read. A public repository needs no login, so this is told only after a denial.
    pub(super) faults: Vec<Error>,
    /// How the user gets a better login into the place that was used.
    pub(super) advice: String,
}

impl DockerLogin {
    pub(super) fn find(authority: &str) -> Self {
        let mut faults = Vec::new();
        let given = from_variable(authority).within(VARIABLE);
        let (credential, advice) = match given {
            Ok(Some(credential)) => (Ok(Some(credential)), format!("the login in {VARIABLE}")),
            outcome => {
                faults.extend(outcome.err());
                from_file(authority)
            }
        };
        let credential = credential.unwrap_or_else(|fault| {
            faults.push(fault);
            None
        });
        Self {
            credential,
            faults,
            advice: format!("check the name, and {advice}"),
        }
    }
}

fn from_variable(authority: &str) -> Result<Option<Credential>> {
    DockerConfig::parse(&env::var(VARIABLE).unwrap_or_default())?.login(authority)
}

/// The login, and the end of the advice.
fn from_file(authority: &str) -> (Result<Option<Credential>>, String) {
    let log_in = if authority == DOCKER_HUB {
        "log in with `docker login`".to_owned()
    } else {
        format!("log in with `docker login {authority}`")
    };
    let Some(path) = config_path().filter(|path| path.exists()) else {
        return (Ok(None), log_in);
    };
    let mend = format!("mend or remove {}", path.display());
    let text = files::read_text(&path);
    let config = match text.and_then(|text| DockerConfig::parse(&text).within(path.display())) {
        Ok(config) => config,
        Err(fault) => return (Err(fault), mend),
    };
    let Some(helper) = config.helper(authority) else {
        let login = config.login(authority).within(path.display());
        // Docker itself does nothing with such a file, not even log in.
        let advice = if login.is_ok() { log_in } else { mend };
        return (login, advice);
    };
    let program = format!("docker-credential-{helper}");
    for server in config.server_names(authority) {
        match ask_helper(&program, server) {
            Ok(None) => {}
            Ok(found) => return (Ok(found), format!("the login that {program} gives")),
            Err(fault) => {
                let advice = format!("mend {program}, or take it out of {}", path.display());
                return (Err(fault), advice);
            }
        }
    }
    (Ok(None), log_in)
}

fn config_path() -> Option<PathBuf> {
    let folder = match env::var_os("DOCKER_CONFIG").filter(|folder| !folder.is_empty()) {
        Some(folder) => PathBuf::from(folder),
        None => env::home_dir()?.join(".docker"),
    };
    Some(folder.join("config.json"))
}

fn ask_helper(program: &str, server: &str) -> Result<Option<Credential>> {
    let mut finished = program::run(program::command(program).arg("get"), server.as_bytes())?;
    if !finished.status.success() {
        let printed = String::from_utf8_lossy(&finished.output);
        if printed.trim() == NOT_FOUND {
            return Ok(None);
        }
        // Helpers print their errors on standard output. JSON there may be a login.
        if !printed.contains('{') {
            finished.errors = [printed.as_bytes(), b" ", &finished.errors].concat();
        }
    }
    helper_login(&finished.success()?).within(format_args!("the reply of {program}"))
}
