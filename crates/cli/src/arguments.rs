//! Parsing the command line, so that a mistake in it is quoted safely.
//!
//! clap repeats the argument at fault. That may be a file name from a shell's `*`, or a secret in the wrong place.

use std::ffi::OsString;

use clap::error::ErrorKind;
use clap::{Args, Command, FromArgMatches};
use countersign_core::{Error, text};

use crate::terminal::{self, Verbosity};
use crate::wildcards;

/// Ends the process if the arguments are wrong, or ask for help.
pub(crate) fn parse<T: FromArgMatches>(command: impl Fn() -> Command) -> T {
    parse_or_explain(command, |_| None)
}

/// As [`parse`]. `explain` is given the words of a wrong line, and may have a better answer than clap's.
pub(crate) fn parse_or_explain<T: FromArgMatches>(
    command: impl Fn() -> Command,
    explain: fn(&[String]) -> Option<Error>,
) -> T {
    let mut given: Vec<OsString> = std::env::args_os().collect();
    if given.iter().any(|word| wildcards::may_expand(word)) {
        given = wildcards::expand(given, command());
    }
    let read =
        |words: &[OsString]| T::from_arg_matches_mut(&mut command().try_get_matches_from(words)?);
    read(&given).unwrap_or_else(|error| {
        let words: Vec<String> = given
            .iter()
            .skip(1)
            .map(|word| word.to_string_lossy().into_owned())
            .collect();
        let is_misuse = matches!(
            error.kind(),
            ErrorKind::UnknownArgument
                | ErrorKind::InvalidSubcommand
                | ErrorKind::InvalidValue
                | ErrorKind::MissingRequiredArgument
        );
        if let Some(better) = is_misuse.then(|| explain(&words)).flatten() {
            terminal::error(&better);
            std::process::exit(error.exit_code());
        }
        let tame = |word: &OsString| {
            text::printable(&without_secrets(&word.to_string_lossy()))
                .as_ref()
                .into()
        };
        let tamed: Vec<OsString> = given.iter().map(tame).collect();
        if tamed == given || !error.use_stderr() {
            error.exit();
        }
        // The same mistake is found again, in words that are safe to repeat. They are never acted on.
        match read(&tamed) {
            Err(again) if again.use_stderr() => again.exit(),
            _ => clap::Error::new(error.kind()).with_cmd(&command()).exit(),
        }
    })
}

/// The arguments of the command called `words`, if the line starts with those and the rest is sound. The verbosity is
/// applied. Whatever else the line is, [`parse`] deals with it.
///
/// Setting up the commands that are not called adds about 6% to a whole verification.
pub(crate) fn shortcut<A: Args>(words: &[&str]) -> Option<A> {
    if cfg!(windows) && std::env::args_os().any(|word| wildcards::may_expand(&word)) {
        return None;
    }
    let mut given = std::env::args_os().skip(1);
    if !words
        .iter()
        .all(|word| given.next().is_some_and(|given| given == *word))
    {
        return None;
    }
    let command = Verbosity::augment_args(A::augment_args(Command::new("").no_binary_name(true)));
    let mut matches = command.try_get_matches_from(given).ok()?;
    let (verbosity, args) = (
        Verbosity::from_arg_matches(&matches).ok()?,
        A::from_arg_matches_mut(&mut matches).ok()?,
    );
    verbosity.apply();
    Some(args)
}

/// The names of those flags that are set.
pub(crate) fn typed<const N: usize>(flags: [(&'static str, bool); N]) -> Vec<&'static str> {
    let set = flags.into_iter().filter(|(_, is_set)| *is_set);
    set.map(|(name, _)| name).collect()
}

/// Whether a flag can have got its value only from the command line. A variable is set for many commands at once.
pub(crate) fn lacks_variable(name: &str) -> bool {
    std::env::var_os(name).is_none()
}

/// `message` without any PEM private key or JSON Web Token in it.
pub(crate) fn without_secrets(message: &str) -> String {
    const LABEL: &str = "PRIVATE KEY-----";
    // A message may also just name the label.
    let is_body = |rest: &str| {
        rest.split(|c: char| !c.is_ascii_alphanumeric() && !"+/".contains(c))
            .any(|run| run.len() >= 40)
    };
    let is_token_part = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
    let is_token = |word: &str| {
        word.starts_with("eyJ") && word.matches('.').count() >= 2 && word.contains(".eyJ")
    };
    let mut safe = match message.split_once(LABEL) {
        Some((before, rest)) if is_body(rest) => {
            format!(
                "{before}{LABEL}[hidden]{}",
                rest.rsplit_once(LABEL).map_or("", |(_, after)| after)
            )
        }
        _ => message.to_owned(),
    };
    let tokens: Vec<&str> = message
        .split(|c| !is_token_part(c))
        .filter(|word| is_token(word))
        .take(8)
        .collect();
    for token in tokens {
        safe = safe.replace(token, "[a token]");
    }
    safe
}
